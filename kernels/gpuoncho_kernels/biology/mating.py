"""Mating: the months of a step in which each female can shed mf (Plaisier 1991, appendix)."""

from ..machine.arithmetic import ONE, ZERO, bits_of, shifted_left
from ..machine.columns import Int32s, float32, int32
from ..machine.hands import Some, each_picked, hands, pick_between, take_to_read, taker
from ..machine.lanes import (
    MAX_STEP_MONTHS,
    any_lane,
    barrier,
    device,
    each,
    fetch_add,
    gather,
    may_matter,
    outlined,
    row_of,
    set_bits,
)
from ..machine.months import (
    ALL_MONTHS,
    add_in_months,
    as_floats,
    clear_rows,
    counting_from,
    greater,
    months_before,
    months_below,
    row_at,
    set_row,
)
from ..machine.random import scramble_each, uniform_each
from ..state import FEMALE, MALE, Females, Males, Scratch, Tile

MATINGS_IN_A_PASS = 4  # a CPU vectorises over females only if their number is fixed
IN_DOUBT = 1 << MAX_STEP_MONTHS  # beside a host's months with a male, if a female may go without in some
take_months = taker(spare=("listed", "patent_months"))


@device
def _find_patent_months(worms: Females | Males, some: Some, patent_months: Int32s, now: int, length: int) -> None:
    for j in each(some):
        alive = months_before(int32(worms.last_month[j] + 1 - now), length)
        patent_months[j] = alive & ~months_before(int32(worms.patent_from[j] - now), length)


@device
def _count_patent(tile: Tile, worms: Females | Males, n: int, counts: Int32s, now: int, length: int) -> None:
    clear_rows(counts, tile.settings.people)
    barrier()
    for some in hands(n):
        months = take_months(tile.scratch, some)
        _find_patent_months(worms, some, months.patent_months, now, length)
        for j in each(some):
            add_in_months(counts, row_of(worms.host[j]), int32(1), months.patent_months[j])
    barrier()


@outlined
def _find_mating_chances(tile: Tile, counts: Int32s, now: int, length: int) -> bool:
    """A host's males serve so many females each. Returns whether any chance lies between 0 and 1."""
    settings, chances, in_doubt = tile.settings, tile.rows.mating_chances, False
    _count_patent(tile, tile.males, tile.tally.used[MALE], counts, now, length)
    for i in each(settings.people):
        set_row(chances, row_of(i), as_floats(row_at(counts, row_of(i))) * settings.females_per_male)
    _count_patent(tile, tile.females, tile.tally.used[FEMALE], counts, now, length)
    for i in each(settings.people):
        chance = row_at(chances, row_of(i)) / greater(as_floats(row_at(counts, row_of(i))), ONE)
        set_row(chances, row_of(i), chance)
        possible = months_below(ZERO, chance)
        is_in_doubt = possible & months_below(chance, ONE) != 0
        tile.people.counted[i] = possible | IN_DOUBT * is_in_doubt
        in_doubt |= is_in_doubt
    return any_lane(in_doubt)


@outlined
def find_months_with_a_male(tile: Tile, counts: Int32s, now: int, length: int) -> bool:
    """Leaves each host's in `people.counted`, and returns whether any are in doubt. `counts` is rows to work in.

    Unless some host has too few, only the males that mature or die in the step need be seen one by one.
    """
    settings, people, lasting, too_few = tile.settings, tile.people, tile.people.listed, False
    unaided, females_per_male = int32(0 if settings.needs_male else ALL_MONTHS), settings.females_per_male
    for i in each(settings.people):
        too_few |= float32(people.females[i]) > females_per_male
        people.counted[i], lasting[i] = unaided, people.patent_males[i]
    if not settings.needs_male:
        return False
    if any_lane(too_few):
        return _find_mating_chances(tile, counts, now, length)
    all_but_one = int32(months_before(length, length) - 1)
    for some in hands(tile.tally.used[MALE] if length > 1 else int32(0)):
        hosts, months = take_to_read(tile.males.host, some), take_months(tile.scratch, some)
        _find_patent_months(tile.males, some, months.patent_months, now, length)
        for k in each_picked(pick_between(months.patent_months, some, int32(1), all_but_one, months.listed)):
            j = months.listed[k]
            set_bits(people.counted, hosts[j], months.patent_months[j])
            fetch_add(lasting, hosts[j], int32(-(months.patent_months[j] & 1)))
    barrier()
    for i in each(settings.people):
        people.counted[i] |= ALL_MONTHS & -int32(lasting[i] > 0)
    return False


@device
def _find_males(
    tile: Tile, females: Females, with_male: Int32s, some: Some, by_host: Int32s, in_doubt: bool, now: int
) -> None:
    """Finds the months in which each female gets a male if she wants one."""
    if not in_doubt:
        gather(by_host, females.host, with_male, some)
        return
    for j in each(some):
        months = by_host[females.host[j]]
        if may_matter(months & IN_DOUBT != 0):
            drawn = uniform_each(scramble_each(scramble_each(counting_from(now)) + females.key[j]))
            months = months_below(drawn, row_at(tile.rows.mating_chances, row_of(females.host[j])))
        with_male[j] = months


@outlined
def _mate_again(
    females: Females, months: Scratch, some: Some, lasts: int, mated_before: int, now: int, length: int
) -> None:
    """Each female's next few matings: one comes in the first month with a male after the last has run out.

    `mated_before` is whether an earlier pass has settled some months.
    """
    shift, whole_step = min(lasts, int32(MAX_STEP_MONTHS)), months_before(length, length)
    for j in each(some):
        until, latest = females.mated_until[j], int32(0)
        mated = months_before(int32(until - now), length)
        chances = int32(months.months_with_male[j] & whole_step & ~mated)
        mated = int32(months.mated_months[j] if mated_before else mated)
        for _ in range(MATINGS_IN_A_PASS):
            mating = int32(chances & -chances)
            run_out = shifted_left(mating, shift)
            mated, latest = int32(mated | int32(run_out - mating)), max(latest, mating)
            chances = int32(chances & -run_out)
        months.mated_months[j] = mated
        month = int32(now + int32(bits_of(float32(latest)) >> 23) - 127)  # a float's exponent numbers its bit
        females.mated_until[j] = max(until, int32(month + lasts) if latest else int32(0))


@device
def females_mate(
    tile: Tile, females: Females, months: Scratch, some: Some, by_host: Int32s, in_doubt: bool, now: int, length: int
) -> None:
    """Finds each one's patent and mated months. `by_host` is what `find_months_with_a_male` left, before a barrier."""
    lasts, settled = tile.settings.mating_months, int32(0)
    _find_patent_months(females, some, months.patent_months, now, length)
    if lasts == 1:
        _find_males(tile, females, months.mated_months, some, by_host, in_doubt, now)
        return
    _find_males(tile, females, months.months_with_male, some, by_host, in_doubt, now)
    while settled < length:
        _mate_again(females, months, some, lasts, settled, now, length)
        settled = int32(settled + MATINGS_IN_A_PASS * min(lasts, length))
