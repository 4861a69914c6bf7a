"""Treatment rounds, and what a dose does to mf and to female worms."""

from .arithmetic import ONE, ZERO, at_least, at_most, power
from .columns import Floats, Int64s, float32, int32, int64, starting_at
from .lanes import barrier, device, each, fetch_add, times
from .parameters import Round, Settings
from .participation import is_eligible, own_chance
from .people import group_of
from .pools import gather
from .random import DOSE_EFFECT, DOSE_FAILS, ROUND, TAKES_PART, draw, sample, uniform
from .skin import clear_skin
from .state import Females, People, Scratch, Skin

ROUND_MEASURES = ("people", "eligible", "treated")
PEOPLE, ELIGIBLE, TREATED = range(len(ROUND_MEASURES))
MEASURES = len(ROUND_MEASURES)
UNDOSED = float32(-1)


@device
def give_doses(
    settings: Settings,
    curves: Floats,
    round_: Round,
    chance: float,
    people: People,
    skin: Skin,
    sums: Int64s,
    now: int,
) -> None:
    """Leaves in `people.for_worms` the share of fecundity that each host's females keep, or UNDOSED."""
    for slot in each(settings.people):
        i = int32(slot)
        row = starting_at(sums, group_of(settings, curves, people, i, now) * MEASURES)
        luck = draw(people.key[i], ROUND, now)
        eligible = is_eligible(settings, round_, people, i, now)
        keen = uniform(draw(luck, TAKES_PART, round_.turn)) < own_chance(settings, curves, people.key[i], chance)
        treated = eligible & keen
        fetch_add(row, PEOPLE, int64(1))
        fetch_add(row, ELIGIBLE, int64(eligible))
        fetch_add(row, TREATED, int64(treated))
        people.doses[i] += treated
        people.for_worms[i] = UNDOSED
        if treated & (uniform(draw(luck, DOSE_FAILS, round_.turn)) >= round_.failure):
            effect = sample(curves, round_.effect, draw(luck, DOSE_EFFECT, round_.turn))
            clear_skin(settings, people, skin, i)
            people.for_worms[i] = at_least(ONE - times(round_.permanent_loss, effect), ZERO)
            people.dosed[i] = now
            people.recovery_months[i] = times(round_.recovery_months, effect)
            people.recovery_exponent[i] = round_.recovery_exponent


@device
def doses_weaken_females(people: People, females: Females, scratch: Scratch, n: int, now: int) -> None:
    """The loss is permanent, so it compounds over doses. Prepatent females are untouched."""
    gather(females.host, people.for_worms, scratch.from_host, n)
    for j in each(n):
        kept = scratch.from_host[j]
        reached = (kept != UNDOSED) & (females.patent_from[j] <= now)
        females.vigour[j] = times(females.vigour[j], kept if reached else ONE)
        females.dosed[j] = at_least(females.dosed[j], ONE if reached else ZERO)


@device
def females_recover(settings: Settings, people: People, females: Females, scratch: Scratch, n: int, now: int) -> None:
    """Leaves in `scratch.fertility` each female's vigour, less what she has yet to recover.

    A dose reaches every female that an earlier one did, so a host's dosed females recover together.
    """
    barrier()
    for i in each(settings.people):
        elapsed, needed = float32(int32(now - people.dosed[i])), people.recovery_months[i]
        recovered = power(at_most(elapsed / at_least(needed, float32(1e-6)), ONE), people.recovery_exponent[i])
        people.for_worms[i] = ONE - recovered if elapsed < needed else ZERO
    gather(females.host, people.for_worms, scratch.from_host, n)
    for j in each(n):
        scratch.fertility[j] = times(females.vigour[j], ONE - times(females.dosed[j], scratch.from_host[j]))


@device
def count_recovering(settings: Settings, people: People, now: int) -> int:
    """This lane's share of the hosts whose females a dose still holds back."""
    recovering = int64(0)
    for i in each(settings.people):
        recovering += float32(int32(now - people.dosed[i])) < people.recovery_months[i]
    return recovering
