"""Who comes to a round on average, judged without simulating."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.scenario.biology import Participation, Population
from gpuoncho.scenario.dates import age_in_months
from gpuoncho.scenario.lifetimes import share_aged, share_staying
from gpuoncho.scenario.programmes import Treatment
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.varying import by_row, from_rows, least

ROUNDING = 0.005  # a shortfall under this does not show in a whole percentage


@lru_cache(maxsize=256)
def weights_by_age(participation: Participation, population: Population) -> NDArray[np.float64]:
    """For men and for women, at each month of age."""
    months = np.arange(age_in_months(population.survival_ages_years[-1]) + 1)
    group = np.searchsorted([age_in_months(age) for age in participation.ages_years], months, side="right") - 1
    return np.array([participation.male_weights, participation.female_weights])[:, group]


def _shares_by_sex(scenario: Scenario, programme: Treatment) -> NDArray[np.float64]:
    """Of everyone, the men and the women whom it is for."""
    women = scenario.population.female_share
    return np.array([1 - women, women]) * [programme.sex in (None, sex) for sex in SEXES]


def eligible_share(scenario: Scenario, programme: Treatment) -> float:
    """On average; in any one village it varies."""
    old_enough = share_aged(scenario.population, programme.min_age_years, programme.below_age_years)
    return old_enough * float(_shares_by_sex(scenario, programme).sum()) * (1 - scenario.participation.never_treated)


def share_reached(scenario: Scenario, programme: Treatment) -> float:
    """Of everyone, in the round that aims highest. With weights, the keenest groups run out of people first."""
    participation, population, coverage = scenario.participation, scenario.population, max(programme.shares())
    if not participation.has_weights():
        return least(coverage, eligible_share(scenario, programme))
    staying, willing = share_staying(population), 1 - participation.never_treated
    people = np.outer(_shares_by_sex(scenario, programme), staying / staying.sum())
    below = None if programme.below_age_years is None else age_in_months(programme.below_age_years)
    of_age = slice(age_in_months(programme.min_age_years), below)
    people, weights = people[:, of_age], weights_by_age(participation, population)[:, of_age]
    if not (total := willing * float((people * weights).sum())):
        return 0
    weights, which = np.unique(weights, return_inverse=True)
    chances = np.minimum(weights * by_row(least(coverage, willing) / total), 1)
    return willing * from_rows((chances * np.bincount(which.ravel(), people.ravel())).sum(axis=1, keepdims=True))


def out_of_reach(scenario: Scenario, programme: Treatment) -> bool:
    if programme.coverage_of_eligible is not None:
        return False
    coverage = max(programme.shares())
    return bool(coverage > least(eligible_share(scenario, programme), share_reached(scenario, programme) + ROUNDING))
