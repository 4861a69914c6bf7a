"""What a point of the search predicts, and the bootstrap intervals of that.

Intervals are percentiles of a bootstrap within each sex and age. Neighbouring ages are pooled until they hold 20
people.

A parameter is not identified, and gets no interval, if its interval reaches a bound of the search or if that bound fits
within 1.92 of the best log-likelihood. If that is so of either sex's load or decline, or of the length of childhood,
then the biting rate, the ratio of the sexes' exposure and the predictions get no interval either.
"""

from collections.abc import Sequence

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.mf_loads import YOUNGEST
from gpuoncho.inference.fit_result import Estimate
from gpuoncho.inference.maximum_likelihood import DROP_FOR_95, Peak
from gpuoncho.papers.filipe2005.likelihood import Curves, Likelihood
from gpuoncho.theory import filipe

ENDS = (0.025, 0.975)
# Their lower bound, 0, is the least that they could be, and no mere edge of the search.
_ENDS_AT_ZERO = ("childhood_years", "k_b1")


def quantities(curves: Curves, point: Floats) -> dict[str, float]:
    values = curves.values(point)
    model = curves.fitted_model(values)
    state = filipe.equilibrium(model)
    return {
        "annual_biting_rate": model.annual_biting_rate,
        "male_to_female_exposure": model.male_to_female_exposure,
        **{axis.name: float(value) for axis, value in zip(curves.axes[2:], values[2:], strict=True)},
        "mf_per_mg": state.mf_per_mg,
        "mf_prevalence": state.prevalence(
            lambda ages: curves.k(values, ages), zero_inflation=curves.zero_inflation, min_age_years=YOUNGEST
        ),
        "worms": state.worms,
        "nodules": state.nodules,
        "l3_per_fly": state.l3_per_fly,
        "r0": filipe.reproduction_ratios(state).basic,
    }


def _open_ends(likelihood: Likelihood, peak: Peak, refits: Sequence[Floats]) -> dict[str, list[bool]]:
    """Whether each axis's two bounds are within its interval, or fit about as well as the peak.

    The bootstrap alone cannot tell: along a flat ridge every refit stays where it starts, and the interval looks tight.
    """

    ends = np.quantile(refits, ENDS, axis=0)

    def fits(number: int, bound: float) -> bool:
        if np.isclose(ends[:, number], bound).any():
            return True
        start = peak.at.copy()
        start[number] = bound
        return peak.log_likelihood - likelihood.climb(start, held=number).log_likelihood < DROP_FOR_95

    curves = likelihood.curves
    return {axis.name: [fits(n, bound) for bound in curves.bounds[n]] for n, axis in enumerate(curves.axes)}


def estimates(likelihood: Likelihood, peak: Peak, refits: Sequence[Floats]) -> dict[str, Estimate]:
    curves, open_ends = likelihood.curves, _open_ends(likelihood, peak, refits)
    floors = {axis.name for axis in curves.axes if axis.name in _ENDS_AT_ZERO and axis.low == 0}
    # Whatever is worked out from the two curves of load is as loose as they are.
    loose = any(any(ends[name in floors :]) for name, ends in list(open_ends.items())[:5])
    resampled = [quantities(curves, point) for point in refits]
    found = {}
    for name, best in quantities(curves, peak.at).items():
        lower, upper = map(float, np.quantile([each[name] for each in resampled], ENDS))
        below, above = open_ends.get(name, (loose, loose))
        floor = 0.0 if name in floors else None
        if above or (below and floor is None):  # refits stall on the ridge, so its other end is no better known
            below = above = True
        found[name] = Estimate(best, floor if below else min(lower, best), None if above else max(upper, best))
    return found
