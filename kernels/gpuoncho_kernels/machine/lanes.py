"""Everything that differs between a CPU thread and a CUDA block.

On the CPU a tile has one lane, so `for i in each(n)` is a plain loop that LLVM vectorises. On a
GPU the lanes are the threads of the tile's block. The functions here are the CPU's versions;
`cuda_lanes.py` gives each its twin.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from .columns import Column, Fields, Floats, Int32s, Int64s, T, float32, int32, int64, one_value, starting_at, uint64
from .compiling import device, on_cpu, outlined

__all__ = ["device", "outlined"]  # besides what is defined here

# `list_between` reads and writes this far past the last slot in use, so pools keep that many spare.
OVERREACH = 64
MAX_STEP_MONTHS = 12
ROW_ON_CPU = 16  # words in a row of months: a cache line, and a whole number of vectors
ROWS_AT_ONCE = 8  # that a CPU turns into columns
MAX_SHARED_ROWS = 1000  # which fill the 48 KiB of shared memory that any block may have
MAX_SHARED_TABLE = 320  # words, which a block has beside any fewer rows
Table = tuple[Floats, int]  # with its length


@on_cpu
def own_tiles(first: int, last: int) -> range:
    """A thread has that run of them, and a block has one."""
    return range(first, last)


@on_cpu
def each(n: int) -> range:
    """This lane's share of the slots below n, or those that it has in hand. A lane gets the same slots every time."""
    return range(int64(n))


@on_cpu
def each_and_spare(n: int) -> range:
    """A CPU goes on to the end of a long vector, for a pass to which the zeros in spare slots add nothing."""
    return range(int64(n) + 31 & -32)


@on_cpu
def in_turn(first: int, end: int) -> range:
    """Like `range`, for a short loop that a GPU should not unroll, which takes registers from outer loops."""
    return range(first, end)


@on_cpu
def first_lane() -> bool:
    return True


@on_cpu
def barrier() -> None:
    """Waits until every lane of the tile has come this far."""


@on_cpu
def times(a: float, b: float) -> float:
    """A float32 product that is never fused into an addition, so both targets round alike."""
    return float32(a * b)


@on_cpu
def fetch_add(column: Column[int], slot: int, amount: int) -> int:
    before = column[slot]
    column[slot] = before + amount
    return before


@on_cpu
def set_bits(column: Column[int], slot: int, bits: int) -> None:
    column[slot] |= bits


@on_cpu
def claim(column: Int64s, slot: int, value: int) -> int:
    """Writes the value if the slot holds 0, and returns what it held."""
    before = column[slot]
    if before == 0:
        column[slot] = value
    return before


@on_cpu
def totals(shares: tuple[int, int]) -> tuple[int, int]:
    """Two sums over all lanes. Every lane must call it."""
    return shares


@one_value
class Bundle(Fields):
    """A named tuple as one value."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"{type(self).__name__}_{fields.instance_class.__name__}")

    def in_llvm(self, models: Any) -> Any:
        return models[self.fields].get_value_type()

    def type_of(self, name: str) -> Any:
        return self.fields[self.fields.fields.index(name)]

    def fetch(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        return builder.extract_value(value, self.fields.fields.index(name))


@intrinsic
def _bundled(typing: Any, fields: Any) -> Any:
    return Bundle(fields)(fields), lambda context, builder, signature, arguments: arguments[0]


@on_cpu
def nearby(fields: T) -> T:
    """Keeps a named tuple, whose first field is a record, where every lane reads it soonest. Every lane must call it.

    A block has room for one. A GPU copies the record, and takes every other address to be in its global memory.
    """
    return _bundled(fields)


@on_cpu
def any_lane(found: bool) -> bool:
    """Every lane must call it. It acts as a barrier."""
    return found


@on_cpu
def may_matter(condition: bool) -> bool:
    """Guards work that changes nothing where the condition is false. A GPU skips it; a CPU's vectors cannot."""
    return True


@intrinsic(prefer_literal=True)
def in_vectors_of(typing: Any, slots: Any) -> Any:
    """As the last line of a loop, asks a CPU to take that many slots at a time. It changes no result.

    Left alone, LLVM halves its vectors for one 64-bit value, and keeps too few in flight for a long formula.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def branch_with_hint(target: Any) -> Any:
            del builder.branch
            hints = {"vectorize.width": slots.literal_value, "interleave.count": 1}
            nodes = [builder.module.add_metadata([f"llvm.loop.{name}", ir.IntType(32)(n)]) for name, n in hints.items()]
            loop = ir.MDValue(builder.module, [], name=str(len(builder.module.metadata)))
            loop.operands = (loop, *nodes)
            back = builder.branch(target)
            back.set_metadata("llvm.loop", loop)
            return back

        if not builder.module.triple.startswith("nvptx"):
            builder.branch = branch_with_hint
        return context.get_dummy_value()

    return types.none(slots), generate


@on_cpu
def as_float(value: int) -> float:
    """For a value from 0 to below 2^48, which AVX2 cannot convert in vectors. Both parts are exact."""
    return times(float32(int32(value >> 24)), float32(2**24)) + float32(int32(value & 2**24 - 1))


@on_cpu
def as_int64(value: float) -> int:
    """The reverse, rounding down."""
    upper = int32(times(value, float32(2**-24)))
    return int64(upper) << 24 | int64(int32(value - times(float32(upper), float32(2**24))))


@on_cpu
def row_of(i: int) -> int:
    """Where person i's months start in a table of rows."""
    return int64(i) * ROW_ON_CPU


@on_cpu
def nearest_rows(spare: Int32s, n: int) -> Int32s:
    """A table of n rows for lanes to add into. It holds nothing once a tile has stopped."""
    return spare


@on_cpu
def nearest_words(spare: Int32s) -> Int32s:
    """Some dozens of words for all lanes to use, in the place of `nearest_rows`."""
    return spare


@on_cpu
def nearest_table(table: Floats, length: int, rows: int) -> Table:
    """Returns as much of a table as fits beside so many `nearest_rows`, and its length.

    Every lane must call it, before a barrier.
    """
    return table, length


@intrinsic(prefer_literal=True)
def _turn(typing: Any, rows: Any, columns: Any, pitch: Any, months: Any) -> Any:
    """Transposes 8 rows of 8 words, by the three rounds of shuffles that x86 and Arm both do well."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, ROWS_AT_ONCE)

        def at(column: Any, slot: Any) -> Any:
            return builder.bitcast(builder.gep(column, [slot]), vector.as_pointer())

        def mixed(vectors: list[Any], pairs: list[tuple[int, int]], *orders: list[int]) -> list[Any]:
            return [builder.shuffle_vector(vectors[a], vectors[b], vector(order)) for a, b in pairs for order in orders]

        found = [builder.load(at(arguments[0], word(row * ROW_ON_CPU)), align=4) for row in range(ROWS_AT_ONCE)]
        found = mixed(found, [(0, 1), (2, 3), (4, 5), (6, 7)], [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])
        found = mixed(found, [(0, 2), (1, 3), (4, 6), (5, 7)], [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])
        found = mixed(found, [(0, 4), (1, 5), (2, 6), (3, 7)], [0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15])
        for month, column in enumerate((found[::2] + found[1::2])[: months.literal_value]):
            builder.store(column, at(arguments[1], builder.mul(arguments[2], arguments[2].type(month))), align=4)
        return context.get_dummy_value()

    return types.none(rows, columns, types.int64, months), generate


@on_cpu
def rows_to_columns(rows: Int32s, n: int, months: int, columns: Column[int], pitch: int) -> None:
    """Month m's column starts at m × pitch. Passes over people vectorise only along columns."""
    for first in range(0, int64(n), ROWS_AT_ONCE):
        _turn(starting_at(rows, row_of(first)), starting_at(columns, first), pitch, 8)
        if months > 8:
            _turn(starting_at(rows, row_of(first) + 8), starting_at(columns, first + 8 * pitch), pitch, 4)


@device
def gather(table: Column[T], places: Int32s, found: Column[T], n: int) -> None:
    """A look-up inside a pass stops all of it from vectorising on a CPU, so it has this loop to itself."""
    for slot in each(n):
        found[slot] = table[places[slot]]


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


@on_cpu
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
