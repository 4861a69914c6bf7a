"""Profile-likelihood intervals whose limits are found by further simulations.

One quadratic at the peak would do if the likelihood's ridge were straight. It bends, so such intervals are too short.
These simulations use a tenth of the histories or 30,000, whichever is more, but never more than the search did.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.nodulectomies import Patients
from gpuoncho.inference.fit_result import Estimate
from gpuoncho.inference.maximum_likelihood import DROP_FOR_95
from gpuoncho.papers.duerr2002.establishment.likelihood import Simulator
from gpuoncho.papers.duerr2002.establishment.search import LONGEST_STEP, Found, Surface

SHARE_OF_HISTORIES = 0.1
ENOUGH_HISTORIES = 30_000  # with far fewer, the noise in a log-likelihood rivals the drop that marks an end
MAX_STEPS = 6
NEAR = 0.15  # a village that has moved less, as LONGEST_STEP is measured, is not simulated again


def _furthest(surface: Surface, start: Floats, which: int, direction: int, level: float) -> Floats:
    """The point within a step that has the most, or the least, of one parameter at this log-likelihood."""
    slope = -0.1 * direction * np.eye(len(start))[which]  # gentle, because the first move is as long as the slope

    def room(point: Floats) -> Floats:
        return np.append(LONGEST_STEP**2 - surface.squared_steps(point), surface.height + surface.gain(point) - level)

    found = optimize.minimize(
        lambda point: slope @ point,
        start,
        jac=lambda point: slope,
        method="SLSQP",
        bounds=surface.shared.bounds,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-5, "maxiter": 200},
    )
    # Where no point within a step is high enough, the way back is uphill.
    return found.x if room(found.x).min() > -0.05 else surface.peak(start, damping=1).at


def estimates(
    villages: Sequence[Patients], best: Found, simulator: Simulator, histories: int
) -> tuple[dict[str, Estimate], list[str]]:
    """Also names the parameters with an end that did not settle."""
    shared, size = best.surface.shared, max(int(SHARE_OF_HISTORIES * histories), min(histories, ENOUGH_HISTORIES))
    # The drop is measured from a peak with the same histories as the ends, so that both have the same bias.
    models = zip(villages, shared.models(best.peak.at), strict=True)
    centre = Surface([simulator.expand(patients, model, size) for patients, model in models], shared)
    level = centre.height + centre.gain(centre.peak(best.peak.at, damping=1).at) - DROP_FOR_95
    unsettled = {}

    def end(which: int, direction: int) -> float | None:
        surface, point = centre, best.peak.at
        for _ in range(MAX_STEPS if best.converged else 1):
            point = _furthest(surface, point, which, direction, level)
            moved = surface.squared_steps(point) > NEAR**2
            if not (moved.any() and best.converged):
                break
            each = zip(villages, shared.models(point), surface.expansions, moved, strict=True)
            surface = Surface([simulator.expand(v, model, size) if far else old for v, model, old, far in each], shared)
        else:
            unsettled[shared.names[which]] = True
        at_bound = abs(point[which] - shared.bounds[which][direction > 0]) < 0.01
        if at_bound or surface.height + surface.gain(point) - level > DROP_FOR_95 / 4:
            return None
        return float(np.exp((max if direction > 0 else min)(point[which], best.peak.at[which])))

    ends = [[end(which, direction) for direction in (-1, 1)] for which in range(len(shared.names))]
    for _, lambda_max, s, _ in shared.places:
        # Only their product then matters, so what stops s falling is the search's limit on λmax and not the data.
        if ends[lambda_max][1] is None:
            ends[s][0] = None
    found = zip(shared.names, np.exp(best.peak.at).tolist(), ends, strict=True)
    return {name: Estimate(value, *both) for name, value, both in found}, list(unsettled)
