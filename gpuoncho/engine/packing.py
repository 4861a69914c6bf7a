"""Lays a batch of villages out in the arrays that kernels take."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backends import Backend
from gpuoncho.engine.cpu import aligned
from gpuoncho.engine.curves import Curve
from gpuoncho.engine.schedule import ROUND
from gpuoncho.engine.snapshots import Snapshot, put_back
from gpuoncho.engine.village import SETTINGS, Village
from gpuoncho_kernels import rounds as round_kernels
from gpuoncho_kernels import state, surveys
from gpuoncho_kernels.columns import record_dtype, rows
from gpuoncho_kernels.lanes import OVERREACH

CLOCK, SURVEY_NOTES = record_dtype(state.Clock), record_dtype(state.SurveyNotes)
WORM_POOLS = {"females": state.Females, "males": state.Males, "scratch": state.Scratch}
BYTES_PER_WORM_SLOT = 4 * sum(map(rows, WORM_POOLS.values()))


def slots_for(items: float) -> int:
    """With the spare slots that scans need, and odd in cache lines so that columns do not evict each other."""
    return (math.ceil(items / OVERREACH) + 1 | 1) * OVERREACH


class Sizes(NamedTuple):
    """The lengths that one village needs. A batch gives each village the greatest."""

    people: int
    skin: int
    past: int
    worm_slots: int
    surveys: int
    rounds: int
    groups: int
    individuals: int

    @classmethod
    def of(cls, village: Village) -> "Sizes":
        scenario, schedule = village.model.scenario, village.model.schedule
        people = scenario.population.people
        return cls(
            people=people,
            skin=village.model.skin_slots,
            past=village.model.past_slots,
            worm_slots=slots_for(village.model.likely_females(village.annual_biting_rate)),
            surveys=schedule.surveys,
            rounds=len(schedule.rounds),
            groups=2 * len(scenario.survey.age_groups_years),
            individuals=people if scenario.survey.individuals else 0,
        )

    def covering(self, other: "Sizes") -> "Sizes":
        return Sizes(*map(max, self, other))

    def pools(self) -> dict[str, tuple[int, int]]:
        return {
            "people": (rows(state.People), slots_for(self.people)),
            "skin": (rows(state.Skin), slots_for(self.skin)),
            "past": (rows(state.Past), slots_for(self.past)),
            **{name: (rows(pool), self.worm_slots) for name, pool in WORM_POOLS.items()},
        }

    def outputs(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        # No length is 0, because CUDA gives an empty array no address.
        return {
            "survey_sums": ((self.surveys, self.groups, surveys.MEASURES), np.int64),
            "survey_notes": ((self.surveys,), SURVEY_NOTES),
            "round_sums": ((max(self.rounds, 1), self.groups, round_kernels.MEASURES), np.int64),
            "individuals": ((self.surveys, max(self.individuals, 1), surveys.PER_PERSON), np.int32),
        }

    def output_bytes(self) -> int:
        return sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self.outputs().values())

    def bytes(self) -> int:
        return sum(4 * math.prod(shape) for shape in self.pools().values()) + self.output_bytes()


class _Curves:
    """One array that holds each distinct table once."""

    def __init__(self) -> None:
        self._tables: list[Curve] = []
        self._starts: dict[int, int] = {}
        self._length = 0

    def place(self, table: Curve) -> int:
        if id(table) not in self._starts:
            self._starts[id(table)] = self._length
            self._tables.append(table)
            self._length += len(table)
        return self._starts[id(table)]

    def joined(self) -> Curve:
        return np.concatenate(self._tables)


def pack(
    villages: Sequence[Village], sizes: Sizes, backend: Backend, states: Sequence[Snapshot] | None = None
) -> state.Batch:
    count = len(villages)
    clocks = np.zeros(count, CLOCK)
    clocks["status"], clocks["mf_until"] = state.UNFOUNDED, -1
    clocks["stopped"] = clocks["first_stopped"] = clocks["first_restarted"] = state.NEVER
    filled = {
        **_parameters(villages),
        "clocks": clocks,
        "tallies": np.zeros((count, rows(state.Tally), state.TALLY_SLOTS), np.int32),
        **{name: np.zeros((count, *shape), dtype) for name, (shape, dtype) in sizes.outputs().items()},
    }
    if states:
        for name in sizes.pools().keys() - {"scratch"}:
            filled[name] = aligned((count, *sizes.pools()[name]), np.int32)
            filled[name].fill(0)
        put_back(filled, states)
    unfilled = {
        name: backend.empty((count, *shape), np.int32) for name, shape in sizes.pools().items() if name not in filled
    }
    return state.Batch(**{name: backend.put(array) for name, array in filled.items()}, **unfilled)


def _parameters(villages: Sequence[Village]) -> dict[str, NDArray[Any]]:
    curves, by_model = _Curves(), {}
    months, rounds = [], [np.zeros(1, ROUND)]  # a round that is never held, and stands for no dose
    first_month, first_round = 0, 1
    for model in dict.fromkeys(village.model for village in villages):
        schedule = model.schedule
        by_model[model] = shared = model.settings.copy()
        shared["first_month"], shared["first_round"] = first_month, first_round
        for name, table in model.tables.items():
            shared[name] = curves.place(table)
        held = schedule.rounds.copy()
        for name in ("effect", "fecundity", "mf_survival"):
            held[name] = np.array([curves.place(getattr(dose, name)) for dose in schedule.doses], int)[
                schedule.programmes
            ]
        months.append(schedule.months)
        rounds.append(held)
        first_month, first_round = first_month + len(schedule.months), first_round + len(held)

    settings = np.zeros(len(villages), SETTINGS)
    for row, village in enumerate(villages):
        settings[row] = by_model[village.model]
    settings["key"] = np.array([village.key for village in villages], np.uint64)
    settings["annual_biting_rate"] = [village.annual_biting_rate for village in villages]
    settings["external_atp"] += np.array([village.extra_atp for village in villages], np.float32)
    settings["atp_per_uptake"] = [each.annual_biting_rate * each.model.most_atp_per_bite for each in villages]
    return {
        "curves": curves.joined(),
        "months": np.concatenate(months),
        "rounds": np.concatenate(rounds),
        "settings": settings,
    }
