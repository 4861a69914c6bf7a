"""A slow quantile function at thousands of probabilities, from a few dozen calls, with the same 32-bit floats."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from gpuoncho.arrays import Floats

NODES = 48
MAX_LAST_TERMS, DOUBT = 2e-12, 2e-10  # of the series for the logarithm, and so as shares of a value


@lru_cache(maxsize=1)
def _basis(probabilities: bytes) -> tuple[Floats, Floats, Floats]:
    """For a Chebyshev series in log(−log p): its nodes, and the matrices to its terms and from them."""
    scaled = np.log(-np.log(np.frombuffer(probabilities)))
    middle, reach, nodes = (scaled.max() + scaled.min()) / 2, np.ptp(scaled) / 2, chebyshev.chebpts2(NODES)
    to_terms = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1)).astype(float)
    return np.exp(-np.exp(middle + reach * nodes)), to_terms, chebyshev.chebvander((scaled - middle) / reach, NODES - 1)


def interpolated(quantile: Callable[[Floats, Floats], Floats], shapes: Floats, probabilities: Floats) -> Floats:
    """Returns `quantile(shapes, probabilities)`, for a column of shapes.

    The function itself gives any value whose rounding is in doubt, and all of a row whose series converges badly.
    """
    nodes, to_terms, to_values = _basis(probabilities.tobytes())
    at_nodes, tiny = quantile(shapes, nodes), float(np.finfo(np.float32).tiny)
    # Not by `@`, whose library would set threads spinning on the cores that the kernels need.
    terms = np.einsum("ij,rj->ri", to_terms, np.log(np.maximum(at_nodes, tiny)))
    converges = (at_nodes > tiny).all(axis=1) & (np.abs(terms[:, -4:]).max(axis=1) < MAX_LAST_TERMS)
    values = np.exp(np.einsum("ij,rj->ri", to_values, np.where(converges[:, None], terms, 0)))
    doubtful = (values * (1 - DOUBT)).astype(np.float32) != (values * (1 + DOUBT)).astype(np.float32)
    rows, columns = np.nonzero(doubtful | ~converges[:, None])
    values[rows, columns] = quantile(shapes[rows, 0], probabilities[columns])
    return values
