"""Negative binomial regression of deaths on the baseline's terms and the dose-response.

A point holds the dose-response's four coordinates, the overdispersion, and then the baseline's coefficients. There can
be dozens of those, so the search is Fisher scoring: differences would take a likelihood for each at every step.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpuoncho.fitting.estimates import Estimate
from gpuoncho.fitting.maximum_likelihood import Peak, Vector, profile_interval
from gpuoncho.fitting.mortality.dose_response import BOUNDS, GAMMA, NO_RESPONSE, Doses, Model, coefficients
from gpuoncho.fitting.mortality.strata import Strata

OVERDISPERSION, BASELINE = 4, slice(5, None)  # the variance is μ + overdispersion × μ²
POISSON = 1e-7
MOST_STEPS, SMALLEST_GAIN = 300, 1e-6
RIDGE = 1e-11  # relative; it lets terms that repeat each other be solved for
Z_95 = 1.96


class Regression:
    def __init__(self, strata: Strata, load_sd: float, age_sd_years: float) -> None:
        self.strata, self.scales = strata, (load_sd, age_sd_years)
        self.doses = Doses(strata.mf_per_snip, strata.age, load_sd, age_sd_years)
        self._terms, self._log_years = strata.baseline_terms(), np.log(strata.person_years)
        self.baseline_size = int(np.linalg.matrix_rank(self._terms))
        self._low, self._high = np.array([*BOUNDS, (POISSON, 1000), *[(-60, 60)] * self._terms.shape[1]]).T
        # Ratios of gamma functions lose their digits near the Poisson limit, so they are taken as products.
        self._strata_above = len(strata.deaths) - np.bincount(strata.deaths.astype(np.int64)).cumsum()
        self._counts = np.arange(len(self._strata_above))
        self._constant = special.gammaln(strata.deaths + 1).sum()

    def start(self) -> Vector:
        log_rate = math.log(self.strata.deaths.sum() / self.strata.person_years.sum())
        return np.array([*NO_RESPONSE, 0.1, log_rate, *np.zeros(self._terms.shape[1] - 1)])

    def baseline_deaths(self, point: Vector) -> Vector:
        return np.exp(self._log_years + self._terms @ point[BASELINE])

    def _log_expected(self, point: Vector) -> Vector:
        return self._log_years + self._terms @ point[BASELINE] + self.doses.log_risk(point)

    def log_likelihood(self, point: Vector) -> float:
        deaths, log_mean, spread = self.strata.deaths, self._log_expected(point), point[OVERDISPERSION]
        if log_mean.max() > 100:
            return -math.inf
        total = deaths @ log_mean - (deaths + 1 / spread) @ np.log1p(spread * np.exp(log_mean))
        return float(total + self._strata_above @ np.log1p(spread * self._counts) - self._constant)

    def _slopes(self, point: Vector) -> Vector:
        return np.column_stack([self.doses.slopes(point), np.zeros(len(self._terms)), self._terms])

    def _score_and_information(self, point: Vector) -> tuple[Vector, Vector]:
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
        return [*free, *range(OVERDISPERSION, len(self._low))]

    def maximise(self, start: Vector, free: Sequence[int]) -> Peak:
        """Over the baseline, the overdispersion, and the `free` coordinates of the dose-response."""
        point, moving, damping = start.copy(), np.array(self._moving(free)), 1e-4
        point[moving] = point[moving].clip(self._low[moving], self._high[moving])
        # A start far from the data can expect more deaths than a float holds.
        while (best := self.log_likelihood(point)) == -math.inf:
            point[BASELINE.start] -= self._log_expected(point).max()
        for _ in range(MOST_STEPS):
            score, information = self._score_and_information(point)
            pinned = np.where(score > 0, point >= self._high, point <= self._low)
            used = moving[~pinned[moving]]
            score, information = score[used], information[np.ix_(used, used)]
            while True:
                step = _solve(information, score, damping)
                # No coordinate moves far at once, since the likelihood is flat a long way from the peak.
                trial = point.copy()
                trial[used] = (point[used] + step.clip(-2, 2)).clip(self._low[used], self._high[used])
                if (gain := self.log_likelihood(trial) - best) > 0.1 * max(score @ (trial[used] - point[used]), 0):
                    break
                if score @ step < SMALLEST_GAIN / 100:
                    return Peak(point, best, True)
                damping *= 10
            point, best, damping = trial, best + gain, max(damping / 10, RIDGE)
            if score @ _solve(information, score, 1e-6) < SMALLEST_GAIN:
                return Peak(point, best, True)
        return Peak(point, best, False)

    def estimate(self, model: Model, peak: Peak, which: int) -> Estimate:
        """One coefficient, with the interval of its profile likelihood."""
        others, visited = [each for each in model.free if each != which], [peak.at]

        def profile(value: Vector) -> float:
            start = min(visited, key=lambda point: abs(point[which] - value[0])).copy()
            start[which] = value[0]
            found = self.maximise(start, others)
            visited.append(found.at)
            return found.log_likelihood

        ends = profile_interval(profile, peak._replace(at=peak.at[[which]]), [BOUNDS[which]], 0)
        lower, upper = (end if end is None or which == GAMMA else math.exp(end) for end in ends)
        return Estimate(float(coefficients(peak.at)[which]), lower, upper)

    def standard_errors(self, model: Model, point: Vector, slopes: Vector) -> Vector:
        """By the delta method, of quantities whose derivatives by the point's coordinates are the rows of `slopes`."""
        moving = self._moving(model.free)
        information = self._score_and_information(point)[1][np.ix_(moving, moving)]
        slopes = np.pad(slopes, ((0, 0), (0, len(point) - slopes.shape[1])))[:, moving]
        return np.sqrt(np.abs((slopes * _solve(information, slopes.T, RIDGE).T).sum(axis=1)))

    def attributable_risk(self, model: Model, point: Vector) -> Estimate:
        """The share of the expected deaths that would not be expected if every load were 0."""
        mean, baseline, slopes = np.exp(self._log_expected(point)), self.baseline_deaths(point), self._slopes(point)
        gradient = mean @ slopes / mean.sum()
        gradient[BASELINE] -= baseline @ self._terms / baseline.sum()
        log_ratio = math.log(mean.sum() / baseline.sum())
        reach = Z_95 * float(self.standard_errors(model, point, gradient[None])[0])
        best, lower, upper = (1 - math.exp(-max(log_ratio + each, 0)) for each in (0, -reach, reach))
        return Estimate(best, None, None) if lower == 0 and upper > 0.99 else Estimate(best, lower, upper)


def _solve(information: Vector, right: Vector, damping: float) -> Vector:
    scale = np.sqrt(np.maximum(information.diagonal(), 1e-200))
    scaled = information / scale / scale[:, None] + damping * np.eye(len(scale))
    return (np.linalg.solve(scaled, (right.T / scale).T).T / scale).T
