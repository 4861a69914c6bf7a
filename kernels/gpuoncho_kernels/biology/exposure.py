"""How much each person is bitten: a lifelong attraction × a factor for their age."""

from ..machine.arithmetic import ONE, at_least, at_most, nearest
from ..machine.columns import Floats, float32, int32, int64
from ..machine.hands import Some
from ..machine.lanes import device, each, gather, in_vectors_of, times
from ..parameters import NO_TABLE
from ..state import People, Tally, Tile

# Exposure is summed as whole numbers of this many parts. This limit, or the scenario's on the exposure's
# shape and sex factor, keeps one person's exposure × uptake below 2^31 parts.
PARTS_OF_EXPOSURE = float32(2**16)
MAX_EXPOSURE = float32(16_000)
MIN_MEAN = float32(1 / 16)  # in a hamlet, a newborn may be many times as exposed as all who were there before


@device
def find_exposures(tile: Tile, people: People, some: Some, exposure: Floats, now: int) -> int:
    """Returns their sum, in parts."""
    settings, bites = tile.settings, int64(0)
    if settings.exposure_by_age == NO_TABLE:
        full_months = settings.full_exposure_months
        for i in each(some):
            by_age = at_most(float32(int32(now - people.born[i])) / full_months, ONE)
            own = exposure[i] = times(people.attraction[i], by_age)
            bites += nearest(times(own, PARTS_OF_EXPOSURE))
            in_vectors_of(8)
        return bites
    table, ages, scale = settings.exposure_by_age, settings.ages, ONE / (ONE + tile.tally.exposure_excess[0])
    for i in each(some):
        people.listed[i] = table + (ages & -people.sex[i]) + now - people.born[i]
    gather(tile.curves, people.listed, people.for_worms, some)
    for i in each(some):
        own = exposure[i] = at_most(times(times(people.attraction[i], people.for_worms[i]), scale), MAX_EXPOSURE)
        bites += nearest(times(own, PARTS_OF_EXPOSURE))
        in_vectors_of(8)
    return bites


@device
def rescale_exposure(tally: Tally, bites: int, people: int) -> None:
    """For next month. Using this month's mean would make the village wait for one more sum."""
    mean = times(ONE + tally.exposure_excess[0], float32(bites) / times(float32(people), PARTS_OF_EXPOSURE))
    tally.exposure_excess[0] = at_least(mean, MIN_MEAN) - ONE
