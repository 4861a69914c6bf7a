"""A batch of villages on a back end, advanced in launches that are short enough to interrupt."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine import snapshots
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.movement import Migration
from gpuoncho.engine.outputs import Outputs
from gpuoncho.engine.packing import parameters
from gpuoncho.engine.pools import CLOCK, OUTPUTS, POOLS, USED, WORKSPACES, WORM_POOLS, WORMS, Sizes, slots_for
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.states import States, Stopped, blank_outputs, copy_outputs, copy_rows
from gpuoncho.engine.threads import stop_if_abandoned
from gpuoncho.engine.tiling import Tiling
from gpuoncho.engine.transit import Transit
from gpuoncho.engine.villages import Villages
from gpuoncho.errors import RunError
from gpuoncho_kernels import MAX_FEMALES_IN_A_VILLAGE, state
from gpuoncho_kernels.copies import copy_picks
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.machine.exchange import EXCHANGE_SLOTS
from gpuoncho_kernels.machine.lanes import MAX_STEP_MONTHS
from gpuoncho_kernels.machine.pools import NEVER

Progress = Callable[[int], object]  # told of each launch's person-months
LAUNCH_SECONDS = 0.1
FIRST_LAUNCH_SLOT_YEARS = 250  # for each of `Backend.batch_people`. Later launches are sized by the clock
GROWTH = 1.5


class Batch:
    def __init__(
        self, villages: Villages, backend: Backend, start: States | None = None, progress: Progress | None = None
    ) -> None:
        """The villages are founded, unless `start` has a stopped village for each to go on from."""
        self.villages, self.backend, self._progress = villages, backend, progress
        self.tiling = tiling = Tiling(villages, backend, start.batches[0].tiling.tile_size if start else None)
        sizes = Sizes.of(villages, tiling.tile_size)
        if start:
            gathered = start.gather(tiling, sizes, backend)
            arrays, self._clocks = gathered.arrays, gathered.clocks
            sizes = sizes._replace(worm_slots=arrays["females"].shape[2])
        else:
            arrays, self._clocks = {}, _before_founding(tiling)
        self._clocks[["turns_had", "spans", "counts_shared", "is_extinct", "worms_at_check"]] = (0, 0, 0, 0, NEVER)
        arrays |= {} if OUTPUTS[0] in arrays else blank_outputs(tiling, sizes, backend)
        for name, shape in sizes.pools().items():
            if name not in arrays:
                tiles = tiling.workspace[-1] + 1 if name in WORKSPACES else len(tiling)
                arrays[name] = (backend.zeros if name == "tallies" else backend.empty)((tiles, *shape), np.int32)
        arrays["exchange"] = backend.zeros((tiling.first_rows[-1], EXCHANGE_SLOTS), np.int64)
        arrays |= {name: backend.put(array) for name, array in parameters(tiling).items()}
        self.arrays = state.Batch(**arrays, clocks=backend.put(self._clocks))
        backend.compile(self.arrays)

        self._migration = Migration(tiling) if any(model.movement for model in villages.models) else None
        self._ends = tiling.villages.months[tiling.village]
        self.month: int = int(self._clocks["month"].min())
        self.last_month: int = int(self._ends.max())
        self._person_months, self._heading_for = self._lived(), self.month
        slots = len(tiling) * (sizes.people + sizes.worm_slots)
        self._years = max(1, FIRST_LAUNCH_SLOT_YEARS * backend.batch_people // slots)

    def _lived(self) -> int:
        return int(np.minimum(self._clocks["month"], self._ends) @ self.tiling.people)

    def states(self) -> States:
        """Returns the villages as they stand, with their outputs so far, until the batch next changes."""
        arrays = {name: getattr(self.arrays, name) for name in (*POOLS, *OUTPUTS)}
        return States.of(Stopped(arrays, self._clocks, self.tiling, self.backend))

    def parked(self, backend: Backend | None = None) -> States:
        """Returns a lasting copy of the people and worms alone, in as little memory as holds them."""
        backend, arrays = backend or self.backend, {name: getattr(self.arrays, name) for name in POOLS}
        sizes = Sizes.of(self.villages, self.tiling.tile_size)._replace(worm_slots=0)
        states = States.of(Stopped(arrays, self._clocks, self.tiling, self.backend))
        return States.of(states.gather(self.tiling, sizes, backend))

    def branch(self, villages: Villages) -> "Batch":
        """Returns a copy in which the same people go on as those villages, whose schedules have the same past."""
        return Batch(villages, self.backend, self.states(), self._progress)

    def replan(self, villages: Villages, picked: Array | None = None) -> None:
        """Like `branch`, but this batch itself goes on, and no pool is copied.

        `picked` is a (village, place) mask, on the back end, of those whom this month's picked round is for.
        """
        backend, tiling = self.backend, Tiling(villages, self.backend, self.tiling.tile_size)
        # The new schedules may suggest other shares for threads, but the scratch pools stay as they are.
        tiling.shares, tiling.workspace = self.tiling.shares, self.tiling.workspace
        arrays = {name: backend.put(array) for name, array in parameters(tiling, picked is not None).items()}
        for name, (shape, dtype) in Sizes.of(villages, tiling.tile_size).outputs().items():
            if (old := getattr(self.arrays, name)).shape[1:] != shape:
                arrays[name], rows = backend.zeros((old.shape[0], *shape), dtype), np.arange(old.shape[0])
                copy_outputs(old, backend, arrays[name], backend, (rows, rows))
        if picked is not None:
            table = backend.view(arrays["curves"], picked.shape, np.float32, arrays["curves"].nbytes - 4 * picked.size)
            backend.launch(copy_picks, len(villages), picked, table, backend.zeros((1,), np.int32))
        self.villages, self.tiling, self.arrays = villages, tiling, self.arrays._replace(**arrays)

    def run_to(self, until: int = NEVER) -> "Batch":
        """Simulates the months before `until`, or to the end. People who move as that month opens have then done so."""
        return self._run_to(min(until, self.last_month))

    def dies_out(self) -> NDArray[np.bool_]:
        """Simulates each village only until it is known whether infection, in it and its source, ends with the run."""
        assert not self.tiling.is_spread, "extinction is judged within one group"
        return self._run_to(self.last_month, judges_extinction=1).outputs().clocks()["is_extinct"] != 0

    def _run_to(self, until: int, **options: int) -> "Batch":
        """Each launch takes a tenth of a second or so, but is never shorter than a step can be."""
        while True:
            moves_at = self._migration.next_month(self.month) if self._migration else NEVER
            self._heading_for = min(self.month + MAX_STEP_MONTHS * self._years, until, moves_at)
            spare = LAUNCH_SECONDS / max(self._advance(self._heading_for, **options), 1e-6)
            self.month, self._years = self._heading_for, max(1, min(int(self._years * min(spare, 2)), self.last_month))
            if self._migration and self.month == moves_at:
                self._move(self._migration)
            if self.month == until or (self._clocks["month"] >= self._ends).all():
                self.month = until
                return self

    def _advance(self, until: int, **options: int) -> float:
        """Takes every tile to that month, and returns the seconds in kernels. Spread tiles need a launch a turn."""
        seconds, told_at, ends = 0.0, 0.0, np.minimum(self._ends, until)
        while True:
            seconds += self._launch(until, **options)
            is_done = not np.count_nonzero(self._clocks["month"] < ends)
            if is_done or seconds > told_at + LAUNCH_SECONDS:
                told_at, before, self._person_months = seconds, self._person_months, self._lived()
                if self._progress:
                    self._progress(self._person_months - before)
            stop_if_abandoned()
            if is_done:
                return seconds

    def _launch(self, until: int, **options: int) -> float:
        seconds = 0.0
        while True:
            if self.tiling.is_spread:  # no tile passes its flies until all have shared theirs
                clocks = self._clocks
                shared = clocks["spans"] + (clocks["stage"] >= state.AWAITING_FLIES)
                waiting = shared[clocks["month"] < np.minimum(self._ends, until)].tolist()
                options |= {"turns_had": min(clocks["turns_had"].tolist()), "spans_shared": min(waiting, default=NEVER)}
            launches = [state.Launch(until, *share, **options) for share in pairwise(self.tiling.shares.tolist())]
            try:
                seconds += self.backend.advance(self.arrays, launches)
            finally:
                self._clocks = self.backend.get(self.arrays.clocks)
            if (status := max(self._clocks["status"].tolist())) == state.HOST_OVERLOADED:
                raise self._too_many_worms(f"one person has {state.MAX_WORMS_OF_A_SEX:,} worms of one sex, the limit")
            if status != state.POOL_FULL:
                return seconds
            self._grow()

    def level(self) -> None:
        """After an interrupt, which can leave some villages months ahead of the rest."""
        self.run_to(int(max(self._heading_for, self._clocks["month"].max(), self._clocks["step_end"].max())))

    def open_month(self, rounds: int) -> None:
        """For villages of one tile each. Takes this month's survey and so many of its rounds, if not yet done."""
        self._launch(self.month + 1, halts_after_rounds=rounds)

    def find_loads(self) -> None:
        """Leaves each person's mf per snip in `People.for_worms`, until the next launch."""
        self._launch(self.month, finds_loads=1)

    def outputs(self) -> Outputs:
        return Outputs(self.arrays._asdict(), self.tiling, self.tiling.with_outputs, self.backend)

    def snapshots(self) -> list[Snapshot]:
        """Returns each village's whole state on the CPU side, for a checkpoint."""
        arrays = {name: self.backend.get(getattr(self.arrays, name)) for name in ("clocks", *POOLS)}
        everyone = np.arange(len(self.tiling.populations))
        return snapshots.take(arrays, Outputs(self.arrays._asdict(), self.tiling, everyone, self.backend), self.tiling)

    def _move(self, migration: Migration) -> None:
        movers = migration.movers(self.month)
        if len(movers.tile):
            transit = Transit(movers, self.arrays, self.backend)
            while transit.slots_needed > self.arrays.scratch.shape[2]:
                self._grow()
            self.arrays = transit.complete(self.arrays, migration.values_per_person)
            self._clocks = self.backend.get(self.arrays.clocks)

    def _grow(self) -> None:
        backend, slots = self.backend, slots_for(GROWTH * self.arrays.scratch.shape[2])
        if slots > MAX_FEMALES_IN_A_VILLAGE:
            raise self._too_many_worms("the village has more worms than the engine can index")
        used, tiles = backend.get(self.arrays.tallies)[:, USED], np.arange(len(self.tiling))
        for name in WORM_POOLS:  # one by one, so that only one is held twice
            pool: Any = getattr(self.arrays, name)
            if 4 * slots * pool.shape[0] * pool.shape[1] > backend.free_bytes():
                raise MemoryError("the worm pools cannot grow")
            longer = backend.empty((*pool.shape[:2], slots), np.int32)
            if name in WORMS:
                copy_rows(pool, backend, longer, backend, (tiles, tiles, used[:, WORMS[name]], 0))
            self.arrays = self.arrays._replace(**{name: longer})

    def _too_many_worms(self, what: str) -> RunError:
        return RunError(
            f"{self.villages.first_model.source}: {what}. Lower transmission.annual_biting_rate, "
            "establishment.success or establishment.burden_limit."
        )


def _before_founding(tiling: Tiling) -> NDArray[np.void]:
    clocks = np.zeros(len(tiling), CLOCK)
    clocks["month"] = tiling.villages["founded"][tiling.village]
    clocks["status"], clocks["mf_until"] = state.UNFOUNDED, -1
    clocks["stopped"] = clocks["first_stopped"] = clocks["first_restarted"] = NEVER
    return clocks
