"""Blackflies: from the mf in everyone's skin to the infective larvae that a man receives."""

from .arithmetic import ONE, at_least, decay, nearest
from .columns import float32, int64
from .lanes import device, each, times
from .parameters import Month, Settings
from .state import TALLY_SLOTS, People, Tally

# Exposure is summed as whole numbers of this many parts. The scenario's limits on the exposure's shape
# and sex factor keep one person's exposure × uptake below 2^31 parts.
PARTS_OF_EXPOSURE = float32(2**16)


@device
def flies_bite(settings: Settings, people: People) -> tuple[int, int]:
    """This lane's share of the bites, and of the bites weighted by uptake."""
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
def mean_uptake(bites: int, taken_up: int) -> float:
    """From the sums over everyone who shares these flies."""
    return float32(taken_up) / float32(max(bites, int64(1)))


@device
def transmission_potential(settings: Settings, month: Month, bites: int, taken_up: int) -> float:
    local = times(times(settings.atp_per_uptake, mean_uptake(bites, taken_up)), month.biting)
    return times(local + settings.external_atp, month.flies_left) + month.invading_atp


@device
def record_flies(
    settings: Settings, month: Month, tally: Tally, atp: float, bites: int, taken_up: int, now: int
) -> None:
    """Larviciding leaves fewer flies, but no cleaner. Larvae from outside are spread over the usual bites."""
    outside = settings.external_atp + month.invading_atp
    l3_per_fly = times(settings.l3_per_uptake, mean_uptake(bites, taken_up))
    l3_per_fly += outside / at_least(times(settings.annual_biting_rate, month.biting), ONE)
    tally.larvae[now % TALLY_SLOTS] = times(atp, month.share_of_year)
    tally.l3_per_fly[now % TALLY_SLOTS] = times(l3_per_fly, month.share_of_year)
