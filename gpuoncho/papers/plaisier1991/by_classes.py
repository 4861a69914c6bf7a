"""Scores lifespans against adult cohorts' snip counts, by the paper's method.

1. The grid holds each pair of mean and 95th percentile that a Weibull with the scenario's offset, and a shape of 1 or
   more, can have (grid.py).
2. A village's cohort is the adults (aged 20 or more by default) at its first survey who were snipped at every survey.
   One survey may span three months. Counts by class are assumed to be of such a cohort.
3. The surveys compared are the first, and those from year 10 of control on.
4. Each village's biting rate and exposure shape (0.5 to 16) are refitted at every point, by likelihood.
5. A survey's score is the P value of χ², with classes merged from the top until 5 people are expected in each. Where
   that would leave one class, two are kept and the test is an exact binomial (scores.py).
6. Scores are combined over surveys and then over villages, as e^(−x) Σ x^j / j! for j below the number of scores, where
   x = −Σ ln P.

The paper does not say how it refitted or merged, so those parts of steps 4 and 5 are our own.

An exponential lifespan is scored with means from 2 to 12 years, and on all surveys. The first and the late surveys
alone do not show whether a decline speeds up, and on them a mean near 4 years can pass.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Floats
from gpuoncho.engine.cores_and_memory import usable_cores
from gpuoncho.engine.threads import in_threads
from gpuoncho.formats.input_tables.snip_counts import CLASS_BOUNDS, Cohort
from gpuoncho.papers.plaisier1991 import scores
from gpuoncho.papers.plaisier1991.evidence import Evidence, Trend, VillageEvidence
from gpuoncho.papers.plaisier1991.response import Design, Response, band_weights
from gpuoncho.scenario.schema import Scenario

LATE_MONTHS = 120  # the paper compares the first survey with those from the tenth year on
SHAPES = np.geomspace(0.5, 16, 16)
RELATIVE_FORCES = np.geomspace(1 / 60, 3, 175)
MIN_SHARE = 1e-5  # for a class that no simulated person fell into
FECUND_YEARS = 3.5  # the fecund female years that each new worm brings, roughly; it only centres the spread


def compared(cohort: Cohort) -> list[int]:
    return [0, *(survey for survey, month in enumerate(cohort.months) if survey and month >= LATE_MONTHS)]


def design_for(cohorts: Sequence[Cohort], biology: Scenario, people: int, steady_until: int | None = None) -> Design:
    """`steady_until` is given if transmission is to be followed from that January on."""
    first, last = min(each.months[0] for each in cohorts), max(each.months[-1] for each in cohorts)
    first = first if steady_until is None else min(first, steady_until)
    yearly = range(first + -first % 12, last, 12)  # for the plot's lines
    months = sorted({int(month) for cohort in cohorts for month in cohort.months}.union(yearly))
    spans = sorted({(months.index(each.months[0]), months.index(each.months[-1])) for each in cohorts})
    heaviest = max(np.average(1.5 * np.array(CLASS_BOUNDS), weights=each.counts[0]) for each in cohorts)
    force = 1.2 * max(heaviest, 5) / (FECUND_YEARS * max(biology.microfilariae.per_snip_per_female, 0.5))
    return Design(tuple(months), tuple(spans), round(force, 1), people, steady_until is not None)


def weigh(
    cohorts: Sequence[Cohort], design: Design, responses: Mapping[str, Sequence[Response]], left_out: Collection[str]
) -> Evidence:
    forces = design.force * RELATIVE_FORCES
    weights = band_weights(design, forces, SHAPES)
    weighed = list(
        in_threads(lambda cohort: _village(cohort, design, responses[cohort.village], weights), cohorts, usable_cores())
    )
    kept = [(village.log_scores, on_all) for village, on_all in weighed if village.name not in left_out]
    on_compared, on_all = scores.combined(np.moveaxis(np.array(kept), 0, -1))
    return Evidence([village for village, _ in weighed], on_compared, on_all)


def _refits(counts: NDArray[np.int64], by_band: Floats, weights: Floats, choices: Floats) -> list[tuple[int, int]]:
    """Returns the best force and shape, as places in `weights`, for each column of `choices`, which picks surveys."""
    surveys, classes = np.nonzero(counts)
    shares = weights @ by_band[:, surveys, classes]  # a force at a time, which is too small for BLAS to start threads
    np.log(np.maximum(shares, MIN_SHARE, out=shares), out=shares)
    # By likelihood: the best χ² would favour whichever force merges the classes most kindly.
    likelihoods = (shares @ (counts[surveys, classes, None] * choices[surveys])).reshape(-1, choices.shape[1])
    return [divmod(cell, len(SHAPES)) for cell in likelihoods.argmax(axis=0).tolist()]


def _log_scores(counts: NDArray[np.int64], by_band: Floats, weights: Floats) -> list[float]:
    shares = np.maximum(np.tensordot(weights, by_band, 1), MIN_SHARE)
    return [scores.log_score(*survey) for survey in zip(counts, shares, strict=True)]


def _village(
    cohort: Cohort, design: Design, responses: Sequence[Response], weights: Floats
) -> tuple[VillageEvidence, Floats]:
    """And its log scores on all of its surveys."""
    surveys, used = np.searchsorted(design.months, cohort.months), compared(cohort)
    group, span = design.cohorts.index((surveys[0], surveys[-1])), slice(surveys[0], surveys[-1] + 1)
    log_scores, on_all, cells, simulated = [], [], [], []
    choices = np.column_stack([np.isin(np.arange(len(surveys)), used), np.ones(len(surveys))])
    for response in responses:
        by_band = response.shares[:, group, surveys]
        cell, cell_on_all = _refits(cohort.counts, by_band, weights, choices)
        log_scores.append(_log_scores(cohort.counts[used], by_band[:, used], weights[cell]))
        on_all.append(_log_scores(cohort.counts, by_band, weights[cell_on_all]))
        classes = np.tensordot(weights[cell], response.shares[:, group, span], 1)
        cmfl = np.expm1(weights[cell] @ response.log_mf[:, group, span])
        cells.append(cell)
        simulated.append(Trend(np.array(design.months[span]) / 12, 1 - classes[:, 0], cmfl, classes))
    force, shape = np.transpose(cells)
    people = cohort.counts.sum(axis=1)
    village = VillageEvidence(
        name=cohort.village,
        people=int(people[0]),
        observed=Trend(
            cohort.months / 12, 1 - cohort.counts[:, 0] / people, cohort.cmfl, cohort.counts.astype(float), people
        ),
        log_scores=scores.combined(log_scores),
        forces=design.force * RELATIVE_FORCES[force],
        shapes=SHAPES[shape],
        simulated=simulated,
    )
    return village, scores.combined(on_all)
