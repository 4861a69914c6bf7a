"""How many worms a scenario may hold, judged without simulating."""

import numpy as np

from gpuoncho.scenario.lifetimes import share_staying
from gpuoncho.scenario.schema import Scenario

MOST_FEMALES = 2_000_000_000  # a pool's slots are numbered in 32 bits


def most_atp_per_bite(scenario: Scenario) -> float:
    flies = scenario.transmission
    return flies.l3_per_larva * flies.human_blood_share * flies.uptake_limit


def likely_females(scenario: Scenario, annual_biting_rate: float) -> float:
    """What flies at their most infective would sustain. A run's pools start at this size, and can grow."""
    population, exposure, rules, run = scenario.population, scenario.exposure, scenario.establishment, scenario.run
    staying = share_staying(population)
    by_age = np.average(np.minimum(np.arange(len(staying)) / (12 * exposure.full_age_years), 1), weights=staying)
    by_sex = 1 + population.female_share * (exposure.female_relative - 1)

    atp = annual_biting_rate * most_atp_per_bite(scenario) + scenario.transmission.external_atp
    crowding = rules.atp_constraint * atp
    arrivals = atp * (rules.success + rules.success_limit * crowding) / (1 + crowding) + run.seeding_worms_per_year
    years = min(0.85 * scenario.worms.lifespan_mean_years, run.burn_in_years + run.years)  # hosts leave too
    return float(population.people * by_age * by_sex * arrivals * years / 2)
