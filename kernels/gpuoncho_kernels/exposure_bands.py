"""Sums a survey's individuals by how exposed they are, for the fit of the worm's lifespan (Plaisier 1991)."""

from typing import NamedTuple

from .biology.exposure import PARTS_OF_EXPOSURE
from .biology.flies import saturating_uptake
from .biology.surveys import CLASSES, PARTS_OF_LOG, PERSON_MEASURES, class_of
from .machine.arithmetic import ONE, at_most, from_bits, log, nearest
from .machine.columns import Array, Int32s, Int64s, entry_of, float32, int32, int64, starting_at
from .machine.lanes import device, each, fetch_add, own_tiles, times

GENERATION, AGE_MONTHS, SEX, MF_COUNTED, EXPOSURE_INDEX = (
    PERSON_MEASURES.index(name) for name in ("generation", "age_months", "sex", "mf_counted", "exposure_index")
)
LOG_MF, BITES, UPTAKE = range(CLASSES, CLASSES + 3)  # after the count in each class of load
MEASURES = CLASSES + 3
BITTEN = -1  # in place of a cohort: everyone, as the flies see them


class Bands(NamedTuple):
    individuals: Array  # as in `state.Batch`
    lower_edges: Array  # of the bands of the exposure index
    cohorts: Array  # (cohort, 3): its first and last survey, and its youngest age in months at the first
    are_followed: bool  # or else a cohort is all who are old enough at each survey
    surveys_of_flies: int  # how many of the first have the flies' measures
    snips: int
    female_exposure: float
    full_exposure_months: float
    uptake_rise: float
    uptake_excess_decay: float
    sums: Array  # (village, band, cohort × survey × measure). The flies' measures are of everyone, in the first cohort


@device
def _band_of(bands: Bands, exposure_index: int) -> int:
    band = int32(-1)
    for edge in range(bands.lower_edges.shape[0]):
        band = int32(band + (bands.lower_edges[edge] <= from_bits(exposure_index)))
    return band


@device
def _add_bites(bands: Bands, person: Int32s, sums: Int64s) -> None:
    by_age = at_most(float32(person[AGE_MONTHS]) / bands.full_exposure_months, ONE)
    bites = times(bands.female_exposure if person[SEX] else ONE, by_age)
    mf = float32(person[MF_COUNTED]) / float32(bands.snips)
    fetch_add(sums, BITES, int64(nearest(times(bites, PARTS_OF_EXPOSURE))))
    fetch_add(sums, UPTAKE, int64(saturating_uptake(mf, bites, bands.uptake_rise, bands.uptake_excess_decay)))


@device
def _add_load(bands: Bands, mf_counted: int, sums: Int64s) -> None:
    fetch_add(sums, class_of(mf_counted, bands.snips), int64(1))
    if mf_counted:
        log_mf = log(ONE + float32(mf_counted) / float32(bands.snips))
        fetch_add(sums, LOG_MF, int64(nearest(times(log_mf, PARTS_OF_LOG))))


def sum_by_band(bands: Bands, first_village: int, last_village: int) -> None:
    surveys, per_person = bands.individuals.shape[1], bands.individuals.shape[3]
    for village in own_tiles(first_village, last_village):
        for place in each(bands.individuals.shape[2]):
            own, index, band = place * per_person, int32(-1), int32(0)
            for cohort in range(BITTEN, bands.cohorts.shape[0]):
                first, last, youngest, is_followed = 0, bands.surveys_of_flies - 1, 0, False
                if cohort != BITTEN:
                    first, last, youngest = bands.cohorts[cohort, 0], bands.cohorts[cohort, 1], bands.cohorts[cohort, 2]
                    is_followed = bands.are_followed
                if is_followed:
                    at_first = starting_at(entry_of(bands.individuals, village, first), own)
                    at_last = starting_at(entry_of(bands.individuals, village, last), own)
                    if at_first[GENERATION] != at_last[GENERATION] or at_first[AGE_MONTHS] < youngest:
                        continue
                for survey in range(first, last + 1):
                    person = starting_at(entry_of(bands.individuals, village, survey), own)
                    if person[EXPOSURE_INDEX] != index:  # a place keeps its person for years
                        index, band = person[EXPOSURE_INDEX], _band_of(bands, person[EXPOSURE_INDEX])
                    row = (max(cohort, 0) * surveys + survey) * MEASURES
                    sums = starting_at(entry_of(bands.sums, village, band), row)
                    if cohort == BITTEN:
                        _add_bites(bands, person, sums)
                    elif person[AGE_MONTHS] >= youngest:
                        _add_load(bands, person[MF_COUNTED], sums)
