"""How many worms a scenario may hold, judged without simulating."""

from gpuoncho.scenario.biting import mean_exposure, most_atp_per_bite
from gpuoncho.scenario.lifetimes import mean_lifespan_years
from gpuoncho.scenario.schema import Scenario

MOST_FEMALES = 2_000_000_000  # a pool's slots are numbered in 32 bits
# Of the most that flies could carry. Few people have the loads that would bring these forms near it.
LIKELY_UPTAKE = {"uptake": 1, "filipe": 0.15, "epioncho": 0.15}


def likely_females(scenario: Scenario, annual_biting_rate: float) -> float:
    """What flies at their most infective would sustain. A run's pools start at this size, and can grow."""
    rules, run = scenario.establishment, scenario.run
    atp = annual_biting_rate * most_atp_per_bite(scenario) * LIKELY_UPTAKE[scenario.vector.form]
    atp += scenario.transmission.external_atp
    crowding = rules.atp_constraint * atp
    arrivals = atp * (rules.success + rules.success_limit * crowding) / (1 + crowding)
    arrivals += run.seeding_worms_per_year + rules.fixed_per_year
    years = min(0.85 * mean_lifespan_years(scenario.worms), run.burn_in_years + run.years)  # hosts leave too
    return scenario.population.people * mean_exposure(scenario) * arrivals * years / 2
