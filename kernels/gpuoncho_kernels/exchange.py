"""Sums that tiles share from one launch to the next, and flies that come from other villages.

A row of `Batch.exchange` has three pairs of slots for each kind of sum. While tiles add to one pair, others may
still be reading the last, and the next is cleared.
"""

from .arithmetic import ZERO
from .columns import Array, float32, int32, int64, starting_at, whole
from .flies import mean_uptake
from .lanes import device, each, fetch_add, first_lane, times, total
from .parameters import Link, Month, Settings
from .state import Batch

OF_FLIES, OF_OTHERS = 0, 6  # where each kind's slots start
EXCHANGE_SLOTS = 16  # two cache lines, so that CPU threads keep out of each other's
PARTS_OF_FLIES, ONE_PART = float32(2**40), float32(2**-40)
Sums = tuple[int, int]


@device
def share(exchange: Array, settings: Settings, kind: int, number: int, sums: Sums) -> None:
    row = starting_at(whole(exchange), int64(settings.row) * EXCHANGE_SLOTS + kind)
    if first_lane():
        for part in range(2):
            fetch_add(row, 2 * (number % 3) + part, sums[part])
            row[2 * ((number + 1) % 3) + part] = 0


@device
def shared(exchange: Array, settings: Settings, kind: int, number: int) -> Sums:
    """Over all of the village's tiles."""
    first = second = int64(0)
    for row in range(settings.first_row, settings.first_row + settings.rows):
        pair = starting_at(whole(exchange), int64(row) * EXCHANGE_SLOTS + kind + 2 * (number % 3))
        first, second = first + pair[0], second + pair[1]
    return first, second


@device
def incoming_flies(batch: Batch, settings: Settings, now: int) -> tuple[float, float]:
    """Their share of the usual bites, and that share × their mean uptake.

    Flies are as many as control leaves them where they last fed, and as infective as its people made them.
    """
    if settings.links == 0:
        return ZERO, ZERO
    arrived = carried = int64(0)
    for k in each(settings.links):
        link: Link = batch.links[settings.first_link + k]
        theirs: Settings = batch.settings[link.tile]
        month: Month = batch.months[theirs.first_month + now]
        bites, taken_up = shared(batch.exchange, theirs, int32(OF_FLIES), now)
        flies = times(times(link.share, month.biting), month.flies_left)
        arrived += int64(times(flies, PARTS_OF_FLIES))
        carried += int64(times(times(flies, mean_uptake(theirs, bites, taken_up)), PARTS_OF_FLIES))
    return times(float32(total(arrived)), ONE_PART), times(float32(total(carried)), ONE_PART)
