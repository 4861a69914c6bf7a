"""The CUDA twins of `lanes.py` and `hands.py`. Importing this registers them, and needs numba-cuda."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import cuda, types
from numba.cuda import cgutils, extending, libdevice
from numba.cuda.datamodel import models

from . import hands, lanes
from .columns import (
    Column,
    Floats,
    Int32s,
    Int64s,
    as_float32s,
    as_int32s,
    float32,
    int32,
    int64,
    is_in,
    one_value,
    starting_at,
    uint32,
    uint64,
)
from .compiling import F
from .cuda_stride import stride, stride_in_hand, unknown_one
from .hands import OneSlot, Some
from .lanes import MAX_SHARED_ROWS, MAX_SHARED_TABLE, MAX_STEP_MONTHS, barrier, device, each, fetch_add, first_lane
from .months import MonthsType

# With the most rows, these and a block's three counters fill its 48 KiB.
MAX_RECORD_BYTES, MAX_FIELD_BYTES = 704, 400
SHARED_MEMORY = 3  # NVVM's address space
MAX_INT32, LOW_BITS = 2**31 - 1, 26


def twin_of(function: Callable[..., Any]) -> Callable[[F], F]:
    def register(twin: F) -> F:
        extending.overload(function, target="cuda", jit_options={"forceinline": True}, strict=False)(lambda *_: twin)
        return twin

    return register


@extending.register_model(MonthsType)
class InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MonthsType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.element(), MAX_STEP_MONTHS))


def atomic(operation: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw(operation, builder.gep(arguments[0], [arguments[1]]), arguments[2], "monotonic")

    return extending.intrinsic(
        lambda typing, column, slot, amount: (column.dtype(column, slot, column.dtype), generate)
    )


atomic_add, atomic_or = atomic("add"), atomic("or")


@extending.intrinsic
def swap_if_zero(typing: Any, column: Any, slot: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, new = builder.gep(arguments[0], [arguments[1]]), arguments[2]
        return builder.extract_value(builder.cmpxchg(address, new.type(0), new, "monotonic"), 0)

    return column.dtype(column, slot, column.dtype), generate


@extending.intrinsic
def words_past_alignment(typing: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.ptrtoint(arguments[0], ir.IntType(32))
        return builder.and_(builder.lshr(address, address.type(2)), address.type(3))

    return types.int32(column), generate


@extending.intrinsic
def four_words(typing: Any, column: Any, slot: Any) -> Any:
    """In one load, from an address that is a multiple of 16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), ir.VectorType(word, 4).as_pointer())
        words = builder.load(address, align=16)
        return context.make_tuple(
            builder, signature.return_type, [builder.extract_element(words, word(n)) for n in range(4)]
        )

    return types.UniTuple(types.int32, 4)(column, types.int32), generate


@extending.intrinsic
def architecture(typing: Any) -> Any:
    """100 × the compute capability that NVVM is compiling for. It drops the branches that this rules out."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = context.insert_string_const_addrspace(builder, "__CUDA_ARCH")
        reflect = ir.FunctionType(ir.IntType(32), [name.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, reflect, "__nvvm_reflect"), [name])

    return types.int32(), generate


@extending.intrinsic
def add_across_warp(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [ir.IntType(32)])
        add = ir.InlineAsm(kind, "redux.sync.add.s32 $0, $1, 0xffffffff;", "=r,r", side_effect=True)
        return builder.call(add, arguments, attrs=("convergent",))

    return types.int32(types.int32), generate


@extending.intrinsic
def words_in(typing: Any, record: Any) -> Any:
    assert record.size <= MAX_RECORD_BYTES
    return types.int32(record), lambda context, *_: context.get_constant(types.int32, record.size // 4)


@extending.intrinsic
def slot_and_count(typing: Any, some: Any) -> Any:
    pair = types.UniTuple(types.int32, 2)
    return pair(some), lambda context, builder, signature, arguments: context.make_tuple(
        builder, pair, cgutils.unpack_tuple(builder, arguments[0], 2)
    )


def _in_block(builder: Any, name: str, word: Any, length: int) -> Any:
    """Like `cuda.shared.array`, which fails to link in a function with several callers. At 0 the launch sizes it."""
    variable = builder.module.globals.get(name)
    if variable is None:
        variable = ir.GlobalVariable(builder.module, ir.ArrayType(word, length), name, addrspace=SHARED_MEMORY)
        variable.linkage, variable.align = "linkonce_odr" if length else "external", 16
        if length:
            variable.initializer = variable.value_type(ir.Undefined)
    return builder.bitcast(builder.addrspacecast(variable, variable.value_type.as_pointer()), word.as_pointer())


def shared(name: str, dtype: Any, length: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_block(builder, name, context.get_value_type(dtype), length)

    return extending.intrinsic(lambda typing: (types.CPointer(dtype)(), generate))


block_sums, block_count = shared("block_sums", types.int64, 2), shared("block_count", types.int32, 1)
block_rows = shared("block_rows", types.int32, 0)
block_record = shared("block_record", types.int32, MAX_RECORD_BYTES // 4)


def _fields_in_block(builder: Any, fields: Any) -> Any:
    words = _in_block(builder, "block_fields", ir.IntType(64), MAX_FIELD_BYTES // 8)
    return builder.bitcast(words, fields.as_pointer())


def _read_global_addresses(builder: Any, place: Any) -> Any:
    """Loads a value, and tells NVVM that the addresses in it are of global memory, which has faster instructions."""
    kind = place.type.pointee
    if isinstance(kind, ir.LiteralStructType):
        parts = [cgutils.gep_inbounds(builder, place, 0, n) for n in range(len(kind.elements))]
        return cgutils.make_anonymous_struct(builder, [_read_global_addresses(builder, part) for part in parts])
    value = builder.load(place)
    if isinstance(kind, ir.PointerType):  # a cast from that address space sends NVVM 12.9 into an endless loop
        builder.assume(is_in(builder, "global", value))
    return value


@one_value
class InBlock(lanes.Bundle):
    """A named tuple in shared memory. A field is read where it is used, so no register holds it across a barrier."""

    def in_llvm(self, models: Any) -> Any:
        return ir.IntType(8)  # there is only the one, so the value says nothing

    def fetch(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        number = self.fields.fields.index(name)
        if number == 0:
            record = _in_block(builder, "block_record", ir.IntType(32), MAX_RECORD_BYTES // 4)
            return builder.bitcast(record, context.get_value_type(self.fields[0]))
        fields = _fields_in_block(builder, context.get_value_type(self.fields))
        return _read_global_addresses(builder, cgutils.gep_inbounds(builder, fields, 0, number))


@extending.intrinsic
def keep_in_block(typing: Any, fields: Any, writes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert context.get_abi_sizeof(arguments[0].type) <= MAX_FIELD_BYTES
        with builder.if_then(arguments[1]):
            builder.store(arguments[0], _fields_in_block(builder, arguments[0].type))
        return ir.IntType(8)(0)

    return InBlock(fields)(fields, types.boolean), generate


def _each(n: Any) -> Any:
    if isinstance(n, OneSlot):
        return lambda n: stride(0, 1, 1, slot_and_count(n)[0])
    return lambda n: stride(cuda.threadIdx.x, n, cuda.blockDim.x, 0)


extending.overload(each, target="cuda", jit_options={"forceinline": True}, strict=False)(_each)
twin_of(hands.hands)(lambda n: stride_in_hand(cuda.threadIdx.x, n, cuda.blockDim.x, 0))
twin_of(hands.each_picked)(lambda n: stride(0, n, MAX_INT32, 0))
twin_of(lanes.in_turn)(lambda first, end: stride(first, end, unknown_one(), 0))
twin_of(lanes.own_tiles)(lambda first, last: (int64(cuda.blockIdx.x),))
twin_of(first_lane)(lambda: cuda.threadIdx.x == 0)
twin_of(barrier)(lambda: cuda.syncthreads())
twin_of(fetch_add)(lambda column, slot, amount: atomic_add(column, slot, amount))
twin_of(lanes.times)(lambda a, b: libdevice.fmul_rn(a, b))
twin_of(lanes.claim)(lambda column, slot, value: swap_if_zero(column, slot, value))
twin_of(lanes.any_lane)(lambda found: cuda.syncthreads_or(int32(found)) != 0)
twin_of(lanes.may_matter)(lambda condition: condition)
twin_of(lanes.as_float)(lambda value: float32(value))
twin_of(lanes.as_int64)(lambda value: int64(value))
twin_of(lanes.each_and_spare)(lambda n: each(n))
twin_of(lanes.row_of)(lambda i: int32(i * MAX_STEP_MONTHS))
twin_of(lanes.nearest_rows)(lambda spare, n: block_rows() if n <= MAX_SHARED_ROWS else spare)
twin_of(lanes.nearest_words)(lambda spare: block_rows())


@twin_of(lanes.set_bits)
def set_bits_at_once(column: Column[int], slot: int, bits: int) -> None:
    atomic_or(column, slot, bits)


@twin_of(lanes.nearby)
def in_shared_memory(fields: Any) -> Any:
    for word in each(words_in(fields[0])):
        block_record()[word] = as_int32s(fields[0])[word]
    kept = keep_in_block(fields, first_lane())
    barrier()
    return kept


@twin_of(lanes.nearest_table)
def after_the_rows(table: Floats, length: int, rows: int) -> lanes.Table:
    room = min(MAX_SHARED_TABLE, (MAX_SHARED_ROWS - rows) * MAX_STEP_MONTHS)
    copy, copied = as_float32s(starting_at(block_rows(), lanes.row_of(rows))), int32(min(length, room))
    for slot in each(copied):
        copy[slot] = table[slot]
    return copy, copied


@twin_of(lanes.rows_to_columns)
def copy_across(rows: Int32s, n: int, months: int, columns: Column[int], pitch: int) -> None:
    for i in each(n):
        own = starting_at(columns, i)
        for first in range(0, MAX_STEP_MONTHS, 4):
            if first < months:
                four = starting_at(own, first * pitch)
                four[0], four[pitch], four[2 * pitch], four[3 * pitch] = four_words(rows, lanes.row_of(i) + first)


@twin_of(hands.pick_between)
def pick_if_between(column: Int32s, some: Some, low: int, high: int, listed: Int32s) -> int:
    slot = listed[0] = slot_and_count(some)[0]
    return int32(uint32(column[slot] - low) <= uint32(high - low))


@twin_of(hands.pick_negative)
def pick_if_negative(column: Floats, some: Some, listed: Int32s) -> int:
    slot = listed[0] = slot_and_count(some)[0]
    return int32(column[slot] < float32(0))


@device
def warp_total(word: int) -> int:
    if architecture() >= 800:
        return add_across_warp(word)
    for step in range(5):
        word = int32(word + cuda.shfl_xor_sync(0xFFFFFFFF, word, int32(1 << step)))
    return word


@device
def add_by_warp(pair: Int64s, sums: tuple[int, int]) -> None:
    """Each sum is cut into two words with room for a warp's total. The whole warp must call it."""
    lows = warp_total(int32(sums[0] & 2**LOW_BITS - 1)), warp_total(int32(sums[1] & 2**LOW_BITS - 1))
    highs = warp_total(int32(sums[0] >> LOW_BITS)), warp_total(int32(sums[1] >> LOW_BITS))
    if cuda.laneid == 0:
        fetch_add(pair, 0, (int64(highs[0]) << LOW_BITS) + lows[0])
        fetch_add(pair, 1, (int64(highs[1]) << LOW_BITS) + lows[1])


@twin_of(hands.add_sums)
def add_from_hand(pair: Int64s, sums: tuple[int, int], some: Some) -> None:
    slot, count = slot_and_count(some)
    if int32(slot | 31) < count:
        add_by_warp(pair, sums)
    else:  # some of this warp's lanes have nothing in hand, and never come here
        fetch_add(pair, 0, sums[0])
        fetch_add(pair, 1, sums[1])


@twin_of(lanes.totals)
def block_totals(shares: tuple[int, int]) -> tuple[int, int]:
    """The block's sums run on from call to call, and may wrap round. Clearing them would take one more barrier."""
    in_block = block_sums()
    first, second = in_block[0], in_block[1]
    barrier()
    add_by_warp(in_block, shares)
    barrier()
    return int64(uint64(in_block[0]) - uint64(first)), int64(uint64(in_block[1]) - uint64(second))


@device
def list_if(matches: bool, slot: int, n: int, listed: Int32s, before: int) -> None:
    if matches and uint32(slot) < uint32(n):
        listed[int32(fetch_add(block_count(), 0, int32(1)) - before)] = slot


@twin_of(lanes.list_between)
def block_list(column: Int32s, n: int, low: int, high: int, listed: Int32s) -> int:
    """The block's count runs on from call to call, as its sums do."""
    before, span, skew = block_count()[0], uint32(high - low), words_past_alignment(column)
    barrier()
    for four in each(int32(n + skew + 3) >> 2):
        first = int32(4 * four - skew)
        a, b, c, d = four_words(column, first)
        list_if(uint32(a - low) <= span, first, n, listed, before)
        list_if(uint32(b - low) <= span, int32(first + 1), n, listed, before)
        list_if(uint32(c - low) <= span, int32(first + 2), n, listed, before)
        list_if(uint32(d - low) <= span, int32(first + 3), n, listed, before)
    barrier()
    return int32(block_count()[0] - before)
