"""Blackflies: from the mf in everyone's skin to the infective larvae that a man receives."""

from .arithmetic import ONE, decay, nearest
from .columns import float32, int64
from .lanes import device, each, times
from .parameters import Month, Settings
from .state import People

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
def transmission_potential(settings: Settings, month: Month, bites: int, taken_up: int) -> float:
    """The ATP, from the sums over everyone who shares these flies."""
    uptake = float32(taken_up) / float32(max(bites, int64(1)))
    return times(times(settings.atp_per_uptake, uptake) + settings.external_atp, month.flies_left)
