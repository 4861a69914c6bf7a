"""Runs each test that is on, in a sample without replacement of the people of age.

Everyone draws a lot, and the lowest lots are the sample. A search for the cut, bit by bit, needs only counts, which
neither the order of people nor their tiles can change.
"""

from .columns import int32, int64, uint64
from .diagnostics import test_flies, tests_positive
from .exchange import Sums
from .lanes import device, each, first_lane
from .parameters import FLIES, OV16, PALPATION, TESTS, Month, Settings
from .random import SAMPLED, draw
from .state import People, Tile

LOT_BITS = 30
NOT_OF_AGE = 2**LOT_BITS
# A test's turns: one to draw lots, one after the count for each bit of the cut, and one to note the result.
TURNS = LOT_BITS + 3
EXAMINED = TESTS * TURNS


@device
def draw_lots(settings: Settings, people: People, test: int, now: int) -> None:
    youngest, too_old = settings.examined_from_months, int32(NOT_OF_AGE)
    if test == OV16:
        youngest, too_old = settings.ov16_from_months, settings.ov16_below_months
    elif test == PALPATION:
        youngest = settings.palpation_from_months
    for i in each(settings.people):
        lot = int32(draw(draw(people.key[i], SAMPLED, now), SAMPLED, test) >> uint64(64 - LOT_BITS))
        people.listed[i] = lot if youngest <= now - people.born[i] < too_old else int32(NOT_OF_AGE)


@device
def count_lots_below(settings: Settings, people: People, cut: int) -> Sums:
    found = int64(0)
    for i in each(settings.people):
        found += people.listed[i] < cut
    return found, int64(0)


@device
def test_people(tile: Tile, test: int, cut: int, now: int) -> Sums:
    tested = positive = int64(0)
    for i in each(tile.settings.people):
        if tile.people.listed[i] < cut:
            tested += 1
            positive += tests_positive(tile.settings, tile.curves, tile.people, tile.skin, test, int32(i), now)
    return tested, positive


@device
def examine(tile: Tile, month: Month, turn: int, cut: int, sums: Sums, now: int) -> tuple[int, int, Sums]:
    """Goes on until it needs the village's total of the sums that it returns, which the next call is given.

    Once the turn is EXAMINED, `tally.results` holds each test's number tested and number positive.
    """
    settings, results = tile.settings, tile.tally.results
    # A survey takes its snips person by person, so only a review needs their total here.
    sizes = (
        settings.population if month.review else int32(0),
        settings.ov16_sample,
        settings.palpation_sample,
        settings.fly_sample,
    )
    while turn < EXAMINED:
        test, step = int32(turn // TURNS), int32(turn % TURNS)
        last_turn = int32((test + 1) * TURNS - 1)
        if turn == last_turn or not sizes[test]:
            if first_lane():
                results[2 * test], results[2 * test + 1] = sums if sizes[test] else (int64(0), int64(0))
            turn = int32(last_turn + 1)
            continue
        if test == FLIES:
            return last_turn, cut, test_flies(settings, tile.tally, now)
        if step == 0:
            draw_lots(settings, tile.people, test, now)
            cut = int32(0)
        elif sums[0] <= sizes[test]:
            cut = int32(cut + (2 * NOT_OF_AGE >> step))
        if cut == NOT_OF_AGE or step > LOT_BITS:
            return last_turn, cut, test_people(tile, test, cut, now)
        return int32(turn + 1), cut, count_lots_below(settings, tile.people, int32(cut + (NOT_OF_AGE >> step)))
    return turn, cut, sums
