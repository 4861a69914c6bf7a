"""A scenario's futures, each as a scenario of its own."""

from gpuoncho.errors import InputError
from gpuoncho.scenario import timeline
from gpuoncho.scenario.programmes import KINDS, Arm
from gpuoncho.scenario.schema import Scenario, source_of

DIAGNOSTICS = ("ov16", "palpation", "flies")


def tests_needed(scenario: Scenario) -> set[str]:
    """By any arm, so that all arms measure the same things and can share a history."""
    needed = set()
    parts: list[Scenario | Arm] = [scenario, *scenario.arm]
    for part in parts:
        needed |= {*(part.stopping.tests if part.stopping else ()), *(each.test for each in part.treatment)}
    return {name for name in DIAGNOSTICS if name in needed or getattr(scenario, name).enabled}


def futures(scenario: Scenario) -> list[Scenario]:
    """One with no arms for each arm, named after it; or the scenario itself."""
    tests = {name: getattr(scenario, name).model_copy(update={"enabled": True}) for name in tests_needed(scenario)}
    return [
        scenario.model_copy(
            update={kind: getattr(scenario, kind) + getattr(arm, kind) for kind in KINDS}
            | {"name": arm.name, "stopping": arm.stopping or scenario.stopping, "arm": (), **tests}
        )
        for arm in scenario.arm
    ] or [scenario]


def branch_month(scenario: Scenario) -> int:
    """The first in which the arms can differ."""
    starts = [timeline.end_month(scenario)]
    for arm, future in zip(scenario.arm, futures(scenario), strict=False):
        starts += [timeline.programme_months(scenario, each).start for kind in KINDS for each in getattr(arm, kind)]
        if arm.stopping:
            starts += [*timeline.review_months(future)[:1], *timeline.review_months(scenario)[:1]]
    return min(starts)


def without_arms(scenario: Scenario, user: str) -> Scenario:
    if scenario.arm:
        raise InputError(
            f"{source_of(scenario)}: has arms, but {user} follows one future. Move one arm's programmes up."
        )
    return scenario
