"""A batch of villages on a back end, in launches short enough to interrupt."""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine import parked, snapshots
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import Village, with_sources
from gpuoncho.engine.movement import Migration
from gpuoncho.engine.packing import PARAMETERS, WORM_POOLS, Sizes, blank_state, pack, slots_for
from gpuoncho.engine.parked import DEAD, USED, Parked
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.tiling import Tiling, tile_size_for
from gpuoncho.engine.transit import Transit
from gpuoncho.errors import RunError
from gpuoncho_kernels import MAX_FEMALES_IN_A_VILLAGE
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.machine.lanes import MAX_STEP_MONTHS
from gpuoncho_kernels.machine.pools import NEVER
from gpuoncho_kernels.state import AWAITING_FLIES, HOST_OVERLOADED, MAX_WORMS_OF_A_SEX, POOL_FULL, Batch, Launch

LAUNCH_SECONDS = 0.1
FIRST_LAUNCH_SLOT_YEARS = 4_000_000  # later launches are sized by the clock
GROWTH = 1.5


class Outputs(NamedTuple):
    """The kernels' sums, on the CPU side, with a row for each village. `state.Batch` gives their shapes."""

    survey_sums: NDArray[np.int64]
    survey_notes: NDArray[np.void]
    disease_sums: NDArray[np.int64]
    round_sums: NDArray[np.int64]
    individuals: NDArray[np.int32]
    clocks: NDArray[np.void]


class LiveBatch:
    def __init__(
        self, villages: Sequence[Village], sizes: Sizes, backend: Backend, start: "Start" = None, threads: int = 1
    ) -> None:
        """`start` is where the villages go on from: snapshots, parked villages, or a batch of the same people."""
        self.villages, self.backend = villages, backend
        self._with_sources = villages = with_sources(villages)
        self.tiling = Tiling(villages, tile_size_for(villages, backend), threads)
        begun, given = self.tiling.founded[self.tiling.village], {}
        if isinstance(start, LiveBatch):
            sizes = sizes._replace(worm_slots=start.arrays.scratch.shape[2])
            begun, given = np.full(len(self.tiling), start.month), start._copied(sizes)
        elif start:
            sizes, arrays = self._put_back(start, sizes)
            begun, given = arrays["clocks"]["month"].copy(), {name: backend.put(each) for name, each in arrays.items()}
        self.arrays: Batch = pack(villages, self.tiling, sizes, backend, given)
        self._migration = Migration(villages, self.tiling) if any(each.movement for each in villages) else None
        self._months = np.array([village.months for village in villages])[self.tiling.village]
        self.month: int = int(begun.min())
        self.months, begun = int(self._months.max()), np.minimum(self._months, begun)
        self._person_months = int(begun @ self.tiling.people)
        self._heading_for, self._launches, self._spans_shared = self.month, 0, 0
        self._years = max(1, FIRST_LAUNCH_SLOT_YEARS // (len(self.tiling) * (sizes.people + sizes.worm_slots)))

    def _put_back(self, start: Sequence[Any], sizes: Sizes) -> tuple[Sizes, snapshots.Arrays]:
        is_parked = isinstance(start[0], Parked)
        each: Sequence[Any] = parked.with_sources_after(start) if is_parked else snapshots.with_sources_after(start)
        worms = parked.max_worms(each) if is_parked else snapshots.max_worms(each, self.tiling)
        sizes = sizes._replace(worm_slots=max(sizes.worm_slots, slots_for(worms)))
        arrays = blank_state(self.tiling, sizes, pools=True, zeroed=not is_parked)
        if is_parked:
            parked.put_back(arrays, each)
        else:
            snapshots.put_back(arrays, each, self._with_sources, self.tiling)
        return sizes, arrays

    def _copied(self, sizes: Sizes) -> dict[str, Array]:
        """People and worms stay on the device. The sums go through the CPU side, since an arm has rounds of its own."""
        arrays = blank_state(self.tiling, sizes, pools=False)
        del arrays["tallies"]
        self._fill_with_sums(arrays)
        for name in ("turns_had", "spans", "counts_shared"):
            arrays["clocks"][name] = 0
        slots, used = {name: getattr(self.arrays, name).shape[2] for name in snapshots.POOLS}, self._worm_slots_used()
        copies = {
            name: self.backend.copied(getattr(self.arrays, name), n, used.get(name, n)) for name, n in slots.items()
        }
        return copies | {name: self.backend.put(array) for name, array in arrays.items()}

    def _fill_with_sums(self, blanks: snapshots.Arrays) -> None:
        for name, blank in blanks.items():
            ours = self.backend.get(getattr(self.arrays, name))
            dates = tuple(slice(min(lengths)) for lengths in zip(blank.shape, ours.shape, strict=True))
            blank[dates] = ours[dates]

    def replan(self, villages: Sequence[Village], sizes: Sizes) -> None:
        """The same people go on under schedules that have the same past. No pool is copied."""
        self.villages, self._with_sources = villages, with_sources(villages)
        blanks = blank_state(self.tiling, sizes, pools=False)
        longer = {name: each for name, each in blanks.items() if each.shape != getattr(self.arrays, name).shape}
        self._fill_with_sums(longer)
        kept = {name: array for name, array in self.arrays._asdict().items() if name not in PARAMETERS}
        given = kept | {name: self.backend.put(array) for name, array in longer.items()}
        self.arrays = pack(self._with_sources, self.tiling, sizes, self.backend, given)

    def launches(self, until: int) -> Iterator[int]:
        """Simulates the months before `until`, and yields the person-months of each launch.

        People who move as a month opens have done so by the time that it is reached.
        """
        while True:
            moves_at = self._migration.next_month(self.month) if self._migration else NEVER
            stop = min(until, moves_at)
            for clocks in self._in_step(stop) if self.tiling.shares_flies else self._by_the_clock(stop):
                before, self._person_months = self._person_months, int(clocks["month"] @ self.tiling.people)
                yield self._person_months - before
            if self._migration and stop == moves_at:
                self._move(self._migration, stop)
            if stop == until:
                return

    def level(self) -> None:
        """After an interrupt, which can leave some villages of one tile each months ahead of the rest."""
        clocks = self.backend.get(self.arrays.clocks)
        for _ in self.launches(int(max(self._heading_for, clocks["month"].max(), clocks["step_end"].max()))):
            pass

    def open_month(self, rounds: int) -> None:
        """For villages of one tile each. Takes this month's survey and so many of its rounds, if not yet done."""
        self._launch(self.month + 1, halts_after_rounds=rounds)

    def find_loads(self) -> None:
        """Leaves each person's mf per snip in `People.for_worms`, until the next launch."""
        self._launch(self.month, finds_loads=1)

    def _move(self, migration: Migration, month: int) -> None:
        movers = migration.movers(month)
        if len(movers.tile):
            transit = Transit(movers, self.arrays, self.backend)
            while transit.slots_needed > self.arrays.scratch.shape[2]:
                self._grow()
            self.arrays = transit.complete(self.arrays, migration.values_per_person)

    def _by_the_clock(self, until: int) -> Iterator[NDArray[np.void]]:
        """Each launch takes a tenth of a second or so, but is never shorter than a step can be."""
        while True:
            self._heading_for, begun = min(self.month + MAX_STEP_MONTHS * self._years, until), time.perf_counter()
            clocks = self._launch(self._heading_for)
            spare = LAUNCH_SECONDS / max(time.perf_counter() - begun, 1e-6)
            self.month, self._years = self._heading_for, max(1, min(int(self._years * min(spare, 2)), self.months))
            yield clocks
            if self.month == until:
                return

    def _in_step(self, until: int) -> Iterator[NDArray[np.void]]:
        """Each launch takes the tiles to their next sum. None passes its flies until all have shared theirs."""
        last = np.minimum(self._months, until)
        while True:
            clocks = self._launch(until)
            if (ended := clocks["month"] >= last).all():
                self.month = until
                yield clocks
                return
            if (ended | (clocks["stage"] == AWAITING_FLIES)).all():
                self._spans_shared = int(clocks["spans"][~ended].max()) + 1
            yield clocks

    def _launch(self, until: int, **options: int) -> NDArray[np.void]:
        self._launches += 1
        while True:
            launches = [
                Launch(until, tiles.start, tiles.stop, self._launches - 1, self._spans_shared, **options)
                for tiles in self.tiling.tiles_by_thread
            ]
            self.backend.advance(self.arrays, launches)
            clocks = self.backend.get(self.arrays.clocks)
            if (status := clocks["status"].max()) == HOST_OVERLOADED:
                raise self._too_many_worms(f"one person has {MAX_WORMS_OF_A_SEX:,} worms of one sex, the limit")
            if status != POOL_FULL:
                return clocks
            self._grow()

    def _all_outputs(self) -> Outputs:
        sums = {name: self.backend.get(getattr(self.arrays, name)) for name in Outputs._fields}
        rows = self.tiling.first_rows
        if rows[-1] > len(self._with_sources):
            for name in ("survey_sums", "disease_sums", "round_sums"):
                sums[name] = np.add.reduceat(sums[name], rows[:-1])
            by_row, sums["survey_notes"] = sums["survey_notes"], sums["survey_notes"][rows[:-1]]
            for name in by_row.dtype.names or ():
                sums["survey_notes"][name] = np.add.reduceat(by_row[name], rows[:-1])
        return Outputs(**sums | {"clocks": sums["clocks"][self.tiling.first_tiles[:-1]]})

    def outputs(self) -> Outputs:
        return Outputs._make(each[: len(self.villages)] for each in self._all_outputs())

    def _state(self) -> snapshots.Arrays:
        return {name: self.backend.get(getattr(self.arrays, name)) for name in ("clocks", *snapshots.POOLS)}

    def snapshots(self) -> list[Snapshot]:
        taken = snapshots.take(self._state(), self._all_outputs()._asdict(), self._with_sources, self.tiling)
        return snapshots.with_sources_inside(taken, self.villages)

    def parked(self) -> list[Parked]:
        assert len(self.tiling) == len(self._with_sources), "each must be one tile"
        return parked.park(self._state(), self.villages)

    def infection(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Of each village together with its source: its worms, and whether anyone may still have mf."""
        tallies, clocks = self.backend.get(self.arrays.tallies), self.backend.get(self.arrays.clocks)
        worms = (tallies[:, USED, :2] - tallies[:, DEAD, :2]).sum(axis=1)
        return np.bincount(self._owners, worms), np.bincount(self._owners, clocks["mf_until"] >= clocks["month"]) > 0

    def finish(self, chosen: NDArray[Any]) -> None:
        """Between launches. Those villages are simulated no further, and nor are their sources."""
        clocks, tiles = self.backend.get(self.arrays.clocks), chosen[self._owners]
        clocks["month"][tiles] = self._months[tiles]
        self._person_months = int(clocks["month"] @ self.tiling.people)
        self.arrays = self.arrays._replace(clocks=self.backend.put(clocks))

    @cached_property
    def _owners(self) -> NDArray[np.intp]:
        """Each tile's village, or the one that it feeds."""
        fed = [number for number, village in enumerate(self.villages) if village.source]
        return np.array([*range(len(self.villages)), *fed])[self.tiling.village]

    def _worm_slots_used(self) -> dict[str, int]:
        """By any tile."""
        used = self.backend.get(self.arrays.tallies)[:, USED]
        return {pool: int(used[:, sex].max()) for pool, sex in snapshots.WORMS.items()}

    def _grow(self) -> None:
        slots = slots_for(GROWTH * self.arrays.scratch.shape[2])
        if slots > MAX_FEMALES_IN_A_VILLAGE:
            raise self._too_many_worms("the village has more worms than the engine can index")
        used = self._worm_slots_used()
        for name in WORM_POOLS:  # one by one, so that only one is held twice
            pool = getattr(self.arrays, name)
            if 4 * slots * pool.shape[0] * pool.shape[1] > self.backend.free_bytes():
                raise MemoryError("the worm pools cannot grow")
            self.arrays = self.arrays._replace(**{name: self.backend.copied(pool, slots, used.get(name, 0))})

    def _too_many_worms(self, what: str) -> RunError:
        return RunError(
            f"{self.villages[0].model.source}: {what}. Lower transmission.annual_biting_rate, "
            "establishment.success or establishment.burden_limit."
        )


Start = Sequence[Snapshot] | Sequence[Parked] | LiveBatch | None
