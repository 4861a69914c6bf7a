"""Builds the engine's Models and Villages from a scenario, with a variant for each row where its numbers vary."""

import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.model import BITING_RATES, Model, Schedule
from gpuoncho.engine.villages import Villages
from gpuoncho.scenario.arms import ExpandedScenario, village_count
from gpuoncho.scenario.biting import max_atp_per_bite
from gpuoncho.scenario.fly_movement import fly_shares
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.varying import Varying, by_row, in_rows
from gpuoncho.scenario.worm_estimate import likely_females
from gpuoncho.simulation.kernel_settings import make_settings, make_tables
from gpuoncho.simulation.movers import movement_in, open_to_movers
from gpuoncho.simulation.schedule import make_schedule

GOLDEN = (math.sqrt(5) - 1) / 2  # steps of it spread any number of draws evenly between 0 and 1


def build_model(scenario: Scenario, schedule: Schedule | None = None) -> Model:
    """For a scenario with no arms or villages. Models with the same programmes and surveys can share a schedule."""
    schedule = schedule or make_schedule(scenario)
    females = by_row(likely_females(scenario, Varying(BITING_RATES[None]), False))
    return Model(
        source_of(scenario),
        int(scenario.population.people),
        make_settings(scenario, schedule),
        make_tables(scenario),
        schedule,
        by_row(max_atp_per_bite(scenario))[:, 0],
        females,
        float((by_row(likely_females(scenario, 0)) - females[:, :1]).max()),
    )


def village_key(*identity: str | int) -> int:
    return int.from_bytes(hashlib.blake2b(json.dumps(identity).encode(), digest_size=8).digest(), "little")


def village_keys(seed: Any, identity: Sequence[str | int], numbers: Iterable[int]) -> NDArray[np.uint64]:
    """Returns `village_key(seed, *identity, number)`, as (the seed's row or 1, number)."""
    middle, ends = json.dumps(identity)[1:-1], [b"%d]" % number for number in numbers]
    beginnings = (f"[{row_seed}, {middle}, ".encode() for row_seed in by_row(seed)[:, 0].tolist())
    digests = [hashlib.blake2b(beginning + end, digest_size=8).digest() for beginning in beginnings for end in ends]
    return np.frombuffer(b"".join(digests), "<u8").reshape(-1, len(ends))


def is_untreated(replicates: NDArray[Any], share: Any) -> NDArray[np.bool_]:
    return (0.5 + GOLDEN * replicates) % 1 < share


def source_columns(scenario: Scenario, replicates: NDArray[Any], variants: NDArray[Any]) -> dict[str, Any]:
    """Returns the columns of Villages that give those replicates the scenario's source, if it has one."""
    if (source := scenario.transmission.source) is None or not source.share:
        return {}
    return {
        "source_share": in_rows(source.share, variants),
        "source_biting_rate": in_rows(source.annual_biting_rate, variants),
        "source_is_treated": ~is_untreated(replicates, in_rows(source.untreated, variants)),
    }


def replicates(scenario: Scenario, model: Model | None = None, rows: int = 1) -> Villages:
    """Returns all of the first row's replicates, then all of the second's, and so on."""
    count, rate = int(scenario.run.replicates), scenario.transmission.annual_biting_rate
    assert rate is not None, "calibrate first"
    variants, numbers = np.divmod(np.arange(rows * count), count)
    keys = village_keys(scenario.run.seed, [scenario.population.name], range(count))
    return Villages.of(
        model or build_model(scenario),
        np.broadcast_to(keys, (rows, count)).ravel(),
        variant=variants,
        annual_biting_rate=in_rows(rate, variants),
        **source_columns(scenario, numbers, variants),
    )


def villages_by_arm(expanded: ExpandedScenario, group: Sequence[int], rows: int = 1) -> list[Villages]:
    """Each has the scenario's villages for the first replicate, then for the second, and so on."""
    by_arm = [[expanded.arm_scenarios[number] for number in numbers] for numbers in split_by_arm(expanded, group)]
    models = [_models_of_villages(expanded.scenario, scenarios) for scenarios in by_arm]
    first = Villages.joined([replicates(*pair, rows) for pair in zip(by_arm[0], models[0], strict=True)])
    first = first.take(np.arange(len(first)).reshape(len(models[0]), -1).T.ravel())
    return [first.under(*arm) for arm in models]


def _models_of_villages(scenario: Scenario, villages: Sequence[Scenario]) -> list[Model]:
    models = list(map(build_model, villages))
    if len(models) == 1:
        return models
    shares, movement = fly_shares(scenario), movement_in(scenario)
    is_linked = bool((shares.diagonal() < 1).any())
    models = open_to_movers(models, villages) if movement else models
    return [
        replace(
            model,
            place=place,
            together=len(models),
            flies_from=tuple(shares[place].tolist()) if is_linked else (),
            movement=None if place else movement,
        )
        for place, model in enumerate(_in_step(models) if is_linked else models)
    ]


def _in_step(models: Sequence[Model]) -> list[Model]:
    """Linked villages read each other's sums, so their steps and spans must begin in the same months."""
    calendars = {id(model.schedule.months): model.schedule.months.copy() for model in models}
    begins = np.max([months["begins"] for months in calendars.values()], axis=0)
    for months in calendars.values():
        months["begins"] = begins
    return [
        replace(model, schedule=replace(model.schedule, months=calendars[id(model.schedule.months)]))
        for model in models
    ]


def split_by_arm(expanded: ExpandedScenario, group: Sequence[int]) -> list[Sequence[int]]:
    count = village_count(expanded.scenario)
    return [group[first : first + count] for first in range(0, len(group), count)]
