"""Simulated strata of the size of Walker's cohort, whose own are not public, and the load_sd that they imply.

The presets use the paper's coefficients, so they need its divisor of loads, which it does not print. Their `load_sd` of
69 is a calibration: the value at which the sigmoid form has the paper's attributable risk, 5.9%, in a simulated cohort
like the paper's. That cohort has the paper's distribution of loads, read as log-normal up to 1,000 mf per snip and
scaled to rise with age. It has the paper's lag of two years and mean follow-up of 8.3 years, so it holds few infants.

`python validation/mortality_cohorts.py calibration` shows how the answer depends on those choices. The divisor is 66 if
loads end at 500; 89 if they are gamma distributed; 53 if 57% of people have no mf, not 43%; and 94 with no follow-up,
no lag, and infants with up to an adult's load, as in `simulated-cohort`.

The other two forms are a check, and come out too high: 9.3% for the linear against the paper's 5.3%, and 8.8% for the
hyperbolic against 7.3%. The linear form has no ceiling, so its risk depends on the heaviest loads, which the paper
describes least.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, special

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mortality_strata import AGES_FROM, LOADS_FROM, Strata, group_of
from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.inference.trial_scenarios import scenario_to_fit
from gpuoncho.papers.walker2012.dose_response import AGE_SD_YEARS, LOAD_SD, NO_RESPONSE, Doses, point_of
from gpuoncho.papers.walker2012.snip_error import TrueLoads
from gpuoncho.scenario.lifetimes import share_alive, share_staying
from gpuoncho.scenario.outcomes import MORTALITY_FORMS

PERSON_YEARS, DEATHS = 2_454_941, 23_333  # Table 1
# The caption of Figure S2, at k = 15. Its p is taken to be the share with no mf; the protocol that says was not seen.
LOADS = TrueLoads(0.43, 1.88, 1.60)
HIGHEST_LOAD = 1000  # the log-normal's tail extends past any load that is seen
ATTRIBUTABLE_RISKS = {"linear": 0.053, "hyperbolic": 0.073, "sigmoid": 0.059}  # Table 3
LOAD_SD_RANGE = (20, 1000)


class Design(NamedTuple):
    follow_up_years: float  # the mean, from a person's first survey; 0 counts a village's people as they stand
    lag_years: float  # the load is that of this long before
    loads: TrueLoads = LOADS
    highest_load: float = HIGHEST_LOAD
    # The highest load is otherwise an adult's at any age, and in an infant that can mean many deaths a person-year.
    highest_load_rises: bool = True
    gamma_loads: bool = False  # in place of the log-normal, with its mean and median but a shorter tail


# People join the paper's cohort at a survey and then grow older, so it holds few infants, whose death rate is high.
PAPER = Design(follow_up_years=8.3, lag_years=2)  # Table 1, and the Methods
CENSUS = Design(follow_up_years=0, lag_years=0, highest_load_rises=False)


def _time_at_each_age(staying: Floats, alive: Floats, follow_up_years: float) -> Floats:
    """By month of age, in proportion. People join at the village's ages, and follow-up ends at a constant rate."""
    if not follow_up_years:
        return staying
    return alive * signal.lfilter([1], [1, -math.exp(-1 / (12 * follow_up_years))], staying / alive)


def _classes_of_load(log_mean: Floats, highest: Floats, design: Design) -> tuple[Floats, Floats]:
    """(age group, class of load), among those with mf: the share in the class, and that times its mean load."""
    log_sd, edges = design.loads.log_sd, np.minimum([*LOADS_FROM, np.inf], highest)
    mean = np.exp(log_mean + log_sd**2 / 2)
    if design.gamma_loads:
        shape = optimize.brentq(lambda k: special.gammaincinv(k, 0.5) / k - math.exp(-(log_sd**2) / 2), 0.01, 100)
        above, load_above = (special.gammaincc(k, edges * shape / mean) for k in (shape, shape + 1))
        return -np.diff(above), -mean * np.diff(load_above)
    with np.errstate(divide="ignore"):
        scores = (np.log(edges) - log_mean) / log_sd
    return np.diff(special.ndtr(scores)), mean * np.diff(special.ndtr(scores - log_sd))


def expected_strata(truth: Floats, load_sd: float = LOAD_SD, design: Design = PAPER) -> Strata:
    """With the core preset's ages and life table, scaled to the paper's deaths. Loads have no snip error.

    The paper's loads are of all ages together. Here they rise with age as exposure does, about the same mean.
    """
    biology, loads = scenario_to_fit({"preset": "core"}, None), design.loads
    alive = share_alive(biology.population)
    people = _time_at_each_age(share_staying(biology.population)[:-1], alive[:-1], design.follow_up_years)
    ages = (np.arange(len(people)) + 0.5) / 12
    groups = group_of(ages, AGES_FROM)
    shares = np.bincount(groups, people)
    age, hazard, age_at_load = (
        np.bincount(groups, people * each) / shares
        for each in (ages, 1 - alive[1:] / alive[:-1], np.maximum(ages - design.lag_years, 0))
    )
    exposure = np.minimum(age_at_load / biology.exposure.full_age_years, 1)
    log_mean = loads.log_mean + np.log(exposure / np.average(exposure, weights=shares))[:, None]

    highest = design.highest_load * (exposure if design.highest_load_rises else np.ones_like(exposure))
    in_class, total_load = _classes_of_load(log_mean, highest[:, None], design)
    in_class[:, 0] += loads.share_with_none / (1 - loads.share_with_none)

    sex, group, load_class = np.nonzero(np.broadcast_to(in_class, (len(SEXES), *in_class.shape)))
    load, years = (
        total_load[group, load_class] / in_class[group, load_class],
        shares[group] * in_class[group, load_class],
    )
    years = years * PERSON_YEARS / years.sum()
    deaths = years * hazard[group] * np.exp(Doses(load, age[group], load_sd, AGE_SD_YEARS).log_risk(truth))
    factors = {"age_group": group, "sex": np.array(SEXES)[sex]}
    return Strata(age[group], load, years, deaths * DEATHS / deaths.sum(), factors)


def drawn_strata(
    truth: Floats, seed: int, load_sd: float = LOAD_SD, overdispersion: float = 0.01, design: Design = PAPER
) -> Strata:
    strata, random = expected_strata(truth, load_sd, design), np.random.default_rng(seed)
    deaths = random.poisson(random.gamma(1 / overdispersion, overdispersion * strata.deaths))
    return Strata(strata.age, strata.mf_per_snip, strata.person_years, deaths.astype(float), strata.factors)


def expected_risk(form: str, load_sd: float, design: Design = PAPER) -> float:
    """The attributable risk in a simulated cohort where Table 3's coefficients are true. No number is drawn."""
    usual = expected_strata(np.array(NO_RESPONSE), design=design)
    log_risk = Doses(usual.mf_per_snip, usual.age, load_sd, AGE_SD_YEARS).log_risk(point_of(*MORTALITY_FORMS[form]))
    return 1 - 1 / float(np.average(np.exp(np.minimum(log_risk, 100)), weights=usual.deaths))


def calibrated_load_sd(form: str = "sigmoid", design: Design = PAPER, risk: float | None = None) -> float:
    """The divisor at which the form has this attributable risk, which by default is the paper's."""
    wanted = ATTRIBUTABLE_RISKS[form] if risk is None else risk
    return float(optimize.brentq(lambda each: expected_risk(form, each, design) - wanted, *LOAD_SD_RANGE, xtol=1e-4))
