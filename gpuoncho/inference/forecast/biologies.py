"""The models that a forecast weighs, each a preset with one exposure shape, and their villages at baseline."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Progress
from gpuoncho.engine.states import ParkedByName, States
from gpuoncho.engine.villages import Villages
from gpuoncho.formats.table_reading.row_kinds import OV16
from gpuoncho.inference.baselines import BaselineCurve, at_baselines
from gpuoncho.inference.forecast.likelihood import SHARE, Surveyed, Test, measured, measuring, usual_snips
from gpuoncho.inference.forecast.prior import LEVEL_EDGES, LEVELS
from gpuoncho.scenario import timeline
from gpuoncho.scenario.arms import tests_needed
from gpuoncho.scenario.dates import months_in
from gpuoncho.scenario.loading import unchecked_copy, with_overrides
from gpuoncho.scenario.programmes import PROGRAMME_KINDS
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import build_model, village_key
from gpuoncho.simulation.quick_start import held_founding

# With their odds before any survey is seen. `onchosim` forecasts real villages better
# (docs/science/trust.md).
ESTABLISHED_PRESETS = {"onchosim": 2, "epioncho": 1}
SHAPE_RATIO, MIN_SHAPES = 2, 3  # at most that ratio from one to the next
LADDER_VILLAGES = 12  # an error of 2% in a draw's ATP is lost in the width of a level
SOURCE_STRENGTHS = np.array([3, 7, 1, 5]) / 8  # one for each village of a set, in no order of prevalence
# All of a level's draws go on from its few villages, whose chance differences no number of draws averages out. So
# there is a further set of them, and of the ladder's, for each so many replicates.
REPLICATES_A_SET, MAX_SETS = 200, 10
SMOOTHING = 0.08  # on the arcsine scale of prevalence: about two levels
# EPIONCHO-IBM's establishment was fitted anew for each exposure shape (its R package's run scripts have the values).
# With another shape, the preset's own would make a village's worms too easy or too hard to bring back.
EPIONCHO_SHAPES = (0.2, 0.3, 0.4)
EPIONCHO_ESTABLISHMENT = {
    "success": (0.385, 0.186, 0.118),
    "success_limit": (0.003, 0.003, 0.002),
    "atp_constraint": (0.008, 0.005, 0.004),
}


def presets_to_weigh(scenario: Scenario, has_history: bool) -> list[str]:
    usual = ESTABLISHED_PRESETS if has_history and scenario.preset in ESTABLISHED_PRESETS else [scenario.preset]
    return list(dict.fromkeys(scenario.forecast.presets or usual))


def with_preset(scenario: Scenario, preset: str) -> Scenario:
    return scenario if preset == scenario.preset else with_overrides(scenario, {"preset": preset})


def exposure_shapes(scenario: Scenario, has_history: bool) -> dict[float, float]:
    """Each with its weight, such that those of a range are log-uniform."""
    if has_history and (listed := scenario.forecast.shapes_with_history):
        return dict.fromkeys(listed, 1 / len(set(listed)))
    low, high = scenario.forecast.exposure_shape_range
    if low == high:
        return {low: 1}
    count = max(math.ceil(math.log(high / low, SHAPE_RATIO) - 1e-9) + 1, MIN_SHAPES)
    weights = np.array([0.5, *np.ones(count - 2), 0.5]) / (count - 1)
    return {
        float(f"{shape:.4g}"): weight for shape, weight in zip(np.geomspace(low, high, count), weights, strict=True)
    }


def _keys_for_shape(scenario: Scenario, shape: float) -> dict[str, dict[str, Any]]:
    keys = {"exposure": {"individual_shape": shape}}
    if scenario.preset != "epioncho":
        return keys
    factors = {
        key: np.exp(np.interp(np.log(shape), np.log(EPIONCHO_SHAPES), np.log(values))) / values[1]
        for key, values in EPIONCHO_ESTABLISHMENT.items()
    }
    own = scenario.establishment
    return keys | {
        "establishment": {key: min(float(f"{getattr(own, key) * each:.4g}"), 1) for key, each in factors.items()}
    }


class Biology:
    """It has a few villages at each level of baseline prevalence. Every place's draws go on from those."""

    def __init__(self, scenario: Scenario, shape: float, backend: Backend) -> None:
        self.preset, self.shape, self._keys = scenario.preset, shape, _keys_for_shape(scenario, shape)
        tests_on = {name: {"enabled": True} for name in tests_needed(scenario)}
        untouched: dict[str, Any] = {**dict.fromkeys((*PROGRAMME_KINDS, "arm"), ()), "stopping": None}
        self._scenario = unchecked_copy(self.applied_to(scenario), **tests_on).model_copy(update=untouched)
        sets = min(math.ceil(scenario.run.replicates / REPLICATES_A_SET), MAX_SETS)
        self.villages_a_level = count = sets * len(SOURCE_STRENGTHS)
        curve = BaselineCurve(self._scenario, backend, villages=sets * LADDER_VILLAGES)
        within = (np.arange(count) + 0.5) / count
        targets = LEVEL_EDGES[:-1, None] + np.diff(LEVEL_EDGES)[:, None] * within
        found = curve.with_prevalences(targets.ravel(), np.tile(SOURCE_STRENGTHS, sets * LEVELS))
        self.floor = curve.floor
        self.baselines = [found[first : first + count] for first in range(0, len(found), count)]
        # Levels that it cannot reach have the same villages as the nearest that it can.
        self.same_level = np.array([self.baselines.index(each) for each in self.baselines])
        self.prevalences = np.array([[each.mf_prevalence for each in own] for own in self.baselines]).mean(axis=1)
        self.has_sources = np.array([any(each.source for each in own) for own in self.baselines])
        self._parked = ParkedByName()
        self._by_level: dict[Test, Floats] = {}

    def applied_to(self, scenario: Scenario) -> Scenario:
        """For one with this preset."""
        return unchecked_copy(scenario, **self._keys)

    def _villages(self, wanted: Sequence[tuple[int, int]], scenario: Scenario, month: int) -> Villages:
        identity = (scenario.run.seed, scenario.population.name, "baseline", self.preset, str(self.shape))
        villages = Villages.of(build_model(scenario), [village_key(*identity, *founder) for founder in wanted])
        return at_baselines(villages, [self.baselines[level][n] for level, n in wanted], held_founding(scenario, month))

    def parked(
        self,
        wanted: Sequence[tuple[int, int]],
        early_months: int,
        has_ov16: bool,
        backend: Backend,
        progress: Progress,
    ) -> States:
        """By level and number, as they stand so many months before the run's start."""
        if missing := sorted({each for each in wanted if (early_months, has_ov16, *each) not in self._parked}):
            # That survey has the kernels keep what snips would see from then on.
            tests = [Test(OV16, 0, 1)] if has_ov16 else []
            scenario = measuring(self._scenario, tests, [timeline.start_month(self._scenario) - early_months])
            month = months_in(scenario.run.burn_in_years) - early_months
            parked = runner.park(self._villages(missing, scenario, month), month, backend, progress)
            self._parked.add([(early_months, has_ov16, *founder) for founder in missing], parked)
        return self._parked.take([(early_months, has_ov16, *founder) for founder in wanted])

    def measure_baselines(self, tests: Iterable[Test], backend: Backend, progress: Progress) -> None:
        """What each test finds at each level. It is smoothed, as chance would pass for evidence between the models."""
        missing = sorted(set(tests) - self._by_level.keys())
        # Following antibodies founds villages earlier, which must not change what the other tests find.
        for own in ([test for test in missing if (test.diagnostic == OV16) == is_ov16] for is_ov16 in (False, True)):
            if not own:
                continue
            own, start = [usual_snips(self._scenario), *own], timeline.start_month(self._scenario)
            scenario = measuring(unchecked_copy(self._scenario, run={"years": 0}), own, [start])
            villages = self._villages(
                [(level, 0) for level in np.unique(self.same_level).tolist()],
                scenario,
                months_in(scenario.run.burn_in_years),
            )
            batches = list(
                runner.in_batches(villages, backend, lambda _, batch: Surveyed.of(batch.run_to().outputs()), progress)
            )
            found = [
                np.concatenate([measured(each, slice(None), 0, test, scenario) for each in batches]) for test in own
            ]
            for test, values in zip(own[1:], found[1:], strict=True):
                self._by_level[test] = _smoothed(found[0][:, SHARE], values, self.prevalences)

    def at_baseline(self, test: Test, with_cmfl: bool) -> Floats:
        """By level. It must have been measured, unless it is the prevalence that the levels are of."""
        if test == usual_snips(self._scenario) and not with_cmfl:
            return np.column_stack([self.prevalences, np.zeros((LEVELS, 2))])
        return self._by_level[test]


def _smoothed(prevalences: Floats, values: Floats, at: Floats) -> Floats:
    """A straight line through the villages near each prevalence, on scales on which they scatter evenly."""
    x, wanted = np.arcsin(np.sqrt(prevalences)), np.arcsin(np.sqrt(at))
    y = np.column_stack([np.arcsin(np.sqrt(values[:, 0])), np.log1p(values[:, 1]), values[:, 2]])
    weights = np.exp(-0.5 * ((x - wanted[:, None]) / SMOOTHING) ** 2) + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = x - (weights @ x)[:, None]
    slopes = (weights * offsets) @ y / ((weights * offsets**2).sum(axis=1, keepdims=True) + 1e-9)
    fitted = (weights @ y + slopes * (wanted - weights @ x)[:, None]).clip(0)
    return np.column_stack([np.sin(np.minimum(fitted[:, 0], np.pi / 2)) ** 2, np.expm1(fitted[:, 1]), fitted[:, 2]])
