"""Sums over a whole village, which its tiles share from one launch to the next.

A row of `Batch.exchange` has three sets of slots for each kind of sum. While tiles add to one set, others may
still be reading the last, and the next is cleared.
"""

from typing import NamedTuple

from .arithmetic import remainder
from .columns import Int64s, int32, int64, starting_at
from .lanes import MAX_STEP_MONTHS, device, each, in_turn

MONTHLY, SINGLE = 2 * MAX_STEP_MONTHS, 2  # the kinds, each known by its number of slots
EXCHANGE_SLOTS = 80  # whole cache lines, so that CPU threads keep out of each other's
Sums = tuple[int, int]


class Exchange(NamedTuple):
    """Tiles that share a row are on one CPU thread, or on a GPU."""

    table: Int64s
    row: int  # this tile's
    first_row: int  # of its village's
    rows: int


@device
def _slots(exchange: Exchange, row: int, kind: int, number: int) -> Int64s:
    first = (3 * MONTHLY if kind == SINGLE else 0) + remainder(number, 3) * kind
    return starting_at(exchange.table, int64(row) * EXCHANGE_SLOTS + first)


@device
def clear_next(exchange: Exchange, kind: int, number: int) -> None:
    """Once for each `number`, which counts the exchanges of that kind."""
    for slot in each(kind):
        own_slots(exchange, kind, int32(number + 1))[slot] = 0


@device
def own_slots(exchange: Exchange, kind: int, number: int) -> Int64s:
    """The slots that this tile adds its parts to: a pair, or a pair for each month."""
    return _slots(exchange, exchange.row, kind, number)


@device
def shared(exchange: Exchange, kind: int, number: int, month: int) -> Sums:
    """Over all of the village's tiles."""
    first = second = int64(0)
    for row in in_turn(exchange.first_row, exchange.first_row + exchange.rows):
        slots = _slots(exchange, row, kind, number)
        first, second = first + slots[2 * month], second + slots[2 * month + 1]
    return first, second
