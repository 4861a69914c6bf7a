"""Blackflies: from the mf in everyone's skin to the infective larvae that a man receives."""

from .arithmetic import ONE, ZERO, at_least, at_most, decay, nearest
from .columns import float32, int64
from .exposure import PARTS_OF_EXPOSURE
from .lanes import device, each, times
from .parameters import EPIONCHO, FILIPE, Month, Settings
from .state import TALLY_SLOTS, People, Tally

PARTS_OF_UPTAKE = float32(2**24)
HIGHEST_LOAD = float32(100_000)  # mf per snip: keeps the sum of the largest population within 64 bits


@device
def uptake_saturates(settings: Settings, people: People) -> tuple[int, int]:
    rise = times(settings.uptake_rise, settings.mf_per_unit)
    excess_decay = times(settings.uptake_excess_decay, settings.mf_per_unit)
    bites = taken_up = int64(0)
    for i in each(settings.people):
        mf = float32(people.mf[i])
        uptake = times(ONE - decay(times(mf, rise)), ONE + decay(times(mf, excess_decay)))
        parts = times(people.exposure[i], PARTS_OF_EXPOSURE)
        bites += nearest(parts)
        taken_up += nearest(times(parts, uptake))
    return bites, taken_up


@device
def uptake_follows_load(settings: Settings, people: People) -> tuple[int, int]:
    """Filipe 2005: nothing limits uptake, but the mean load kills flies."""
    per_unit, bites, taken_up = settings.mf_per_unit, int64(0), int64(0)
    for i in each(settings.people):
        parts = times(people.exposure[i], PARTS_OF_EXPOSURE)
        bites += nearest(parts)
        taken_up += int64(times(parts, at_most(times(float32(people.mf[i]), per_unit), HIGHEST_LOAD)))
    return bites, taken_up


@device
def larvae_compete(settings: Settings, people: People) -> tuple[int, int]:
    """EPIONCHO-IBM: load × exposure crowds the larvae, and kills flies before their larvae moult."""
    per_unit, crowding, moulting = settings.mf_per_unit, settings.larval_crowding, settings.l1_rate
    death_rate, per_mf, delay = settings.fly_death_rate, settings.fly_death_rate_per_mf, settings.l1_delay_years
    bites = taken_up = int64(0)
    for i in each(settings.people):
        ingested = times(times(float32(people.mf[i]), per_unit), people.exposure[i])
        crowded, dying = times(crowding, ingested), death_rate + times(per_mf, ingested)
        moulted = times(moulting, decay(times(delay, dying)))
        share = times(crowded, moulted) / times(ONE + crowded, dying + moulted)
        bites += nearest(times(people.exposure[i], PARTS_OF_EXPOSURE))
        taken_up += nearest(times(share, PARTS_OF_UPTAKE))
    return bites, taken_up


@device
def flies_bite(settings: Settings, people: People) -> tuple[int, int]:
    """This lane's share of the bites, and of what they take up."""
    if settings.vector_form == FILIPE:
        return uptake_follows_load(settings, people)
    if settings.vector_form == EPIONCHO:
        return larvae_compete(settings, people)
    return uptake_saturates(settings, people)


@device
def mean_uptake(settings: Settings, bites: int, taken_up: int) -> float:
    """From the sums over everyone who shares these flies, in units of `l3_per_uptake`."""
    if settings.vector_form == EPIONCHO:
        return float32(taken_up) / times(float32(settings.population), PARTS_OF_UPTAKE)
    mean = float32(taken_up) / float32(max(bites, int64(1)))
    if settings.vector_form == FILIPE:
        killing = times(settings.fly_death_rate_per_mf, mean)
        return killing / (settings.fly_death_rate + killing)
    return mean


@device
def transmission_potential(settings: Settings, month: Month, uptake: float, incoming: float) -> float:
    local = times(times(settings.atp_per_uptake, times(uptake, settings.own_flies)), month.biting)
    controlled = times(local + times(settings.external_atp, month.external), month.flies_left)
    return controlled + month.invading_atp + times(settings.atp_per_uptake, incoming)


@device
def uptake_of_catch(settings: Settings, month: Month, uptake: float, arrived: float, incoming: float) -> float:
    """The mean over the flies that bite here, wherever they last fed."""
    if arrived == ZERO:
        return uptake
    own = times(times(settings.own_flies, month.biting), month.flies_left)
    return (times(own, uptake) + incoming) / (own + arrived)


@device
def record_flies(settings: Settings, month: Month, tally: Tally, atp: float, uptake: float, now: int) -> None:
    """Larviciding leaves fewer flies, but no cleaner. Larvae from outside are spread over the usual bites."""
    outside = times(settings.external_atp, month.external) + month.invading_atp
    l3_per_fly = times(settings.l3_per_uptake, uptake)
    l3_per_fly += outside / at_least(times(settings.annual_biting_rate, month.biting), ONE)
    tally.larvae[now % TALLY_SLOTS] = times(atp, month.share_of_year)
    tally.l3_per_fly[now % TALLY_SLOTS] = times(l3_per_fly, month.share_of_year)
