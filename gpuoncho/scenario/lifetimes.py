"""The lifetimes that a scenario implies: a person's stay in the village and a worm's life."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpuoncho.scenario.biology import Population, Worms
from gpuoncho.scenario.dates import age_in_months
from gpuoncho.scenario.varying import by_row, gamma_function, row_by_row
from gpuoncho.scenario.worm_classes import life_in_classes

STEEPEST_SHAPE = 1000.0


def share_alive(population: Population) -> NDArray[np.float64]:
    """At each month of age. The last is 0."""
    years = np.arange(age_in_months(population.survival_ages_years[-1]) + 1) / 12
    alive = np.interp(years, (0, *population.survival_ages_years), (1, *population.survival))
    alive[-1] = 0
    return alive


@lru_cache(maxsize=256)
def share_staying(population: Population) -> NDArray[np.float64]:
    """The share of newborns still in the village at each month of age."""
    alive = share_alive(population)
    staying = alive * np.exp(-population.emigration_per_year * np.arange(len(alive)) / 12)
    staying.flags.writeable = False
    return staying


@lru_cache(maxsize=256)
def share_aged_at_least(population: Population, years: float) -> float:
    staying = share_staying(population)
    return float(staying[age_in_months(years) :].sum() / staying.sum())


def share_aged(population: Population, from_years: float, below_years: float | None) -> float:
    older = 0 if below_years is None else share_aged_at_least(population, below_years)
    return share_aged_at_least(population, from_years) - older


def mean_lifespan_years(worms: Worms) -> float:
    if worms.form == "weibull":
        return worms.lifespan_mean_years
    return (worms.prepatent_months + float(life_in_classes(worms).alive.sum()) - 0.5) / 12


def share_of_worms_alive(worms: Worms, months: int) -> NDArray[np.float64]:
    """As (row, month of age), in hosts who never leave."""
    if worms.form == "classes":
        alive = life_in_classes(worms).alive
        return np.interp(np.arange(months) - worms.prepatent_months, np.arange(len(alive)), alive, left=1, right=0)[
            None
        ]
    shape, offset = lifespan_shape(worms), worms.lifespan_offset_years
    scaled = (
        np.maximum(np.arange(months) / 12 - by_row(offset), 0)
        * by_row(gamma_function(1 + 1 / shape))
        / by_row(worms.lifespan_mean_years - offset)
    )
    with np.errstate(over="ignore"):
        return np.exp(-(scaled ** by_row(shape)))


def lifespan_p95_years(mean_years: float, offset_years: float, shape: float) -> float:
    return offset_years + (mean_years - offset_years) * math.log(20) ** (1 / shape) / math.gamma(1 + 1 / shape)


def p95_limits(mean_years: float, offset_years: float) -> tuple[float, float]:
    """The 95th percentiles that an offset Weibull of this mean, and of shape 1 or more, can have."""
    return (
        lifespan_p95_years(mean_years, offset_years, STEEPEST_SHAPE),
        lifespan_p95_years(mean_years, offset_years, 1),
    )


def lifespan_shape(worms: Worms) -> float:
    if worms.lifespan_shape is not None:
        return worms.lifespan_shape
    assert worms.lifespan_p95_years is not None
    return _shape_with(worms.lifespan_mean_years, worms.lifespan_offset_years, worms.lifespan_p95_years)


@row_by_row
def _shape_with(mean_years: float, offset_years: float, p95_years: float) -> float:
    from scipy.optimize import brentq  # slow to import, and seldom needed

    return float(
        brentq(lambda shape: lifespan_p95_years(mean_years, offset_years, shape) - p95_years, 1, STEEPEST_SHAPE)
    )
