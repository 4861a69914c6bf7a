"""Worm pools: moving values between hosts and worms, and clearing away the dead.

A gather or a scatter inside a pass stops the whole pass from vectorising, so each has its own loop.
"""

from .columns import Floats, Int32s, Int64s, int32, int64, starting_at
from .lanes import barrier, device, each, fetch_add, first_lane, list_between
from .state import LONG_AGO, NEVER, Scratch, Tally

SLOTS_PER_DEAD_WORM = 24  # a pool is swept when more than one slot in this many is dead


@device
def gather(host: Int32s, by_host: Floats, by_worm: Floats, n: int) -> None:
    barrier()
    for j in each(n):
        by_worm[j] = by_host[host[j]]
    barrier()


@device
def scatter(host: Int32s, by_worm: Int64s, by_host: Int64s, n: int) -> None:
    for j in each(n):
        fetch_add(by_host, host[j], by_worm[j])
    barrier()


@device
def sweep(
    words: Int32s,
    rows: int,
    slots: int,
    last_month: Int32s,
    tally: Tally,
    sex: int,
    scratch: Scratch,
    now: int,
) -> None:
    """Shrinks a pool by moving the living at its end into the slots of the dead before them."""
    used, dead = tally.used[sex], tally.dead[sex]
    if dead <= used // SLOTS_PER_DEAD_WORM:
        return
    living = int32(used - dead)
    holes = list_between(last_month, living, int32(LONG_AGO), now, scratch.listed)
    list_between(starting_at(last_month, living), dead, int32(now + 1), int32(NEVER), scratch.movers)
    for row in range(rows):
        column = starting_at(words, int64(row) * slots)
        for k in each(holes):
            column[scratch.listed[k]] = column[living + scratch.movers[k]]
    if first_lane():
        tally.used[sex], tally.dead[sex] = living, int32(0)
    barrier()
