"""A village's simulated log-likelihood, with its slope and curvature, from one set of life histories.

The likelihood is the simulated histogram of burdens at each age. Each burden is smoothed with a standard deviation of
8% of itself, and one more history is spread over all burdens so that none is impossible. Each history carries the exact
derivatives of its own log-probability, so one simulation gives the slope and curvature too. All simulations use the
same random numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.engine.backend import Backend
from gpuoncho.formats.input_tables.nodulectomies import Patients
from gpuoncho.papers.duerr2002.establishment.histories import ALL_BURDENS, Establishment, simulate_burdens
from gpuoncho.papers.duerr2002.establishment.surgery import chance_operated
from gpuoncho_kernels.biology.life_histories import BURDENS

SMOOTHING = 0.08  # the standard deviation with which a simulated burden is spread, as a share of it
UNSEEN = 1 / ((ALL_BURDENS + 1) * (ALL_BURDENS + 2))  # one more history, spread so that no burden is impossible
FEW_HISTORIES = 0.5
# Burdens at which two curves of establishment are compared, and how much each counts: patients seldom have over 100.
KNOTS = np.array([0, 1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 140, 220])
KNOT_WEIGHTS = np.array([3, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0.7, 0.4, 0.1, 0.02]) / 13.22


class Expansion(NamedTuple):
    """The log-likelihood near one model, as a quadratic in three changes of the log rate and in log k."""

    model: Establishment
    log_likelihood: float
    gradient: Floats
    information: Floats
    projection: Floats  # from a change of the log rate at the knots to the three changes
    shares: Floats  # by age and burden, as simulated
    out_of_reach: int  # patients whose burden the histories all but never had


@cache
def _smoother() -> Floats:
    spread = np.maximum(SMOOTHING * ALL_BURDENS, 0.01)[:, None]
    distance = np.abs(ALL_BURDENS - ALL_BURDENS[:, None]) / spread
    weights = np.exp(-0.5 * np.minimum(distance, 6) ** 2) * (distance < 6)
    return weights / weights.sum(axis=1, keepdims=True)


def changes_of(model: Establishment) -> Floats:
    """Three functions of the burden, orthonormal over the knots, that span the log rate's derivatives.

    The likelihood is much nearer a quadratic in these than in λmax and s, which trade off along a curved ridge.
    They stay distinct when λmin equals λmax, where the derivatives themselves do not.
    """
    rising = ALL_BURDENS / (ALL_BURDENS + model.lambda_min / (model.lambda_max * model.s))
    spanning = np.array([np.ones(BURDENS), rising, rising / (ALL_BURDENS + 1 / model.s)])
    triangle = np.linalg.qr((spanning[:, KNOTS] * np.sqrt(KNOT_WEIGHTS)).T).R
    return np.linalg.solve(triangle.T, spanning)


@dataclass(frozen=True)
class Simulator:
    """Every call has the same seed, so that two models differ by little but their parameters."""

    backend: Backend
    seed: int
    correction: bool
    report: Callable[[int], object] = lambda person_months: None

    def chance_counted(self, strain: str, oldest_years: int) -> Floats:
        """That a person of each age and burden has their worms counted."""
        return chance_operated(strain)[: oldest_years + 1] if self.correction else np.ones((oldest_years + 1, BURDENS))

    def expand(self, patients: Patients, model: Establishment, histories: int) -> Expansion:
        ages, of_patient, at_age = np.unique(patients.age_years, return_inverse=True, return_counts=True)
        changes, oldest = changes_of(model), int(ages[-1])
        burdens = simulate_burdens(model, oldest, histories, self.seed, self.backend, changes, self.report)

        reached = np.flatnonzero(burdens.counts.any(axis=0))[-1] + 1
        raw = np.array([burdens.counts[ages, :reached], *np.moveaxis(burdens.derivatives[ages, :reached], 2, 0)])
        smooth = (raw.reshape(-1, reached) @ _smoother()[:reached]).reshape(len(raw), len(ages), BURDENS)
        counted = patients.female_worms >= self.correction
        support = smooth[0, of_patient[counted], patients.female_worms[counted]]
        smooth[0] += UNSEEN
        smooth /= histories + UNSEEN.sum()
        # The derivatives of shares add up to nothing, so what they do add up to is noise.
        smooth[1:] -= smooth[0] * smooth[1:].sum(axis=2, keepdims=True)

        # The outcomes are each count, and then no count. In the paper's model no operation yields a count of 0.
        chance = self.chance_counted(patients.strain, oldest)[ages]
        outcomes = np.concatenate([smooth * chance, (smooth * (1 - chance)).sum(axis=2, keepdims=True)], axis=2)
        chances = np.maximum(outcomes[0], 1e-300)
        scores = outcomes[1:] / chances
        seen = of_patient, np.where(counted, patients.female_worms, BURDENS)
        weighted = (scores * np.sqrt(at_age[:, None] * outcomes[0])).reshape(len(scores), -1)
        return Expansion(
            model,
            float(np.log(chances[seen]).sum()),
            scores[:, seen[0], seen[1]].sum(axis=1),
            weighted @ weighted.T,
            changes[:, KNOTS] * KNOT_WEIGHTS,
            burdens.shares,
            int((support < FEW_HISTORIES).sum()),
        )
