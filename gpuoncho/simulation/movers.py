"""What the engine needs to move people between a scenario's villages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpuoncho.engine.model import FIRST_STAND_IN, Model, Movement
from gpuoncho.scenario import timeline
from gpuoncho.scenario.people_movement import people_moving
from gpuoncho.scenario.programmes import Treatment
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.doses import dose_curves
from gpuoncho.simulation.kernel_settings import dose_limits
from gpuoncho.simulation.schedule import one_round_each


def movement_in(scenario: Scenario) -> Movement | None:
    if not scenario.people_movement or not (flows := np.triu(people_moving(scenario))).any():
        return None
    every = scenario.people_movement.every_months
    return Movement(np.argwhere(flows), np.cumsum(flows[flows > 0]) * every / 12, every)


def drugs_given(villages: Sequence[Scenario]) -> list[str]:
    """In the order of their first rounds, so that no later programme changes an earlier drug's place."""
    given = {(held.month, each.treatment[held.programme].drug) for each in villages for held in timeline.rounds(each)}
    return list(dict.fromkeys(drug for _, drug in sorted(given)))


def open_to_movers(models: Sequence[Model], villages: Sequence[Scenario]) -> list[Model]:
    """A dose goes on acting in someone who moves, whatever is given where they arrive."""
    drugs, limits = drugs_given(villages), dose_limits([model.schedule for model in models])
    [rounds] = one_round_each(villages[0], [Treatment(drug=drug) for drug in drugs])
    rounds["stand_in"] = FIRST_STAND_IN - np.arange(len(drugs))
    stand_ins = tuple((rounds[n : n + 1], dose_curves(villages[0].drugs[drug])) for n, drug in enumerate(drugs))
    opened = []
    for model, village in zip(models, villages, strict=True):
        own, settings = model.schedule.rounds.copy(), model.settings.copy()
        own["stand_in"] = [FIRST_STAND_IN - drugs.index(village.treatment[n].drug) for n in model.schedule.programmes]
        for name, value in limits.items():
            settings[name] = value
        opened.append(
            replace(model, settings=settings, schedule=replace(model.schedule, rounds=own, stand_ins=stand_ins))
        )
    return opened
