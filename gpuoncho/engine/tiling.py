"""Cuts a batch's villages into tiles, and shares the tiles out among CPU threads."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpuoncho.engine.backends import Backend
from gpuoncho.engine.village import Village


def tiles_in(people: int, tile_size: int) -> int:
    return math.ceil(people / tile_size)


def tile_size_for(villages: Sequence[Village], backend: Backend) -> int:
    return backend.tile_size(max(village.model.scenario.population.people for village in villages))


class Tiling:
    """A crew is the run of tiles that one CPU thread lives. A GPU has one crew, of all its blocks."""

    def __init__(self, villages: Sequence[Village], tile_size: int, crews: int = 1) -> None:
        self.populations = np.array([village.model.scenario.population.people for village in villages])
        counts = -(-self.populations // tile_size)
        self.first_tiles = np.cumsum([0, *counts])  # by village, and one past the last
        # The rest are by tile.
        self.village = np.repeat(np.arange(len(villages)), counts)
        number, count = np.arange(len(self.village)) - self.first_tiles[self.village], counts[self.village]
        self.first_place = self.populations[self.village] * number // count
        self.people = self.populations[self.village] * (number + 1) // count - self.first_place
        middles = np.cumsum(self.people) - self.people / 2
        self.crew = (middles * crews / self.people.sum()).astype(int)
        self.row = np.cumsum([0, *((np.diff(self.village) > 0) | (np.diff(self.crew) > 0))])

        self.first_rows = np.append(self.row[self.first_tiles[:-1]], self.row[-1] + 1)  # by village
        ends = np.searchsorted(self.crew, np.arange(crews + 1)).tolist()
        self.crews = [range(first, last) for first, last in pairwise(ends) if first < last]
        self.shares_flies = len(self.village) > len(villages) or any(village.flies_from for village in villages)

    def __len__(self) -> int:
        return len(self.village)

    def tiles_of(self, village: int) -> range:
        return range(self.first_tiles[village], self.first_tiles[village + 1])
