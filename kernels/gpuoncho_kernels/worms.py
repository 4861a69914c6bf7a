"""Adult worms: patency, mating, fecundity and death (Plaisier 1991, appendix)."""

from .arithmetic import ONE, ZERO, at_least, at_most, decay, nearest
from .columns import Floats, Int32s, float32, int32, int64, uint32
from .lanes import barrier, device, each, fetch_add, first_lane, list_between, times
from .parameters import NO_TABLE, Settings
from .pools import gather, scatter
from .random import scramble, uniform
from .state import FEMALE, FULL_OUTPUT, Females, Males, People, Scratch, Tally


@device
def worms_become_patent(worms: Females | Males, n: int, patent: Int32s, listed: Int32s, month: int) -> None:
    """Hosts' counts change by events, which a hundredth of the worms have in a month."""
    for k in each(list_between(worms.patent_from, n, month, month, listed)):
        j = listed[k]
        fetch_add(patent, worms.host[j], int32(worms.last_month[j] >= month))


@device
def worms_die(
    worms: Females | Males, tally: Tally, sex: int, alive: Int32s, patent: Int32s, listed: Int32s, now: int
) -> None:
    deaths = list_between(worms.last_month, tally.used[sex], now, now, listed)
    for k in each(deaths):
        j = listed[k]
        fetch_add(alive, worms.host[j], int32(-1))
        fetch_add(patent, worms.host[j], int32(-int32(worms.patent_from[j] <= now)))
    if first_lane():
        tally.dead[sex] += deaths


@device
def crowding_kills(settings: Settings, people: People, worms: Females | Males, n: int, now: int) -> None:
    """Duerr 2002, part B1: each female in a host adds to the death rate of all its worms."""
    this_month = scramble(now)
    for j in each(n):
        spared = decay(times(settings.crowding_per_month, float32(people.females[worms.host[j]])))
        if uniform(scramble(uint32(scramble(worms.key[j]) + this_month))) >= spared:
            worms.last_month[j] = min(worms.last_month[j], now)


@device
def find_mating_chances(settings: Settings, people: People) -> None:
    females_per_male, unaided = settings.females_per_male, settings.unaided_mating
    for i in each(settings.people):
        served = times(females_per_male, float32(people.patent_males[i]))
        people.for_worms[i] = served / at_least(float32(people.patent_females[i]), ONE) + unaided


@device
def females_mate(settings: Settings, females: Females, chance: Floats, n: int, now: int) -> None:
    this_month, next_mating = scramble(now), int32(now + settings.mating_months)
    for j in each(n):
        until = females.mated_until[j]
        lucky = uniform(scramble(uint32(females.key[j] + this_month))) < chance[j]
        females.mated_until[j] = next_mating if lucky & (until <= now) else until


@device
def females_age(
    settings: Settings, curves: Floats, females: Females, fertility: Floats, aged: Floats, n: int, now: int
) -> None:
    table, last = settings.fecundity_by_age, int32(settings.fecundity_months - 1)
    for j in each(n):
        patent_months = min(max(int32(now - females.patent_from[j]), int32(0)), last)
        aged[j] = times(fertility[j], curves[int32(table + patent_months)])


@device
def females_shed(settings: Settings, females: Females, fertility: Floats, scratch: Scratch, n: int, now: int) -> None:
    barren_months, lost_per_month = settings.barren_months, settings.fecundity_lost_per_month
    for j in each(n):
        patent_months = int32(now - females.patent_from[j])
        by_age = at_least(at_most(times(barren_months - float32(patent_months), lost_per_month), ONE), ZERO)
        output = times(times(by_age, fertility[j]), float32(FULL_OUTPUT))
        sheds = (patent_months >= 0) & (females.mated_until[j] > now) & (females.last_month[j] >= now)
        output = output if sheds else ZERO
        in_snips = nearest(times(output, females.snip_factor[j]))
        scratch.output[j] = int64(in_snips) << 32 | int64(uint32(nearest(output)))


@device
def females_breed(
    settings: Settings,
    curves: Floats,
    people: People,
    females: Females,
    fertility: Floats,
    tally: Tally,
    scratch: Scratch,
    now: int,
) -> None:
    """Adds this month's mf to each host's `output`."""
    n = tally.used[FEMALE]
    barrier()
    find_mating_chances(settings, people)
    gather(females.host, people.for_worms, scratch.from_host, n)
    females_mate(settings, females, scratch.from_host, n, now)
    if settings.fecundity_by_age != NO_TABLE:
        females_age(settings, curves, females, fertility, scratch.from_host, n, now)
        fertility = scratch.from_host
    females_shed(settings, females, fertility, scratch, n, now)
    scatter(females.host, scratch.output, people.output, n)
