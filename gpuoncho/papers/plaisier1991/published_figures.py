"""Plaisier 1991: the worm's lifespan. The villages' snip counts are not public, so the fits are to simulated ones."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.engine.backend import Backend
from gpuoncho.formats.input_tables.snip_counts import Cohort, class_of
from gpuoncho.inference.trial_scenarios import scenario_to_fit
from gpuoncho.papers.findings import Findings, Row, simulate, verdict_of
from gpuoncho.papers.plaisier1991 import by_classes, grid
from gpuoncho.papers.plaisier1991.fit import fit_lifespan
from gpuoncho.papers.plaisier1991.response import CLASSES, simulate_responses
from gpuoncho.papers.plaisier1991.result import LifespanFit, draw_strip
from gpuoncho.scenario.lifetimes import lifespan_shape
from gpuoncho.scenario.loading import with_overrides
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.shipped import FOLDER, shipped_scenarios

DATA = FOLDER / "data" / "simulated-villages.csv"
PERCENTILES = {80: 11.9, 90: 12.9, 95: 13.7, 99: 15.2}  # the appendix
FIRST_CMFLS = {"tiercoura": 53, "folonzo": 30, "sarba-baforo": 17, "loaba": 41}  # Table 1
COHORT_SIZES = {"tiercoura": 31, "folonzo": 48, "sarba-baforo": 76, "loaba": 19}  # Table 1
RANGES = {"mean_years": ("Mean lifespan", 9, 11), "p95_years": ("95th percentile of lifespan", 12.5, 15)}  # Table 2
PEOPLE, PEOPLE_FOR_SHIFTS = 8000, 6000
# One set of villages leaves a shift with a standard deviation of up to 0.4 year, as much as the paper's limit.
DATA_SETS = 20
# It reaches further down than the paper's, since some changes shorten the estimate.
MEANS_FOR_SHIFTS, P95S_FOR_SHIFTS = range(6, 13), range(11, 18)
OUTPUT = "microfilariae.per_snip_per_female"


class Claim(NamedTuple):
    words: str
    rule: str
    holds: Callable[[float], bool]


HALF_A_YEAR = Claim("at most 0.5 either way", "Must be within 0.5 year.", lambda shift: abs(shift) <= 0.5)
OTHER_OUTPUT = HALF_A_YEAR._replace(rule="Must be within 0.5 year; the paper does not say which outputs it tried.")
SHORT_MF_LIFE = HALF_A_YEAR._replace(
    rule="Must be within 0.5 year. The paper reasons that the shift would be +1 year if old worms did not produce "
    "fewer mf. That effect reduces the shift less here than in the paper, and the cause is unknown."
)
NO_SHIFT = Claim("none", "Must be within 0.25 year, half of the paper's finest step.", lambda shift: abs(shift) <= 0.25)
LOWER = Claim("lower", "Must be below 0.", lambda shift: shift < 0)
CHANGES: dict[str, tuple[dict[str, Any], Claim]] = {
    "mf live 0.5 year, not 1.5": ({"microfilariae.lifespan_months": 6}, SHORT_MF_LIFE),
    "mf live 2 years, not 1.5": ({"microfilariae.lifespan_months": 24}, HALF_A_YEAR),
    "a female sheds half as many mf": ({OUTPUT: 2.5}, OTHER_OUTPUT),
    "a female sheds twice as many mf": ({OUTPUT: 10}, OTHER_OUTPUT),
    "prepatency is 0.5 year, not 1": ({"worms.prepatent_months": 6}, NO_SHIFT),
    "prepatency is 1.5 years, not 1": ({"worms.prepatent_months": 18}, NO_SHIFT),
    "fecundity is constant": ({"worms.full_fecundity_years": 100, "worms.zero_fecundity_years": 101}, LOWER),
    "females need no male": ({"worms.needs_male": False}, LOWER),
}


def _percentile_row() -> Row:
    worms = scenario_to_fit({"preset": "plaisier1991"}, None).worms
    shape, offset = lifespan_shape(worms), worms.lifespan_offset_years
    scale = (worms.lifespan_mean_years - offset) / math.gamma(1 + 1 / shape)
    ours = offset + scale * (-np.log1p(-np.array(list(PERCENTILES)) / 100)) ** (1 / shape)
    return Row(
        f"Lifespan at percentiles {', '.join(map(str, PERCENTILES))} (years)",
        ", ".join(map(str, PERCENTILES.values())),
        ", ".join(f"{years:.1f}" for years in ours),
        verdict_of(bool(np.allclose(ours, list(PERCENTILES.values()), rtol=0, atol=0.05))),
        "Must match to the printed digit. Ours come from the preset's Weibull distribution, which has the 4-year "
        "offset that the paper's printed formula omits.",
    )


def _cmfl_row(name: str, scenario: Scenario, cmfl: float) -> Row:
    return Row(
        f"{scenario.population.name}: first CMFL (mf per snip)",
        str(FIRST_CMFLS[name]),
        f"{cmfl:.1f}",
        "cannot be checked",
        "A calibration, not a check: as in the paper, the annual biting rate "
        f"({scenario.transmission.annual_biting_rate:,.0f}) was chosen to give this figure.",
    )


def _estimate_rows(fit: LifespanFit) -> Iterator[Row]:
    for axis, (name, lower, upper) in RANGES.items():
        estimate = getattr(fit, axis)
        yield Row(
            f"{name} (years), from simulated villages",
            f"{lower:g} to {upper:g}",
            f"{estimate.best:g} ({estimate.span()})",
            verdict_of(estimate.lower is not None and lower <= estimate.best <= upper),
            "Our best point must lie in the paper's range. The villages were simulated with the paper's design and "
            "lifespan, so this tests the method and says nothing about real worms.",
        )
    rival = fit.to_dict()["exponential"]
    yield Row(
        "An exponential lifespan, in simulated villages",
        "rejected",
        f"scores {rival['score']:.1g}, against {rival['best_weibull_score']:.2f}",
        verdict_of(rival["rejected"]),
        "The exponential's score must be at most a tenth of the best Weibull's, on all surveys.",
    )


def simulated_cohorts(village: Scenario, size: int, data_sets: int, backend: Backend) -> list[Cohort]:
    """From each replicate, up to `size` adults who were at every survey, at those surveys that the fit compares."""
    scenario = with_overrides(village, {"run.replicates": data_sets, "survey.individuals": True})
    people = simulate(scenario, backend, False).to_pandas("individuals")
    random, cohorts = np.random.default_rng(scenario.run.seed), []
    for _, seen in people.groupby("replicate"):
        adults = seen.groupby("person").age.transform("min") >= scenario.survey.cmfl_min_age_years
        snips = seen[adults].pivot(index="person", columns="year", values="mf_per_snip").dropna()
        classes = class_of(random.permutation(snips.to_numpy())[:size])
        counts = np.array([np.bincount(survey, minlength=CLASSES) for survey in classes.T])
        cohort = Cohort(village.population.name, np.rint(12 * snips.columns.to_numpy()).astype(int), counts, None)
        used = by_classes.compared(cohort)
        cohorts.append(replace(cohort, months=cohort.months[used], counts=counts[used]))
    return cohorts


def _centres(
    overrides: Mapping[str, Any], data_sets: Sequence[Sequence[Cohort]], backend: Backend, progress: bool
) -> Floats:
    """Each set's mean and 95th percentile, averaged over the grid by score: the best point moves in whole steps."""
    biology = scenario_to_fit({"preset": "plaisier1991"}, overrides)
    lifespans = grid.weibull_grid(MEANS_FOR_SHIFTS, P95S_FOR_SHIFTS, biology.worms.lifespan_offset_years)
    # The data sets have the same dates, so one simulation of the grid serves them all.
    design = by_classes.design_for(data_sets[0], biology, PEOPLE_FOR_SHIFTS)
    responses = simulate_responses(biology, design, lifespans, backend, progress)
    by_village = {cohort.village: responses for cohort in data_sets[0]}
    log_scores = [by_classes.weigh(cohorts, design, by_village, ()).log_scores for cohorts in data_sets]
    return special.softmax(log_scores, axis=1) @ np.array([(each.mean_years, each.p95_years) for each in lifespans])


def _signed(years: float) -> str:
    return f"{years:+.2f}".replace("-", "−")


def _shift_rows(villages: Mapping[str, Scenario], backend: Backend, progress: bool) -> Iterator[Row]:
    by_village = [simulated_cohorts(villages[name], size, DATA_SETS, backend) for name, size in COHORT_SIZES.items()]
    centres = partial(_centres, data_sets=list(zip(*by_village, strict=True)), backend=backend, progress=progress)
    usual, usual_output = centres({}), villages["folonzo"].microfilariae.per_snip_per_female
    for change, (overrides, claim) in CHANGES.items():
        shifts = centres(overrides) - usual
        mean, p95 = shifts.mean(axis=0)
        note = (
            f"{claim.rule} Ours is the mean shift over {DATA_SETS} sets of simulated villages, with a standard "
            f"deviation of {shifts[:, 0].std(ddof=1):.2f} between sets. Each estimate is the grid's average, weighted "
            f"by score. The 95th percentile moves by {_signed(p95)}."
        )
        if OUTPUT in overrides:
            nearer = round(math.sqrt(overrides[OUTPUT] * usual_output), 1)
            mean_nearer, p95_nearer = (centres({OUTPUT: nearer}) - usual).mean(axis=0)
            note += (
                f" The direction is the paper's, and the size depends on the output tried: {nearer:g} mf per snip in "
                f"place of {usual_output:g} moves the mean by {_signed(mean_nearer)} and the 95th percentile by "
                f"{_signed(p95_nearer)}."
            )
        figure = f"Shift in the mean lifespan (years) if {change}"
        yield Row(figure, claim.words, _signed(mean), verdict_of(claim.holds(mean)), note)


def reproduce(backend: Backend, progress: bool) -> Findings:
    fit = fit_lifespan(DATA, people=PEOPLE, backend=backend.name, threads=backend.threads, progress=progress)
    runs = {name: simulate(shipped_scenarios()[name], backend, progress) for name in FIRST_CMFLS}
    rows = [
        _percentile_row(),
        *(_cmfl_row(name, each.scenario, float(each.summary()["cmfl"].iloc[0])) for name, each in runs.items()),
        *_estimate_rows(fit),
        *_shift_rows({name: each.scenario for name, each in runs.items()}, backend, progress),
        Row(
            "Scores and trends of the real villages, and Loaba's misfit",
            "Table 2 and Figures 1 to 4",
            "",
            "cannot be checked",
            "The villages' snip counts were never published.",
        ),
    ]
    return Findings(rows, partial(draw_strip, fit, ", ".join(str(FIRST_CMFLS[name]) for name in sorted(FIRST_CMFLS))))
