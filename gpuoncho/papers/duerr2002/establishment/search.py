"""Fisher scoring: simulate, climb the quadratic that the histories give, and simulate again.

The search uses a tenth of the histories until it is near the peak. It has converged when a further step, with all of
them, would gain under 0.25 in log-likelihood.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.formats.input_tables.nodulectomies import Patients
from gpuoncho.inference.maximum_likelihood import Peak, maximise
from gpuoncho.papers.duerr2002.establishment.likelihood import KNOT_WEIGHTS, KNOTS, Expansion, Simulator
from gpuoncho.papers.duerr2002.establishment.parameters import Sharing

LONGEST_STEP = 0.5  # in the log of a village's rate, as a root mean square over the knots, and in log k
MIN_HISTORIES = 1000
# A share of the histories, the most steps, and the promised gain in log-likelihood that ends the stage.
STAGES = ((0.1, 20, 1.0), (1.0, 6, 0.25))


class Surface:
    """The villages' expansions together, as a smooth function of the parameters."""

    def __init__(self, expansions: Sequence[Expansion], shared: Sharing) -> None:
        self.expansions, self.shared = expansions, shared
        self.height = sum(each.log_likelihood for each in expansions)
        self._centre = np.log([[*each.model.rate(KNOTS), each.model.k] for each in expansions])
        to_changes = np.zeros((len(expansions), 4, len(KNOTS) + 1))
        to_changes[:, :3, :-1], to_changes[:, 3, -1] = [each.projection for each in expansions], 1
        self._to_changes, self._weights = to_changes, np.append(KNOT_WEIGHTS, 1)
        self._gradient = np.array([each.gradient for each in expansions])[..., None]
        self._half_information = np.array([each.information for each in expansions]) / 2

    def _moved(self, point: Floats) -> Floats:
        least, most, s, k = np.exp(point)[self.shared.places.T, None]
        crowding = s * KNOTS
        return np.log(np.concatenate([(least + most * crowding) / (1 + crowding), k], axis=1)) - self._centre

    def gain(self, point: Floats) -> float:
        """In log-likelihood, over the simulated point."""
        changes = self._to_changes @ self._moved(point)[..., None]
        return float(np.vdot(changes, self._gradient - self._half_information @ changes))

    def squared_steps(self, point: Floats) -> Floats:
        return self._moved(point) ** 2 @ self._weights

    def peak(self, start: Floats, damping: float = 0) -> Peak:
        def damped(point: Floats) -> float:
            return self.gain(point) - damping * self.squared_steps(point).sum()

        return maximise(damped if damping else self.gain, start, self.shared.bounds)


class Found(NamedTuple):
    surface: Surface
    peak: Peak  # of the surface's gain
    converged: bool

    @property
    def log_likelihood(self) -> float:
        return self.surface.height + self.peak.log_likelihood


def search(villages: Sequence[Patients], shared: Sharing, start: Floats, simulator: Simulator, histories: int) -> Found:
    point = np.clip(start, *np.array(shared.bounds).T)
    for share, max_steps, tolerance in STAGES:
        size, reach, promised = max(int(share * histories), MIN_HISTORIES), LONGEST_STEP, math.inf
        for _ in range(max_steps):
            models = zip(villages, shared.models(point), strict=True)
            surface = Surface([simulator.expand(patients, model, size) for patients, model in models], shared)
            peak = surface.peak(point)
            if peak.log_likelihood > promised:  # the last step went too far, or noise has taken over
                reach /= 2
            promised, step, damping = peak.log_likelihood, peak, 1.0
            while surface.squared_steps(step.at).max() > reach**2:
                step, damping = surface.peak(point, damping), 4 * damping
            point = step.at
            if promised < tolerance:
                break
    converged = promised < tolerance and peak.converged
    # The quadratic is not to be trusted as far as a peak that the search never neared.
    return Found(surface, peak if converged else Peak(point, surface.gain(point), False), converged)
