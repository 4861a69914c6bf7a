"""A village's whole state as named arrays on the host, whatever batch or back end it lived in."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.village import Village
from gpuoncho_kernels import state
from gpuoncho_kernels.columns import layout
from gpuoncho_kernels.parameters import NO_SURVEY

Snapshot = dict[str, NDArray[Any]]  # each is one-dimensional
POOLS = {
    "people": state.People,
    "skin": state.Skin,
    "past": state.Past,
    "females": state.Females,
    "males": state.Males,
    "tallies": state.Tally,
}
OUTPUTS = ("survey_sums", "survey_notes", "round_sums", "individuals")
SAVED = ("clocks", *POOLS, *OUTPUTS)


def _views(arrays: dict[str, NDArray[Any]], row: int) -> Iterator[tuple[str, NDArray[Any]]]:
    yield "clocks", arrays["clocks"][row : row + 1]
    for pool, kind in POOLS.items():
        for name, (first, dtype) in layout(kind).items():
            if pool != "people" or name not in state.PEOPLE_SCRATCH:
                yield f"{pool}.{name}", arrays[pool][row, first : first + dtype.itemsize // 4].reshape(-1).view(dtype)
    for name in OUTPUTS:
        yield name, arrays[name][row].reshape(-1)


def take(arrays: dict[str, NDArray[Any]], villages: Sequence[Village]) -> list[Snapshot]:
    """Between two months. Sums of the surveys and rounds so far are part of it, so results come out whole."""
    snapshots = []
    for row, village in enumerate(villages):
        views, model = dict(_views(arrays, row)), village.model
        lived = model.schedule.months[: views["clocks"]["month"][0]]
        surveys, used = int((lived["survey"] != NO_SURVEY).sum()), views["tallies.used"]
        dates = dict.fromkeys(OUTPUTS, surveys) | {"round_sums": int(lived["rounds"].sum())}
        lengths = {
            **{name: count * arrays[name][row, 0].size for name, count in dates.items()},
            "people": model.scenario.population.people,
            "skin": model.skin_slots,
            "past": model.past_slots,
            "females": used[state.FEMALE],
            "males": used[state.MALE],
        }
        snapshots.append({name: view[: lengths.get(name.partition(".")[0])].copy() for name, view in views.items()})
    return snapshots


def put_back(arrays: dict[str, NDArray[Any]], snapshots: Sequence[Snapshot]) -> None:
    """A column that an earlier format lacks serves a process that it lacked too, and stays 0."""
    for row, snapshot in enumerate(snapshots):
        for name, view in _views(arrays, row):
            if name in snapshot:
                view[: len(snapshot[name])] = snapshot[name]


def most_worms(snapshots: Sequence[Snapshot]) -> int:
    return max(int(np.max(snapshot["tallies.used"])) for snapshot in snapshots)
