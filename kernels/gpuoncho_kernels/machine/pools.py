"""Pools whose members die: the newcomers take their slots, and what is left over is cleared away."""

from typing import NamedTuple

from .columns import Int32s, int32, int64, starting_at
from .lanes import OVERREACH, barrier, device, each, first_lane, in_turn, list_between, outlined

LONG_AGO, NEVER = -(2**29), 2**29
SLOTS_PER_VACANCY = 24  # a pool is swept when more than one slot in this many is vacant


class Pool(NamedTuple):
    """One tile's share, seen as words."""

    words: Int32s
    rows: int
    slots: int
    last_month: Int32s  # the column that tells who is dead
    used: Int32s  # one number: slots in use, by the living and the dead
    vacant: Int32s  # one number: how many of those are the dead's
    vacancies: Int32s


@device
def list_vacancies(pool: Pool, now: int) -> int:
    """The slots of those whose last month is before `now`. Every lane must call it."""
    found = list_between(pool.last_month, pool.used[0], int32(LONG_AGO), int32(now - 1), pool.vacancies)
    if first_lane():
        pool.vacant[0] = found
    return found


@device
def room_in(pool: Pool) -> int:
    """After `list_vacancies` and a barrier."""
    return int32(pool.slots - OVERREACH - pool.used[0] + pool.vacant[0])


@device
def slot_for(pool: Pool, newcomer: int) -> int:
    left = int32(pool.vacant[0] - newcomer)
    return pool.vacancies[int32(left - 1)] if left > 0 else int32(pool.used[0] - left)


@device
def count_newcomers(pool: Pool, newcomers: int) -> None:
    """For one lane, between barriers, once they all have their slots."""
    left = int32(pool.vacant[0] - newcomers)
    pool.used[0], pool.vacant[0] = int32(pool.used[0] - min(left, int32(0))), max(left, int32(0))


@outlined
def sweep(pool: Pool, movers: Int32s, now: int) -> None:
    """Shrinks a pool by moving the living at its end into the vacant slots before them."""
    used, vacant = pool.used[0], pool.vacant[0]
    if int64(vacant) * SLOTS_PER_VACANCY <= used:
        return
    living = int32(used - vacant)
    holes = list_between(pool.last_month, living, int32(LONG_AGO), int32(now - 1), pool.vacancies)
    list_between(starting_at(pool.last_month, living), vacant, now, int32(NEVER), movers)
    for row in in_turn(0, pool.rows):
        column = starting_at(pool.words, int64(row) * pool.slots)
        for k in each(holes):
            column[pool.vacancies[k]] = column[living + movers[k]]
    if first_lane():
        pool.used[0], pool.vacant[0] = living, int32(0)
    barrier()
