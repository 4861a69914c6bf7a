"""Simulates how one person's snips respond to control, as a function of how exposed they were.

Before control a village's transmission is steady, and during it there is none, or it follows a given course. So people
are independent, given the worms a year that each acquired. One simulation with a very wide spread of
exposure then serves every biting rate and exposure shape: a village is a mixture of its bands of
exposure. That is what makes it cheap to refit both at every point of the grid.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Batch
from gpuoncho.engine.sizing import BATCHES_FOR_A_DEVICE
from gpuoncho.engine.threads import in_threads, pieces
from gpuoncho.engine.villages import Villages
from gpuoncho.formats.input_tables.snip_counts import CLASS_BOUNDS
from gpuoncho.papers.plaisier1991.grid import Lifespan
from gpuoncho.progress import progress_bar
from gpuoncho.scenario.dates import age_in_months
from gpuoncho.scenario.loading import with_overrides
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import build_model, village_keys
from gpuoncho_kernels import exposure_bands as bands
from gpuoncho_kernels.biology.surveys import PARTS_OF_LOG
from gpuoncho_kernels.machine.columns import float32

CLASSES = len(CLASS_BOUNDS)
PEOPLE_AT_ONCE, COURSE_STEP_MONTHS = 1000, 6
ATPS = np.geomspace(1e-3, 1e7, 2000)
WIDE_SHAPE, BANDS, HIGHEST_INDEX = 0.8, 48, 6.0
# Narrow at the low end, where a worm more or less decides whether any female is mated. The last is open.
INDEX_EDGES = HIGHEST_INDEX * np.linspace(0, 1, BANDS + 1)[:-1] ** 3


@dataclass(frozen=True)
class Design:
    months: tuple[int, ...]  # of surveys, since control began
    # Each cohort's first and last survey, among `months`. With none, each survey is of everyone examined.
    cohorts: tuple[tuple[int, int], ...]
    force: float  # worms a year for a man of average exposure, in the middle of the wide spread
    people: int
    follows_flies: bool = False  # at every survey, and from a first one at which transmission is still steady


@dataclass(frozen=True)
class Response:
    """For one lifespan. The first axis is the band of exposure."""

    shares: Floats  # (band, cohort, survey, class)
    log_mf: Floats  # (band, cohort, survey): the mean of ln(1 + mf per snip)
    uptake: Floats  # (band, survey): of a fly that bites there, relative to its limit


def band_weights(design: Design, forces: Floats, shapes: Floats, by_bites: bool = False) -> Floats:
    """(force, shape, band): the share of a village's people, or of its bites, in each band."""
    edges = INDEX_EDGES * design.force / forces[:, None, None]
    below = special.gammainc(shapes[:, None] + by_bites, shapes[:, None] * edges)
    return np.diff(below, append=1.0)


def _scenario(
    biology: Scenario, design: Design, lifespan: Lifespan, burn_in_years: float, course: Floats | None
) -> Scenario:
    """A course of transmission is given as flies that invade, under complete control."""
    first = min(design.months[0], 0)
    invasions = [
        {
            "start": (first + COURSE_STEP_MONTHS * step) / 12,
            "years": COURSE_STEP_MONTHS / 12,
            "atp": min(design.force * share, 1e5),
        }
        for step, share in enumerate(() if course is None else course.tolist())
        if share
    ]
    return with_overrides(
        biology,
        {
            "run": {
                "start": first / 12,
                "years": (design.months[-1] - first) / 12,
                "burn_in_years": burn_in_years,
                "seeding_years": 0,
            },
            "population.people": PEOPLE_AT_ONCE,
            "transmission": {"annual_biting_rate": 0, "external_atp": design.force},
            "establishment": {"success": 1, "atp_constraint": 0},
            "exposure.individual_shape": WIDE_SHAPE,
            "worms": lifespan.keys(),
            "vector_control": [{"start": 0 if course is None else first / 12}],
            "reinvasion": invasions,
            **{key: [] for key in ("treatment", "biting_rate_change", "arm", "village")},
            **dict.fromkeys(("stopping", "fly_movement", "people_movement")),
            "survey": {"at": [month / 12 for month in design.months], "individuals": True, "age_groups_years": [0]},
        },
    )


def _burn_in_years(biology: Scenario, lifespans: Sequence[Lifespan]) -> int:
    """Long enough to forget the start. With no feedback, that is the life of a worm and its mf."""
    whole_life = math.ceil(biology.population.survival_ages_years[-1])
    if biology.establishment.burden_slope:
        return whole_life
    # Under 1 in 100 worms lives half as long again as the 95th percentile, even if lifespans are exponential.
    longest = 1.55 * max(lifespan.p95_years for lifespan in lifespans)
    mf = biology.microfilariae
    mf_months = mf.lifespan_months or math.log(100) * (mf.mean_life_months or 0)  # until 1 in 100 is left
    return min(math.ceil(longest + mf_months / 12), whole_life)


def _sums_by_band(biology: Scenario, design: Design, batch: Batch) -> NDArray[np.int64]:
    """Returns a finished batch's sums for each of its lifespans, as (lifespan, band, cohort, survey, measure)."""
    survey, flies, exposure, backend = biology.survey, biology.transmission, biology.exposure, batch.backend
    cohorts = [(*surveys, age_in_months(survey.cmfl_min_age_years)) for surveys in design.cohorts]
    cohorts = cohorts or [(0, len(design.months) - 1, age_in_months(survey.min_age_years))]
    shape = (len(batch.villages), BANDS, len(cohorts), len(design.months), bands.MEASURES)
    sums = backend.zeros((*shape[:2], math.prod(shape[2:])), np.int64)
    wanted = bands.Bands(
        batch.arrays.individuals,
        backend.put(INDEX_EDGES.astype(np.float32)),
        backend.put(np.array(cohorts)),
        bool(design.cohorts),
        len(design.months) if design.follows_flies else 1,
        survey.snips,
        float32(exposure.female_relative),
        float32(12 * exposure.full_age_years),
        float32(flies.uptake_rise),
        float32(flies.uptake_excess_decay),
        sums,
    )
    backend.launch(bands.sum_by_band, len(batch.villages), wanted)
    firsts = np.flatnonzero(np.diff(batch.villages["model"], prepend=-1))
    return np.add.reduceat(backend.get(sums), firsts).reshape(-1, *shape[1:])


def _response(sums: NDArray[np.int64], design: Design) -> Response:
    """A band that nobody fell into, one of the lowest, stands for people with no mf."""
    counts, by_flies = sums[..., :CLASSES].astype(float), sums[:, 0, : None if design.follows_flies else 1]
    counts[..., 0] += counts.sum(axis=-1) == 0
    people, uptake = counts.sum(axis=-1), by_flies[..., bands.UPTAKE] / np.maximum(by_flies[..., bands.BITES], 1)
    return Response(counts / people[..., None], sums[..., bands.LOG_MF] / float(PARTS_OF_LOG) / people, uptake)


def simulate_responses(
    biology: Scenario,
    design: Design,
    lifespans: Sequence[Lifespan],
    backend: Backend,
    progress: bool,
    courses: Floats | None = None,
) -> list[Response]:
    """Every lifespan gets the same people and the same arrivals of worms, so scores differ by lifespan alone."""
    burn_in = {
        kind: _burn_in_years(biology, [each for each in lifespans if each.exponential == kind])
        for kind in {each.exponential for each in lifespans}
    }
    [keys] = village_keys(biology.run.seed, ["lifespan"], range(math.ceil(design.people / PEOPLE_AT_ONCE)))

    def villages_of(numbers: range) -> Villages:
        settings = [
            (lifespans[n], burn_in[lifespans[n].exponential], None if courses is None else courses[n]) for n in numbers
        ]
        models = [build_model(_scenario(biology, design, *setting)) for setting in settings]
        return Villages.of(models, np.tile(keys, len(models)), model=np.arange(len(models)).repeat(len(keys)))

    def simulate(numbers: range) -> list[Response]:
        villages = villages_of(numbers)

        def sum_up(rows: slice, batch: Batch) -> tuple[int, NDArray[np.int64]]:
            return villages["model"][rows.start], _sums_by_band(biology, design, batch.run_to())

        totals: list[Any] = [0] * len(numbers)
        for first, sums in runner.in_batches(villages, backend, sum_up, report):
            for number, of_lifespan in enumerate(sums, first):
                totals[number] += of_lifespan
        return [_response(sums, design) for sums in totals]

    runner.compile_kernels(villages_of(range(1)), backend)
    at_once, months = max(backend.batch_people // design.people, 1), design.months[-1] - min(design.months[0], 0) + 1
    parts = [range(len(lifespans))[part] for part in pieces(len(lifespans), at_once)]
    work = sum(len(keys) * PEOPLE_AT_ONCE * (12 * burn_in[lifespan.exponential] + months) for lifespan in lifespans)
    with progress_bar("Simulating", work, progress) as report:
        return [
            response
            for part in in_threads(simulate, parts, BATCHES_FOR_A_DEVICE * len(backend.devices))
            for response in part
        ]


def force_from(biology: Scenario, atp: Floats) -> Floats:
    rules = biology.establishment
    crowding = rules.atp_constraint * atp
    return atp * (rules.success + rules.success_limit * crowding) / (1 + crowding)


def atp_behind(biology: Scenario, force: float) -> float:
    return float(np.interp(force, force_from(biology, ATPS), ATPS))


def uptake_of(design: Design, response: Response, force: float, shape: float) -> Floats:
    """Of a village's flies, at each survey. Snips stand in for the load that flies see."""
    return band_weights(design, np.array([force]), np.array([shape]), by_bites=True)[0, 0] @ response.uptake


def biting_rate(biology: Scenario, design: Design, response: Response, force: float, shape: float) -> float:
    """The ABR that sustains this force of infection."""
    flies, uptake = biology.transmission, uptake_of(design, response, force, shape)[0]
    atp_per_bite = flies.l3_per_larva * flies.human_blood_share * flies.uptake_limit * uptake
    return float(max(atp_behind(biology, force) - flies.external_atp, 0) / atp_per_bite) if atp_per_bite else math.nan
