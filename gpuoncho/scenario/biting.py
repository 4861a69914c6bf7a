"""Who is bitten, and how infective flies can become."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpuoncho.scenario.biology import Exposure, Population
from gpuoncho.scenario.lifetimes import share_staying
from gpuoncho.scenario.schema import Scenario

DAYS_IN_A_YEAR = 365


def exposure_by_age(exposure: Exposure, population: Population) -> NDArray[np.float64]:
    """For men, then women, at each month of age. `female_relative` comes on top."""
    staying = share_staying(population)
    years = np.arange(len(staying)) / 12
    if exposure.form == "ramp":
        return np.tile(np.minimum(years / exposure.full_age_years, 1), (2, 1))
    if exposure.form == "points":
        return np.tile(np.interp(years + 1 / 24, exposure.ages_years, exposure.by_age), (2, 1))
    # Filipe 2005, equation 1: each sex's curve has mean 1, and so has the population.
    beyond = years + 1 / 24 - exposure.childhood_years
    declines = np.array([[exposure.male_decline], [exposure.female_decline]])
    curves = np.where(beyond < 0, exposure.childhood_relative, np.exp(-declines * beyond))
    means = np.average(curves, axis=1, weights=staying, keepdims=True)
    return curves / means / max(1 + population.female_share * (exposure.female_relative - 1), 1e-9)


def mean_exposure(scenario: Scenario) -> float:
    # The index has a mean of 1 whatever its shape, so rows that differ only in that share an answer.
    return _mean_exposure(scenario.exposure.model_copy(update={"individual_shape": 1}), scenario.population)


@lru_cache(maxsize=256)
def _mean_exposure(exposure: Exposure, population: Population) -> float:
    men, women = np.average(exposure_by_age(exposure, population), axis=1, weights=share_staying(population)).tolist()
    return (1 - population.female_share) * men + population.female_share * exposure.female_relative * women


def l3_loss_rate(scenario: Scenario) -> float:
    """A year, from a fly with no load: by its death, the larva's, or shedding."""
    vector = scenario.vector
    return vector.death_rate + vector.l3_death_rate + vector.l3_shed_share * DAYS_IN_A_YEAR / vector.cycle_days


def max_atp_per_bite(scenario: Scenario) -> float:
    """The L3 in a fly when the kernels' uptake is 1, which it cannot pass by much."""
    flies, vector = scenario.transmission, scenario.vector
    if vector.form == "uptake":
        return flies.l3_per_larva * flies.human_blood_share * flies.uptake_limit
    larvae_a_year = vector.larval_success * flies.human_blood_share * DAYS_IN_A_YEAR / vector.cycle_days
    if vector.form == "filipe":
        return larvae_a_year / vector.death_rate_per_mf
    to_l3 = vector.l2_rate / (vector.l2_rate + vector.death_rate)
    return larvae_a_year / vector.larval_crowding * to_l3 / l3_loss_rate(scenario)
