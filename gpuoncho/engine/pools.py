"""The shapes of a batch's pools and outputs."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuoncho.engine.villages import Villages
from gpuoncho_kernels import state
from gpuoncho_kernels.biology import rounds as round_kernels
from gpuoncho_kernels.biology import surveys
from gpuoncho_kernels.machine.columns import layout, record_dtype, rows
from gpuoncho_kernels.machine.lanes import MAX_STEP_MONTHS, OVERREACH, ROW_ON_CPU, ROWS_AT_ONCE

CLOCK, SURVEY_NOTES = map(record_dtype, (state.Clock, state.SurveyNotes))
# With the clocks, these hold all that a village's future depends on.
POOLS = {
    "people": state.People,
    "skin": state.Skin,
    "past": state.Past,
    "disease": state.Disease,
    "females": state.Females,
    "males": state.Males,
    "tallies": state.Tally,
}
OUTPUTS = ("survey_sums", "survey_notes", "disease_sums", "round_sums", "individuals")
WORKSPACES = ("scratch", "rows")  # pools that tiles share, if they run one after another
WORMS = {"males": state.MALE, "females": state.FEMALE}
WORM_POOLS = {"females": state.Females, "males": state.Males, "scratch": max(state.Scratch, state.Arrivals, key=rows)}
USED, DEAD = (layout(state.Tally)[name][0] for name in ("used", "dead"))


def slots_for(items: float) -> int:
    """With the spare slots that scans need, and odd in cache lines so that columns do not evict each other."""
    return (math.ceil(items / OVERREACH) + 1 | 1) * OVERREACH


class Sizes(NamedTuple):
    """The lengths that the largest tile of a batch needs, and the longest outputs."""

    people: int
    skin: int
    past: int
    disease: int
    worm_slots: int
    surveys: int
    rounds: int
    groups: int
    individuals: int
    alleles: bool  # whether any worm can have those for poor response

    @classmethod
    def of(cls, villages: Villages, tile_size: int) -> "Sizes":
        models = villages.models
        in_a_tile = np.array([math.ceil(model.people / math.ceil(model.people / tile_size)) for model in models])
        females = villages.likely_females() * in_a_tile[villages["model"]] / villages.people
        return cls(
            **{
                pool: int((in_a_tile * [model.values_per_person[pool] for model in models]).max())
                for pool in models[0].values_per_person
            },
            worm_slots=slots_for(max(females.max(), in_a_tile.max())),
            surveys=max(model.schedule.surveys for model in models),
            rounds=max(len(model.schedule.programmes) for model in models),
            groups=2 * max(model.most("age_groups") for model in models),
            individuals=max(model.people * model.most("individuals") for model in models),
            alleles=any(model.has_alleles for model in models),
        )

    def pools(self) -> dict[str, tuple[int, int]]:
        absent = () if self.alleles else state.ALLELE_COLUMNS
        return {
            "tallies": (rows(state.Tally), state.TALLY_SLOTS),
            "people": (rows(state.People), slots_for(self.people)),
            "skin": (rows(state.Skin, absent), slots_for(self.skin)),
            "past": (rows(state.Past), slots_for(self.past)),
            "disease": (rows(state.Disease), slots_for(self.disease) if self.disease else 2),
            "by_month": (rows(state.ByMonth, absent), MAX_STEP_MONTHS * slots_for(self.people)),
            "rows": (rows(state.Rows), ROW_ON_CPU * ROWS_AT_ONCE * math.ceil(self.people / ROWS_AT_ONCE)),
            **{name: (rows(pool, absent), self.worm_slots) for name, pool in WORM_POOLS.items()},
        }

    def outputs(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        # No length is 0, because CUDA gives an empty array no address.
        return {
            "survey_sums": ((self.surveys, self.groups, surveys.MEASURES), np.int64),
            "survey_notes": ((self.surveys,), SURVEY_NOTES),
            "disease_sums": (
                (self.surveys if self.disease else 1, self.groups if self.disease else 2, state.CONDITIONS),
                np.int64,
            ),
            "round_sums": ((max(self.rounds, 1), self.groups, round_kernels.MEASURES), np.int64),
            "individuals": (
                (self.surveys if self.individuals else 1, max(self.individuals, 1), surveys.PER_PERSON),
                np.int32,
            ),
        }

    def output_bytes(self) -> int:
        return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.outputs().values())

    def tile_bytes(self, with_workspaces: bool) -> int:
        pools = self.pools()
        return sum(4 * math.prod(pools[name]) for name in pools if with_workspaces or name not in WORKSPACES)
