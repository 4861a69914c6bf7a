"""Tests, each with its errors: skin snips, Ov16 serology, nodule palpation and infective flies.

A person's random numbers depend on the month alone, so its survey, review and rounds agree unless a dose comes between.
"""

from ..machine.arithmetic import ONE, ZERO, at_least, at_most, decay, power
from ..machine.columns import Floats, Uint32s, float32, int32, int64
from ..machine.hands import Some
from ..machine.lanes import device, each, first_lane, times
from ..machine.random import draw, gamma_of_mean_one, poisson, uniform
from ..parameters import PALPATION, SKIN_SNIP, Settings
from ..state import KEEPS_FOR_LIFE, REVERTS_WITH_PAIR, TALLY_SLOTS, People, Skin, Tally, Tile
from .draws import FLY, SNIP, TEST
from .skin import load_in_snips

MAX_MF_COUNTED = float32(2**30)


@device
def aggregation_of_snips(settings: Settings, people: People, i: int) -> float:
    """The negative binomial's k for the count in all of a person's snips."""
    k = settings.snip_aggregation + times(settings.snip_aggregation_per_female, float32(people.patent_females[i]))
    return times(float32(settings.snips), k)


@device
def chance_of_positive_snip(settings: Settings, people: People, skin: Skin, i: int) -> float:
    mean = times(float32(settings.snips), load_in_snips(settings, skin, i))
    if settings.snip_aggregation == ZERO:
        return ONE - decay(mean)
    k = aggregation_of_snips(settings, people, i)
    return ONE - power(k / (k + mean), k)


@device
def count_mf(settings: Settings, curves: Floats, people: People, skin: Skin, i: int, now: int) -> int:
    """In all of a person's snips. A sum of Poisson or negative binomial counts is one itself."""
    mean = times(float32(settings.snips), load_in_snips(settings, skin, i))
    if mean == ZERO:
        return int32(0)
    bits = draw(people.key[i], SNIP, now)
    if settings.snip_aggregation > ZERO:
        mean = times(mean, gamma_of_mean_one(aggregation_of_snips(settings, people, i), curves, settings.normal, bits))
    return poisson(at_most(mean, MAX_MF_COUNTED), curves, settings.normal, bits)


@device
def antibodies_come_and_go(people: People, some: Some, for_flies: Uint32s, for_snips: Uint32s) -> None:
    """Ov16 appears with the first mf that a host's own females shed, as in EPIONCHO-IBM."""
    for i in each(some):
        paired = (people.patent_females[i] > 0) & (people.patent_males[i] > 0)
        infected = (people.females[i] > 0) | (people.males[i] > 0)
        reversion = people.reversion[i]
        kept = (reversion == KEEPS_FOR_LIFE) | paired | (infected & (reversion != REVERTS_WITH_PAIR))
        people.seropositive[i] = (for_flies[i] | for_snips[i] != 0) | ((people.seropositive[i] != 0) & kept)


@device
def tests_positive(tile: Tile, test: int, above_load: float, i: int, now: int) -> bool:
    """Snips must show more mf each than `above_load`. For palpation, `count_nodules` must have run."""
    settings, people = tile.settings, tile.people
    if test == SKIN_SNIP:
        counted = float32(count_mf(settings, tile.curves, people, tile.skin, i, now))
        return counted > times(above_load, float32(settings.snips))
    drawn = uniform(draw(draw(people.key[i], TEST, now), TEST, test))
    if test == PALPATION:
        return (people.palpable[i] > 0) | (drawn >= settings.palpation_specificity)
    return drawn < settings.ov16_sensitivity if people.seropositive[i] else drawn >= settings.ov16_specificity


@device
def test_flies(settings: Settings, tally: Tally, now: int) -> tuple[int, int]:
    """Flies caught over the past year, with L3 spread among them as a negative binomial. This lane's share."""
    l3_per_fly = ZERO
    for month in range(TALLY_SLOTS):
        l3_per_fly += tally.l3_per_fly[month]
    k = at_least(settings.fly_aggregation + times(settings.fly_aggregation_per_l3, l3_per_fly), float32(1e-9))
    infective = ONE - power(k / (k + l3_per_fly), k)
    chance = times(infective, settings.fly_sensitivity) + times(ONE - infective, ONE - settings.fly_specificity)
    key, positive, caught = draw(settings.key, FLY, now), int64(0), int64(settings.fly_sample)
    first = caught * settings.first_place // settings.population
    count = caught * (settings.first_place + settings.people) // settings.population - first
    for fly in each(count):
        positive += uniform(draw(key, FLY, first + fly)) < chance
    return count if first_lane() else int64(0), positive
