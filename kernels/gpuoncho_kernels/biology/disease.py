"""Skin disease and epilepsy, as EPIONCHO-IBM has them. Neither changes anything else in the village."""

from ..machine.arithmetic import ONE, exp, log
from ..machine.columns import float32, int32, int64
from ..machine.hands import Some
from ..machine.lanes import device, each, fetch_add, times
from ..machine.pools import NEVER
from ..machine.random import draw, uniform
from ..state import (
    ATROPHY,
    CONDITIONS,
    DEPIGMENTATION,
    EPILEPSY,
    ITCH,
    MONTHS_ILL,
    REACTIVE_SKIN,
    Disease,
    People,
    Tile,
)
from .diagnostics import chance_of_positive_snip, count_mf
from .draws import EPILEPSY_AGE, EPILEPSY_ONSET, SKIN_DISEASE

EPISODES = 1 << ITCH | 1 << REACTIVE_SKIN


@device
def start_healthy(disease: Disease, i: int) -> None:
    disease.lifetime_output[i] = disease.conditions[i] = disease.had_both_sexes[i] = disease.months_lost[i] = 0
    disease.impaired_from[i] = disease.dies_blind[i] = NEVER


@device
def skin_disease_comes_and_goes(tile: Tile, people: People, some: Some, now: int) -> None:
    """A condition can begin only on a day on which snips would be positive.

    For one that lasts for life, the table has its chance in a month of such days. An episode lasts days, so for those
    it has the days ill for each day well, and the month stands for one day picked from it.
    """
    settings, curves, disease, skin = tile.settings, tile.curves, tile.disease, tile.skin
    for slot in each(some):
        i = int32(slot)
        conditions = int32(disease.conditions[i] & ~EPISODES)
        if people.mf[i] > 0:
            positive, key = chance_of_positive_snip(settings, people, skin, i), draw(people.key[i], SKIN_DISEASE, now)
            first = ITCH if now - people.born[i] >= settings.episodes_from_months else ATROPHY
            for condition in range(first, DEPIGMENTATION + 1):
                chance = times(curves[settings.skin_disease + condition], positive)
                if condition < ATROPHY:
                    chance = chance / (ONE + chance)
                conditions = int32(
                    conditions | int32(uniform(draw(key, SKIN_DISEASE, condition)) < chance) << condition
                )
        disease.conditions[i] = conditions


@device
def epilepsy_begins(tile: Tile, people: People, some: Some, now: int) -> None:
    """Each child has one trial, at an age of their own, with a chance that rises with that day's snips."""
    settings, curves, disease, skin = tile.settings, tile.curves, tile.disease, tile.skin
    for slot in each(some):
        i = int32(slot)
        disease.had_both_sexes[i] |= (people.females[i] > 0) & (people.males[i] > 0)
        own_month = times(uniform(draw(people.key[i], EPILEPSY_AGE, 0)), float32(settings.epilepsy_span_months))
        if disease.had_both_sexes[i] and now - people.born[i] == settings.epilepsy_from_months + int32(own_month):
            mf_per_snip = float32(count_mf(settings, curves, people, skin, i, now)) / float32(settings.snips)
            chance = times(settings.epilepsy_chance, exp(times(settings.epilepsy_exponent, log(ONE + mf_per_snip))))
            disease.conditions[i] |= int32(uniform(draw(people.key[i], EPILEPSY_ONSET, 0)) < chance) << EPILEPSY


@device
def count_months_ill(tile: Tile, some: Some) -> None:
    for condition in range(CONDITIONS):
        ill = int64(0)
        for i in each(some):
            ill += tile.disease.conditions[i] >> condition & 1
        if ill:
            fetch_add(tile.tally.burden, MONTHS_ILL + condition, ill)
