"""Everything that differs between a CPU thread and a CUDA block.

On the CPU a tile has one lane, so `for i in each(n)` is a plain loop that LLVM vectorises. On a
GPU the lanes are the threads of the tile's block. The functions here are the CPU's versions;
`cuda_lanes.py` gives each its twin.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, overload, register_jitable

from .columns import (
    Column,
    Floats,
    Int32s,
    Int64s,
    as_int32s,
    as_int64s,
    as_uint32s,
    float32,
    int32,
    int64,
    uint32,
    uint64,
)
from .parameters import Settings

F = TypeVar("F", bound=Callable[..., Any])
# No reference counts, no tests for division by zero, and no wrapper for C to compile.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# `list_between` reads and writes this far past the last slot in use, so pools keep that many spare.
OVERREACH = 64
MOST_SHARED_SLOTS = 4096  # of people, whose sums then fit in a block's shared memory


def device(function: F) -> F:
    """Lets kernels on either target call a function."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def _on_cpu(function: F) -> F:
    options = {"forceinline": True, **_OPTIONS}
    overload(function, target="cpu", jit_options=options, strict=False)(lambda *arguments: function)
    return function


@_on_cpu
def each(n: int) -> range:
    """This lane's share of the slots below n. A lane gets the same slots every time."""
    return range(int64(n))


@_on_cpu
def first_lane() -> bool:
    return True


@_on_cpu
def barrier() -> None:
    """Waits until every lane of the tile has come this far."""


@_on_cpu
def times(a: float, b: float) -> float:
    """A float32 product that is never fused into an addition, so both targets round alike."""
    return float32(a * b)


@_on_cpu
def fetch_add(column: Column[int], slot: int, amount: int) -> int:
    before = column[slot]
    column[slot] = before + amount
    return before


@_on_cpu
def claim(column: Int64s, slot: int, value: int) -> int:
    """Writes the value if the slot holds 0, and returns what it held."""
    before = column[slot]
    if before == 0:
        column[slot] = value
    return before


@_on_cpu
def total(share: int) -> int:
    """The sum over all lanes. Every lane must call it."""
    return int64(share)


@_on_cpu
def at_hand(settings: Settings) -> Settings:
    """In the nearest memory, since every lane reads dozens of them each month. Every lane must call it."""
    return settings


@_on_cpu
def any_lane(found: bool) -> bool:
    """Every lane must call it. It acts as a barrier."""
    return found


@_on_cpu
def may_matter(condition: bool) -> bool:
    """Guards work that changes nothing where the condition is false. A GPU skips it; a CPU's vectors cannot."""
    return True


# On a CPU, a gather or a scatter inside a pass stops the whole pass from vectorising, so each has a loop of its
# own and values go through `by_worm`. A GPU would only pay for that memory, so there the pass reaches the host itself.


@_on_cpu
def gather(host: Int32s, by_host: Floats, by_worm: Floats, n: int) -> None:
    """Comes before a pass that calls `gathered`."""
    hosts, values, pairs = as_int64s(host), as_uint32s(by_host), as_int64s(by_worm)
    for j in range(int64(n) >> 1):  # loads and stores are the limit, so two worms share each
        pairs[j] = int64(values[uint32(hosts[j])]) | int64(values[hosts[j] >> 32]) << 32
    if n & 1:
        by_worm[n - 1] = by_host[host[n - 1]]


@_on_cpu
def gathered(host: Int32s, by_host: Floats, by_worm: Floats, j: int) -> float:
    return by_worm[j]


@_on_cpu
def host_sums(spare: Int64s, slots: int) -> Int64s:
    """Where `send` adds up, with a slot for each of the tile's people. It holds nothing from one launch to the next."""
    return spare


@_on_cpu
def send(host: Int32s, by_worm: Int64s, by_host: Int64s, j: int, high: int, low: int) -> None:
    """Adds to the two halves of the host's sum, by the time that `scatter` returns."""
    halves = as_int32s(by_worm)  # one 64-bit value in a loop would halve the length of all its vectors
    halves[2 * j], halves[2 * j + 1] = low, high


@_on_cpu
def scatter(host: Int32s, by_worm: Int64s, by_host: Int64s, n: int) -> None:
    hosts = as_int64s(host)
    for j in range(int64(n) >> 1):
        pair = hosts[j]
        by_host[uint32(pair)] += by_worm[2 * j]
        by_host[pair >> 32] += by_worm[2 * j + 1]
    if n & 1:
        by_host[host[n - 1]] += by_worm[n - 1]


@intrinsic
def _mask_between(typing: Any, column: Any, slot: Any, low: Any, span: Any) -> Any:
    """One bit for each of 64 slots. LLVM does not find this form by itself, but lowers it on any CPU."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, OVERREACH)

        def repeated(value: Any) -> Any:
            one = builder.insert_element(vector(None), value, word(0))
            return builder.shuffle_vector(one, one, vector(None))

        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), vector.as_pointer())
        above_low = builder.sub(builder.load(address, align=4), repeated(arguments[2]))
        return builder.bitcast(builder.icmp_unsigned("<=", above_low, repeated(arguments[3])), ir.IntType(64))

    return types.uint64(column, types.int64, types.int32, types.int32), generate


@_on_cpu
def list_between(column: Int32s, n: int, low: int, high: int, listed: Int32s) -> int:
    """Lists the slots below n whose value is from low to high, in any order, and returns how many.

    Every lane must call it. It acts as a barrier, on entry and on return.
    """
    found = 0
    for first in range(0, int64(n), OVERREACH):
        mask = _mask_between(column, first, int32(low), int32(high - low))
        mask &= ~uint64(0) >> uint64(max(first + OVERREACH - n, 0))
        # Few slots match, so three blind writes cost less than one mispredicted branch.
        while True:
            for _ in range(3):
                listed[found] = first + int64(trailing_zeros(mask))
                found += mask != uint64(0)
                mask &= mask - uint64(1)
            if mask == uint64(0):
                break
    return int32(found)
