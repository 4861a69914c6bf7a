"""What is timed: fixed workloads, villages of the user's size, or the user's scenario."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.villages import Villages
from gpuoncho.inference.calibration import calibrate_scenario
from gpuoncho.scenario.arms import expand
from gpuoncho.scenario.loading import load_any, with_overrides
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.driver import arm_groups
from gpuoncho.simulation.models import build_model, replicates, village_key

ANSWER = "ivermectin-annual"  # the shipped scenario that is also timed from start to finish
VILLAGE, YEARS = 440, 50
COUNTS = [4**step for step in range(8)]
SIZES = [VILLAGE * count for count in COUNTS]  # in people, each of whom is simulated for YEARS
LIFESPANS = (7, 8, 9, 10, 11, 12)


class Choice(NamedTuple):
    """What the user asked for. It passes to each device's process as JSON."""

    seconds: float
    repeats: int
    people: list[int]
    villages: list[int]
    scenario: dict[str, Any] | None


class Job(NamedTuple):
    arms: list[Villages]
    branch_month: int = 0  # until then they are simulated once


class Workload(NamedTuple):
    name: str
    sizes: list[int]
    jobs: Callable[[int], list[Job]]  # for a size
    is_open_ended: bool  # it stops where the next size would take too long


def _scenario(people: int, **changes: Any) -> Scenario:
    run = {"burn_in_years": YEARS, "years": 0, "replicates": people // VILLAGE}
    return load_any({"preset": "core", "run": run, "transmission": {"annual_biting_rate": 14098}}, changes)


def _grid(people: int) -> Villages:
    """Every village differs, as in a fit."""
    count = people // VILLAGE
    models = [build_model(_scenario(VILLAGE, worms={"lifespan_mean_years": years})) for years in LIFESPANS[:count]]
    keys, numbers = [village_key("bench", n) for n in range(count)], np.arange(count)
    return Villages.of(models, keys, model=numbers % len(models), annual_biting_rate=11_000 + 6000 * numbers / count)


WORKLOADS: dict[str, Callable[[int], Villages]] = {
    "small villages": lambda people: replicates(_scenario(people)),
    "one population": lambda people: replicates(_scenario(VILLAGE, population={"people": people})),
    "treatment": lambda people: replicates(
        _scenario(people, run={"burn_in_years": YEARS - 20, "years": 20}, treatment=[{}])
    ),
    "fitting grid": _grid,
}


def _alone(villages: Callable[[int], Villages], size: int) -> list[Job]:
    return [Job([villages(size)])]


def _villages_of(people: int, count: int) -> Villages:
    return replicates(_scenario(count * VILLAGE, population={"people": people}))


def _of_scenario(scenario: Scenario, backend: Backend, count: int) -> list[Job]:
    """Calibration and the search for an equilibrium are done here, and so are not timed."""
    expanded = calibrate_scenario(expand(with_overrides(scenario, {"run.replicates": count})), backend).expanded
    return [Job(group.arms, group.branch_month) for group in arm_groups(expanded, backend, lambda *_: None)]


def workloads(choice: Choice, backend: Backend) -> Iterator[Workload]:
    if choice.scenario:
        given = load_any(choice.scenario)
        for people in choice.people or [0]:
            scenario = with_overrides(given, {"population.people": people}) if people else given
            name = f"{given.name}, in villages of {people:,}" if people else given.name
            yield Workload(
                name, choice.villages or [given.run.replicates], partial(_of_scenario, scenario, backend), False
            )
    elif choice.people or choice.villages:
        for people in choice.people or [VILLAGE]:
            jobs = partial(_alone, partial(_villages_of, people))
            yield Workload(f"villages of {people:,}", choice.villages or COUNTS, jobs, not choice.villages)
    else:
        yield from (Workload(name, SIZES, partial(_alone, each), True) for name, each in WORKLOADS.items())
