"""What infection costs: blindness, and deaths that come early (Walker 2012; Duerr 2002, part B1).

Each strikes when its hazard has used up an exponential allowance drawn at birth.
"""

from .arithmetic import ONE, ZERO, at_least, at_most, decay, log, nearest
from .columns import Floats, float32, int32, int64, starting_at
from .lanes import any_lane, barrier, device, each, fetch_add, times
from .parameters import Settings
from .state import (
    BLIND_MONTHS,
    EXCESS_DEATHS,
    FEMALE,
    MALE,
    MONTHS_LOST,
    NEVER,
    Females,
    Males,
    Past,
    People,
    Tally,
    Tile,
)
from .worms import cut_short

YOUNGEST_MONTHS = float32(30)  # age^γ is infinite at birth, so ages start from the youngest group's midpoint


@device
def exp(x: float) -> float:
    small = decay(at_least(x, -x))
    return ONE / small if x > ZERO else small


@device
def sight_fails(settings: Settings, people: People, tally: Tally, now: int) -> None:
    per_unit, blind = times(settings.blindness_per_mf, settings.mf_per_unit), int64(0)
    monthly, onset = settings.blindness_per_month, int32(now + settings.blindness_lag_months)
    for i in each(settings.people):
        hazard = times(monthly, exp(times(per_unit, float32(people.mf[i])))) if people.mf[i] > 0 else ZERO
        left = at_least(people.sight_left[i] - hazard, -ONE)
        people.sight_left[i] = left
        people.blind_from[i] = min(people.blind_from[i], onset if left < ZERO else int32(NEVER))
        blind += people.blind_from[i] <= now
    if now >= settings.start_month:
        fetch_add(tally.burden, BLIND_MONTHS, blind)


@device
def end_with_hosts(people: People, worms: Females | Males, n: int) -> None:
    for j in each(n):
        cut_short(worms, j, people.last_month[worms.host[j]])


@device
def relative_risk(settings: Settings, load: float, age_months: int) -> float:
    dose = exp(times(settings.mortality_beta3, log(at_least(load / settings.mortality_load_sd, float32(1e-12)))))
    response = times(settings.mortality_beta1, dose) / (ONE + times(settings.mortality_beta2, dose))
    age = at_least(float32(age_months), YOUNGEST_MONTHS) / settings.mortality_age_sd_months
    return exp(at_most(times(response, exp(times(settings.mortality_gamma, log(age)))), float32(20)))


@device
def excess_hazard(settings: Settings, curves: Floats, people: People, past: Past, i: int, now: int) -> float:
    """From the load of some months before, which this month's then takes the place of."""
    lag, age = settings.mortality_lag_months, int32(now - people.born[i])
    loads: Floats = starting_at(past.loads, int64(now % max(lag, 1)) * settings.people)
    load = times(float32(people.mf[i]), settings.mf_per_unit)
    earlier = load if lag == 0 else loads[i] if min(age, now) >= lag else ZERO
    loads[i] = load
    if earlier == ZERO:
        return ZERO
    return times(curves[settings.death_hazard + age], relative_risk(settings, earlier, age) - ONE)


@device
def people_die_early(tile: Tile, past: Past, now: int) -> None:
    """The excess comes on top of the life table's deaths."""
    settings, curves, people, _, females, males, _, tally, _ = tile
    deaths = int64(0)
    for i in each(settings.people):
        hazard = times(settings.mortality_per_female, float32(people.females[i]))
        if settings.mortality_beta1 > ZERO:
            hazard += excess_hazard(settings, curves, people, past, i, now)
        if people.last_month[i] > now:
            people.life_left[i] -= hazard
            if people.life_left[i] < ZERO:
                people.last_month[i] = now
                deaths += 1
                if now >= settings.start_month:
                    lost = curves[settings.months_to_live + now - people.born[i]]
                    fetch_add(tally.burden, EXCESS_DEATHS, int64(1))
                    fetch_add(tally.burden, MONTHS_LOST, int64(nearest(lost)))
    if any_lane(deaths > 0):
        end_with_hosts(people, females, tally.used[FEMALE])
        end_with_hosts(people, males, tally.used[MALE])
    barrier()
