"""How likely a survey's count is, given a simulated prevalence."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special


def log_beta_binomial(
    positive: int, examined: int, prevalence: ArrayLike, overdispersion: ArrayLike
) -> NDArray[np.float64]:
    """Up to a constant. The overdispersion is the correlation between two people's results in one survey."""
    size = 1 / np.asarray(overdispersion, float) - 1
    a = size * np.asarray(prevalence, float)
    return special.betaln(positive + a, examined - positive + size - a) - special.betaln(a, size - a)
