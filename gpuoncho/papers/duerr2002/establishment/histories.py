"""Runs the kernel of life histories on a back end.

A history goes in yearly steps from a birth free of worms. A worm counts from the end of the year in which it arrives.
Its lifespan is rounded to the nearest whole year, which keeps the mean of 10, and is at least one year. The paper does
not say how it rounded, but its mean rates match rounding up (see published_figures.py).
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpuoncho.arrays import Floats
from gpuoncho.engine.backend import Backend
from gpuoncho.simulation import curves
from gpuoncho_kernels.biology.life_histories import BURDENS, HISTORY_LANES, SCORE_UNIT, SCORES, YEARS_AHEAD, Histories

LIFESPAN_MEAN_YEARS, LIFESPAN_SHAPE = 10.0, 3.76  # Duerr 2002, after Plaisier 1991
MAX_HISTORIES = 1_000_000_000
MIN_FOR_A_THREAD = 2000  # fewer take less time than clearing and adding the thread's own sums
HISTORIES_FOR_A_LANE = 2000  # in one launch, so that the progress bar and Ctrl-C respond
ALL_BURDENS = np.arange(BURDENS)


class Establishment(NamedTuple):
    """Female worms a year: `lambda_min` with none, and halfway to `lambda_max` with 1 / `s` of them."""

    lambda_min: float
    lambda_max: float
    s: float
    k: float  # the negative binomial's shape

    def rate(self, burden: ArrayLike) -> Floats:
        crowding = self.s * np.asarray(burden, float)
        return (self.lambda_min + self.lambda_max * crowding) / (1 + crowding)


class Burdens(NamedTuple):
    """By age in years, from 0, and burden. The last burden holds all from there up."""

    counts: NDArray[np.int64]
    derivatives: Floats  # of the counts, along each change of the log rate and then log k, on a third axis

    @property
    def shares(self) -> Floats:
        return self.counts / self.counts[0, 0]


def _tables(model: Establishment, changes: Floats) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    rate, k = model.rate(ALL_BURDENS), model.k
    odds, log_of_none = rate / (rate + k), -k * np.log1p(rate / k)
    per_arrival = changes * (1 - odds)
    scores = np.array([[*(-rate * per_arrival), log_of_none + k * odds], [*per_arrival, odds - 1]])
    return (
        np.column_stack([np.exp(log_of_none), odds, rate]).astype(np.float32),
        np.ascontiguousarray(np.rint(SCORE_UNIT * scores).transpose(2, 0, 1), np.int32),
    )


def simulate_burdens(
    model: Establishment,
    oldest_years: int,
    histories: int,
    seed: int,
    backend: Backend,
    changes: Floats | None = None,
    report: Callable[[int], object] = lambda person_months: None,
    round_up: bool = False,
) -> Burdens:
    """`changes` are three functions of the burden that might be added to the log of the rate.

    Lifespans go to the nearest whole year, which keeps their mean. With `round_up` a part of a year counts as one.
    """
    arrivals, scores = _tables(model, np.zeros((SCORES - 1, BURDENS)) if changes is None else changes)
    lifespan_years = curves.weibull(LIFESPAN_MEAN_YEARS, LIFESPAN_SHAPE) + np.float32(0.5 if round_up else 0)
    tables = backend.put(lifespan_years), backend.put(arrivals), backend.put(scores)
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    workers = max(min(backend.threads, histories // MIN_FOR_A_THREAD), 1) if backend.name == "cpu" else 1
    blocks = 1 if backend.name == "cpu" else max(min(backend.batch_people // 16, histories) // HISTORY_LANES, 1)
    shares = [
        Histories(
            key,
            np.float32(model.k),  # type: ignore[arg-type]
            *tables,
            backend.empty((blocks, YEARS_AHEAD, HISTORY_LANES), np.int32),
            backend.put(np.zeros((oldest_years, BURDENS, 1 + SCORES), np.int64)),
        )
        for _ in range(workers)
    ]
    at_once = workers * blocks * HISTORY_LANES * HISTORIES_FOR_A_LANE
    with ThreadPoolExecutor(workers) as pool:
        for first in range(0, histories, at_once):
            size = min(at_once, histories - first)
            cuts = [first + size * worker // workers for worker in range(workers + 1)]
            # A CUDA context belongs to the thread that made it.
            list((pool.map if workers > 1 else map)(backend.simulate_histories, shares, cuts, cuts[1:]))
            report(12 * size * oldest_years)
    sums = np.zeros((oldest_years + 1, BURDENS, 1 + SCORES), np.int64)
    sums[0, 0, 0] = histories
    for share in shares:
        sums[1:] += backend.get(share.sums)
    return Burdens(sums[..., 0], sums[..., 1:] / SCORE_UNIT)


def rate_by_age(model: Establishment, shares: Floats) -> Floats:
    """The geometric mean over each age's burdens, which is the paper's λ(a)."""
    return np.exp(shares @ np.log(model.rate(ALL_BURDENS)))


def quantiles_by_age(weights: Floats, levels: ArrayLike) -> Floats:
    """Of the burden, for each level and age. NaN at an age with no weight."""
    below = weights.cumsum(axis=1)
    found = (below < np.reshape(levels, (-1, 1, 1)) * below[:, -1:]).sum(axis=2)
    return np.where(below[:, -1] > 0, found, np.nan)
