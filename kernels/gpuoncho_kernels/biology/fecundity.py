"""The mf that females shed in each month of a step, by their age and what drugs have left them."""

from ..machine.arithmetic import HALF, ONE, ZERO
from ..machine.columns import Floats, Int32s, float32, int32, starting_at
from ..machine.hands import Some
from ..machine.lanes import MAX_STEP_MONTHS, Table, device, each, may_matter, nearest_table, outlined, row_of, times
from ..machine.months import add_in_months, months_at, row_at, truncated
from ..parameters import Settings
from ..state import FULL_OUTPUT, Females, Scratch, Tile

AGE_BIT = 16  # a female's place in the table of fecundity shares a word with her months


@device
def fecundity_nearby(tile: Tile) -> Table:
    """Returns `nearest_table` for fecundity by age. Every lane must call it, before a barrier."""
    settings = tile.settings
    length = int32(settings.fecundity_months + 2 * MAX_STEP_MONTHS)
    return nearest_table(starting_at(tile.curves, settings.fecundity_by_age), length, settings.people)


@device
def find_shedding_months(settings: Settings, females: Females, months: Scratch, some: Some, now: int) -> bool:
    """Cuts each female's patent months down to those in which she is mated. Returns whether any of these sheds."""
    last_place, any_months = int32(MAX_STEP_MONTHS + settings.fecundity_months), int32(0)
    for j in each(some):
        shedding = int32(months.mated_months[j] & months.patent_months[j])
        place = min(max(int32(MAX_STEP_MONTHS + now - females.patent_from[j]), int32(0)), last_place)
        months.patent_months[j] = shedding | place << AGE_BIT
        any_months = int32(any_months | (shedding if females.vigour[j] > ZERO else int32(0)))
    return any_months != 0


@outlined
def females_shed(
    tile: Tile,
    females: Females,
    shedding: Int32s,
    some: Some,
    sums: Int32s,
    nearby: Table,
    factors: Floats,
    scaled: bool,
    recovering: bool,
) -> None:
    """Adds their output to their hosts' rows of `sums`. It follows `hosts_recover`, if any host is `recovering`.

    If it is `scaled`, each female's output is multiplied by her entry in `factors`.
    """
    for j in each(some):
        (by_age, length), place = nearby, int32(shedding[j] >> AGE_BIT)
        if may_matter(place + MAX_STEP_MONTHS > length):
            by_age = starting_at(tile.curves, tile.settings.fecundity_by_age)
        row, fecundity = row_of(females.host[j]), months_at(by_age, place)
        if recovering:
            held_back = row_at(tile.rows.held_back, row) * females.dosed[j]
            output = fecundity * ((ONE - held_back) * females.vigour[j])
        else:
            output = fecundity * females.vigour[j]
        scale = times(float32(FULL_OUTPUT), factors[j] if scaled else ONE)
        add_in_months(sums, row, truncated(output * scale + HALF), shedding[j])
