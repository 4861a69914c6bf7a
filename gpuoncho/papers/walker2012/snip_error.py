"""Regression calibration: each load is replaced by the true load that is expected of someone with that count.

A share of people have no mf, and the others' true loads are log-normal. That distribution is fitted to the person-years
in each class of load. Each snip is a negative binomial count around its person's true load.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mortality_strata import LOADS_FROM, group_of
from gpuoncho.inference.maximum_likelihood import maximise

MIN_CLASSES = 4  # one more than the distribution has parameters
LOG_LOADS = np.linspace(-7, 15, 2201)
BOUNDS = ((-12.0, 12.0), (-4.0, 10.0), (-2.0, 1.5))  # the logit of the share with none, the mean log and ln of its SD


class TrueLoads(NamedTuple):
    share_with_none: float
    log_mean: float
    log_sd: float

    def weights(self) -> Floats:
        """The share of everyone who are at each of `LOG_LOADS`."""
        return (1 - self.share_with_none) * special.softmax(-0.5 * ((LOG_LOADS - self.log_mean) / self.log_sd) ** 2)


class Snips(NamedTuple):
    number: int
    k: float  # of one snip; infinite for Poisson

    def chance_below(self, totals: Floats) -> Floats:
        """(total, true load): that a person's snips hold fewer mf than a total of 1 or more."""
        mean, k = self.number * np.exp(LOG_LOADS), self.number * self.k
        if math.isinf(k):
            return special.gammaincc(totals[:, None], mean)
        return special.betainc(k, totals[:, None], k / (k + mean))

    def log_chance(self, totals: Floats) -> Floats:
        """(total, true load), but for a term in the total alone, which is 0 for a total of 0."""
        mean, k = self.number * np.exp(LOG_LOADS), self.number * self.k
        if math.isinf(k):
            return totals[:, None] * np.log(mean) - mean
        return -totals[:, None] * np.log1p(k / mean) - k * np.log1p(mean / k)


def fit_true_loads(mf_per_snip: Floats, person_years: Floats, snips: Snips) -> tuple[TrueLoads, bool]:
    """And whether the search converged. The data are person-years by class; an empty class joins the one below."""
    classes, members = np.unique(group_of(mf_per_snip, LOADS_FROM), return_inverse=True)
    shares = np.bincount(members, person_years) / person_years.sum()
    below = snips.chance_below(snips.number * np.array(LOADS_FROM, float)[classes[1:]])
    chances = np.diff(below, axis=0, prepend=0, append=1)

    def loads_at(point: Floats) -> TrueLoads:
        return TrueLoads(float(special.expit(point[0])), float(point[1]), math.exp(point[2]))

    def log_likelihood(point: Floats) -> float:
        expected = chances @ loads_at(point).weights()
        expected[0] += loads_at(point).share_with_none
        return float(shares @ np.log(np.maximum(expected, 1e-300)))

    peak = maximise(log_likelihood, [0, 2, 0.4], BOUNDS)
    return loads_at(peak.at), peak.converged


def expected_loads(mf_per_snip: Floats, loads: TrueLoads, snips: Snips) -> Floats:
    """A stratum's mean falls between whole counts, and is taken as a mixture of the two."""
    counts = snips.number * mf_per_snip
    totals = np.unique([np.floor(counts), np.ceil(counts)])
    log_prior = np.log(np.maximum(loads.weights(), 1e-300))
    expected = []
    for some in np.array_split(totals, math.ceil(len(totals) / 500)):
        with_none = np.where(some == 0, math.log(loads.share_with_none), -np.inf)
        posterior = special.softmax(np.column_stack([with_none, snips.log_chance(some) + log_prior]), axis=1)
        expected.append(posterior[:, 1:] @ np.exp(LOG_LOADS))
    return np.interp(counts, totals, np.concatenate(expected))
