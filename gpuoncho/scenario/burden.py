"""How many worms a scenario may hold, judged without simulating."""

from collections.abc import Callable

from gpuoncho.scenario.biting import mean_exposure, most_atp_per_bite
from gpuoncho.scenario.lifetimes import mean_lifespan_years
from gpuoncho.scenario.schema import Scenario

MOST_FEMALES = 2_000_000_000  # a pool's slots are numbered in 32 bits
# Of the most that flies could carry. Few people have the loads that would bring these forms near it.
LIKELY_UPTAKE = {"uptake": 1, "filipe": 0.15, "epioncho": 0.15}


def likely_females(scenario: Scenario) -> Callable[[float], float]:
    """By biting rate, what flies at their most infective would sustain. Pools start at this size, and can grow."""
    rules, run = scenario.establishment, scenario.run
    per_bite = most_atp_per_bite(scenario) * LIKELY_UPTAKE[scenario.vector.form]
    years = min(0.85 * mean_lifespan_years(scenario.worms), run.burn_in_years + run.years)  # hosts leave too
    per_arrival = scenario.population.people * mean_exposure(scenario) * years / 2

    def at(annual_biting_rate: float) -> float:
        atp = annual_biting_rate * per_bite + scenario.transmission.external_atp
        crowding = rules.atp_constraint * atp
        arrivals = atp * (rules.success + rules.success_limit * crowding) / (1 + crowding)
        return per_arrival * (arrivals + run.seeding_worms_per_year + rules.fixed_per_year)

    return at
