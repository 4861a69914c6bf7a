"""Random numbers that depend on who asks, what for and when, and never on the order of asking."""

import math
from functools import cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from .arithmetic import HALF, ONE, ZERO, at_least, at_most, bits_of, decay, from_bits, log, power
from .columns import Floats, Int32s, float32, int32, uint32, uint64
from .hands import Some
from .lanes import device, each, outlined, times
from .months import Months, as_floats

GAMMA = 27  # the purpose of the draws that `gamma_of_mean_one` makes
KNOTS_PER_OCTAVE = 64
KNOTS_PER_SIDE = 32 * KNOTS_PER_OCTAVE + 2
FIRST_MULTIPLIER, SECOND_MULTIPLIER = 0x7FEB352D, 0x846CA68B
BITS_OF_HALF = 0x3F000000
SMALL_POISSON_MEAN = float32(24)
MAX_GAMMA_SHAPE = float32(10_000)  # beyond it the test for acceptance loses its digits


@device
def draw(key: int, purpose: int, number: int) -> int:
    """64 bits: SplitMix64's output at a position set by the purpose and a month or a count."""
    position = uint64(purpose + 1) << uint64(32) | uint64(uint32(number))
    x = uint64(key) + position * uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> uint64(27)) * uint64(0x94D049BB133111EB)
    return x ^ x >> uint64(31)


def draws(keys: NDArray[np.uint64], purpose: int, numbers: Any) -> NDArray[np.uint64]:
    """`draw` for arrays, on the CPU side."""
    return cast(Any, draw)(keys, purpose, np.broadcast_to(numbers, keys.shape))


@device
def upper_half(bits: int) -> int:
    """The 32 bits that `uniform` and `sample` ignore, for a second use of one draw."""
    return bits >> uint64(32)


@device
def scramble(word: int) -> int:
    """A 32-bit hash, cheap enough to run for every worm every month."""
    x = uint32(word)
    x = uint32(uint32(x ^ x >> uint32(16)) * uint32(FIRST_MULTIPLIER))
    x = uint32(uint32(x ^ x >> uint32(15)) * uint32(SECOND_MULTIPLIER))
    return uint32(x ^ x >> uint32(16))


@device
def scramble_each(words: Months) -> Months:
    words = (words ^ words >> 16) * FIRST_MULTIPLIER
    words = (words ^ words >> 15) * SECOND_MULTIPLIER
    return words ^ words >> 16


@device
def uniform_each(bits: Months) -> Months:
    return as_floats(bits >> 8) * float32(2.0**-24)


@device
def uniform(bits: int) -> float:
    """From 0 up to, but never, 1: so `uniform(bits) < chance` is exact at chances of 0 and 1."""
    return times(float32(int32(uint32(bits) >> uint32(8))), float32(2.0**-24))


@cache
def tail_probabilities() -> NDArray[np.float64]:
    """Where a quantile table has its knots, counted in from either end of the distribution.

    They are spaced like floating-point numbers, so the tails, out to 2^−33, are as exact as the middle.
    A table holds the lower quantiles at these probabilities, then the upper ones.
    """
    octave, step = np.divmod(np.arange(KNOTS_PER_SIDE), KNOTS_PER_OCTAVE)
    return 2.0 ** (octave - 33) * (1 + step / KNOTS_PER_OCTAVE)


@device
def _place_in_table(table: int, bits: int) -> tuple[int, float]:
    upper = int32(int32(bits) >> 31)  # all ones in the upper half
    position = int32(bits_of(float32(int32(int32(bits) ^ upper)) + HALF) - BITS_OF_HALF)
    knot = int32(table + (upper & KNOTS_PER_SIDE) + (position >> 17))
    return knot, times(float32(int32(position & 0x1FFFF)), float32(2.0**-17))


@device
def sample(curves: Floats, table: int, bits: int) -> float:
    """A value from the quantile table that starts at `table`. It never falls as the bits rise."""
    knot, within = _place_in_table(table, bits)
    return curves[knot] + times(within, curves[knot + 1] - curves[knot])


@outlined
def sample_column(curves: Floats, table: int, column: Int32s, some: Some, spare: Int32s, other_spare: Floats) -> None:
    """Puts `sample`'s float in the place of each slot's bits. Reading the table apart lets the rest vectorise."""
    for slot in each(some):
        spare[slot] = _place_in_table(table, column[slot])[0]
    for slot in each(some):
        knot = spare[slot]
        other_spare[slot], spare[slot] = curves[knot], bits_of(curves[knot + 1])
    for slot in each(some):
        rise = from_bits(spare[slot]) - other_spare[slot]
        column[slot] = bits_of(other_spare[slot] + times(_place_in_table(table, column[slot])[1], rise))


@device
def poisson(mean: float, curves: Floats, normal: int, bits: int) -> int:
    """By inversion: of the sum itself for small means, of its Cornish-Fisher expansion for large ones."""
    if mean < SMALL_POISSON_MEAN:
        left, term, k = uniform(bits), decay(mean), int32(0)
        # Rounding can leave the terms' sum just short of 1; the second test then ends the loop.
        while left >= term and (term > float32(1e-8) or float32(k) < mean):
            left -= term
            k = int32(k + 1)
            term = times(term, mean) / float32(k)
        return k
    z, spread = sample(curves, normal, bits), float32(math.sqrt(mean))
    z2 = times(z, z)
    skew = times(float32(2) + z2, float32(1 / 6))
    third = times(z, ONE + times(z2, HALF)) / times(spread, float32(36))
    fourth = (times(z2, float32(7 / 810) + times(z2, float32(1 / 270))) - float32(8 / 405)) / mean
    return int32(at_least(mean + (times(spread, z) + skew - third + fourth), ZERO))


@device
def gamma_of_mean_one(shape: float, curves: Floats, normal: int, key: int) -> float:
    """For a shape that no table could foresee, by the method of Marsaglia and Tsang (2000)."""
    shape = at_most(shape, MAX_GAMMA_SHAPE)
    d = shape + (float32(2 / 3) if shape < ONE else float32(-1 / 3))
    spread, cube = float32(math.sqrt(times(float32(9), d))), ONE
    for attempt in range(1, 32):  # each succeeds 19 times in 20
        bits = draw(key, GAMMA, attempt)
        z = sample(curves, normal, bits)
        root = at_least(ONE + z / spread, float32(1e-9))
        cube = times(root, times(root, root))
        bound = times(HALF, times(z, z)) + times(d, ONE - cube + log(cube))
        if log(ONE - uniform(upper_half(bits))) < bound:
            break
    lowered = power(ONE - uniform(draw(key, GAMMA, 0)), ONE / shape) if shape < ONE else ONE
    return times(times(d, cube), lowered) / shape
