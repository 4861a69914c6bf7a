"""A scenario's futures, each as a scenario of its own."""

from gpuoncho.errors import InputError
from gpuoncho.scenario import timeline
from gpuoncho.scenario.loading import with_biology_of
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
    found, needed = [], tests_needed(scenario)
    for arm in scenario.arm:
        base = with_biology_of(arm, scenario)
        tests = {name: getattr(base, name).model_copy(update={"enabled": True}) for name in needed}
        programmes = {kind: getattr(base, kind) + getattr(arm, kind) for kind in KINDS}
        own = {"name": arm.name, "stopping": arm.stopping or base.stopping, "arm": ()}
        found.append(base.model_copy(update=programmes | own | tests))
    return found or [scenario]


def families(scenario: Scenario) -> list[list[int]]:
    """The arms' numbers, in groups that have one biology and biting rate, and so share their villages."""
    groups: dict[tuple[str, float | None], list[int]] = {}
    for number, future in enumerate(futures(scenario)):
        groups.setdefault((future.preset, future.transmission.annual_biting_rate), []).append(number)
    return list(groups.values())


def has_own_biology(scenario: Scenario) -> bool:
    return any(arm.preset not in (None, scenario.preset) or arm.annual_biting_rate is not None for arm in scenario.arm)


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
