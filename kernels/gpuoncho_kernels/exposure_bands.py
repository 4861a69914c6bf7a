"""Sums a survey's individuals by how exposed they are, for the fit of the worm's lifespan (Plaisier 1991)."""

from typing import NamedTuple

from .biology.exposure import PARTS_OF_EXPOSURE
from .biology.flies import saturating_uptake
from .biology.surveys import CLASSES, PARTS_OF_LOG, PERSON_MEASURES, class_of
from .machine.arithmetic import ONE, at_most, from_bits, log, nearest
from .machine.columns import Array, entry_of, float32, int32, int64, starting_at
from .machine.lanes import each, fetch_add, own_tiles, times

GENERATION, AGE_MONTHS, SEX, MF_COUNTED, EXPOSURE_INDEX = (
    PERSON_MEASURES.index(name) for name in ("generation", "age_months", "sex", "mf_counted", "exposure_index")
)
LOG_MF, BITES, UPTAKE = range(CLASSES, CLASSES + 3)  # after the count in each class of load
MEASURES = CLASSES + 3
EVERYONE = -1  # as a cohort's first survey: it is all who are old enough at each survey


class Bands(NamedTuple):
    individuals: Array  # as in `state.Batch`
    lower_edges: Array  # of the bands of the exposure index
    cohorts: Array  # (cohort, 3): its first and last survey, and its youngest age in months at the first
    snips: int
    female_exposure: float
    full_exposure_months: float
    uptake_rise: float
    uptake_excess_decay: float
    sums: Array  # (village, band, cohort × survey × measure). The flies' measures are of everyone, in the first cohort


def sum_by_band(bands: Bands, first_village: int, last_village: int) -> None:
    surveys, per_person = bands.individuals.shape[1], bands.individuals.shape[3]
    for village in own_tiles(first_village, last_village):
        for place in each(bands.individuals.shape[2]):
            own, index, band = place * per_person, int32(0), int32(0)
            for survey in range(surveys):
                person = starting_at(entry_of(bands.individuals, village, survey), own)
                if survey == 0 or person[EXPOSURE_INDEX] != index:  # a place keeps its person for years
                    index, band = person[EXPOSURE_INDEX], int32(-1)
                    for edge in range(bands.lower_edges.shape[0]):
                        band = int32(band + (bands.lower_edges[edge] <= from_bits(index)))
                sums, mf = entry_of(bands.sums, village, band), float32(person[MF_COUNTED]) / float32(bands.snips)
                by_age = at_most(float32(person[AGE_MONTHS]) / bands.full_exposure_months, ONE)
                bites = times(bands.female_exposure if person[SEX] else ONE, by_age)
                uptake = saturating_uptake(mf, bites, bands.uptake_rise, bands.uptake_excess_decay)
                fetch_add(sums, survey * MEASURES + BITES, int64(nearest(times(bites, PARTS_OF_EXPOSURE))))
                fetch_add(sums, survey * MEASURES + UPTAKE, int64(uptake))

                load_class, log_mf = (
                    class_of(person[MF_COUNTED], bands.snips),
                    nearest(times(log(ONE + mf), PARTS_OF_LOG)),
                )
                for cohort in range(bands.cohorts.shape[0]):
                    first, last, youngest = bands.cohorts[cohort, 0], bands.cohorts[cohort, 1], bands.cohorts[cohort, 2]
                    at_first = starting_at(
                        entry_of(bands.individuals, village, survey if first == EVERYONE else first), own
                    )
                    at_last = starting_at(
                        entry_of(bands.individuals, village, survey if first == EVERYONE else last), own
                    )
                    stays = at_first[GENERATION] == at_last[GENERATION] == person[GENERATION]
                    if stays and at_first[AGE_MONTHS] >= youngest:
                        row = (cohort * surveys + survey) * MEASURES
                        fetch_add(sums, row + load_class, int64(1))
                        fetch_add(sums, row + LOG_MF, int64(log_mf))
