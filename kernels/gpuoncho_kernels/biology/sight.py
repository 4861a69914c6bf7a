"""Blindness, by EPIONCHO-IBM's hazard or by ONCHOSIM's threshold on the mf of a lifetime."""

from ..machine.arithmetic import ONE, ZERO, at_least, exp
from ..machine.columns import Floats, Uint32s, float32, int32, int64
from ..machine.hands import Some
from ..machine.lanes import as_float, device, each, fetch_add, in_vectors_of, times
from ..machine.pools import NEVER
from ..machine.random import draw, sample, uniform, upper_half
from ..parameters import Settings
from ..state import BLIND_MONTHS, FULL_OUTPUT, IMPAIRED_SIGHT, People, Tile
from .draws import LIFE_LOST, SUSCEPTIBILITY
from .mortality import count_death, shorten_life

FEMALES_PER_UNIT = float32(1 / FULL_OUTPUT)  # a division by a power of two would compile to a product that can be fused


@device
def sight_fails(tile: Tile, people: People, some: Some, now: int) -> None:
    """Once the hazard has used up an exponential allowance drawn at birth."""
    settings = tile.settings
    per_unit, blind = times(settings.blindness_per_mf, settings.mf_per_unit), int32(0)
    monthly, onset = settings.blindness_per_month, int32(now + settings.blindness_lag_months)
    for i in each(some):
        mf = as_float(people.mf[i])
        hazard = times(monthly, exp(times(per_unit, mf))) if mf > ZERO else ZERO
        left = at_least(people.sight_left[i] - hazard, -ONE)
        people.sight_left[i] = left
        people.blind_from[i] = min(people.blind_from[i], onset if left < ZERO else int32(NEVER))
        blind = int32(blind + (people.blind_from[i] <= now))
        in_vectors_of(16)
    if blind and now >= settings.start_month:
        fetch_add(tile.tally.burden, BLIND_MONTHS, int64(blind))


@device
def eyes_are_damaged(tile: Tile, people: People, some: Some, outputs: Uint32s, now: int) -> None:
    """This month's mf do their harm after the lag, so a threshold that they cross is dated that far ahead."""
    settings, curves, disease = tile.settings, tile.curves, tile.disease
    onset = int32(now + settings.blindness_lag_months)
    for i in each(some):
        if outputs[i] != 0:
            disease.lifetime_output[i] += int64(outputs[i])
            susceptibility = sample(curves, settings.susceptibility, draw(people.key[i], SUSCEPTIBILITY, 0))
            damage = times(susceptibility, times(float32(disease.lifetime_output[i]), FEMALES_PER_UNIT))
            if damage >= settings.blind_at_damage:
                people.blind_from[i] = min(people.blind_from[i], onset)
            if ZERO < settings.impaired_at_damage <= damage:
                disease.impaired_from[i] = min(disease.impaired_from[i], onset)


@device
def month_of_natural_death(settings: Settings, curves: Floats, people: People, i: int, bits: int) -> int:
    """A stay ends in death or in a move. Those who move away live on by the life table."""
    age = int32(people.last_month[i] - people.born[i])
    dying = curves[settings.death_hazard + age]
    leaving = dying + times(ONE - dying, settings.emigration_per_month)
    if times(uniform(bits), leaving) >= dying:
        alive, outlived = ONE, uniform(upper_half(bits))
        while alive > outlived and age < settings.ages - 1:
            age = int32(age + 1)
            alive = times(alive, ONE - curves[settings.death_hazard + age])
    return int32(people.born[i] + age)


@device
def life_is_shortened(tile: Tile, people: People, i: int, now: int) -> bool:
    """Returns whether they now die before they would have left the village."""
    settings, disease = tile.settings, tile.disease
    natural = month_of_natural_death(settings, tile.curves, people, i, draw(people.key[i], LIFE_LOST, 0))
    share = times(settings.most_life_lost, uniform(draw(people.key[i], LIFE_LOST, 1)))
    lost = int32(times(share, float32(int32(natural - now + 1))))
    if lost == 0 or natural - lost > people.last_month[i]:
        return False
    shorten_life(tile, people, i, int32(natural - lost))
    disease.dies_blind[i], disease.months_lost[i] = natural - lost, lost
    return True


@device
def damage_shows(tile: Tile, people: People, some: Some, now: int) -> bool:
    """Returns whether anyone's life has been shortened."""
    settings, disease, blind, shortened = tile.settings, tile.disease, int64(0), False
    for slot in each(some):
        i = int32(slot)
        blind += people.blind_from[i] <= now
        impaired = disease.impaired_from[i] <= now < people.blind_from[i]
        disease.conditions[i] = disease.conditions[i] & ~(1 << IMPAIRED_SIGHT) | int32(impaired) << IMPAIRED_SIGHT
        if people.blind_from[i] == now and settings.most_life_lost > ZERO:
            shortened |= life_is_shortened(tile, people, i, now)
        if disease.dies_blind[i] == now:
            count_death(settings, tile.tally, disease.months_lost[i], now)
    if blind and now >= settings.start_month:
        fetch_add(tile.tally.burden, BLIND_MONTHS, blind)
    return shortened
