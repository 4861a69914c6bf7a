"""Adult worms: patency and death."""

from ..machine.arithmetic import decay
from ..machine.columns import Int32s, float32, int32, uint32
from ..machine.lanes import barrier, device, each, fetch_add, list_between, outlined, times
from ..machine.pools import Pool
from ..machine.random import scramble, uniform
from ..state import FEMALE, MALE, Females, Males, Tile


@device
def cut_short(worms: Females | Males, j: int, last_month: int) -> None:
    worms.last_month[j] = min(worms.last_month[j], last_month)


@outlined
def _count_changes(
    tile: Tile, worms: Females | Males, pool: Pool, dead: int, alive: Int32s, patent: Int32s, first: int, end: int
) -> None:
    for k in each(dead):
        j = pool.vacancies[k]
        host = worms.host[j]
        # The worms of someone who has left are not in the newborn's counts.
        counted = (worms.last_month[j] >= first) & (worms.last_month[j] >= tile.people.born[host])
        fetch_add(alive, host, int32(-int32(counted)))
        fetch_add(patent, host, int32(-int32(counted & (worms.patent_from[j] <= first))))
    for k in each(list_between(worms.patent_from, pool.used[0], int32(first + 1), end, tile.scratch.listed)):
        j = tile.scratch.listed[k]
        fetch_add(patent, worms.host[j], int32(worms.last_month[j] >= end))


@device
def worms_mature_or_die(tile: Tile, dead_females: int, dead_males: int, first: int, end: int) -> None:
    """Brings hosts' counts from the start of month `first` to that of `end`. The dead have been listed.

    The counts are whole after the next barrier.
    """
    people = tile.people
    _count_changes(
        tile, tile.females, tile.female_pool, dead_females, people.females, people.patent_females, first, end
    )
    _count_changes(tile, tile.males, tile.male_pool, dead_males, people.males, people.patent_males, first, end)


@device
def _crowd(tile: Tile, worms: Females | Males, n: int, now: int) -> None:
    this_month = scramble(now)
    for j in each(n):
        if uniform(scramble(uint32(scramble(worms.key[j]) + this_month))) >= tile.people.for_worms[worms.host[j]]:
            cut_short(worms, j, now)


@outlined
def crowding_kills(tile: Tile, now: int) -> None:
    """Duerr 2002, part B1: each female in a host adds to the death rate of all its worms."""
    people, per_female = tile.people, tile.settings.crowding_per_month
    for i in each(tile.settings.people):
        people.for_worms[i] = decay(times(per_female, float32(people.females[i])))
    barrier()
    _crowd(tile, tile.females, tile.tally.used[FEMALE], now)
    _crowd(tile, tile.males, tile.tally.used[MALE], now)
    barrier()
