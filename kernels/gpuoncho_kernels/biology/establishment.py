"""New worms: how many of the larvae that a person receives become adults."""

from ..machine.arithmetic import ONE, ZERO, at_most, from_bits, nearest
from ..machine.columns import Floats, Int32s, float32, int32, starting_at, uint32, uint64
from ..machine.hands import Some, each_picked, hands, pick_between, pick_if, pick_negative, taker
from ..machine.lanes import any_lane, barrier, device, each, fetch_add, first_lane, gather, outlined, times
from ..machine.pools import count_newcomers, slot_for
from ..machine.random import draw, gamma_of_mean_one, poisson, sample, sample_column, upper_half
from ..parameters import NO_TABLE, Month, Settings
from ..state import FEMALE, MALE, MAX_WORMS_OF_A_SEX, Arrivals, Batch, Females, Infection, Males, People, Tile
from .draws import CLUMP, DISPERSAL, LIFESPAN, WORM
from .nodules import pick_nodule
from .poor_response import draw_alleles

MAX_CONTACTS = float32(2**30)
take_arrivals = taker(
    read=("host", "month", "key", "nodule"), changed=("lifespan", "snip_factor", "sex"), spare=("listed", "spare")
)


@device
def force_of_infection(settings: Settings, larvae: float, added: float, limiting_atp: float) -> float:
    """This month's new worms for each unit of exposure, limited by transmission as in Filipe 2005."""
    crowding = times(settings.atp_constraint, limiting_atp)
    success = (settings.success + times(settings.success_limit, crowding)) / (ONE + crowding)
    return times(larvae, success) + added


@device
def find_forces(batch: Batch, tile: Tile, infection: Infection, first: int, end: int) -> None:
    """Fills in `infection` from each month's ATP. Every lane must call it. It ends with a barrier."""
    settings = tile.settings
    for passed in each(end - first):
        month: Month = batch.months[settings.first_month + first + passed]
        atp = infection.atp[passed] = tile.tally.atp[passed]
        larvae = infection.larvae[passed] = times(atp, month.share_of_year)
        seeded = ZERO if first + passed < settings.held_until else month.seeded_worms
        added = infection.added[passed] = settings.fixed_worms + seeded
        infection.force[passed] = force_of_infection(settings, larvae, added, atp)
    if first_lane():
        infection.arrived[0] = infection.settled[MALE] = infection.settled[FEMALE] = 0
    barrier()


@device
def hazard_of(people: People, exposure: Floats, i: int, force: float, slope: float, limit: float) -> float:
    """With the effect of the host's burden, as in Duerr 2002."""
    burden = times(slope, float32(people.females[i]))
    return times(times(force, exposure[i]), (ONE + times(limit, burden)) / (ONE + burden))


@device
def clumped(settings: Settings, curves: Floats, hazard: float, key: int) -> float:
    """A hazard that comes in bursts of the same mean, which makes the count of worms overdispersed."""
    if settings.monthly_factor != NO_TABLE:
        hazard = times(hazard, sample(curves, settings.monthly_factor, upper_half(key)))
    if settings.clump_mean == ZERO:
        return hazard
    contacts = float32(poisson(at_most(hazard / settings.clump_mean, MAX_CONTACTS), curves, settings.normal, key))
    if contacts > ZERO and settings.clump_shape > ZERO:
        contacts = times(
            contacts, gamma_of_mean_one(times(contacts, settings.clump_shape), curves, settings.normal, key)
        )
    return times(contacts, settings.clump_mean)


@device
def comes_in_bursts(settings: Settings) -> bool:
    return (settings.clump_mean > ZERO) | (settings.monthly_factor != NO_TABLE)


@device
def success_varies(settings: Settings) -> bool:
    """Returns whether anything but their exposure sets people's hazards apart."""
    return comes_in_bursts(settings) | (settings.own_atp != 0) | (settings.burden_slope > ZERO)


@outlined
def larvae_infect(
    tile: Tile, people: People, some: Some, infection: Infection, varies: bool, passed: int, now: int
) -> bool:
    """Returns whether anyone can get a worm this month, which is so many into its span.

    A worm arrives whenever the hazard has used up an exponential allowance. That makes the month's
    count Poisson, and costs no draw in the months that bring none.
    """
    settings, curves, force = tile.settings, tile.curves, infection.force[passed]
    if force == ZERO:
        return False
    exposure = starting_at(tile.by_month.exposure, int32(passed * tile.pitch))
    if not varies:
        for i in each(some):
            people.hazard_left[i] -= times(force, exposure[i])
        return True
    atp, larvae, added = infection.atp[passed], infection.larvae[passed], infection.added[passed]
    slope, limit = settings.burden_slope, settings.burden_limit
    if comes_in_bursts(settings):
        for i in each(some):
            own = force_of_infection(settings, larvae, added, times(atp, exposure[i])) if settings.own_atp else force
            people.hazard_left[i] -= clumped(
                settings, curves, hazard_of(people, exposure, i, own, slope, limit), draw(people.key[i], CLUMP, now)
            )
    elif settings.own_atp:
        for i in each(some):
            own = force_of_infection(settings, larvae, added, times(atp, exposure[i]))
            people.hazard_left[i] -= hazard_of(people, exposure, i, own, slope, limit)
    else:
        for i in each(some):
            people.hazard_left[i] -= hazard_of(people, exposure, i, force, slope, limit)
    return True


@device
def _acquire(tile: Tile, people: People, i: int, k: int, now: int) -> float:
    """Makes arrival k of person i's next worm. Returns the hazard that it takes to bring the one after."""
    arrivals, acquired = tile.arrivals, people.worms_acquired[i]
    key = draw(people.key[i], WORM, acquired)
    sex, for_life, for_mf = int32(key >> uint64(63)), draw(key, LIFESPAN, 0), draw(key, DISPERSAL, 0)
    allowance = sample(tile.curves, tile.settings.exponential, upper_half(for_life))
    arrivals.host[k], arrivals.month[k], arrivals.key[k], arrivals.sex[k] = i, now, uint32(key), sex
    arrivals.lifespan[k], arrivals.snip_factor[k] = int32(for_life), int32(for_mf)
    arrivals.nodule[k] = pick_nodule(people, i, sex == FEMALE, upper_half(for_mf))
    people.worms_acquired[i] = acquired + uint32(1)
    return allowance


@outlined
def worms_arrive(tile: Tile, people: People, some: Some, infection: Infection, room: int, now: int) -> bool:
    """Lists this month's new worms. Returns whether all fitted. Those that did not are still owed to their hosts."""
    owed = pick_negative(people.hazard_left, some, people.listed)
    while owed:
        first, still_owed = fetch_add(infection.arrived, 0, owed), int32(0)
        for infected in each_picked(min(owed, int32(room - first))):
            i = people.listed[infected]
            left = people.hazard_left[i] = people.hazard_left[i] + _acquire(tile, people, i, first + infected, now)
            still_owed = pick_if(left < ZERO, i, people.listed, still_owed)
        if owed > int32(room - first):
            return False
        owed = still_owed
    return True


@device
def _settle(
    tile: Tile, arrivals: Arrivals, worms: Females | Males, alive: Int32s, patent: Int32s, j: int, k: int, end: int
) -> bool:
    """Returns whether the host has too many."""
    host, patent_from = arrivals.host[k], int32(arrivals.month[k] + 1 + tile.settings.prepatent_months)
    worms.host[j], worms.patent_from[j], worms.last_month[j] = host, patent_from, arrivals.lifespan[k]
    worms.key[j] = arrivals.key[k]
    if tile.settings.allele_frequency > ZERO:
        worms.alleles[j] = draw_alleles(tile, host, arrivals.key[k], arrivals.month[k])
    if patent_from <= end:
        fetch_add(patent, host, int32(1))
    return fetch_add(alive, host, int32(1)) >= MAX_WORMS_OF_A_SEX


@outlined
def worms_establish(tile: Tile, infection: Infection, n: int, end: int) -> bool:
    """Those of the n arrivals that live to month `end` join their hosts. Returns whether any host has too many."""
    settings, curves, people, females, overloaded = tile.settings, tile.curves, tile.people, tile.females, False
    for some in hands(n):
        arrivals = take_arrivals(tile.arrivals, some)
        sample_column(curves, settings.lifespan_months, arrivals.lifespan, some, arrivals.listed, arrivals.spare)
        sample_column(curves, settings.snip_factor, arrivals.snip_factor, some, arrivals.listed, arrivals.spare)
        gather(people.last_month, arrivals.host, arrivals.listed, some)
        for k in each(some):
            lifespan = max(nearest(from_bits(arrivals.lifespan[k])), int32(1))
            last_month = arrivals.lifespan[k] = min(int32(arrivals.month[k] + lifespan), arrivals.listed[k])
            arrivals.sex[k] |= -int32(last_month < end)

        new_females = pick_between(arrivals.sex, some, int32(FEMALE), int32(FEMALE), arrivals.listed)
        first = fetch_add(infection.settled, FEMALE, new_females)
        for newcomer in each_picked(new_females):
            j, k = slot_for(tile.female_pool, int32(first + newcomer)), arrivals.listed[newcomer]
            overloaded |= _settle(tile, arrivals, females, people.females, people.patent_females, j, k, end)
            females.mated_until[j], females.nodule[j] = females.patent_from[j], arrivals.nodule[k]
            females.snip_factor[j] = from_bits(arrivals.snip_factor[k])
            females.vigour[j], females.dosed[j] = ONE, ZERO

        new_males = pick_between(arrivals.sex, some, int32(MALE), int32(MALE), arrivals.listed)
        first = fetch_add(infection.settled, MALE, new_males)
        for newcomer in each_picked(new_males):
            j, k = slot_for(tile.male_pool, int32(first + newcomer)), arrivals.listed[newcomer]
            overloaded |= _settle(tile, arrivals, tile.males, people.males, people.patent_males, j, k, end)
    overloaded = any_lane(overloaded)
    if first_lane():
        count_newcomers(tile.female_pool, infection.settled[FEMALE])
        count_newcomers(tile.male_pool, infection.settled[MALE])
    barrier()
    return overloaded
