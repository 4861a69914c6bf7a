"""Everything that differs between a CPU thread and a CUDA block.

On the CPU a village has one lane, so `for i in each(n)` is a plain loop that LLVM vectorises. On a
GPU the lanes are the threads of the village's block. The functions here are the CPU's versions;
`bind_cuda` gives each its twin.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, overload, register_jitable

from .columns import Column, Int32s, Int64s, float32, int32, int64, uint32, uint64

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy"}  # no reference counts, no tests for division by zero

# `list_between` reads and writes this far past the last slot in use, so pools keep that many spare.
OVERREACH = 64
# Threads in a block: any whole number of warps. As a constant it takes a division out of every loop.
CUDA_LANES = 128
NVVM_SHARED_MEMORY = 3  # its address space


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
    """Waits until every lane of the village has come this far."""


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


@cache
def bind_cuda() -> None:
    """Registers the CUDA versions."""
    from numba import cuda
    from numba.cuda import extending, libdevice

    def twin_of(function: Callable[..., Any]) -> Callable[[F], F]:
        def register(twin: F) -> F:
            options = {"forceinline": True}
            extending.overload(function, target="cuda", jit_options=options, strict=False)(lambda *_: twin)
            return twin

        return register

    @extending.intrinsic
    def atomic_add(typing: Any, column: Any, slot: Any, amount: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = builder.gep(arguments[0], [arguments[1]])
            return builder.atomic_rmw("add", address, arguments[2], "monotonic")

        return column.dtype(column, slot, column.dtype), generate

    @extending.intrinsic
    def swap_if_zero(typing: Any, column: Any, slot: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address, new = builder.gep(arguments[0], [arguments[1]]), arguments[2]
            return builder.extract_value(builder.cmpxchg(address, new.type(0), new, "monotonic"), 0)

        return column.dtype(column, slot, column.dtype), generate

    def shared_word(name: str, dtype: Any) -> Any:
        """Like `cuda.shared.array`, which fails to link in a function that has several callers."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            word = context.get_value_type(dtype)
            variable = builder.module.globals.get(name)
            if variable is None:
                variable = ir.GlobalVariable(builder.module, word, name, addrspace=NVVM_SHARED_MEMORY)
                variable.linkage, variable.initializer = "linkonce_odr", word(ir.Undefined)
                variable.align = dtype.bitwidth // 8
            return builder.addrspacecast(variable, word.as_pointer())

        return extending.intrinsic(lambda typing: (types.CPointer(dtype)(), generate))

    block_sum, block_count = shared_word("block_sum", types.int64), shared_word("block_count", types.int32)

    twin_of(each)(lambda n: range(int32(cuda.threadIdx.x), int32(n), int32(CUDA_LANES)))
    twin_of(first_lane)(lambda: cuda.threadIdx.x == 0)
    twin_of(barrier)(lambda: cuda.syncthreads())
    twin_of(times)(lambda a, b: libdevice.fmul_rn(a, b))
    twin_of(fetch_add)(lambda column, slot, amount: atomic_add(column, slot, amount))
    twin_of(claim)(lambda column, slot, value: swap_if_zero(column, slot, value))

    @twin_of(total)
    def block_total(share: int) -> int:
        shared = block_sum()
        in_warp = int64(share)
        for step in range(5):
            in_warp += cuda.shfl_xor_sync(0xFFFFFFFF, in_warp, int32(1 << step))
        barrier()
        if first_lane():
            shared[0] = 0
        barrier()
        if cuda.laneid == 0:
            fetch_add(shared, 0, in_warp)
        barrier()
        return shared[0]

    @twin_of(list_between)
    def block_list(column: Int32s, n: int, low: int, high: int, listed: Int32s) -> int:
        found = block_count()
        barrier()
        if first_lane():
            found[0] = 0
        barrier()
        for slot in each(n):
            if uint32(column[slot] - low) <= uint32(high - low):
                listed[fetch_add(found, 0, int32(1))] = slot
        barrier()
        return found[0]
