"""The baselines of a unit that has no surveys to be fitted to: one for each replicate, spread as its map says.

Draws with the same number share half of the variance of their errors, in all units. The half is a judgement.
"""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import Village
from gpuoncho.formats.input_tables.units import Unit
from gpuoncho.inference.baselines import BaselineCurve
from gpuoncho.inference.mapped_baselines import beta_of, with_shared_part
from gpuoncho.scenario.forecasting import CHANCE_UNTREATED
from gpuoncho.scenario.presets import RELEASE_0_2, as_release_0_2_wrote, own_values
from gpuoncho.scenario.programmes import PROGRAMME_KINDS
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import GOLDEN, is_untreated, village_key
from gpuoncho.simulation.quick_start import held_founding, started

DRAW = np.dtype([("target", "<f8"), ("annual_biting_rate", "<f8"), ("external_atp", "<f8")])
OTHER_STEPS = math.sqrt(2) - 1, math.sqrt(3) - 1  # which spread draws evenly too, and apart from the golden ratio's
# These act only once the run has started, or never touch a village.
AFTER_BASELINE = {
    *PROGRAMME_KINDS,
    "name",
    "arm",
    "stopping",
    "drugs",
    "participation",
    "elimination",
    "ov16",
    "palpation",
    "flies",
    "skin_disease",
    "epilepsy",
    "visual_impairment",
    "costs",
}


class StoredCurve(NamedTuple):
    """Release 0.2's mean prevalences: of closed villages, and of lightly bitten ones with a constant ATP from outside.

    A campaign that it began goes on with them.
    """

    rates: list[float]
    closed: list[float]
    outside_rate: float
    atps: list[float]
    outside: list[float]


def baseline_key(scenario: Scenario) -> str:
    """The same for scenarios that differ only in what follows the baseline, and in releases that know more keys."""
    values = {key: value for key, value in scenario.to_dict().items() if key not in AFTER_BASELINE}
    values["run"] |= {"years": 0, "replicates": 0}
    values["population"].pop("name")
    values["transmission"].pop("external_until", None)
    values = as_release_0_2_wrote(values) if scenario.preset_version == RELEASE_0_2 else own_values(values)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _targets(unit: Unit, shares: Floats, reachable: Callable[[Floats], Floats]) -> Floats:
    """What the model cannot reach at one end, the other draws make up for, so that the mean holds."""
    beta = beta_of(unit.mf_prevalence, unit.lower, unit.upper)

    def quantiles(shares: Floats) -> Floats:
        return special.betaincinv(*beta, shares) if beta else np.full(len(shares), unit.mf_prevalence)

    whole, shifts = quantiles((np.arange(400) + 0.5) / 400), np.linspace(-0.2, 0.2, 401)
    misses = np.abs(reachable(whole + shifts[:, None]).mean(axis=1) - unit.mf_prevalence)
    return reachable(quantiles(shares) + shifts[np.argmin(misses + 0.01 * np.abs(shifts))]).round(4)


def _evenly(scenario: Scenario, name: str, step: float) -> Floats:
    """The first are the same however many replicates there are."""
    return (village_key(scenario.run.seed, name, "baseline") / 2**64 + step * np.arange(scenario.run.replicates)) % 1


def with_baselines(
    arms: Sequence[Sequence[Village]], unit: Unit, scenario: Scenario, backend: Backend
) -> tuple[list[list[Village]], NDArray[np.void]]:
    """Each arm's replicates, and their draws. Replicates of one number share part of the map's error in all units."""
    curve, founding = BaselineCurve(scenario, backend), held_founding(scenario)
    shares = with_shared_part(_evenly(scenario, "", OTHER_STEPS[0]), _evenly(scenario, unit.code, GOLDEN))
    lowest, highest = (each.mf_prevalence for each in curve.with_prevalences([0, 1], 0))
    targets = _targets(unit, shares, lambda targets: targets.clip(lowest, highest))
    baselines = curve.with_prevalences(targets, _evenly(scenario, unit.code, OTHER_STEPS[1]))
    untreated = CHANCE_UNTREATED[scenario.forecast.source or "treated"]
    villages = [
        [
            baseline.village(each.model, each.key, founding, not is_untreated(number, untreated))
            for number, (each, baseline) in enumerate(zip(arm, baselines, strict=True))
        ]
        for arm in arms
    ]
    rows = [(target, each.annual_biting_rate, each.source_atp) for target, each in zip(targets, baselines, strict=True)]
    return villages, np.array(rows, DRAW)


def with_stored_baselines(
    arms: Sequence[Sequence[Village]], unit: Unit, scenario: Scenario, curve: StoredCurve, backend: Backend
) -> tuple[list[list[Village]], NDArray[np.void]]:
    floor = curve.closed[0] if curve.closed else math.inf
    lowest, highest = min([floor, *curve.outside[:1]]), max(curve.closed[-1:] or curve.outside[-1:])
    highest_outside = max(curve.outside, default=-math.inf)

    def reachable(targets: Floats) -> Floats:
        targets = targets.clip(lowest, highest)
        nearer = np.where(floor - targets < targets - highest_outside, floor, highest_outside)
        return np.where((highest_outside < targets) & (targets < floor), nearer, targets)

    def levels(target: float) -> tuple[float, float]:
        if target >= round(floor, 4):
            return float(f"{math.exp(np.interp(target, curve.closed, np.log(curve.rates))):.4g}"), 0
        return curve.outside_rate, float(f"{np.interp(target, curve.outside, curve.atps):.4g}")

    rows = [(target, *levels(target)) for target in _targets(unit, _evenly(scenario, unit.code, GOLDEN), reachable)]
    villages = [
        [replace(each, annual_biting_rate=rate, extra_atp=atp) for each, (_, rate, atp) in zip(arm, rows, strict=True)]
        for arm in arms
    ]
    return [started(villages[0], scenario, backend), *villages[1:]], np.array(rows, DRAW)
