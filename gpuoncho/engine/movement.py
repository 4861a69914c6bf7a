"""Who moves between a batch's villages in a month. It depends on the villages' keys and the month alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.model import Movement
from gpuoncho.engine.tiling import Tiling
from gpuoncho_kernels.biology.draws import MOVE
from gpuoncho_kernels.machine.pools import NEVER
from gpuoncho_kernels.machine.random import draws


class Movers(NamedTuple):
    """Tile by tile, as `moves.Moves` has them."""

    tile: NDArray[Any]
    place: NDArray[Any]
    partner: NDArray[Any]


class Migration:
    def __init__(self, tiling: Tiling) -> None:
        villages = tiling.villages
        self._tiling, self._keys = tiling, villages["key"]
        values = [model.values_per_person for model in villages.models if model.movement]
        self.values_per_person = {pool: max(each[pool] for each in values) for pool in values[0]}
        # The first village of each run, by how its people move, the end of its burn-in and its last month.
        self._firsts = {
            (model.movement, model.most("start_month"), len(model.schedule.months)): np.flatnonzero(
                villages["model"] == number
            )
            for number, model in enumerate(villages.models)
            if model.movement
        }

    def next_month(self, after: int) -> int:
        months = (after + 1 + (start - after - 1) % each.every_months for each, start, _ in self._firsts)
        return min(months, default=NEVER)

    def movers(self, month: int) -> Movers:
        """As that month opens."""
        keys, people, tiling = draws(self._keys, MOVE, month), self._tiling.populations, self._tiling
        pairs = [
            _swaps(movement, firsts, keys)
            for (movement, start, end), firsts in self._firsts.items()
            if month < end and (month - start) % movement.every_months == 0
        ]
        villages = np.concatenate([np.zeros((0, 2), int), *pairs]).ravel()
        order = np.argsort(villages, kind="stable")
        turn = np.empty_like(order)  # how many of the village's people have been chosen before
        turn[order] = np.arange(len(order)) - np.searchsorted(villages[order], villages[order])
        possible = (turn < people[villages]).reshape(-1, 2).all(axis=1).repeat(2)
        villages, turn = villages[possible], turn[possible]

        first, stride = _order_of_places(keys, people)
        before = np.cumsum(people) - people
        places = before[villages] + (first[villages] + turn * stride[villages]) % people[villages]
        order, tile_starts = np.argsort(places), before[tiling.village] + tiling.first_place
        tiles = np.searchsorted(tile_starts, places[order], side="right") - 1
        return Movers(tiles, places[order] - tile_starts[tiles], np.argsort(order)[order ^ 1])


def _uniform(bits: NDArray[np.uint64]) -> NDArray[np.float64]:
    return (bits >> np.uint64(11)) * 2.0**-53


def _swaps(movement: Movement, firsts: NDArray[np.intp], keys: NDArray[np.uint64]) -> NDArray[np.intp]:
    """The two villages of each, for the runs of villages that begin at `firsts`."""
    mean = movement.swaps[-1]
    counts = (mean + _uniform(draws(keys[firsts], MOVE, 2))).astype(int)
    owners = firsts.repeat(counts)
    numbers = np.arange(len(owners)) - (np.cumsum(counts) - counts).repeat(counts)
    chosen = np.searchsorted(movement.swaps, mean * _uniform(draws(keys[owners], MOVE, 3 + numbers)), side="right")
    return owners[:, None] + movement.pairs[np.minimum(chosen, len(movement.pairs) - 1)]


def _order_of_places(keys: NDArray[np.uint64], people: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """A first place and a stride that visits all. Places are alike, so any run of them is a fair sample of people."""
    first, stride = ((_uniform(draws(keys, MOVE, number)) * people).astype(int) for number in (0, 1))
    while (shares_a_factor := np.gcd(stride, people) > 1).any():
        stride += shares_a_factor
    return first, stride
