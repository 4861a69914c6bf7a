"""The search, the profile interval and the ratio test that the papers' fits share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from gpuoncho.fitting.estimates import RatioTest

Vector = NDArray[np.float64]
LogLikelihood = Callable[[Vector], float]
Bounds = Sequence[tuple[float, float]]
DROP_FOR_95 = 1.9207  # half of χ²'s 95th percentile on one degree of freedom
WORST = 1e12  # stands in for an impossible point, which the search could not step back from
MOST_RESTARTS, LEAST_GAIN = 10, 1e-6


class Peak(NamedTuple):
    at: Vector
    log_likelihood: float
    converged: bool


def maximise(log_likelihood: LogLikelihood, start: ArrayLike, bounds: Bounds) -> Peak:
    """For a smooth function of parameters that are on scales near 1."""

    def loss(point: Vector) -> float:
        value = log_likelihood(point)
        return -value if math.isfinite(value) else WORST

    def search(first: Vector) -> Any:
        return optimize.minimize(loss, first, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12})

    found = search(np.clip(np.asarray(start, float), *np.array(bounds).T))
    for _ in range(MOST_RESTARTS):  # on a bent ridge a search stalls, and claims to have converged
        if (again := search(found.x)).fun > found.fun - LEAST_GAIN:
            break
        found = again
    if not found.success:  # a line search also fails at the peak itself, which a second method then confirms
        found = optimize.minimize(loss, found.x, method="Nelder-Mead", bounds=bounds, options={"adaptive": True})
    return Peak(found.x, -float(found.fun), bool(found.success and found.fun < WORST))


def profile_interval(
    log_likelihood: LogLikelihood, peak: Peak, bounds: Bounds, which: int
) -> tuple[float | None, float | None]:
    """The 95% interval of one parameter, with the others refitted. An end that lies past its bound is None."""
    other_bounds = [each for number, each in enumerate(bounds) if number != which]

    def end(bound: float) -> float | None:
        others = np.delete(peak.at, which)

        def beyond(value: float) -> float:
            """On the scale of a normal deviate, where the profile is nearly straight."""
            nonlocal others
            if other_bounds:
                others, best, _ = maximise(lambda x: log_likelihood(np.insert(x, which, value)), others, other_bounds)
            else:
                best = log_likelihood(np.array([value]))
            return math.sqrt(min(max(peak.log_likelihood - best, 0), WORST)) - math.sqrt(DROP_FOR_95)

        inside, step = float(peak.at[which]), math.copysign(0.1, bound - peak.at[which])
        gap_inside = -math.sqrt(DROP_FOR_95)
        while inside != bound:
            trial = bound if abs(step) >= abs(bound - inside) else inside + step
            if (gap := beyond(trial)) > 0:
                known = {inside: gap_inside, trial: gap}
                return float(optimize.brentq(lambda x: known[x] if x in known else beyond(x), inside, trial, xtol=1e-3))  # noqa: B023
            inside, gap_inside, step = trial, gap, 2 * step
        return None

    return end(bounds[which][0]), end(bounds[which][1])


def ratio_test(hypothesis: str, simpler: float, fuller: float, degrees_of_freedom: int) -> RatioTest:
    """From the two models' highest log-likelihoods."""
    statistic = max(2 * (fuller - simpler), 0.0)
    return RatioTest(hypothesis, statistic, degrees_of_freedom, float(special.chdtrc(degrees_of_freedom, statistic)))
