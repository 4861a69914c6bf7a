"""Simulated strata of the size of Walker's cohort, whose own are not public."""

import numpy as np
from scipy import special

from gpuoncho.fitting.inputs import scenario_to_fit
from gpuoncho.fitting.maximum_likelihood import Vector
from gpuoncho.fitting.mortality.dose_response import AGE_SD_YEARS, LOAD_SD, NO_RESPONSE, Doses
from gpuoncho.fitting.mortality.snip_error import TrueLoads
from gpuoncho.fitting.mortality.strata import Strata
from gpuoncho.formats.sexes import SEXES
from gpuoncho.results.cohort import AGES_FROM, LOADS_FROM, group_of
from gpuoncho.scenario.lifetimes import share_alive, share_staying

PERSON_YEARS, DEATHS = 2_454_941, 23_333  # Table 1
# The caption of Figure S2, at k = 15. Its p is taken to be the share with no mf; the protocol that says was not seen.
LOADS = TrueLoads(0.43, 1.88, 1.60)
HIGHEST_LOAD = 1000  # the log-normal's tail goes on past any load that is seen


def expected_strata(truth: Vector, load_sd: float = LOAD_SD) -> Strata:
    """With the default preset's ages and life table, scaled to the paper's deaths. Loads have no snip error.

    The paper's loads are of all ages together. Here they rise with age as exposure does, about the same mean.
    """
    biology = scenario_to_fit({}, None)
    alive, people = share_alive(biology.population), share_staying(biology.population)[:-1]
    ages = (np.arange(len(people)) + 0.5) / 12
    groups = group_of(ages, AGES_FROM)
    shares = np.bincount(groups, people)
    age, hazard = (np.bincount(groups, people * each) / shares for each in (ages, 1 - alive[1:] / alive[:-1]))
    exposure = np.minimum(age / biology.exposure.full_age_years, 1)
    log_mean = LOADS.log_mean + np.log(exposure / np.average(exposure, weights=shares))[:, None]

    with np.errstate(divide="ignore"):
        edges = (np.log([*LOADS_FROM, HIGHEST_LOAD]) - log_mean) / LOADS.log_sd
    in_class = np.diff(special.ndtr(edges))
    total_load = np.exp(log_mean + LOADS.log_sd**2 / 2) * np.diff(special.ndtr(edges - LOADS.log_sd))
    in_class[:, 0] += LOADS.share_with_none / (1 - LOADS.share_with_none)

    shape = (len(SEXES), *in_class.shape)
    sex, group, _ = np.indices(shape).reshape(3, -1)
    load, years = (np.broadcast_to(each, shape).ravel() for each in (total_load / in_class, shares[:, None] * in_class))
    years = years * PERSON_YEARS / years.sum()
    deaths = years * hazard[group] * np.exp(Doses(load, age[group], load_sd, AGE_SD_YEARS).log_risk(truth))
    factors = {"age_group": group, "sex": np.array(SEXES)[sex]}
    return Strata(age[group], load, years, deaths * DEATHS / deaths.sum(), factors)


def spread_of_loads() -> float:
    """The standard deviation of the strata's mean loads, which is how the paper describes its divisor."""
    return float(expected_strata(np.array(NO_RESPONSE)).mf_per_snip.std())


def drawn_strata(truth: Vector, seed: int, load_sd: float = LOAD_SD, overdispersion: float = 0.01) -> Strata:
    strata, random = expected_strata(truth, load_sd), np.random.default_rng(seed)
    deaths = random.poisson(random.gamma(1 / overdispersion, overdispersion * strata.deaths))
    return Strata(strata.age, strata.mf_per_snip, strata.person_years, deaths.astype(float), strata.factors)
