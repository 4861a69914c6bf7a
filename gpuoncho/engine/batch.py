"""A batch of villages living on a back end, in launches short enough to interrupt."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine import snapshots
from gpuoncho.engine.backends import Backend
from gpuoncho.engine.packing import BYTES_PER_WORM_SLOT, WORM_POOLS, Sizes, pack, slots_for
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.village import Village
from gpuoncho.errors import RunError
from gpuoncho.scenario.burden import MOST_FEMALES
from gpuoncho.scenario.schema import source_of
from gpuoncho_kernels.state import HOST_OVERLOADED, MOST_WORMS_OF_A_SEX, POOL_FULL

LAUNCH_SECONDS = 0.1
FIRST_LAUNCH_SLOT_MONTHS = 20_000_000  # later launches are sized by the clock
GROWTH = 1.5


class Outputs(NamedTuple):
    """The kernels' sums, on the host, with a row for each village. `state.Batch` gives their shapes."""

    survey_sums: NDArray[np.int64]
    survey_notes: NDArray[np.void]
    round_sums: NDArray[np.int64]
    individuals: NDArray[np.int32]
    clocks: NDArray[np.void]


class LiveBatch:
    def __init__(
        self, villages: Sequence[Village], sizes: Sizes, backend: Backend, states: Sequence[Snapshot] | None = None
    ) -> None:
        """`states`, all of one month, are where the villages go on from."""
        if states:
            sizes = sizes._replace(worm_slots=max(sizes.worm_slots, slots_for(snapshots.most_worms(states))))
        self.villages, self.backend = villages, backend
        self.arrays = pack(villages, sizes, backend, states)
        self.month = int(states[0]["clocks"]["month"][0]) if states else 0
        self.months = max(len(village.model.schedule.months) for village in villages)
        self._people = np.array([village.model.scenario.population.people for village in villages])
        self._person_months = self.month * int(self._people.sum())
        self._stride = max(1, FIRST_LAUNCH_SLOT_MONTHS // (len(villages) * (sizes.people + sizes.worm_slots)))

    def launches(self, until: int) -> Iterator[int]:
        """Lives the months before `until`, and yields the person-months of each launch."""
        while True:
            target, begun = min(self.month + self._stride, until), time.perf_counter()
            self.backend.advance(self.arrays, target)
            clocks = self.backend.get(self.arrays.clocks)
            if (clocks["status"] == HOST_OVERLOADED).any():
                raise self._too_many_worms(f"one person has {MOST_WORMS_OF_A_SEX:,} worms of one sex, the limit")
            if (clocks["status"] == POOL_FULL).any():
                self._grow()
            else:
                spare = LAUNCH_SECONDS / max(time.perf_counter() - begun, 1e-6)
                self._stride = max(1, min(int(self._stride * min(spare, 2)), self.months))
                self.month = target
            before, self._person_months = self._person_months, int(clocks["month"] @ self._people)
            yield self._person_months - before
            if self.month == until and not (clocks["status"] == POOL_FULL).any():
                return

    def outputs(self) -> Outputs:
        return Outputs(*(self.backend.get(getattr(self.arrays, name)) for name in Outputs._fields))

    def snapshots(self) -> list[Snapshot]:
        return snapshots.take(
            {name: self.backend.get(getattr(self.arrays, name)) for name in snapshots.SAVED}, self.villages
        )

    def _grow(self) -> None:
        slots = slots_for(GROWTH * self.arrays.scratch.shape[2])
        if slots > MOST_FEMALES:
            raise self._too_many_worms("the village has more worms than can be numbered")
        if slots * len(self.villages) * BYTES_PER_WORM_SLOT > self.backend.free_bytes():
            raise MemoryError("the worm pools cannot grow")
        wider: dict[str, Any] = {name: self.backend.widened(getattr(self.arrays, name), slots) for name in WORM_POOLS}
        self.arrays = self.arrays._replace(**wider)

    def _too_many_worms(self, what: str) -> RunError:
        return RunError(
            f"{source_of(self.villages[0].model.scenario)}: {what}. Lower transmission.annual_biting_rate, "
            "establishment.success or establishment.burden_limit."
        )
