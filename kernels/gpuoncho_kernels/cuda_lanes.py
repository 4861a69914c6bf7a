"""The CUDA twins of `lanes.py`. Importing this registers them, and needs numba-cuda."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import cuda, types
from numba.cuda import extending, libdevice

from . import lanes
from .columns import Floats, Int32s, Int64s, as_int32s, int32, int64, record_dtype, uint32
from .cuda_stride import stride
from .lanes import F, barrier, each, fetch_add, first_lane
from .parameters import Settings

NVVM_SHARED_MEMORY = 3  # its address space


def twin_of(function: Callable[..., Any]) -> Callable[[F], F]:
    def register(twin: F) -> F:
        extending.overload(function, target="cuda", jit_options={"forceinline": True}, strict=False)(lambda *_: twin)
        return twin

    return register


@extending.intrinsic
def atomic_add(typing: Any, column: Any, slot: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "monotonic")

    return column.dtype(column, slot, column.dtype), generate


@extending.intrinsic
def add_to_halves(typing: Any, column: Any, slot: Any, high: Any, low: Any) -> Any:
    """Shared memory has 32-bit atomic adds of its own, but does a 64-bit one by trial and error."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        halves = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), word.as_pointer())
        for half, amount in enumerate((arguments[3], arguments[2])):
            builder.atomic_rmw("add", builder.gep(halves, [word(half)]), amount, "monotonic")
        return context.get_dummy_value()

    return types.none(column, slot, types.int32, types.int32), generate


@extending.intrinsic
def swap_if_zero(typing: Any, column: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, new = builder.gep(arguments[0], [arguments[1]]), arguments[2]
        return builder.extract_value(builder.cmpxchg(address, new.type(0), new, "monotonic"), 0)

    return column.dtype(column, slot, column.dtype), generate


@extending.intrinsic
def record_at(typing: Any, column: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], arguments[1].type)

    return like(column, like), generate


def shared(name: str, dtype: Any, length: int) -> Any:
    """Like `cuda.shared.array`, which fails to link in a function with several callers. At 0 the launch sizes it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(dtype)
        variable = builder.module.globals.get(name)
        if variable is None:
            variable = ir.GlobalVariable(builder.module, ir.ArrayType(word, length), name, addrspace=NVVM_SHARED_MEMORY)
            variable.linkage, variable.align = "linkonce_odr" if length else "external", dtype.bitwidth // 8
            if length:
                variable.initializer = variable.value_type(ir.Undefined)
        return builder.bitcast(builder.addrspacecast(variable, variable.value_type.as_pointer()), word.as_pointer())

    return extending.intrinsic(lambda typing: (types.CPointer(dtype)(), generate))


block_sum, block_count = shared("block_sum", types.int64, 1), shared("block_count", types.int32, 1)
block_hosts = shared("block_hosts", types.int64, 0)
SETTINGS_WORDS = record_dtype(Settings).itemsize // 4
block_settings = shared("block_settings", types.int64, SETTINGS_WORDS // 2)

twin_of(each)(lambda n: stride(int32(cuda.threadIdx.x), int32(n), int32(cuda.blockDim.x)))
twin_of(first_lane)(lambda: cuda.threadIdx.x == 0)
twin_of(barrier)(lambda: cuda.syncthreads())
twin_of(fetch_add)(lambda column, slot, amount: atomic_add(column, slot, amount))
twin_of(lanes.times)(lambda a, b: libdevice.fmul_rn(a, b))
twin_of(lanes.claim)(lambda column, slot, value: swap_if_zero(column, slot, value))
twin_of(lanes.any_lane)(lambda found: cuda.syncthreads_or(int32(found)) != 0)
twin_of(lanes.may_matter)(lambda condition: condition)
twin_of(lanes.gather)(lambda host, by_host, by_worm, n: barrier())
twin_of(lanes.host_sums)(lambda spare, slots: block_hosts() if slots <= lanes.MOST_SHARED_SLOTS else spare)
twin_of(lanes.scatter)(lambda host, by_worm, by_host, n: barrier())


@twin_of(lanes.at_hand)
def in_shared_memory(settings: Settings) -> Settings:
    copy = block_settings()
    for word in each(SETTINGS_WORDS):
        as_int32s(copy)[word] = as_int32s(settings)[word]
    barrier()
    return record_at(copy, settings)


@twin_of(lanes.gathered)
def from_host(host: Int32s, by_host: Floats, by_worm: Floats, j: int) -> float:
    return by_host[host[j]]


@twin_of(lanes.send)
def to_host(host: Int32s, by_worm: Int64s, by_host: Int64s, j: int, high: int, low: int) -> None:
    add_to_halves(by_host, host[j], high, low)


@twin_of(lanes.total)
def block_total(share: int) -> int:
    in_block, in_warp = block_sum(), int64(share)
    for step in range(5):
        in_warp += cuda.shfl_xor_sync(0xFFFFFFFF, in_warp, int32(1 << step))
    barrier()
    if first_lane():
        in_block[0] = 0
    barrier()
    if cuda.laneid == 0:
        fetch_add(in_block, 0, in_warp)
    barrier()
    return in_block[0]


@twin_of(lanes.list_between)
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
