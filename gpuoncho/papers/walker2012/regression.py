"""Negative binomial regression of deaths on the baseline's terms and the dose-response.

A point holds the dose-response's four coordinates, the overdispersion, and then the baseline's coefficients.

A coefficient's interval is from the profile likelihood. It is not identified if the interval is open at either end,
which for β1 and β2 includes reaching 0. The attributable risk's interval is by the delta method.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mortality_strata import Strata
from gpuoncho.inference.fit_result import Estimate
from gpuoncho.inference.maximum_likelihood import Peak, maximise_by_scoring, profile_interval, solve_damped
from gpuoncho.papers.walker2012.dose_response import BOUNDS, GAMMA, NO_RESPONSE, Doses, Model, coefficients

OVERDISPERSION, BASELINE = 4, slice(5, None)  # the variance is μ + overdispersion × μ²
POISSON = 1e-7
Z_95 = 1.96


class Regression:
    def __init__(self, strata: Strata, load_sd: float, age_sd_years: float) -> None:
        self.strata, self.scales = strata, (load_sd, age_sd_years)
        self.doses = Doses(strata.mf_per_snip, strata.age, load_sd, age_sd_years)
        self._terms, self._log_years = strata.baseline_terms(), np.log(strata.person_years)
        self.baseline_size = int(np.linalg.matrix_rank(self._terms))
        self._bounds = [*BOUNDS, (POISSON, 1000), *[(-60, 60)] * self._terms.shape[1]]
        # Ratios of gamma functions lose their digits near the Poisson limit, so they are taken as products.
        self._strata_above = len(strata.deaths) - np.bincount(strata.deaths.astype(np.int64)).cumsum()
        self._counts = np.arange(len(self._strata_above))
        self._constant = special.gammaln(strata.deaths + 1).sum()

    def start(self) -> Floats:
        log_rate = math.log(self.strata.deaths.sum() / self.strata.person_years.sum())
        return np.array([*NO_RESPONSE, 0.1, log_rate, *np.zeros(self._terms.shape[1] - 1)])

    def baseline_deaths(self, point: Floats) -> Floats:
        return np.exp(self._log_years + self._terms @ point[BASELINE])

    def _log_expected(self, point: Floats) -> Floats:
        return self._log_years + self._terms @ point[BASELINE] + self.doses.log_risk(point)

    def log_likelihood(self, point: Floats) -> float:
        deaths, log_mean, spread = self.strata.deaths, self._log_expected(point), point[OVERDISPERSION]
        if log_mean.max() > 100:
            return -math.inf
        total = deaths @ log_mean - (deaths + 1 / spread) @ np.log1p(spread * np.exp(log_mean))
        return float(total + self._strata_above @ np.log1p(spread * self._counts) - self._constant)

    def _slopes(self, point: Floats) -> Floats:
        return np.column_stack([self.doses.slopes(point), np.zeros(len(self._terms)), self._terms])

    def _score_and_information(self, point: Floats) -> tuple[Floats, Floats]:
        deaths, mean, spread = self.strata.deaths, np.exp(self._log_expected(point)), point[OVERDISPERSION]
        slopes, weights = self._slopes(point), mean / (1 + spread * mean)
        score, information = slopes.T @ ((deaths - mean) / (1 + spread * mean)), (slopes.T * weights) @ slopes
        score[OVERDISPERSION] = (
            self._strata_above @ (self._counts / (1 + spread * self._counts))
            + (np.log1p(spread * mean) / spread - weights).sum() / spread
            - deaths @ weights
        )
        information[OVERDISPERSION, OVERDISPERSION] = weights @ weights / 2  # exact at the Poisson limit
        return score, information

    def _moving(self, free: Sequence[int]) -> list[int]:
        return [*free, *range(OVERDISPERSION, len(self._bounds))]

    def maximise(self, start: Floats, free: Sequence[int]) -> Peak:
        """Over the baseline, the overdispersion, and the `free` coordinates of the dose-response."""
        point, moving = start.copy(), np.array(self._moving(free))
        point[moving] = point[moving].clip(*np.array(self._bounds)[moving].T)
        # A start far from the data can expect more deaths than a float holds.
        while self.log_likelihood(point) == -math.inf:
            point[BASELINE.start] -= self._log_expected(point).max()
        return maximise_by_scoring(self.log_likelihood, self._score_and_information, point, self._bounds, moving)

    def estimate(self, model: Model, peak: Peak, which: int) -> Estimate:
        """One coefficient, with the interval of its profile likelihood."""
        others, visited = [each for each in model.free if each != which], [peak.at]

        def profile(value: Floats) -> float:
            start = min(visited, key=lambda point: abs(point[which] - value[0])).copy()
            start[which] = value[0]
            found = self.maximise(start, others)
            visited.append(found.at)
            return found.log_likelihood

        ends = profile_interval(profile, peak._replace(at=peak.at[[which]]), [BOUNDS[which]], 0)
        lower, upper = (end if end is None or which == GAMMA else math.exp(end) for end in ends)
        return Estimate(float(coefficients(peak.at)[which]), lower, upper)

    def standard_errors(self, model: Model, point: Floats, slopes: Floats) -> Floats:
        """By the delta method, of quantities whose derivatives by the point's coordinates are the rows of `slopes`."""
        moving = self._moving(model.free)
        information = self._score_and_information(point)[1][np.ix_(moving, moving)]
        slopes = np.pad(slopes, ((0, 0), (0, len(point) - slopes.shape[1])))[:, moving]
        return np.sqrt(np.abs((slopes * solve_damped(information, slopes.T).T).sum(axis=1)))

    def attributable_risk(self, model: Model, point: Floats) -> Estimate:
        """The share of the expected deaths that would not be expected if every load were 0."""
        mean, baseline, slopes = np.exp(self._log_expected(point)), self.baseline_deaths(point), self._slopes(point)
        gradient = mean @ slopes / mean.sum()
        gradient[BASELINE] -= baseline @ self._terms / baseline.sum()
        log_ratio = math.log(mean.sum() / baseline.sum())
        reach = Z_95 * float(self.standard_errors(model, point, gradient[None])[0])
        best, lower, upper = (1 - math.exp(-max(log_ratio + each, 0)) for each in (0, -reach, reach))
        return Estimate(best, None, None) if lower == 0 and upper > 0.99 else Estimate(best, lower, upper)
