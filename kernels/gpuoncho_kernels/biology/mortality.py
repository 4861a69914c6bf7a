"""Deaths that infection brings early (Walker 2012; Duerr 2002, part B1).

One comes when its hazard has used up an exponential allowance drawn at birth.
"""

from ..machine.arithmetic import ONE, ZERO, at_least, at_most, exp, log, nearest
from ..machine.columns import Floats, Int32s, float32, int32, int64, starting_at
from ..machine.hands import Some
from ..machine.lanes import as_float, device, each, fetch_add, outlined, times
from ..parameters import Settings
from ..state import EXCESS_DEATHS, FEMALE, MALE, MONTHS_LOST, Females, Males, Past, People, Tally, Tile
from .worms import cut_short

YOUNGEST_MONTHS = float32(30)  # age^γ is infinite at birth, so ages start from the youngest group's midpoint


@device
def count_death(settings: Settings, tally: Tally, months_lost: int, now: int) -> None:
    if now >= settings.start_month:
        fetch_add(tally.burden, EXCESS_DEATHS, int64(1))
        fetch_add(tally.burden, MONTHS_LOST, int64(months_lost))


@device
def shorten_life(tile: Tile, people: People, i: int, last_month: int) -> None:
    """`worms_end_with_hosts` follows, by when a newborn may have the place."""
    people.last_month[i] = last_month
    tile.person_scratch.worms_end[i] = min(tile.person_scratch.worms_end[i], last_month)


@device
def _end_with_hosts(worms_end: Int32s, worms: Females | Males, n: int) -> None:
    for j in each(n):
        cut_short(worms, j, worms_end[worms.host[j]])


@outlined
def worms_end_with_hosts(tile: Tile) -> None:
    _end_with_hosts(tile.person_scratch.worms_end, tile.females, tile.tally.used[FEMALE])
    _end_with_hosts(tile.person_scratch.worms_end, tile.males, tile.tally.used[MALE])


@device
def _find_excess_risks(settings: Settings, people: People, some: Some, loads: Floats, now: int) -> None:
    """Puts the relative risk, less 1, in the place of each load."""
    beta1, beta2, beta3 = settings.mortality_beta1, settings.mortality_beta2, settings.mortality_beta3
    gamma, load_sd, age_sd = settings.mortality_gamma, settings.mortality_load_sd, settings.mortality_age_sd_months
    for i in each(some):
        dose = exp(times(beta3, log(at_least(loads[i] / load_sd, float32(1e-12)))))
        response = times(beta1, dose) / (ONE + times(beta2, dose))
        age = at_least(float32(int32(now - people.born[i])), YOUNGEST_MONTHS) / age_sd
        risk = exp(at_most(times(response, exp(times(gamma, log(age)))), float32(20)))
        loads[i] = risk - ONE if loads[i] > ZERO else ZERO


@device
def _find_earlier_loads(settings: Settings, people: People, past: Past, some: Some, earlier: Floats, now: int) -> None:
    """Those of the lag's length before, which this month's then take the place of."""
    lag, per_unit, founded = settings.mortality_lag_months, settings.mf_per_unit, settings.founded
    loads: Floats = starting_at(past.loads, int64(now % max(lag, 1)) * settings.people)
    for i in each(some):
        load, stored = times(as_float(people.mf[i]), per_unit), loads[i]
        stored = stored if now - max(people.born[i], founded) >= lag else ZERO
        earlier[i], loads[i] = load if lag == 0 else stored, load


@device
def people_die_early(tile: Tile, people: People, some: Some, now: int) -> bool:
    """Returns whether any do. The excess comes on top of the life table's deaths."""
    settings, curves, tally = tile.settings, tile.curves, tile.tally
    any_die, risks, by_load = False, people.for_worms, settings.mortality_beta1 > ZERO
    if by_load:
        _find_earlier_loads(settings, people, tile.past, some, risks, now)
        _find_excess_risks(settings, people, some, risks, now)
    for i in each(some):
        hazard, age = times(settings.mortality_per_female, float32(people.females[i])), int32(now - people.born[i])
        if by_load:
            hazard += times(curves[settings.death_hazard + age], risks[i])
        if people.last_month[i] > now:
            people.life_left[i] -= hazard
            if people.life_left[i] < ZERO:
                shorten_life(tile, people, i, now)
                any_die = True
                count_death(settings, tally, nearest(curves[settings.months_to_live + age]), now)
    return any_die
