"""Worm pools: clearing away the dead."""

from .columns import Int32s, int32, int64, starting_at
from .lanes import barrier, device, each, first_lane, list_between
from .state import LONG_AGO, NEVER, Scratch, Tally

SLOTS_PER_DEAD_WORM = 24  # a pool is swept when more than one slot in this many is dead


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
