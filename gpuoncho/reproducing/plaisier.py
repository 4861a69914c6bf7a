"""Plaisier 1991: the worm's lifespan. The villages' snip counts are not public, so the fits are to simulated ones."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuoncho import api
from gpuoncho.engine.backends import Backend
from gpuoncho.fitting.inputs import scenario_to_fit
from gpuoncho.fitting.lifespan.fit import fit_lifespan
from gpuoncho.fitting.lifespan.result import LifespanFit, draw_strip
from gpuoncho.reproducing.findings import Findings, Row, judged
from gpuoncho.scenario.lifetimes import lifespan_shape
from gpuoncho.scenario.shipped import FOLDER, shipped_scenarios

DATA = FOLDER / "data" / "simulated-villages.csv"
PERCENTILES = {80: 11.9, 90: 12.9, 95: 13.7, 99: 15.2}  # the appendix
FIRST_CMFLS = {"tiercoura": 53, "folonzo": 30, "sarba-baforo": 17, "loaba": 41}  # Table 1
RANGES = {"mean_years": ("Mean lifespan", 9, 11), "p95_years": ("95th percentile of lifespan", 12.5, 15)}  # Table 2
PEOPLE, PEOPLE_FOR_SHIFTS = 8000, 6000
# It reaches further down than the paper's, since some changes shorten the estimate.
GRID_FOR_SHIFTS = {"means": range(6, 13), "p95s": range(11, 18)}


class Claim(NamedTuple):
    words: str
    rule: str
    holds: Callable[[float], bool]


HALF_A_YEAR = Claim("at most 0.5 either way", "Must be within 0.5 year.", lambda shift: abs(shift) <= 0.5)
OTHER_OUTPUT = HALF_A_YEAR._replace(rule="Must be within 0.5 year; the paper does not say which outputs it tried.")
NO_SHIFT = Claim("none", "Must be within 0.25 year, half of the paper's finest step.", lambda shift: abs(shift) <= 0.25)
LOWER = Claim("lower", "Below 0.", lambda shift: shift < 0)
CHANGES: dict[str, tuple[dict[str, Any], Claim]] = {
    "mf live 0.5 year, not 1.5": ({"microfilariae.lifespan_months": 6}, HALF_A_YEAR),
    "mf live 2 years, not 1.5": ({"microfilariae.lifespan_months": 24}, HALF_A_YEAR),
    "a female sheds half as many mf": ({"microfilariae.per_snip_per_female": 2.5}, OTHER_OUTPUT),
    "a female sheds twice as many mf": ({"microfilariae.per_snip_per_female": 10}, OTHER_OUTPUT),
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
        judged(bool(np.allclose(ours, list(PERCENTILES.values()), rtol=0, atol=0.05))),
        "To the printed digit, from the preset's Weibull. It has the 4-year offset that the printed formula omits.",
    )


def _cmfl_row(name: str, backend: Backend, progress: bool) -> Row:
    results = api.run(shipped_scenarios()[name], backend.name, threads=backend.threads, progress=progress)
    scenario, cmfl = results.scenario, float(results.summary()["cmfl"].iloc[0])
    return Row(
        f"{scenario.population.name}: first CMFL (mf per snip)",
        str(FIRST_CMFLS[name]),
        f"{cmfl:.1f}",
        judged(abs(cmfl / FIRST_CMFLS[name] - 1) <= 0.05),
        f"Must be within 5%. The biting rate, {scenario.transmission.annual_biting_rate:,.0f}, is calibrated "
        "to it as in the "
        "paper, so this shows only that the model can reach it.",
    )


def _estimate_rows(fit: LifespanFit) -> Iterator[Row]:
    for axis, (name, lower, upper) in RANGES.items():
        estimate = getattr(fit, axis)
        yield Row(
            f"{name} (years), from simulated villages",
            f"{lower:g} to {upper:g}",
            f"{estimate.best:g} ({estimate.span()})",
            judged(estimate.lower is not None and lower <= estimate.best <= upper),
            "Our best point must lie in the paper's range. The villages have its design and were simulated with its "
            "lifespan, so this tests the method and not the worm.",
        )
    rival = fit.to_dict()["exponential"]
    yield Row(
        "An exponential lifespan, in simulated villages",
        "rejected",
        f"scores {rival['score']:.1g}, against {rival['best_weibull_score']:.2f}",
        judged(rival["rejected"]),
        "Must be at most a tenth of the best Weibull's score, on all surveys.",
    )


def _centre(fit: LifespanFit) -> np.ndarray[Any, np.dtype[np.float64]]:
    """The mean and the 95th percentile, averaged over the grid by score, since the best point moves in whole steps."""
    grid = np.array([(each["mean_years"], each["p95_years"], each["score"]) for each in fit.to_dict()["grid"]])
    return np.average(grid[:, :2], axis=0, weights=grid[:, 2])


def _shift_rows(fitted: Callable[..., LifespanFit]) -> Iterator[Row]:
    fitted = partial(fitted, **GRID_FOR_SHIFTS, exponential=False, people=PEOPLE_FOR_SHIFTS)
    usual = _centre(fitted())
    for change, (overrides, claim) in CHANGES.items():
        mean, p95 = _centre(fitted(overrides=overrides)) - usual
        yield Row(
            f"Shift in the mean lifespan (years) if {change}",
            claim.words,
            f"{mean:+.1f}".replace("-", "−"),
            judged(claim.holds(mean)),
            f"{claim.rule} The simulated villages refitted, averaging the grid by score. "
            + f"The 95th percentile moves by {p95:+.1f}.".replace("-", "−"),
        )


def reproduce(backend: Backend, progress: bool) -> Findings:
    fitted = partial(fit_lifespan, DATA, backend=backend.name, threads=backend.threads, progress=progress)
    fit = fitted(people=PEOPLE)
    rows = [
        _percentile_row(),
        *(_cmfl_row(name, backend, progress) for name in FIRST_CMFLS),
        *_estimate_rows(fit),
        *_shift_rows(fitted),
        Row(
            "Scores and trends of the real villages, and Loaba's misfit",
            "Table 2 and Figures 1 to 4",
            "",
            "cannot be checked",
            "The villages' snip counts were never published.",
        ),
    ]
    return Findings(rows, partial(draw_strip, fit))
