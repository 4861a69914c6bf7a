"""How kernels see memory: pools of typed columns, and records of single values.

A pool is one int32 array of shape (tiles, rows, slots), in which a 32-bit column takes one row
and a 64-bit column two. A kernel opens it as its first address and the length of a row, and `people.born` works out a
bare pointer from those. Unlike arrays, these need no test for negative indices, compile quickly, and keep a launch far
below CUDA's limit of 4,096 bytes of arguments however many columns there are.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Protocol, TypeVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

# numba widens all arithmetic to 64 bits unless it is cast back. To mypy the casts are plain numbers.
if TYPE_CHECKING:
    from builtins import float as float32
    from builtins import int as int32
    from builtins import int as int64
    from builtins import int as uint32
    from builtins import int as uint64
else:
    from numpy import float32, int32, int64, uint32, uint64

__all__ = ["float32", "int32", "int64", "uint32", "uint64"]

T = TypeVar("T")


class Column(Protocol[T]):
    def __getitem__(self, slot: int, /) -> T: ...
    def __setitem__(self, slot: int, value: T, /) -> None: ...


Int32s = Annotated[Column[int], np.int32]
Uint32s = Annotated[Column[int], np.uint32]
Int64s = Annotated[Column[int], np.int64]
Uint64s = Annotated[Column[int], np.uint64]
Floats = Annotated[Column[float], np.float32]
Array = Any  # NumPy's on the CPU, numba's device array on a GPU


def record_dtype(record: type) -> np.dtype[np.void]:
    """The NumPy type with a class's annotated fields, aligned so that a GPU reads each in one load."""
    return np.dtype(list(get_type_hints(record).items()), align=True)


@cache
def layout(pool: Any) -> dict[str, tuple[int, np.dtype[Any]]]:
    """Each column's first row and its type."""
    columns, row = {}, 0
    for name, hint in get_type_hints(pool, include_extras=True).items():
        dtype = np.dtype(hint.__metadata__[0])
        columns[name] = row, dtype
        row += dtype.itemsize // 4
    return columns


@cache
def rows(pool: type, without: tuple[str, ...] = ()) -> int:
    return sum(dtype.itemsize // 4 for name, (_, dtype) in layout(pool).items() if name not in without)


def wide_rows(pool: type) -> int:
    """Those of its 64-bit columns, which come first."""
    return sum(2 for _, dtype in layout(pool).values() if dtype.itemsize == 8)


class _OneValue(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.in_llvm(manager))


def one_value(kind: type[T]) -> type[T]:
    """Has numba pass a type as the one value that its `in_llvm` describes. It would pass a tuple field by field."""
    register_model(kind)(_OneValue)
    return kind


class Fields(types.Type):
    """A type whose attributes are worked out where they are used, so that they take no register until then."""

    def type_of(self, name: str) -> Any:
        raise NotImplementedError

    def fetch(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        raise NotImplementedError


@infer_getattr
class _TypeOfField(AttributeTemplate):
    key = Fields

    def generic_resolve(self, kind: Fields, name: str) -> Any:
        return kind.type_of(name)


@lower_getattr_generic(Fields)
def _fetch_field(context: Any, builder: Any, kind: Fields, value: Any, name: str) -> Any:
    return kind.fetch(context, builder, value, name)


@one_value
class PoolType(Fields):
    """One tile's share of a pool: where it starts, and the bytes in a row."""

    def __init__(self, pool: type) -> None:
        self.pool = pool
        super().__init__(f"Pool_{pool.__name__}")

    def in_llvm(self, models: Any) -> Any:
        # In bytes, or NVVM folds each column's offset into every index, at two more instructions an access.
        return ir.LiteralStructType([ir.IntType(8).as_pointer(), ir.IntType(64)])

    def type_of(self, name: str) -> Any:
        return types.CPointer(from_dtype(layout(self.pool)[name][1]))

    def fetch(self, context: Any, builder: Any, value: Any, name: str) -> Any:
        first, row_bytes = cgutils.unpack_tuple(builder, value, 2)
        column = builder.gep(first, [builder.mul(row_bytes, row_bytes.type(layout(self.pool)[name][0]))])
        return builder.bitcast(column, context.get_value_type(self.type_of(name)))


def _pool_at(builder: Any, first: Any, offset: Any, row_bytes: Any) -> Any:
    first = builder.gep(builder.bitcast(first, ir.IntType(8).as_pointer()), [offset])
    return cgutils.make_anonymous_struct(builder, [first, row_bytes])


def opener(pool: type[T]) -> Callable[[Array, int], T]:
    """Makes the kernel function that opens one tile's share of a pool."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = context.make_array(signature.args[0])(context, builder, arguments[0])
        tile_bytes, row_bytes = (builder.extract_value(words.strides, axis) for axis in (0, 1))
        return _pool_at(builder, words.data, builder.mul(arguments[1], tile_bytes), row_bytes)

    return intrinsic(lambda typing, words, tile: (PoolType(pool)(words, types.int64), generate))


def small_opener(pool: type[T], slots: int) -> Callable[[Int32s], T]:
    """Makes the kernel function that lays a pool of so many slots over a column's memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pool_at(builder, arguments[0], ir.IntType(64)(0), ir.IntType(64)(4 * slots))

    return intrinsic(lambda typing, words: (PoolType(pool)(words), generate))


@intrinsic
def whole(typing: Any, array: Any) -> Any:
    """A contiguous array as one long column."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def starting_at(typing: Any, column: Any, slot: Any) -> Any:
    """The rest of a column, from a slot on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return column(column, types.int64), generate


@intrinsic
def entry_of(typing: Any, array: Any, row: Any, number: Any) -> Any:
    """`array[row, number]` as one column."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        opened = context.make_array(array)(context, builder, arguments[0])
        place = builder.bitcast(opened.data, ir.IntType(8).as_pointer())
        for axis, index in enumerate(arguments[1:]):
            place = builder.gep(place, [builder.mul(index, builder.extract_value(opened.strides, axis))])
        return builder.bitcast(place, opened.data.type)

    return types.CPointer(array.dtype)(array, types.int64, types.int64), generate


def is_in(builder: Any, space: str, pointer: Any) -> Any:
    """Writes the LLVM that tests whether an address is in a GPU's "shared" or "global" memory."""
    address = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    test = ir.FunctionType(ir.IntType(1), [address.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, test, f"llvm.nvvm.isspacep.{space}"), [address])


def _viewer(dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda typing, memory: (types.CPointer(dtype)(memory), generate))


# The memory of a column or a record, as a column of another type.
as_int32s, as_int64s, as_float32s = _viewer(types.int32), _viewer(types.int64), _viewer(types.float32)
