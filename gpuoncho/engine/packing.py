"""Lays a batch of villages out in the arrays that kernels take."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.cpu_arrays import aligned
from gpuoncho.engine.model import (
    BITING_RATES,
    ROUND,
    SEEDED,
    SETTINGS,
    Curve,
    Delivery,
    DoseCurves,
    Founding,
    Schedule,
    Village,
)
from gpuoncho.engine.tiling import Tiling, tiles_in
from gpuoncho_kernels import state
from gpuoncho_kernels.biology import rounds as round_kernels
from gpuoncho_kernels.biology import surveys
from gpuoncho_kernels.machine.columns import Array, record_dtype, rows
from gpuoncho_kernels.machine.exchange import EXCHANGE_SLOTS
from gpuoncho_kernels.machine.lanes import MAX_STEP_MONTHS, OVERREACH, ROW_ON_CPU, ROWS_AT_ONCE
from gpuoncho_kernels.machine.pools import NEVER
from gpuoncho_kernels.parameters import Link

CLOCK, SURVEY_NOTES, LINK = map(record_dtype, (state.Clock, state.SurveyNotes, Link))
WORM_POOLS = {"females": state.Females, "males": state.Males, "scratch": max(state.Scratch, state.Arrivals, key=rows)}
ROOM_FOR_ARRIVALS = 1.2
PARAMETERS = ("curves", "months", "rounds", "links", "groups", "settings")  # the arrays that kernels never change
WORKSPACES = ("scratch", "rows")  # pools that tiles share, if they run one after another


def slots_for(items: float) -> int:
    """With the spare slots that scans need, and odd in cache lines so that columns do not evict each other."""
    return (math.ceil(items / OVERREACH) + 1 | 1) * OVERREACH


class Sizes(NamedTuple):
    """The lengths that one tile needs, and its village's outputs. A batch gives each the greatest."""

    people: int
    skin: int
    past: int
    disease: int
    worm_slots: int
    surveys: int
    rounds: int
    groups: int
    individuals: int
    alleles: int = 0  # 1 if any worm can have those for poor response

    @classmethod
    def of(cls, village: Village, tile_size: int) -> "Sizes":
        model = village.model
        people, values = math.ceil(model.people / tiles_in(model.people, tile_size)), model.values_per_person()
        females = np.interp(village.highest_biting_rate, BITING_RATES, model.likely_females)
        females = max(
            females * ROOM_FOR_ARRIVALS, females + (model.seeded_females if village.founding == SEEDED else 0)
        )
        return cls(
            **{pool: people * count for pool, count in values.items()},
            worm_slots=slots_for(max(females * people / model.people, people)),
            surveys=model.schedule.surveys,
            rounds=len(model.schedule.rounds),
            groups=2 * int(model.settings["age_groups"]),
            individuals=model.people if model.settings["individuals"] else 0,
            alleles=int(model.settings["allele_frequency"] > 0),
        )

    def covering(self, other: "Sizes") -> "Sizes":
        return Sizes(*map(max, self, other))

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

    def tile_bytes(self, backend: Backend) -> int:
        pools = self.pools()
        return sum(4 * math.prod(pools[name]) for name in pools if name not in WORKSPACES or backend.tiles_run_at_once)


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
    villages: Sequence[Village], tiling: Tiling, sizes: Sizes, backend: Backend, given: dict[str, Array]
) -> state.Batch:
    """`given` holds any arrays that are on the back end already. Pools that are not start with no value."""
    workspaces = np.arange(len(tiling)) if backend.tiles_run_at_once else tiling.thread
    on_cpu_side = _parameters(villages, tiling, workspaces) | ({} if given else blank_state(tiling, sizes, pools=False))
    on_cpu_side["exchange"] = aligned((tiling.first_rows[-1], EXCHANGE_SLOTS), np.int64)
    arrays = {name: backend.put(array) for name, array in on_cpu_side.items() if name not in given} | given
    for name, shape in sizes.pools().items():
        if name not in arrays:
            arrays[name] = backend.empty((workspaces[-1] + 1 if name in WORKSPACES else len(tiling), *shape), np.int32)
    return state.Batch(**arrays)


def blank_state(tiling: Tiling, sizes: Sizes, pools: bool, zeroed: bool = True) -> dict[str, NDArray[Any]]:
    clocks = np.zeros(len(tiling), CLOCK)
    clocks["month"] = tiling.founded[tiling.village]
    clocks["status"], clocks["mf_until"] = state.UNFOUNDED, -1
    clocks["stopped"] = clocks["first_stopped"] = clocks["first_restarted"] = NEVER
    arrays: dict[str, NDArray[Any]] = {"clocks": clocks}
    for name, (shape, dtype) in sizes.outputs().items():
        arrays[name] = np.zeros(
            (len(tiling.populations) if name == "individuals" else tiling.first_rows[-1], *shape), dtype
        )
    for name, shape in sizes.pools().items():
        if name == "tallies" or (pools and name not in (*WORKSPACES, "by_month")):
            arrays[name] = aligned(
                (len(tiling), *shape), np.int32, np.zeros if zeroed or name == "tallies" else np.empty
            )
    return arrays


def _pointing_to_curves(
    rounds: NDArray[np.void], doses: Sequence[DoseCurves], which: NDArray[np.intp] | slice, curves: _Curves
) -> NDArray[np.void]:
    rounds = _joined([rounds])
    for name in ("effect", "fecundity", "mf_survival"):
        rounds[name] = np.array([curves.place(getattr(dose, name)) for dose in doses], int)[which]
    return rounds


def _parameters(villages: Sequence[Village], tiling: Tiling, workspaces: NDArray[Any]) -> dict[str, NDArray[Any]]:
    curves, by_model, firsts = _Curves(), {}, dict[Schedule, tuple[int, int]]()
    calendars: dict[int, int] = {}  # where each distinct array of months starts, by its identity
    months, rounds = [], [np.zeros(1, ROUND)]  # a round that is never held, and stands for no dose
    first_month, first_round = 0, 1
    for schedule in dict.fromkeys(village.model.schedule for village in villages):
        held = _pointing_to_curves(schedule.rounds, schedule.doses, schedule.programmes, curves)
        if schedule.stand_ins:
            drugs, doses = zip(*reversed(schedule.stand_ins), strict=True)
            rounds += [_pointing_to_curves(_joined(drugs), doses, slice(None), curves), rounds[0]]
            first_round += len(drugs) + 1
        if id(schedule.months) not in calendars:
            calendars[id(schedule.months)], first_month = first_month, first_month + len(schedule.months)
            months.append(_joined([schedule.months]) if tiling.shares_flies else schedule.months)
        firsts[schedule], first_round = (calendars[id(schedule.months)], first_round), first_round + len(held)
        rounds.append(held)
    for model in dict.fromkeys(village.model for village in villages):
        by_model[model] = shared = _joined([model.settings])
        shared["first_month"], shared["first_round"] = firsts[model.schedule]
        for name, table in model.tables.items():
            shared[name] = curves.place(table)

    settings = _joined([by_model[village.model] for village in villages])
    settings["key"] = np.array([village.key for village in villages], np.uint64)
    settings["annual_biting_rate"] = [village.annual_biting_rate for village in villages]
    settings["external_atp"] += np.array([village.extra_atp for village in villages], np.float32)
    settings["atp_per_uptake"] = [each.annual_biting_rate * each.model.max_atp_per_bite for each in villages]
    settings["months"] = [village.months for village in villages]
    own_values = zip(*(village.founding + village.delivery for village in villages), strict=True)
    for name, values in zip(Founding._fields + Delivery._fields, own_values, strict=True):
        settings[name] = values
    links = [(0, 0.0)]  # never followed, as CUDA gives an empty array no address
    settings["own_flies"] = 1
    for row, village in enumerate(villages):
        if village.picked is not None:
            settings["picked"][row] = curves.place(village.picked)
        if village.flies_from:
            others = [(tiling.first_tiles[row + offset], share) for offset, share in village.flies_from if offset]
            settings["own_flies"][row] = dict(village.flies_from).get(0, 0)
            settings["first_link"][row], settings["links"][row] = len(links), len(others)
            links += others
    # Each month's exposure follows from the whole village's in the month before.
    settings["span_months"][(settings["rescales_exposure"] != 0) & (np.diff(tiling.first_tiles) > 1)] = 1
    if len(links) > 1:
        _keep_in_step(settings, months)
    settings["first_row"], settings["rows"] = tiling.first_rows[:-1], np.diff(tiling.first_rows)

    settings = settings.view(f"V{SETTINGS.itemsize}")[tiling.village].view(SETTINGS)
    for name in ("people", "first_place", "village", "row", "shares_flies"):
        settings[name] = getattr(tiling, name)
    settings["workspace"] = workspaces
    return {
        "curves": curves.joined(),
        "months": _joined(months),
        "rounds": _joined(rounds),
        "links": np.array(links, LINK),
        "groups": np.arange(len(tiling) + 1, dtype=np.int32),
        "settings": settings,
    }


def _joined(records: Sequence[NDArray[np.void]]) -> NDArray[np.void]:
    """NumPy would copy them field by field."""
    return np.frombuffer(bytearray().join(each.tobytes() for each in records), records[0].dtype)


def _keep_in_step(settings: NDArray[np.void], schedules: Sequence[NDArray[np.void]]) -> None:
    """Linked villages read each other's sums, so their steps and spans must begin in the same months."""
    for name in ("step_months", "span_months"):
        settings[name] = settings[name].min()
    begins = np.zeros(max(map(len, schedules)), np.int32)
    for months in schedules:
        begins[: len(months)] = np.maximum(begins[: len(months)], months["begins"])
    for months in schedules:
        months["begins"] = begins[: len(months)]
