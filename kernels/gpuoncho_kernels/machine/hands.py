"""The order of a run of passes, in which each person or worm needs nothing of the others.

    for some in hands(n):
        people = take_residents(tile.people, some)
        for month in ...:
            for i in each(some): ...    # one process
            for i in each(some): ...    # the next
        put_back(people, some)

A CPU has all n in hand at once, so each pass is a loop that vectorises. A GPU's lane has one at a time, so the passes
join into one, and the columns that it has taken stay in its registers from the first to the last. Inside such a loop a
lane may use only its own slot of those columns, and may not wait at a barrier.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin

from .columns import Floats, Int32s, Int64s, PoolType, T, as_int32s, int32, int64, one_value
from .compiling import device, on_cpu
from .lanes import list_between

Some = int  # the slots in hand, for `each`: a count on a CPU, and a `OneSlot` on a GPU


@one_value
class OneSlot(types.Type):
    """The slot that a lane has in hand, and how many there are in all."""

    def __init__(self) -> None:
        super().__init__("OneSlot")

    def in_llvm(self, models: Any) -> Any:
        return ir.LiteralStructType([ir.IntType(32)] * 2)


@one_value
class Register(types.CPointer):
    """Stands for a column, of which it has the slot in hand. If it `writes_through`, the column gets each new value."""

    def __init__(self, dtype: Any, writes_through: bool) -> None:
        super().__init__(dtype)
        self.writes_through, self.name = writes_through, f"Register({dtype}, {writes_through})"

    @property
    def key(self) -> str:
        return self.name

    def in_llvm(self, models: Any) -> Any:
        return ir.LiteralStructType([models[self.dtype].get_value_type().as_pointer()] * 2)  # its own, and the column


@lower_builtin(operator.getitem, Register, types.Integer)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(builder.extract_value(arguments[0], 0))


@lower_builtin(operator.setitem, Register, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    (register, column), (_, slot, value) = cgutils.unpack_tuple(builder, arguments[0], 2), arguments
    builder.store(value, register)
    if signature.args[0].writes_through:
        builder.store(value, builder.gep(column, [slot]))


@one_value
class Copy(types.CPointer):
    """Stands for a column that is only read, of which it has the value in hand."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"Copy({dtype})"

    def in_llvm(self, models: Any) -> Any:
        return models[self.dtype].get_value_type()


@lower_builtin(operator.getitem, Copy, types.Integer)
def _unchanged(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


def _in_hand(builder: Any, column: Any, some: Any) -> Any:
    return builder.gep(column, [builder.extract_value(some, 0)])


def _only_here(builder: Any, number: Any) -> Any:
    """Copies a number in a way that NVVM cannot move.

    It would otherwise work out all the addresses that a rare birth needs beforehand, in 50 registers.
    """
    return builder.asm(ir.FunctionType(number.type, [number.type]), "mov.b64 $0, $1;", "=l,l", [number], True)


class _Taken(NamedTuple):
    read: tuple[str, ...]
    changed: tuple[str, ...]
    spare: tuple[str, ...]


@one_value
class HeldPool(PoolType):
    """A pool, and after it a register for each column that was taken."""

    def __init__(self, pool: type, taken: _Taken) -> None:
        super().__init__(pool)
        self.taken, self.names = taken, (*taken.read, *taken.changed, *taken.spare)
        self.name += "_".join(self.names)

    def in_llvm(self, models: Any) -> Any:
        registers = (models[self.type_of(name).dtype].get_value_type().as_pointer() for name in self.names)
        return ir.LiteralStructType([*super().in_llvm(models).elements, *registers])

    def type_of(self, name: str) -> Any:
        column = super().type_of(name)
        return Register(column.dtype, name in self.taken.read) if name in self.names else column

    def fetch(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        if name not in self.names:
            value = builder.insert_value(value, _only_here(builder, builder.extract_value(value, 1)), 1)
            return super().fetch(context, builder, value, name)
        register = builder.extract_value(value, 2 + self.names.index(name))
        column = PoolType(self.pool).fetch(context, builder, value, name)
        return cgutils.make_anonymous_struct(builder, [register, column])


def taker(
    read: tuple[str, ...] = (), changed: tuple[str, ...] = (), spare: tuple[str, ...] = ()
) -> Callable[[T, Some], T]:
    """Makes the kernel function that takes these columns of a pool in hand. Its other columns stay as they are.

    Those that are `read` seldom change, and a change goes straight to memory. Those that are `changed` go there at
    `put_back`. The `spare` ones are scratch, which starts with no value and may never reach memory.
    """
    taken = _Taken(read, changed, spare)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (pool, some), kind = arguments, signature.args[0]
        registers = []
        for name in signature.return_type.names:
            column = kind.fetch(context, builder, pool, name)
            registers.append(cgutils.alloca_once(builder, column.type.pointee))
            if name not in spare:
                builder.store(builder.load(_in_hand(builder, column, some)), registers[-1])
        return cgutils.make_anonymous_struct(builder, [*cgutils.unpack_tuple(builder, pool, 2), *registers])

    def take(typing: Any, pool: Any, some: Any) -> Any:
        if isinstance(some, OneSlot):
            return HeldPool(pool.pool, taken)(pool, some), generate
        return pool(pool, some), _unchanged

    return intrinsic(take)


@intrinsic
def put_back(typing: Any, pool: Any, some: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for name in pool.taken.changed if isinstance(pool, HeldPool) else ():
            register, column = cgutils.unpack_tuple(builder, pool.fetch(context, builder, arguments[0], name), 2)
            builder.store(builder.load(register), _in_hand(builder, column, arguments[1]))
        return context.get_dummy_value()

    return types.none(pool, some), generate


@intrinsic
def take_to_read(typing: Any, column: Any, some: Any) -> Any:
    """Takes in hand a column by itself, which nothing changes meanwhile."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_in_hand(builder, *arguments))

    if isinstance(some, OneSlot):
        return Copy(column.dtype)(column, some), generate
    return column(column, some), _unchanged


@intrinsic
def take_to_fill(typing: Any, column: Any, some: Any) -> Any:
    """Takes in hand a column by itself, which is written before it is read. Its values go straight to memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        register = cgutils.alloca_once(builder, arguments[0].type.pointee)
        return cgutils.make_anonymous_struct(builder, [register, arguments[0]])

    if isinstance(some, OneSlot):
        return Register(column.dtype, True)(column, some), generate
    return column(column, some), _unchanged


@on_cpu
def hands(n: int) -> tuple[Some, ...]:
    """This lane's share of the slots below n, as many at a time as suits it. They are those of `each(n)`."""
    return (int32(n),)


@on_cpu
def pick_between(column: Int32s, some: Some, low: int, high: int, listed: Int32s) -> int:
    """Lists the slots in hand whose value is from low to high, and returns how many. The list is this lane's own."""
    return list_between(column, some, low, high, listed)


@on_cpu
def pick_negative(column: Floats, some: Some, listed: Int32s) -> int:
    """Like `pick_between`. A float below 0 has the bits of an integer below 0."""
    return list_between(as_int32s(column), some, int32(-(2**31)), int32(-1), listed)


@on_cpu
def each_picked(n: int) -> range:
    """The places in such a list. A GPU's has one at most, and needs no loop."""
    return range(int64(n))


@device
def pick_if(condition: bool, slot: int, listed: Int32s, n: int) -> int:
    """Adds the slot to the n listed, with no branch for a CPU to mispredict. Returns how many there now are."""
    listed[n] = slot
    return int32(n + condition)


@on_cpu
def add_sums(pair: Int64s, sums: tuple[int, int], some: Some) -> None:
    """Every hand must call it, with its own two sums, each below 2^52. The totals are whole after the next barrier."""
    pair[0] += sums[0]
    pair[1] += sums[1]
