"""How a host's female worms are distributed among nodules (Duerr 2002, parts A1 and A2).

A host's first female founds a nodule. Each later one founds another with probability q, or else joins an existing one,
so N females lie in 1 + Binomial(N − 1, q) nodules. Among hosts, q follows a Beta(α, β) distribution.

Each function returns an array whose element n is the probability of the value n.

Example:
    >>> from gpuoncho.theory.nodules import burden_distribution
    >>> chances = burden_distribution(5, 25.6, mean_chance=0.39, concentration=19.34, share_found=1 / 1.6)
    >>> lower, median, upper = chances.cumsum().searchsorted([0.025, 0.5, 0.975])
"""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from gpuoncho.errors import InputError, check_number

__all__ = ["burden_distribution", "count_distribution", "size_distribution", "waring_distribution"]

Chances = NDArray[np.float64]
MAX_FEMALES = 100_000
MAX_CELLS = 20_000_000  # of a table of burdens by counts of nodules
NEGLIGIBLE = 1e-12


def count_distribution(females: int, mean_chance: float, concentration: float = math.inf) -> Chances:
    """Returns the distribution of a host's number of nodules, which part A1 calls the group distribution.

    It is 1 plus a beta-binomial, or 1 plus a binomial if the concentration is infinite.

    Args:
        females: The host's number of female worms.
        mean_chance: The mean of q among hosts, α / (α + β).
        concentration: α + β. The default, infinity, gives every host the same q.
    """
    check_number("females", females, 1, MAX_FEMALES, whole=True)
    _check_beta(mean_chance, concentration)
    return np.append(0, np.exp(log_chance_of_count(np.arange(1, females + 1), females, mean_chance, concentration)))


def size_distribution(females: int, mean_chance: float, concentration: float = math.inf) -> Chances:
    """Returns the distribution of females per nodule, which part A1 calls the partition distribution.

    It pools all the nodules of hosts who have the given number of females.

    Args:
        females: Each host's number of female worms.
        mean_chance: The mean of q among hosts, α / (α + β).
        concentration: α + β. The default, infinity, gives every host the same q.
    """
    check_number("females", females, 1, MAX_FEMALES, whole=True)
    _check_beta(mean_chance, concentration)
    # A1's equation 8c, averaged over the beta: a nodule of w is w − 1 joinings in a row, with a founding at each end
    # that is not the host's first or last female.
    sizes, spread = np.arange(1, females), 1 / concentration
    joinings = np.exp(_log_rising(1 - mean_chance, spread, females - 1) - _log_rising(1, spread, females - 1))
    at_an_end = joinings[:-1] * mean_chance / (1 + (sizes - 1) * spread)
    between = at_an_end * (mean_chance + spread) / (1 + sizes * spread)
    expected = np.concatenate([[0], 2 * at_an_end + (females - 1 - sizes) * between, joinings[-1:]])
    return expected / expected.sum()


def waring_distribution(largest: int, mean_chance: float, concentration: float = math.inf) -> Chances:
    """Returns the distribution of females per nodule in one very heavily infected host.

    The host is sampled first, and then the nodule. Nodules pooled from many hosts come more often from hosts with a
    high q, so the limit of `size_distribution` is this distribution with α + 1 in place of α. If the concentration is
    infinite, both are geometric.

    Args:
        largest: The largest number of females to include.
        mean_chance: The mean of q among hosts, α / (α + β).
        concentration: α + β. The default, infinity, gives every host the same q.
    """
    check_number("largest", largest, 1, MAX_FEMALES, whole=True)
    _check_beta(mean_chance, concentration)
    spread = 1 / concentration
    joinings = _log_rising(1 - mean_chance, spread, largest - 1) - _log_rising(1, spread, largest)[1:]
    return np.append(0, mean_chance * np.exp(joinings))


def burden_distribution(
    nodules: int,
    mean_females: float,
    mean_chance: float,
    concentration: float = math.inf,
    *,
    share_found: float = 1,
) -> Chances:
    """Returns the distribution of an infected host's female worms, given the number of nodules found.

    It applies Bayes' rule to a geometric prior distribution of burdens (equation 7 of part A2). The array ends where
    the probabilities become negligible. Deep nodules that surgery misses are not allowed for.

    Args:
        nodules: The number of nodules found.
        mean_females: The prior mean number of female worms in an infected host.
        mean_chance: The mean of q among hosts, α / (α + β).
        concentration: α + β. The default, infinity, gives every host the same q.
        share_found: The probability that a nodule is found: 1 for surgery, and less for palpation. The paper multiplies
            palpated counts by 1.6 in forest and 1.25 in savanna; give the reciprocal.
    """
    _check_beta(mean_chance, concentration)
    check_number("share_found", share_found, 0.01, 1)
    check_number("mean_females", mean_females, 1.001, 1000)
    check_number("nodules", nodules, int(share_found == 1), 1000, whole=True)
    most_nodules = nodules if share_found == 1 else math.ceil((nodules + 10 * math.sqrt(nodules) + 40) / share_found)
    present = np.arange(max(nodules, 1), most_nodules + 1)
    missed = present - nodules
    # Binomial, less the factors that every count shares.
    log_found = special.gammaln(present + 1) - special.gammaln(missed + 1) + special.xlog1py(missed, -share_found)

    most = 2 * nodules + math.ceil(30 * mean_females)
    while most * len(present) <= MAX_CELLS:
        females = np.arange(1, most + 1)
        counts = log_chance_of_count(present, females[:, None], mean_chance, concentration)
        posterior = special.logsumexp(counts + log_found, axis=1) + females * math.log1p(-1 / mean_females)
        chances = special.softmax(posterior)
        if chances[-1] < NEGLIGIBLE:
            return np.append(0, chances)
        most *= 2
    raise InputError(
        f"nodules is {nodules}, with mean_females {mean_females:g} and share_found {share_found:g}, which allows too "
        "many burdens to list. Check those values."
    )


def log_chance_of_count(nodules: ArrayLike, females: ArrayLike, mean_chance: float, concentration: float) -> Chances:
    """Broadcasts, and checks nothing. Sums of logarithms stay exact near the binomial, where beta functions do not."""
    founded, later = np.asarray(nodules) - 1, np.asarray(females) - 1
    possible, founded = founded <= later, np.minimum(founded, later)
    joined, most, spread = later - founded, int(later.max()), 1 / concentration
    factorial = _log_rising(1, 1, most)
    value = (
        (factorial - _log_rising(1, spread, most))[later]
        + (_log_rising(mean_chance, spread, most) - factorial)[founded]
        + (_log_rising(1 - mean_chance, spread, most) - factorial)[joined]
    )
    return np.where(possible, value, -np.inf)


def _log_rising(first: float, step: float, most: int) -> Chances:
    """Element n is the logarithm of first × (first + step) × … to n factors."""
    return np.append(0, np.cumsum(np.log(first + step * np.arange(most))))


def _check_beta(mean_chance: object, concentration: object) -> None:
    if not isinstance(mean_chance, Real) or not 0 < float(mean_chance) < 1:
        raise InputError(f"mean_chance is {mean_chance!r}, but must be above 0 and below 1. It is α / (α + β).")
    if not isinstance(concentration, Real) or not float(concentration) > 0:
        raise InputError(f"concentration is {concentration!r}, but must be above 0. It is α + β.")
