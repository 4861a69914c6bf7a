"""Worm burden by host age, under the six processes of Duerr 2002, part B1.

Hosts are born uninfected and meet a constant force of infection. Worms have exponential lifespans. "Worms" are whatever
is counted, which for *Onchocerca* is the females.

The thesis misprints its equations 17 and 23, which are corrected here. `gpuoncho reproduce duerr` compares the
simulator with this theory for each process.

Example:
    >>> from gpuoncho.theory.age_intensity import Processes, age_profile
    >>> age_profile(Processes(exposure_shape=1, host_death_rate=0.0005), [10, 30, 60]).mean.shape
    (3,)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import integrate, stats

from gpuoncho.errors import InputError, RunError

__all__ = ["Processes", "Profile", "age_profile", "mean_field_equilibrium"]

Values = NDArray[np.float64]
OLDEST_YEARS = 1000
MAX_STATES = 4096
LEAK = 1e-8  # the share of hosts that may pass the master equation's largest burden
RANGES = {
    "worms_per_year": (1e-9, 1e6),
    "lifespan_years": (0.01, 1000),
    "host_death_rate": (0, 10),
    "exposure_shape": (0.001, math.inf),
    "clump_mean": (0, 1000),
    "clump_shape": (0.001, math.inf),
    "crowding": (0, 100),
    "burden_limit": (0, 1e6),
    "burden_slope": (0, 1000),
}


@dataclass(frozen=True, kw_only=True)
class Processes:
    """The processes that shape worm burdens, with the symbols of part B1 in brackets.

    The defaults are its null model, and each field after the first two switches on a process. Processes can be
    combined, except that `exposure_shape` cannot be used with density dependence (`crowding`, or `burden_limit` with
    `burden_slope`). Each entry below ends with the scenario key that simulates the same thing, when the worms counted
    are females.

    Attributes:
        worms_per_year: The worms that a fully exposed host acquires in a year (λ, or λ0 with density-dependent
            establishment). Key: `establishment.fixed_per_year`, doubled to include males.
        lifespan_years: The mean lifespan of a worm (1 / μ). Key: `worms.lifespan_mean_years`, with
            `worms.lifespan_shape = 1`.
        exposure: A function that gives relative exposure at an age in years (p(a)). Key: `exposure.form = "points"`.
        host_death_rate: The host's yearly death rate for each worm carried (α). Key: `mortality.rate_per_female`.
        exposure_shape: The shape of the gamma distribution of hosts' lifelong exposure (k). Infinity makes all hosts
            alike. Key: `exposure.individual_shape`.
        clump_mean: The mean number of worms in a package that arrives together, counting empty packages (m). At 0,
            worms arrive singly. Key: `establishment.clump_mean`, doubled.
        clump_shape: The negative binomial shape of package sizes (k). Infinity makes them Poisson. Key:
            `establishment.clump_shape`.
        crowding: Density-dependent worm mortality (q): each of w worms dies at the rate μ (1 + q w). Key:
            `worms.crowding_death_rate`, which is μ q.
        burden_limit: The establishment rate at very high burdens, relative to that with no worms (λ∞ / λ0). Key:
            `establishment.burden_limit`.
        burden_slope: How quickly the rate approaches that limit (s). It is halfway at 1 / s worms. Key:
            `establishment.burden_slope`.
    """

    worms_per_year: float = 3
    lifespan_years: float = 10
    exposure: Callable[[float], float] | None = None
    host_death_rate: float = 0
    exposure_shape: float = math.inf
    clump_mean: float = 0
    clump_shape: float = math.inf
    crowding: float = 0
    burden_limit: float = 1
    burden_slope: float = 0

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"{name} is {value!r}, but must be a number from {low:g} to {high:g}.")
        if self.exposure is not None and not callable(self.exposure):
            raise InputError(f"exposure is {self.exposure!r}, but must be a function of age in years.")
        if self.clump_shape < math.inf and not self.clump_mean:
            raise InputError(f"clump_shape is {self.clump_shape!r}, but there are no packages. Give clump_mean too.")


class Profile(NamedTuple):
    """Worm burdens by age. Each attribute is an array with a value for each age.

    Attributes:
        mean: The mean burden among living hosts.
        variance_to_mean: The variance-to-mean ratio of those burdens, or NaN where the mean is 0.
        survival: The fraction of hosts that have not been killed by their worms.
    """

    mean: Values
    variance_to_mean: Values
    survival: Values


def age_profile(processes: Processes, ages_years: ArrayLike) -> Profile:
    """Returns the `Profile` of worm burdens at the given ages.

    Without density dependence it is calculated from the generating function. With it, the master equation is solved,
    for burdens of up to 4,096 worms.

    Args:
        processes: The processes at work.
        ages_years: An age or an array of ages, from 0 to 1,000.
    """
    ages = _checked_ages(ages_years)
    distinct, place = np.unique(np.append(0, ages), return_inverse=True)
    dependent = processes.crowding > 0 or (processes.burden_slope > 0 and processes.burden_limit != 1)
    if dependent and processes.exposure_shape < math.inf:
        raise InputError(
            f"exposure_shape is {processes.exposure_shape!r}, but the theory cannot combine heterogeneity with density "
            "dependence. Leave one out, or simulate them."
        )
    solve = by_master_equation if dependent else _by_generating_function
    mean, variance, survival = solve(processes, distinct) if distinct[-1] else np.array([[0.0], [0.0], [1.0]])
    ratio = np.divide(variance, mean, out=np.full_like(mean, np.nan), where=mean > 0)
    return Profile(*(each[place[1:]].reshape(ages.shape) for each in (mean, ratio, survival)))


def mean_field_equilibrium(processes: Processes) -> float:
    """Returns the burden at which a fully exposed host's gains of worms balance its losses, ignoring chance.

    It covers equations 2, 9, 20 and 23 of part B1. Under density dependence, the true mean burden differs from it.

    Args:
        processes: The processes at work.
    """
    rate, slope, death = processes.worms_per_year, processes.burden_slope, 1 / processes.lifespan_years
    burden = np.polynomial.Polynomial([0, 1])
    losses = burden * (processes.host_death_rate + death * (1 + processes.crowding * burden))
    balance = losses * (1 + slope * burden) - rate * (1 + processes.burden_limit * slope * burden)
    return float(balance.trim().roots().real.max())


def establishment_rate(processes: Processes, burdens: Values) -> Values:
    """Worms a year at full exposure: equation 22."""
    load = processes.burden_slope * burdens
    return processes.worms_per_year * (1 + processes.burden_limit * load) / (1 + load)


def package_sizes(processes: Processes, states: int) -> Values:
    """The chance of each size from 0."""
    mean, shape, sizes = processes.clump_mean, processes.clump_shape, np.arange(states)
    if not mean:
        return np.array([0.0, 1.0])
    return (
        stats.poisson.pmf(sizes, mean) if math.isinf(shape) else stats.nbinom.pmf(sizes, shape, 1 / (1 + mean / shape))
    )


def exposure_at(processes: Processes, age_years: float) -> float:
    value = 1.0 if processes.exposure is None else float(processes.exposure(age_years))
    if not 0 <= value < math.inf:
        raise InputError(f"exposure is {value!r} at age {age_years:g}, but must be a number from 0 up.")
    return value


def _checked_ages(ages_years: ArrayLike) -> Values:
    try:
        ages = np.asarray(ages_years, float)
    except (TypeError, ValueError):
        ages = np.array(math.nan)
    if not np.all((ages >= 0) & (ages <= OLDEST_YEARS)):
        raise InputError(f"ages_years is {ages_years!r}, but must hold numbers from 0 to {OLDEST_YEARS:,}.")
    return ages


def _by_generating_function(processes: Processes, ages: Values) -> Values:
    """Equations 3, 8, 10, 15 and 17 and the first appendix are the cases of this with one process on.

    A worm that came t years ago is still there, its host alive, with chance e^(−(α + μ) t), and has killed the host
    with α / (α + μ) of the rest. Summing over packages gives the logarithm of the burden's generating function, whose
    value and two derivatives at 1 are the integrals below. The gamma factor then mixes in closed form.
    """
    loss = processes.host_death_rate + 1 / processes.lifespan_years
    size, spread = processes.clump_mean, 1 / processes.clump_shape

    def over_life(share_of_life: float) -> Values:
        there = np.exp(-loss * ages * (1 - share_of_life))
        killed = processes.host_death_rate / loss * (1 - there)
        if size:
            thinning = 1 + spread * size * killed
            log_spared = -np.log1p(spread * size * killed) / spread if spread else -size * killed
            first = np.exp(log_spared) / thinning * there
            terms = [-np.expm1(log_spared) / size, first, first * there * size * (1 + spread) / thinning]
        else:
            terms = [killed, there, 0 * there]
        exposure = [exposure_at(processes, age) for age in ages * share_of_life] if processes.exposure else 1
        return processes.worms_per_year * ages * np.array(terms) * exposure

    # The extra points keep the search from missing a worm's life that is a sliver of its host's.
    points = 1 - 0.1 ** np.arange(1, 5)
    hazard, first, second = integrate.quad_vec(over_life, 0, 1, epsrel=1e-8, norm="max", points=points, limit=200)[0]
    variation = 1 / processes.exposure_shape
    mean = first / (1 + variation * hazard)
    variance = mean + second / (1 + variation * hazard) + variation * mean**2
    return np.array([mean, variance, np.exp(-np.log1p(variation * hazard) / variation if variation else -hazard)])


def by_master_equation(processes: Processes, ages: Values) -> Values:
    """The mean, variance and survival at rising ages. Burdens are added until hardly any host passes the largest."""
    states = 64
    while states <= MAX_STATES:
        chances, log_survival = _integrate(processes, ages, states)
        if chances[:, -1].sum() > 1 - LEAK:
            burdens = np.arange(states)[:, None]
            mean = (burdens * chances).sum(axis=0)
            return np.array([mean, ((burdens - mean) ** 2 * chances).sum(axis=0), np.exp(log_survival)])
        states *= 2
    raise InputError(
        f"worms_per_year is {processes.worms_per_year:g}, but burdens then pass the master equation's limit of "
        f"{MAX_STATES:,}. Lower it, or simulate."
    )


def _integrate(processes: Processes, ages: Values, states: int) -> tuple[Values, Values]:
    burdens, sizes = np.arange(float(states)), package_sizes(processes, states)
    packages = establishment_rate(processes, burdens) / (processes.clump_mean or 1)
    deaths = burdens * (1 + processes.crowding * burdens) / processes.lifespan_years

    def change(age: float, state: Values) -> Values:
        chances = state[:-1]
        infected, dying = exposure_at(processes, age) * packages * chances, deaths * chances
        mean = burdens @ chances / max(chances.sum(), LEAK)
        flow = np.convolve(infected, sizes)[:states] - infected + np.append(dying[1:], 0) - dying
        # Among survivors, so that the chances keep their digits when few hosts are left.
        return np.append(
            flow - processes.host_death_rate * (burdens - mean) * chances, -processes.host_death_rate * mean
        )

    # Deaths make the system stiff, and they link only neighbouring burdens.
    options = {"lband": 1, "uband": 1, "rtol": 1e-8, "atol": 1e-13, "max_step": 0.5 if processes.exposure else np.inf}
    solved = integrate.solve_ivp(change, (0, ages[-1]), np.eye(1, states + 1)[0], "LSODA", ages, **options)
    if not solved.success:
        raise RunError(f"The master equation could not be solved: {solved.message}")
    return solved.y[:-1], solved.y[-1]
