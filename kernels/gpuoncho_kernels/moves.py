"""People change places with people of other villages, and take their worms and mf with them.

It happens between two months, in three launches, because one tile may not touch another's pools. The CPU side says who
moves. It also makes room for them once the first launch has counted their worms.
"""

from typing import NamedTuple

from .biology.drugs import last_dose
from .machine.columns import Array, Int32s, entry_of, int32, int64, starting_at, whole, wide_rows
from .machine.lanes import barrier, device, each, fetch_add, first_lane, own_tiles
from .machine.pools import Pool, count_newcomers, list_vacancies, slot_for
from .parameters import NO_ROUND
from .stages import open_tile
from .state import FEMALE, MALE, Batch, Disease, Past, People, Skin, Tile

COUNTING, LEAVING, ARRIVING = range(3)
STAYS = -1
WIDE_IN_PEOPLE, WIDE_IN_SKIN, WIDE_IN_PAST, WIDE_IN_DISEASE = map(wide_rows, (People, Skin, Past, Disease))


class Moves(NamedTuple):
    """A move is one person's, and they are numbered tile by tile."""

    first_move: Array  # by tile, and one past the last
    place: Array  # in the tile
    partner: Array  # the move of the person whose place they take, and who takes theirs
    worms: Array  # (sex, move): how many they have; then where the next one goes among those in transit
    first_arrival: Array  # (sex, tile): of the worms in transit, which are in order of the tile that they go to
    people: Array  # (move, word): in transit
    females: Array  # (worm, word), as is the next
    males: Array


@device
def _copy_column_words(
    pool: Array, t: int, wide: int, values: int, people: int, i: int, kept: Int32s, out: bool
) -> int:
    """Between a pool and the words in transit. Its first `wide` rows are 64-bit columns. Returns the words copied."""
    words, slots = entry_of(pool, t, 0), int64(pool.shape[2])
    for row in range(pool.shape[1]):
        for value in range(values):
            slot, word = int64(value) * people + i, row * values + value
            place = (row & -2) * slots + 2 * slot + (row & 1) if row < wide else row * slots + slot
            if out:
                kept[word] = words[place]
            else:
                words[place] = kept[word]
    return pool.shape[1] * values


@device
def _copy_person(batch: Batch, t: int, i: int, kept: Int32s, out: bool) -> None:
    settings = batch.settings[t]
    lagged = max(settings.mortality_lag_months, 1) if settings.mortality_beta1 > 0 else 0
    for pool, wide, values in (
        (batch.people, WIDE_IN_PEOPLE, int64(1)),
        (batch.skin, WIDE_IN_SKIN, int64(settings.mf_months)),
        (batch.past, WIDE_IN_PAST, int64(lagged)),
        (batch.disease, WIDE_IN_DISEASE, int64(settings.has_disease)),
    ):
        kept = starting_at(kept, _copy_column_words(pool, t, wide, values, settings.people, i, kept, out))


@device
def _worms_leave(tile: Tile, pool: Pool, moves: Moves, sex: int, now: int) -> None:
    """A pool's first column is the host."""
    transit, counts = whole(moves.females if sex == FEMALE else moves.males), whole(moves.worms)
    for j in each(pool.used[0]):
        move = tile.people.counted[pool.words[j]]
        if move != STAYS and pool.last_month[j] >= now:
            first = int64(fetch_add(counts, sex * moves.worms.shape[1] + move, int32(1))) * pool.rows
            transit[first] = moves.place[moves.partner[move]]
            for row in range(1, pool.rows):
                transit[first + row] = pool.words[int64(row) * pool.slots + j]
            pool.last_month[j] = now - 1  # as a worm that had died, which no host counts


@device
def _worms_arrive(pool: Pool, moves: Moves, sex: int, t: int, now: int) -> None:
    first, end = moves.first_arrival[sex, t], moves.first_arrival[sex, t + 1]
    transit = whole(moves.females if sex == FEMALE else moves.males)
    list_vacancies(pool, now)
    barrier()
    for newcomer in each(end - first):
        j = slot_for(pool, int32(newcomer))
        for row in range(pool.rows):
            pool.words[int64(row) * pool.slots + j] = transit[int64(first + newcomer) * pool.rows + row]
    barrier()
    if first_lane():
        count_newcomers(pool, int32(end - first))


def move_people(batch: Batch, moves: Moves, stage: int, first_tile: int, last_tile: int) -> None:
    """The kernel."""
    for t in own_tiles(first_tile, last_tile):
        first, count = moves.first_move[t], moves.first_move[t + 1] - moves.first_move[t]
        if count == 0:
            continue
        settings, now = batch.settings[t], batch.clocks[t].month
        tile = open_tile(batch, t)
        people = tile.people
        for i in each(settings.people if stage == COUNTING else 0):
            people.counted[i] = STAYS
        barrier()
        for k in each(count):
            move = first + k
            i, generation = moves.place[move], people.generation[moves.place[move]]
            if stage == COUNTING:
                people.counted[i] = move
                moves.worms[MALE, move], moves.worms[FEMALE, move] = people.males[i], people.females[i]
                continue
            if stage == LEAVING and people.dose_round[i] != NO_ROUND:  # each village numbers its own rounds
                people.dose_round[i] = last_dose(settings, batch.rounds, people, i).stand_in
            kept = entry_of(moves.people, move if stage == LEAVING else moves.partner[move], 0)
            _copy_person(batch, t, i, kept, stage == LEAVING)
            if stage == ARRIVING:
                people.generation[i] = generation + 1
        barrier()
        for sex in (MALE, FEMALE):
            pool = tile.female_pool if sex == FEMALE else tile.male_pool
            if stage == ARRIVING:
                _worms_arrive(pool, moves, sex, t, now)
            elif stage == LEAVING:
                _worms_leave(tile, pool, moves, sex, now)
