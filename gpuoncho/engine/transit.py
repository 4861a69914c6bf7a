"""Carries people who move, and their worms, from one tile's pools to another's. They never leave the back end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.movement import Movers
from gpuoncho.engine.pools import DEAD, USED
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.machine.lanes import OVERREACH
from gpuoncho_kernels.moves import ARRIVING, COUNTING, LEAVING, Moves, move_people
from gpuoncho_kernels.state import FEMALE, MALE, Batch


class Transit:
    """Making one counts the movers' worms. The pools must have `slots_needed` before it is completed."""

    def __init__(self, movers: Movers, batch: Batch, backend: Backend) -> None:
        self._movers, self._backend = movers, backend
        self._first_move = np.searchsorted(movers.tile, np.arange(batch.clocks.shape[0] + 1))
        self._who = self._put(self._first_move), self._put(movers.place), self._put(movers.partner)
        counts, unused = self._put(np.zeros((2, len(movers.tile)))), self._room(1, 1)
        moves = Moves(*self._who, counts, unused, unused, unused, unused)
        backend.launch(move_people, batch.clocks.shape[0], batch, moves, COUNTING)

        arriving = backend.get(counts)[:, movers.partner]
        self._first_worm = np.pad(arriving.cumsum(axis=1), ((0, 0), (1, 0)))  # by sex, and the place that they go to
        tallies = backend.get(batch.tallies)
        living = (tallies[:, USED, :2] - tallies[:, DEAD, :2]).T
        self.slots_needed = int((living + np.diff(self._first_worm[:, self._first_move])).max()) + OVERREACH

    def _put(self, values: NDArray[Any]) -> Array:
        return self._backend.put(np.ascontiguousarray(values, np.int32))

    def _room(self, items: int, words: int) -> Array:
        return self._backend.empty((max(int(items), 1), words), np.int32)

    def complete(self, batch: Batch, values_per_person: dict[str, int]) -> Batch:
        movers, first_worm = self._movers, self._first_worm
        words = sum(getattr(batch, pool).shape[1] * values for pool, values in values_per_person.items())
        moves = Moves(
            *self._who,
            self._put(first_worm[:, movers.partner]),
            self._put(first_worm[:, self._first_move]),
            self._room(len(movers.tile), words),
            self._room(first_worm[FEMALE, -1], batch.females.shape[1]),
            self._room(first_worm[MALE, -1], batch.males.shape[1]),
        )
        for stage in (LEAVING, ARRIVING):
            self._backend.launch(move_people, batch.clocks.shape[0], batch, moves, stage)
        clocks = self._backend.get(batch.clocks)
        np.maximum.at(clocks["mf_until"], movers.tile, clocks["mf_until"][movers.tile[movers.partner]])
        return batch._replace(clocks=self._backend.put(clocks))
