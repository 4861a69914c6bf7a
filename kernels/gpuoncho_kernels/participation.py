"""Who is treated in a round."""

from .arithmetic import ONE, at_least, at_most
from .columns import Floats, float32, int32, int64, uint64
from .lanes import device, each, times
from .parameters import CHANCE_STEPS, NO_TABLE, RANKS, Round, Settings
from .random import NEVER_TREATED, RANK, draw, uniform, upper_half
from .state import People


@device
def is_eligible(settings: Settings, round_: Round, people: People, i: int, now: int) -> bool:
    willing = uniform(draw(people.key[i], NEVER_TREATED, 0)) >= settings.never_treated
    age_months = int32(now - people.born[i])
    return willing & (age_months >= round_.from_age_months) & (age_months < round_.below_age_months)


@device
def count_eligible(settings: Settings, round_: Round, people: People, now: int) -> int:
    """This lane's share of them."""
    eligible = int64(0)
    for i in each(settings.people):
        eligible += is_eligible(settings, round_, people, int32(i), now)
    return eligible


@device
def mean_chance(round_: Round, people: int, eligible: int) -> float:
    if round_.of_eligible:
        return round_.coverage
    return at_most(times(round_.coverage, float32(people)) / at_least(float32(eligible), ONE), ONE)


@device
def own_chance(settings: Settings, curves: Floats, key: int, mean: float) -> float:
    """The chance that goes with a person's lifelong rank.

    The mean falls between two rows of the table. Each person takes one or the other by a lifelong
    draw, because blending the rows would blur the all-or-nothing chances of a correlation of 1.
    """
    if settings.participation == NO_TABLE:
        return mean
    bits = draw(key, RANK, 0)
    position = times(mean, float32(CHANCE_STEPS))
    row = int32(position)
    row = int32(row + (uniform(bits) < position - float32(row)))
    return curves[settings.participation + row * RANKS + int32(upper_half(bits) & uint64(RANKS - 1))]
