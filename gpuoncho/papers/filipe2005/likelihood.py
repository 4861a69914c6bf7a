"""The zero-inflated negative binomial's likelihood, and the search for its peak.

Counts vary about the equilibrium's mean for each age and sex. Unlike the paper's likelihood, this one allows for the
cut-off at 550 mf per mg, which would otherwise flatten the rise of loads with age.

The search moves each sex's load at one age, which the data show directly, and the biting rate is worked back from
those. So it never solves for an equilibrium.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mf_loads import MAX_MF_PER_MG
from gpuoncho.inference.maximum_likelihood import Peak, maximise, maximise_with_gradient
from gpuoncho.papers.filipe2005.sample import Indices, Sample
from gpuoncho.theory import filipe
from gpuoncho.theory.filipe import Model

REFERENCE_AGE_YEARS = 30
NUDGE = 1e-6
MIN_MEAN = MIN_K = 1e-6


class Axis(NamedTuple):
    """One direction of the search, on a scale where a step of 1 is a large one."""

    name: str
    start: float
    low: float
    high: float
    unit: float | None = None  # None for a logarithm

    def place(self, value: float) -> float:
        return float(np.log(value)) if self.unit is None else value / self.unit

    def value(self, place: Floats) -> Floats:
        return np.exp(place) if self.unit is None else place * self.unit


LOAD_AXES = (
    Axis("male_load", 40, 0.01, 5000),
    Axis("female_load", 40, 0.01, 5000),
    Axis("male_exposure_decline", 0, -0.2, 0.2, 0.08),
    Axis("female_exposure_decline", 0, -0.2, 0.2, 0.08),
    Axis("childhood_years", 2, 0, 20, 5),
)
K_AXES = {
    "logistic": (Axis("k_b0", 0.4, 0.01, 100), Axis("k_b1", 8, -40, 80, 15), Axis("k_b2", 5, 0.5, 100)),
    "lognormal": (Axis("k_b0", 0.4, 0.01, 100), Axis("k_b1", 0.2, 0, 5, 0.5), Axis("k_b2", 30, 2, 300)),
}
# In units of the sex's load at the reference age, and of that age.
QUADRATIC_AXES = tuple(Axis(name, 0, -20, 20, 0.5) for name in ("male_a", "female_a", "male_b", "female_b"))


@dataclass(frozen=True)
class Curves:
    """Mean load and aggregation by age and sex, for a point of the search or for each row of several."""

    model: Model
    aggregation: str
    zero_inflation: float
    quadratic: bool = False

    @property
    def axes(self) -> tuple[Axis, ...]:
        return LOAD_AXES + K_AXES[self.aggregation] + QUADRATIC_AXES * self.quadratic

    @property
    def bounds(self) -> list[tuple[float, float]]:
        oldest = self.model.max_age_years
        return [
            (each.place(each.low), each.place(min(each.high, oldest - 1) if each is LOAD_AXES[4] else each.high))
            for each in self.axes
        ]

    def values(self, point: Floats) -> Floats:
        return np.stack([axis.value(point[..., number]) for number, axis in enumerate(self.axes)], axis=-1)

    def _arrivals(self, values: Floats) -> Floats:
        """Each sex's worms a year as childhood ends."""
        _, mf = filipe.loads_per_arrival(self.model, REFERENCE_AGE_YEARS, values[..., 4:5], values[..., 2:4])
        return values[..., :2] / mf

    def mean(self, values: Floats, sex: Indices, ages: Floats) -> Floats:
        _, mf = filipe.loads_per_arrival(self.model, ages, values[..., 4:5], values[..., 2 + sex])
        mf = mf * self._arrivals(values)[..., sex]
        if self.quadratic:
            age = ages / REFERENCE_AGE_YEARS
            mf = mf + values[..., sex] * age * (values[..., 8 + sex] + values[..., 10 + sex] * age)
        return np.maximum(mf, MIN_MEAN)

    def k(self, values: Floats, ages: Floats) -> Floats:
        b0, b1, b2 = (values[..., number, None] for number in (5, 6, 7))
        logistic = self.aggregation == "logistic"
        shape = special.expit((ages - b1) / b2) if logistic else np.exp(-b1 * np.log(ages / b2) ** 2)
        return np.maximum(b0 * shape, MIN_K)

    def fitted_model(self, values: Floats) -> Model:
        childhood, decline = float(values[4]), values[2:4]
        male, female = self._arrivals(values) * filipe.mean_over_ages(self.model, childhood, decline)
        model = replace(
            self.model,
            male_to_female_exposure=float(male / female),
            male_exposure_decline=float(decline[0]),
            female_exposure_decline=float(decline[1]),
            childhood_years=childhood,
        )
        arrivals = float(male + model.female_share * (female - male))
        return replace(model, annual_biting_rate=filipe.biting_rate_for(model, arrivals))

    def total_chance(self, mean: Floats, k: Floats) -> Floats:
        """What each count's chance is divided by: zeros are inflated, and the heaviest loads were left out."""
        log_zero = -k * np.log1p(mean / k)
        kept = special.betainc(k, MAX_MF_PER_MG + 1, k / (k + mean))
        return np.maximum(kept + np.exp(self.zero_inflation * log_zero) - np.exp(log_zero), np.finfo(float).tiny)

    def expected_count(self, mean: Floats, k: Floats) -> Floats:
        """The mean of the counts that are kept, which for both those reasons is below the model's."""
        return mean * special.betainc(k + 1, MAX_MF_PER_MG, k / (k + mean)) / self.total_chance(mean, k)


class Likelihood:
    def __init__(self, curves: Curves, sample: Sample) -> None:
        self.curves, self.sample = curves, sample
        self._people, self._mf = sample.by_cell(), sample.by_cell(sample.count)
        self._carriers = sample.by_cell((sample.count > 0).astype(float))
        self._factorials = float(sample.by_cell(special.gammaln(sample.count + 1)).sum())

    def with_gradient(self, point: Floats) -> tuple[float, Floats]:
        """A cell depends on the point through its mean and k alone, so the costly terms need only two nudges."""
        curves, sample = self.curves, self.sample
        values = curves.values(point + NUDGE * np.eye(len(point) + 1, len(point), -1))
        means, ks = curves.mean(values, sample.sex, sample.age_years), curves.k(values, sample.age_years)
        mean, k = means[0], ks[0]
        log_odds, log_zero = np.log(mean / k), -k * np.log1p(mean / k)
        zeros = self._carriers + curves.zero_inflation * (self._people - self._carriers)
        total, *nudged = np.log(curves.total_chance(mean * [[1], [1 + NUDGE], [1]], k * [[1], [1], [1 + NUDGE]]))
        shifted = sample.count + k[sample.cell]
        cells = sample.by_cell(special.gammaln(shifted)) - self._people * (special.gammaln(k) + total)
        cells += zeros * log_zero + self._mf * (log_odds + log_zero / k)

        along_mean, along_k = (self._people * (total - each) / NUDGE for each in nudged)
        surplus = (self._mf - zeros * mean) * k / (k + mean)
        along_mean += surplus
        along_k += k * (sample.by_cell(special.digamma(shifted)) - self._people * special.digamma(k))
        along_k += zeros * log_zero - surplus
        gradient = (np.log(means[1:] / mean) @ along_mean + np.log(ks[1:] / k) @ along_k) / NUDGE
        return float(cells.sum()) - self._factorials, gradient

    def climb(self, start: Floats, held: int | None = None) -> Peak:
        """To the nearest peak. One axis may be held where it starts."""
        bounds = self.curves.bounds
        if held is not None:
            bounds[held] = (start[held], start[held])
        return maximise_with_gradient(self.with_gradient, start, bounds, scale=self._people.sum() / 10)

    def highest(self) -> Peak:
        """A short childhood and a long one can each make a peak."""
        start = np.array([axis.place(axis.start) for axis in self.curves.axes])
        start[:2] = np.log(self.sample.mean(self.sample.count))
        peaks = []
        for childhood_years in (1, 4, 10):
            start[4] = min(LOAD_AXES[4].place(childhood_years), self.curves.bounds[4][1])
            peaks.append(self.climb(start.copy()))
        best = max(peaks, key=lambda each: each.log_likelihood)
        return best if best.converged else maximise(lambda x: self.with_gradient(x)[0], best.at, self.curves.bounds)
