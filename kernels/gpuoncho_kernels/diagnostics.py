"""Tests, each with its errors: skin snips, Ov16 serology, nodule palpation and infective flies.

A person's result depends on the month alone, so a survey, a review and a round in one month agree.
"""

from .arithmetic import ONE, ZERO, at_least, at_most, power
from .columns import Floats, float32, int32, int64, uint64
from .lanes import device, each, times, total
from .parameters import OV16, PALPATION, SKIN_SNIP, Settings
from .random import FLY, SAMPLED, SNIP, TEST, draw, gamma_of_mean_one, poisson, uniform
from .skin import load_in_snips
from .state import KEEPS_FOR_LIFE, REVERTS_WITH_PAIR, TALLY_SLOTS, People, Skin, Tally

MOST_MF_COUNTED = float32(2**30)
LOT_BITS = 30
NOT_OF_AGE = 2**LOT_BITS


@device
def count_mf(settings: Settings, curves: Floats, people: People, skin: Skin, i: int, now: int) -> int:
    """In all of a person's snips. A sum of Poisson or negative binomial counts is one itself."""
    snips, bits = float32(settings.snips), draw(people.key[i], SNIP, now)
    mean = times(snips, load_in_snips(settings, skin, i))
    if settings.snip_aggregation > ZERO and mean > ZERO:
        k = settings.snip_aggregation + times(settings.snip_aggregation_per_female, float32(people.patent_females[i]))
        mean = times(mean, gamma_of_mean_one(times(snips, k), curves, settings.normal, bits))
    return poisson(at_most(mean, MOST_MF_COUNTED), curves, settings.normal, bits)


@device
def antibodies_come_and_go(settings: Settings, people: People) -> None:
    """Ov16 appears with the first mf that a host's own females shed, as in EPIONCHO-IBM."""
    for i in each(settings.people):
        paired = (people.patent_females[i] > 0) & (people.patent_males[i] > 0)
        infected = (people.females[i] > 0) | (people.males[i] > 0)
        reversion = people.reversion[i]
        kept = (reversion == KEEPS_FOR_LIFE) | paired | (infected & (reversion != REVERTS_WITH_PAIR))
        people.seropositive[i] = (people.output[i] != 0) | ((people.seropositive[i] != 0) & kept)


@device
def tests_positive(settings: Settings, curves: Floats, people: People, skin: Skin, test: int, i: int, now: int) -> bool:
    """For palpation, `count_nodules` must have run."""
    if test == SKIN_SNIP:
        return count_mf(settings, curves, people, skin, i, now) > 0
    lot = uniform(draw(draw(people.key[i], TEST, now), TEST, test))
    if test == PALPATION:
        return (people.palpable[i] > 0) | (lot >= settings.palpation_specificity)
    return lot < settings.ov16_sensitivity if people.seropositive[i] else lot >= settings.ov16_specificity


@device
def count_lots_below(settings: Settings, people: People, limit: int) -> int:
    found = int64(0)
    for i in each(settings.people):
        found += people.listed[i] < limit
    return total(found)


@device
def test_people(settings: Settings, curves: Floats, people: People, skin: Skin, test: int, now: int) -> tuple[int, int]:
    """How many were tested and how many were positive, in a sample without replacement of those of age."""
    youngest, too_old, sample_size = settings.examined_from_months, int32(NOT_OF_AGE), settings.people
    if test == OV16:
        youngest, too_old, sample_size = settings.ov16_from_months, settings.ov16_below_months, settings.ov16_sample
    elif test == PALPATION:
        youngest, sample_size = settings.palpation_from_months, settings.palpation_sample
    for i in each(settings.people):
        lot = int32(draw(draw(people.key[i], SAMPLED, now), SAMPLED, test) >> uint64(64 - LOT_BITS))
        people.listed[i] = lot if youngest <= now - people.born[i] < too_old else int32(NOT_OF_AGE)
    # The lowest lots are the sample. A search for the cut needs only sums, which no order can change.
    limit = int32(NOT_OF_AGE)
    if count_lots_below(settings, people, limit) > sample_size:
        limit = int32(0)
        for bit in range(LOT_BITS - 1, -1, -1):
            if count_lots_below(settings, people, int32(limit + (1 << bit))) <= sample_size:
                limit = int32(limit + (1 << bit))
    tested = positive = int64(0)
    for i in each(settings.people):
        if people.listed[i] < limit:
            tested += 1
            positive += tests_positive(settings, curves, people, skin, test, int32(i), now)
    return total(tested), total(positive)


@device
def test_flies(settings: Settings, tally: Tally, now: int) -> tuple[int, int]:
    """Flies caught over the past year, with L3 spread among them as a negative binomial."""
    l3_per_fly = ZERO
    for month in range(TALLY_SLOTS):
        l3_per_fly += tally.l3_per_fly[month]
    k = at_least(settings.fly_aggregation + times(settings.fly_aggregation_per_l3, l3_per_fly), float32(1e-9))
    infective = ONE - power(k / (k + l3_per_fly), k)
    chance = times(infective, settings.fly_sensitivity) + times(ONE - infective, ONE - settings.fly_specificity)
    luck, positive = draw(settings.key, FLY, now), int64(0)
    for fly in each(settings.fly_sample):
        positive += uniform(draw(luck, FLY, fly)) < chance
    return int64(settings.fly_sample), total(positive)
