"""A village's whole state as named arrays on the CPU side, whatever tiles, batch or back end it lived in.

Checkpoints are made of these. Hosts point to their last round by number, which any continuation shares.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.model import Village
from gpuoncho.engine.tiling import Tiling
from gpuoncho_kernels import state
from gpuoncho_kernels.biology.surveys import STORED_MEASURES
from gpuoncho_kernels.machine.columns import layout
from gpuoncho_kernels.parameters import NO_SURVEY

Arrays = dict[str, NDArray[Any]]
Snapshot = dict[str, NDArray[Any]]  # each is one-dimensional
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
OF_SOURCE = "source."  # begins the names of the arrays of a village's source
WORMS = {"males": state.MALE, "females": state.FEMALE}
NOT_KEPT = {
    *(f"people.{name}" for name in state.PEOPLE_SCRATCH),
    "tallies.arrivals",
    "tallies.atp",
    "tallies.l3_with_allele",
}
# Between two months, the clock's other fields mean nothing.
CLOCK_FIELDS = ["month", "status", "mf_until", "stopped", "first_stopped", "first_restarted"]
# The stored format has two more, which stay 0.
KEPT_CLOCK = np.dtype(
    [(name, "<i4") for name in (*CLOCK_FIELDS[:2], "infected", "mf_until", "recovering", *CLOCK_FIELDS[3:])]
)


def _views(arrays: Arrays, tile: int) -> Arrays:
    return {
        f"{pool}.{name}": arrays[pool][tile, first : first + dtype.itemsize // 4].reshape(-1).view(dtype)
        for pool, kind in POOLS.items()
        for name, (first, dtype) in layout(kind).items()
        if first < arrays[pool].shape[1]
    }


def _of_tile(views: Arrays, village: Village, first_place: int, people: int, month: int) -> Arrays:
    rows, used = village.model.values_per_person(), views["tallies.used"]
    alive = {pool: np.flatnonzero(views[f"{pool}.last_month"][: used[sex]] >= month) for pool, sex in WORMS.items()}
    own, unused = {}, () if village.model.settings["allele_frequency"] else state.ALLELE_COLUMNS
    for name in (name for name in views if name not in NOT_KEPT and name.partition(".")[2] not in unused):
        pool, view = name.partition(".")[0], views[name]
        if pool in WORMS:
            own[name] = view[alive[pool]] + np.int32(first_place) if name.endswith(".host") else view[alive[pool]]
        else:
            own[name] = view[: rows[pool] * people].reshape(rows[pool], people) if pool in rows else view
    return own


def _as_stored(outputs: Arrays) -> Arrays:
    return outputs | {"survey_sums": outputs["survey_sums"][..., :STORED_MEASURES]}


def with_sources_inside(snapshots: Sequence[Snapshot], villages: Sequence[Village]) -> list[Snapshot]:
    """One for each village, from one for each of `with_sources(villages)`."""
    sources = iter(snapshots[len(villages) :])
    return [
        own | ({OF_SOURCE + name: each for name, each in next(sources).items()} if village.source else {})
        for own, village in zip(snapshots, villages, strict=False)
    ]


def with_sources_after(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """The reverse."""
    sources = (
        {name.removeprefix(OF_SOURCE): each for name, each in own.items() if name.startswith(OF_SOURCE)}
        for own in snapshots
    )
    return [*snapshots, *filter(None, sources)]


def take(arrays: Arrays, outputs: Arrays, villages: Sequence[Village], tiling: Tiling) -> list[Snapshot]:
    """Between two months. Sums of the surveys and rounds so far are part of it, so results come out whole."""
    snapshots, outputs = [], _as_stored(outputs)
    for number, village in enumerate(villages):
        tiles = tiling.tiles_of(number)
        clocks = arrays["clocks"][tiles.start : tiles.stop]
        clock = np.zeros(1, KEPT_CLOCK)
        for name in CLOCK_FIELDS:
            clock[name] = clocks[name].max()
        month = int(clock["month"][0])
        parts = [_of_tile(_views(arrays, t), village, tiling.first_place[t], tiling.people[t], month) for t in tiles]
        snapshot = {"clocks": clock}
        for name, first in parts[0].items():
            # Every tile of a village keeps the same record of its flies and tests.
            alike = name.startswith("tallies.")
            snapshot[name] = first.copy() if alike else np.concatenate([part[name] for part in parts], axis=-1).ravel()
        snapshot["tallies.burden"] = np.sum([part["tallies.burden"] for part in parts], axis=0)
        for pool, sex in WORMS.items():
            snapshot["tallies.used"][sex], snapshot["tallies.dead"][sex] = len(snapshot[f"{pool}.host"]), 0

        lived = village.model.schedule.months[:month]
        dates = dict.fromkeys(OUTPUTS, int((lived["survey"] != NO_SURVEY).sum())) | {
            "round_sums": int(lived["rounds"].sum())
        }
        snapshots.append(snapshot | {name: outputs[name][number, :count].flatten() for name, count in dates.items()})
    return snapshots


def _worms_by_tile(snapshot: Snapshot, pool: str, first_places: NDArray[Any]) -> list[NDArray[np.intp]]:
    """The living ones' places in the snapshot."""
    alive = np.flatnonzero(snapshot[f"{pool}.last_month"] >= snapshot["clocks"]["month"][0])
    tile = np.searchsorted(first_places, snapshot[f"{pool}.host"][alive], side="right") - 1
    return np.split(
        alive[np.argsort(tile, kind="stable")], np.bincount(tile, minlength=len(first_places)).cumsum()[:-1]
    )


def max_worms(snapshots: Sequence[Snapshot], tiling: Tiling) -> int:
    """Of one sex, in any tile."""
    return max(
        len(worms)
        for number, snapshot in enumerate(snapshots)
        for pool in WORMS
        for worms in _worms_by_tile(snapshot, pool, tiling.first_place[tiling.tiles_of(number)])
    )


def put_back(arrays: Arrays, snapshots: Sequence[Snapshot], villages: Sequence[Village], tiling: Tiling) -> None:
    """A column that an earlier format lacks serves a process that it lacked too, and stays 0."""
    for number, (snapshot, village) in enumerate(zip(snapshots, villages, strict=True)):
        tiles, rows = tiling.tiles_of(number), village.model.values_per_person()
        for name in CLOCK_FIELDS:
            arrays["clocks"][name][tiles.start : tiles.stop] = snapshot["clocks"][name]
        for name in snapshot.keys() & OUTPUTS:
            row = number if name == "individuals" else tiling.first_rows[number]
            if name == "survey_sums":
                saved = snapshot[name].reshape(-1, arrays[name].shape[2], STORED_MEASURES)
                _as_stored(arrays)[name][row, : len(saved)] = saved
                continue
            sums = arrays[name][row].reshape(-1)[: len(snapshot[name])]
            # An earlier format has more zeros where these two are unused.
            saved = snapshot[name][: len(sums)] if name in ("individuals", "disease_sums") else snapshot[name]
            for field in saved.dtype.names or [...]:  # by name, as an earlier format has fewer
                sums[field] = saved[field]
        worms = {pool: _worms_by_tile(snapshot, pool, tiling.first_place[tiles]) for pool in WORMS}
        for order, tile in enumerate(tiles):
            views, first = _views(arrays, tile), tiling.first_place[tile]
            for name in views.keys() & snapshot.keys():
                pool, values = name.partition(".")[0], snapshot[name]
                if pool in WORMS:
                    values = values[worms[pool][order]]
                elif pool in rows:
                    values = values.reshape(rows[pool], tiling.populations[number])[
                        :, first : first + tiling.people[tile]
                    ].ravel()
                views[name][: len(values)] = values
            views["tallies.burden"] *= order == 0
            for pool, sex in WORMS.items():
                count = views["tallies.used"][sex] = len(worms[pool][order])
                views[f"{pool}.host"][:count] -= first
                views["tallies.dead"][sex] = 0
