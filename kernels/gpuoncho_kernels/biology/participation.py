"""Who attends a round.

Of N people, a share f is never treated, and each has a weight r for their age and sex. An eligible person's mean chance
is c = min(1, r × N × min(1, coverage / (1 − f)) / Σ r), summing over all who are old enough. With a correlation ρ,
their own chance is their lifelong quantile of Beta(c (1 − ρ) / ρ, (1 − c)(1 − ρ) / ρ). ONCHOSIM's lifelong propensity
is the case ρ = (1 − c) / (2 − c). A rise in coverage lowers nobody's chance.
"""

from ..machine.arithmetic import ONE, ZERO, at_least, at_most, nearest, power
from ..machine.columns import Floats, float32, int32, int64, uint64
from ..machine.exchange import Sums
from ..machine.lanes import device, each, gather, outlined, times
from ..machine.random import draw, uniform, upper_half
from ..parameters import CHANCE_STEPS, NO_TABLE, RANKS, Round
from ..state import People, Tile
from .draws import NEVER_TREATED, RANK, ROUND, TAKES_PART

PARTS_OF_WEIGHT = float32(2**20)


@device
def _is_invited(limits: tuple[int, int, int], people: People, i: int, now: int) -> bool:
    (from_age, below_age, sex_left_out), age_months = limits, int32(now - people.born[i])
    return (age_months >= from_age) & (age_months < below_age) & (people.sex[i] != sex_left_out)


@outlined
def count_eligible(tile: Tile, round_: Round, now: int) -> Sums:
    """This lane's share of them, and of the attendance weights of all who are invited, willing or not.

    It leaves who is eligible in `people.listed`, and their weights in `for_worms`. Those are in whole parts, so that
    the village's sum is the same in any order.
    """
    settings, people, places = tile.settings, tile.people, tile.person_scratch.places
    limits = round_.from_age_months, round_.below_age_months, round_.sex_left_out
    never_treated, eligible, weights = settings.never_treated, int64(0), int64(0)
    if round_.is_picked:
        for i in each(settings.people):
            people.listed[i] = (
                settings.picked != NO_TABLE and tile.curves[settings.picked + settings.first_place + i] > 0
            )
        return eligible, weights  # all of them come, however many there are
    for i in each(settings.people):
        willing = uniform(draw(people.key[i], NEVER_TREATED, 0)) >= never_treated
        people.listed[i] = willing & _is_invited(limits, people, i, now)
        eligible += people.listed[i]
    if settings.attendance_weights != NO_TABLE:
        table, months = settings.attendance_weights, settings.ages
        for i in each(settings.people):
            places[i] = table + (months & -people.sex[i]) + now - people.born[i]
        gather(tile.curves, places, people.for_worms, settings.people)
        for i in each(settings.people):
            weight = people.for_worms[i] = times(people.for_worms[i], PARTS_OF_WEIGHT)
            weights += nearest(weight if _is_invited(limits, people, i, now) else ZERO)
    return eligible, weights


@device
def _find_mean_chances(tile: Tile, round_: Round, counted: Sums, chances: Floats) -> None:
    """Among the eligible of each person's age and sex."""
    settings, (eligible, weights), everyone = tile.settings, counted, float32(tile.settings.population)
    planned, odds_ratio = round_.coverage, settings.coverage_odds_ratio
    coverage = times(planned, odds_ratio) / at_least(ONE + times(planned, odds_ratio - ONE), float32(1e-9))
    if round_.of_eligible or settings.attendance_weights == NO_TABLE:
        chance = at_most(times(coverage, everyone) / at_least(float32(eligible), ONE), ONE)
        chance = coverage if round_.of_eligible else chance
        for i in each(settings.people):
            chances[i] = chance
        return
    # As in ONCHOSIM, what the limit of 1 cuts off goes to nobody else.
    of_willing = at_most(coverage / at_least(ONE - settings.never_treated, float32(1e-9)), ONE)
    for i in each(settings.people):
        share = tile.people.for_worms[i] / at_least(float32(weights), ONE)
        chances[i] = at_most(times(share, times(of_willing, everyone)), ONE)


@device
def _find_own_chances(tile: Tile, chances: Floats) -> None:
    """In place of the mean, the chance that goes with each person's lifelong rank.

    With a correlation, the mean falls between two rows of the table. Each person takes one or the other by a lifelong
    draw, because blending the rows would blur the all-or-nothing chances of a correlation of 1.
    """
    settings, keys, ranks = tile.settings, tile.people.key, tile.person_scratch.more_values
    if settings.lifelong_propensity:
        for i in each(settings.people):
            ranks[i] = uniform(draw(keys[i], RANK, 0))
        for i in each(settings.people):
            mean = chances[i]
            chance = power(ONE - ranks[i], (ONE - mean) / (mean if mean > ZERO else ONE))
            chances[i] = chance if mean > ZERO else ZERO
    elif settings.participation != NO_TABLE:
        for i in each(settings.people):
            bits, position = draw(keys[i], RANK, 0), times(chances[i], float32(CHANCE_STEPS))
            row = int32(position)
            row = int32(row + (uniform(bits) < position - float32(row)))
            chances[i] = tile.curves[settings.participation + row * RANKS + int32(upper_half(bits) & uint64(RANKS - 1))]


@outlined
def people_come(tile: Tile, round_: Round, counted: Sums, now: int) -> None:
    """Leaves who does in `person_scratch.came`. `counted` is the village's total of `count_eligible`."""
    people, chances, order = tile.people, tile.person_scratch.values, round_.order
    _find_mean_chances(tile, round_, counted, chances)
    _find_own_chances(tile, chances)
    for i in each(tile.settings.people):
        keen = uniform(draw(draw(people.key[i], ROUND, now), TAKES_PART, order)) < chances[i]
        tile.person_scratch.came[i] = people.listed[i] & keen
