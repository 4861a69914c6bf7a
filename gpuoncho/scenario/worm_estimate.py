"""How many worms a scenario may hold, judged without simulating."""

from typing import Any

from gpuoncho.scenario.biting import max_atp_per_bite, mean_exposure
from gpuoncho.scenario.lifetimes import mean_lifespan_years
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.varying import least

# Of the most that flies could carry. Few people have the loads that would bring these forms near it.
LIKELY_UPTAKE = {"uptake": 1, "filipe": 0.15, "epioncho": 0.15}
GENERATIONS_IN_A_LIFE = 3  # of worms, in a host of average age


def likely_atp_per_bite(scenario: Scenario) -> float:
    """From flies at about their most infective."""
    return max_atp_per_bite(scenario) * LIKELY_UPTAKE[scenario.vector.form]


def worms_a_year(scenario: Scenario, atp: Any) -> Any:
    """That establish in a man of average exposure, at one ATP or an array."""
    rules = scenario.establishment
    crowding = rules.atp_constraint * atp
    return atp * (rules.success + rules.success_limit * crowding) / (1 + crowding)


def steady_worms_a_year(scenario: Scenario, atp: float) -> float:
    """Roughly, with the help that the worms which he then has give to others."""
    rules, unaided = scenario.establishment, worms_a_year(scenario, atp)
    worms = unaided
    for _ in range(GENERATIONS_IN_A_LIFE):
        burden = rules.burden_slope * worms * mean_lifespan_years(scenario.worms) / 2
        worms = unaided * max((1 + rules.burden_limit * burden) / (1 + burden), 1)
    return worms


def likely_females(scenario: Scenario, annual_biting_rate: Any, seeded: bool = True) -> Any:
    """What flies at their most infective would sustain, at one rate or an array. Pools start at this size, and grow."""
    rules, run = scenario.establishment, scenario.run
    years = least(0.85 * mean_lifespan_years(scenario.worms), run.burn_in_years + run.years)  # hosts leave too
    per_arrival = scenario.population.people * mean_exposure(scenario) * years / 2
    arrivals = worms_a_year(
        scenario, annual_biting_rate * likely_atp_per_bite(scenario) + scenario.transmission.external_atp
    )
    return per_arrival * (arrivals + (run.seeding_worms_per_year if seeded else 0) + rules.fixed_per_year)
