"""New worms: how many of the larvae that a person receives become adults."""

from .arithmetic import ONE, ZERO, at_most, nearest
from .columns import Floats, as_int32s, float32, int32, uint32, uint64
from .lanes import any_lane, barrier, device, each, fetch_add, first_lane, list_between, times
from .nodules import pick_nodule
from .parameters import NO_TABLE, Month, Settings
from .random import CLUMP, DISPERSAL, LIFESPAN, WORM, draw, gamma_of_mean_one, poisson, sample, upper_half
from .state import (
    FEMALE,
    HOST_OVERLOADED,
    MALE,
    MOST_WORMS_OF_A_SEX,
    POOL_FULL,
    RUNNING,
    Females,
    Males,
    People,
    Tally,
)

MOST_CONTACTS = float32(2**30)


@device
def force_of_infection(settings: Settings, month: Month, atp: float, limiting_atp: float) -> float:
    """This month's new worms for each unit of exposure, limited by transmission as in Filipe 2005."""
    crowding = times(settings.atp_constraint, limiting_atp)
    success = (settings.success + times(settings.success_limit, crowding)) / (ONE + crowding)
    return times(times(atp, month.share_of_year), success) + month.seeded_worms


@device
def hazard_of(people: People, i: int, force: float, slope: float, limit: float) -> float:
    """With the effect of the host's burden, as in Duerr 2002."""
    burden = times(slope, float32(people.females[i]))
    return times(times(force, people.exposure[i]), (ONE + times(limit, burden)) / (ONE + burden))


@device
def clumped(settings: Settings, curves: Floats, hazard: float, luck: int) -> float:
    """A hazard that comes in bursts of the same mean, which makes the count of worms overdispersed."""
    if settings.monthly_luck != NO_TABLE:
        hazard = times(hazard, sample(curves, settings.monthly_luck, upper_half(luck)))
    if settings.clump_mean == ZERO:
        return hazard
    contacts = float32(poisson(at_most(hazard / settings.clump_mean, MOST_CONTACTS), curves, settings.normal, luck))
    if contacts > ZERO and settings.clump_shape > ZERO:
        contacts = times(
            contacts, gamma_of_mean_one(times(contacts, settings.clump_shape), curves, settings.normal, luck)
        )
    return times(contacts, settings.clump_mean)


@device
def list_infected(settings: Settings, curves: Floats, month: Month, people: People, atp: float, now: int) -> int:
    """Lists those who get a worm this month.

    A worm arrives whenever the hazard has used up an exponential allowance. That makes the month's
    count Poisson, and costs no draw in the months that bring none.
    """
    force = force_of_infection(settings, month, atp, atp)
    if force == ZERO:
        return int32(0)
    slope, limit = settings.burden_slope, settings.burden_limit
    if (settings.clump_mean > ZERO) | (settings.monthly_luck != NO_TABLE):
        for i in each(settings.people):
            own = (
                force_of_infection(settings, month, atp, times(atp, people.exposure[i])) if settings.own_atp else force
            )
            people.hazard_left[i] -= clumped(
                settings, curves, hazard_of(people, i, own, slope, limit), draw(people.key[i], CLUMP, now)
            )
    elif settings.own_atp:
        for i in each(settings.people):
            own = force_of_infection(settings, month, atp, times(atp, people.exposure[i]))
            people.hazard_left[i] -= hazard_of(people, i, own, slope, limit)
    elif slope > ZERO:
        for i in each(settings.people):
            people.hazard_left[i] -= hazard_of(people, i, force, slope, limit)
    else:
        for i in each(settings.people):
            people.hazard_left[i] -= times(force, people.exposure[i])
    # A float below 0 has the bits of an integer below 0.
    return list_between(as_int32s(people.hazard_left), settings.people, int32(-(2**31)), int32(-1), people.listed)


@device
def infect(
    settings: Settings,
    curves: Floats,
    people: People,
    females: Females,
    males: Males,
    tally: Tally,
    room: int,
    i: int,
    now: int,
) -> int:
    """Gives one host this month's worms. A worm that finds no room is still owed, so a later call adds it."""
    patent_from, at_once = int32(now + 1 + settings.prepatent_months), settings.prepatent_months == 0
    while people.hazard_left[i] < ZERO and people.last_month[i] > now:
        key = draw(people.key[i], WORM, people.worms_acquired[i])
        sex = int32(key >> uint64(63))
        if max(people.females[i], people.males[i]) >= MOST_WORMS_OF_A_SEX:
            return int32(HOST_OVERLOADED)
        j = fetch_add(tally.used, sex, int32(1))
        if j >= room:
            return int32(POOL_FULL)
        bits = draw(key, LIFESPAN, 0)
        lifespan = max(nearest(sample(curves, settings.lifespan_months, bits)), int32(1))
        last_month = min(int32(now + lifespan), people.last_month[i])
        due = last_month if at_once else min(int32(patent_from - 1), last_month)
        people.hazard_left[i] += sample(curves, settings.exponential, upper_half(bits))
        people.worms_acquired[i] += 1
        if sex == MALE:
            people.males[i] += 1
            people.patent_males[i] += at_once
            males.host[j], males.patent_from[j], males.last_month[j], males.due[j] = i, patent_from, last_month, due
            males.key[j] = uint32(key)
        else:
            bits = draw(key, DISPERSAL, 0)
            people.females[i] += 1
            females.host[j], females.patent_from[j], females.last_month[j] = i, patent_from, last_month
            people.patent_females[i] += at_once
            females.due[j], females.mated_until[j] = due, patent_from
            females.key[j] = uint32(key)
            females.snip_factor[j] = sample(curves, settings.snip_factor, bits)
            females.nodule[j] = pick_nodule(people, i, upper_half(bits))
            females.vigour[j], females.dosed[j] = ONE, ZERO
    return int32(RUNNING)


@device
def worms_arrive(
    settings: Settings,
    curves: Floats,
    people: People,
    females: Females,
    males: Males,
    tally: Tally,
    room: int,
    infected: int,
    now: int,
) -> int:
    """Returns the tile's status. After POOL_FULL, a call with more room finishes the month's arrivals."""
    stopped = overloaded = int32(0)
    for k in each(infected):
        status = infect(settings, curves, people, females, males, tally, room, people.listed[k], now)
        stopped = int32(stopped | (status != RUNNING))
        overloaded = int32(overloaded | (status == HOST_OVERLOADED))
    if not any_lane(stopped != 0):
        return int32(RUNNING)
    if first_lane():
        tally.used[FEMALE] = min(tally.used[FEMALE], room)
        tally.used[MALE] = min(tally.used[MALE], room)
    barrier()
    return int32(HOST_OVERLOADED if any_lane(overloaded != 0) else POOL_FULL)
