"""Cuts a batch's villages into tiles, and shares the tiles out among CPU threads.

CPU tiles grow with the population, because long columns come from memory about a sixth sooner. Prefetching them gains
less than the noise.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import Village


def tiles_in(people: int, tile_size: int) -> int:
    return math.ceil(people / tile_size)


def tile_size_for(villages: Sequence[Village], backend: Backend) -> int:
    return backend.tile_size(max(village.model.people for village in villages))


class Tiling:
    """Each CPU thread takes a run of tiles. A GPU counts as one thread, with a block for each tile."""

    def __init__(self, villages: Sequence[Village], tile_size: int, threads: int = 1) -> None:
        self.populations = np.array([village.model.people for village in villages])
        self.founded = np.array([village.founding.founded for village in villages])
        counts = -(-self.populations // tile_size)
        self.first_tiles = np.cumsum([0, *counts])  # by village, and one past the last
        # The rest are by tile.
        self.village = np.repeat(np.arange(len(villages)), counts)
        number, count = np.arange(len(self.village)) - self.first_tiles[self.village], counts[self.village]
        self.first_place = self.populations[self.village] * number // count
        self.people = self.populations[self.village] * (number + 1) // count - self.first_place
        middles = np.cumsum(self.people) - self.people / 2
        self.thread = (middles * threads / self.people.sum()).astype(int)
        self.row = np.cumsum([0, *((np.diff(self.village) > 0) | (np.diff(self.thread) > 0))])

        self.first_rows = np.append(self.row[self.first_tiles[:-1]], self.row[-1] + 1)  # by village
        ends = np.searchsorted(self.thread, np.arange(threads + 1)).tolist()
        self.tiles_by_thread = [range(first, last) for first, last in pairwise(ends) if first < last]
        self.shares_flies = len(self.village) > len(villages) or any(village.flies_from for village in villages)

    def __len__(self) -> int:
        return len(self.village)

    def tiles_of(self, village: int) -> range:
        return range(self.first_tiles[village], self.first_tiles[village + 1])
