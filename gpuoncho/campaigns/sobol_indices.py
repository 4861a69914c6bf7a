"""Sobol indices from a Saltelli sample, without the variance that chance between replicates adds."""

from typing import NamedTuple

import numpy as np

from gpuoncho.arrays import Floats

RESAMPLES, VALUES_AT_ONCE, INTERVAL = 500, 4_000_000, (0.025, 0.975)


class Indices(NamedTuple):
    """Each is (estimate, lower, upper) by parameter."""

    first_order: Floats
    total_order: Floats


def _variances(outcomes: Floats) -> tuple[Floats, Floats]:
    """From (resample, row, point of the row): what the parameters explain, as (order, resample, parameter), and all."""
    from scipy.stats import sobol_indices

    if outcomes.shape[2] == 3:  # SciPy fails on a lone parameter, so that one is given twice
        explained, variance = _variances(outcomes[..., [0, 1, 2, 2]])
        return explained[..., :1], variance
    centred = outcomes - outcomes[..., :2].mean(axis=(1, 2), keepdims=True)
    resamples, rows, points = centred.shape
    given = {"f_A": centred[..., 0], "f_B": centred[..., 1], "f_AB": np.moveaxis(centred[..., 2:], 2, 0)}
    with np.errstate(invalid="ignore", divide="ignore"):
        found = sobol_indices(func={name: each.copy() for name, each in given.items()}, n=rows)
    variance = centred[..., :2].var(axis=(1, 2))[:, None]
    return np.reshape([found.first_order, found.total_order], (2, resamples, points - 2)) * variance, variance


def _of_halves(one: Floats, other: Floats) -> Floats:
    """Half the difference of two halves of the replicates has the noise of their mean, and none of its signal."""
    (explained, whole), (by_chance, noise) = _variances((one + other) / 2), _variances((one - other) / 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(whole - noise > 1e-9 * whole, (explained - by_chance) / (whole - noise), np.nan)


def sobol_indices_of(outcomes: Floats) -> Indices:
    """From (row, point of the row, group of replicates). There are 2^n rows, and one group or an even number.

    The intervals resample both the rows and the groups.
    """
    rows, points, groups = outcomes.shape
    halves, random = (outcomes, outcomes) if groups == 1 else np.split(outcomes, 2, axis=2), np.random.default_rng(1)
    size, at_once, resampled = max(groups // 2, 1), max(VALUES_AT_ONCE // (rows * points), 1), []
    for first in range(0, RESAMPLES, at_once):
        count = min(at_once, RESAMPLES - first)
        picked = random.integers(rows, size=(count, rows, 1))
        means = (half @ random.multinomial(size, np.full(size, 1 / size), count).T / size for half in halves)
        resampled.append(_of_halves(*(np.take_along_axis(np.moveaxis(each, 2, 0), picked, axis=1) for each in means)))
    estimate, spread = (
        _of_halves(*(half.mean(axis=2)[None] for half in halves))[:, 0],
        np.concatenate(resampled, axis=1),
    )
    # A resample with no variance left but chance rules nothing out.
    ends = [np.quantile(np.nan_to_num(spread, nan=unknown), level, axis=1) for unknown, level in enumerate(INTERVAL)]
    found = np.where(
        np.isnan(estimate), np.nan, [estimate, np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)]
    )
    return Indices(*np.moveaxis(found, 1, 0))
