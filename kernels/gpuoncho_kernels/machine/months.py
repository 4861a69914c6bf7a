"""`Months`: a number for each month of a step, handled as one value. It is a vector on a CPU, and registers in CUDA.

A set of months is an integer, with bit m for the step's month m. A table of rows has a `Months` for each person.
Arithmetic goes month by month, a plain number stands for itself in every month, and no product is fused.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .arithmetic import shifted_left
from .columns import Int32s, int32, is_in
from .compiling import JIT_OPTIONS
from .lanes import MAX_STEP_MONTHS, ROW_ON_CPU, device, each, row_of

WORD, FLOAT, FLAG = ir.IntType(32), ir.FloatType(), ir.IntType(1)
ALL_MONTHS = 2**MAX_STEP_MONTHS - 1
WORDS_AT_ONCE = 4  # that a GPU moves to or from a row
if TYPE_CHECKING:
    Months = Any
else:
    Months = object


class MonthsType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Months({dtype})")

    def element(self) -> Any:
        return FLOAT if self.dtype == types.float32 else WORD


INTS, FLOATS = MonthsType(types.int32), MonthsType(types.float32)


@register_model(MonthsType)
class OnCpu(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MonthsType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element(), ROW_ON_CPU))


class _Writer:
    """Writes LLVM for whichever form the target gives to `Months`."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder
        self.in_vectors = isinstance(context.get_value_type(INTS), ir.VectorType)

    def like(self, scalar: Any) -> Any:
        return ir.VectorType(scalar, ROW_ON_CPU) if self.in_vectors else scalar

    def pack(self, scalars: list[Any]) -> Any:
        return cgutils.pack_array(self.builder, scalars)

    def each(self, write: Callable[..., Any], *months: Any) -> Any:
        if self.in_vectors:
            return write(*months)
        return self.pack([write(*(self.builder.extract_value(v, m) for v in months)) for m in range(MAX_STEP_MONTHS)])

    def repeated(self, value: Any, kind: Any, wanted: MonthsType) -> Any:
        if isinstance(kind, MonthsType):
            return value
        value = self.context.cast(self.builder, value, kind, wanted.dtype)
        if not self.in_vectors:
            return self.pack([value] * MAX_STEP_MONTHS)
        one = self.builder.insert_element(self.like(value.type)(None), value, WORD(0))
        return self.builder.shuffle_vector(one, one, self.like(WORD)(None))

    def addresses(self, column: Any, slot: Any, width: int) -> list[Any]:
        """Those of the vectors that hold the months, where a GPU moves `width` of them at once."""
        first, width = self.builder.gep(column, [slot]), ROW_ON_CPU if self.in_vectors else width
        vectors = self.builder.bitcast(first, ir.VectorType(first.type.pointee, width).as_pointer())
        return [self.builder.gep(vectors, [WORD(n)]) for n in range(max(MAX_STEP_MONTHS // width, 1))]

    def load(self, column: Any, slot: Any, width: int) -> Any:
        if self.in_vectors:
            return self.builder.load(*self.addresses(column, slot, width), align=4)
        vectors = [self.builder.load(where, align=4 * width) for where in self.addresses(column, slot, width)]
        return self.pack([self.builder.extract_element(vector, WORD(n)) for vector in vectors for n in range(width)])

    def store(self, column: Any, slot: Any, months: Any) -> None:
        if self.in_vectors:
            self.builder.store(months, *self.addresses(column, slot, 1), align=4)
            return
        for number, where in enumerate(self.addresses(column, slot, WORDS_AT_ONCE)):
            vector = where.type.pointee(None)
            for n in range(WORDS_AT_ONCE):
                month = self.builder.extract_value(months, number * WORDS_AT_ONCE + n)
                vector = self.builder.insert_element(vector, month, WORD(n))
            self.builder.store(vector, where, align=4 * WORDS_AT_ONCE)

    def add_at_once(self, row: Any, amounts: Any, bits: Any) -> None:
        """A GPU's atomic additions, with shared memory's own instruction if the row is there."""
        builder, address = self.builder, self.builder.ptrtoint(row, ir.IntType(64))

        def ptx(result: Any, text: str, constraints: str, *operands: Any) -> Any:
            kind = ir.FunctionType(result, [operand.type for operand in operands])
            return builder.asm(kind, text, constraints, operands, side_effect=True)

        def add_in(space: str) -> None:
            start = ptx(address.type, f"cvta.to.{space}.u64 $0, $1;", "=l,l", address)
            # A short step skips its later groups. Within one, adding 0 costs less than a branch.
            for group in range(0, MAX_STEP_MONTHS, WORDS_AT_ONCE):
                in_group = builder.and_(bits, WORD(2**WORDS_AT_ONCE - 1 << group))
                with builder.if_then(builder.icmp_unsigned("!=", in_group, WORD(0))):
                    for month in range(group, group + WORDS_AT_ONCE):
                        all_or_none = ptx(WORD, f"bfe.s32 $0, $1, {month}, 1;", "=r,r", bits)
                        amount = builder.and_(builder.extract_value(amounts, month), all_or_none)
                        ptx(ir.VoidType(), f"red.{space}.add.u32 [$0+{4 * month}], $1;", "l,r,~{memory}", start, amount)

        with builder.if_else(is_in(builder, "shared", row)) as branches:
            for space, branch in zip(("shared", "global"), branches, strict=True):
                with branch:
                    add_in(space)

    def product(self, a: Any, b: Any) -> Any:
        if self.in_vectors:
            return self.builder.fmul(a, b)
        rounded = ir.FunctionType(FLOAT, [FLOAT, FLOAT])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, rounded, "llvm.nvvm.mul.rn.f"), [a, b]
        )


def _of(column: Any) -> MonthsType:
    return FLOATS if column.dtype == types.float32 else INTS


def _pairwise(write: Callable[[_Writer, bool], Callable[[Any, Any], Any]]) -> Any:
    """`write` is told whether the months are floats."""

    def typed(typing: Any, a: Any, b: Any) -> Any:
        result = a if isinstance(a, MonthsType) else b

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            writer = _Writer(context, builder)
            both = (writer.repeated(value, kind, result) for value, kind in zip(arguments, (a, b), strict=True))
            return writer.each(write(writer, result == FLOATS), *both)

        return result(a, b), generate

    return intrinsic(typed)


def _define(symbol: Any, write: Callable[[_Writer, bool], Callable[[Any, Any], Any]]) -> None:
    apply = _pairwise(write)

    # Not inline="always": after that, numba takes a caller's writes through bare pointers for dead code.
    @overload(symbol, jit_options=JIT_OPTIONS)
    def for_months(a: Any, b: Any) -> Any:
        if isinstance(a, MonthsType) or isinstance(b, MonthsType):

            def applied(a: Any, b: Any) -> Any:
                return apply(a, b)

            return applied
        return None


_define(operator.add, lambda w, floats: w.builder.fadd if floats else w.builder.add)
_define(operator.sub, lambda w, floats: w.builder.fsub if floats else w.builder.sub)
_define(operator.mul, lambda w, floats: w.product if floats else w.builder.mul)
_define(operator.truediv, lambda w, floats: w.builder.fdiv)
_define(operator.xor, lambda w, floats: w.builder.xor)
_define(operator.rshift, lambda w, floats: w.builder.lshr)
greater = _pairwise(lambda w, floats: lambda a, b: w.builder.select(w.builder.fcmp_ordered(">", a, b), a, b))


def _conversion(result: MonthsType, instruction: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer = _Writer(context, builder)
        return writer.each(
            lambda value: getattr(builder, instruction)(value, writer.like(result.element())), *arguments
        )

    return intrinsic(lambda typing, months: (result(months), generate))


as_floats, truncated = _conversion(FLOATS, "sitofp"), _conversion(INTS, "fptosi")


@intrinsic
def counting_from(typing: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer, holder = _Writer(context, builder), context.get_value_type(INTS)
        later = holder([WORD(month) for month in range(holder.count)])
        return writer.each(builder.add, writer.repeated(arguments[0], types.int32, INTS), later)

    return INTS(types.int32), generate


@intrinsic
def months_below(typing: Any, a: Any, b: Any) -> Any:
    """The set of those in which a < b, for floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer = _Writer(context, builder)
        both = (writer.repeated(value, kind, FLOATS) for value, kind in zip(arguments, (a, b), strict=True))
        flags = writer.each(lambda a, b: builder.fcmp_ordered("<", a, b), *both)
        if writer.in_vectors:
            return builder.and_(builder.zext(builder.bitcast(flags, ir.IntType(ROW_ON_CPU)), WORD), WORD(ALL_MONTHS))
        found = WORD(0)
        for month in range(MAX_STEP_MONTHS):
            found = builder.or_(found, builder.select(builder.extract_value(flags, month), WORD(1 << month), WORD(0)))
        return found

    return types.int32(a, b), generate


def _reader(width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _Writer(context, builder).load(arguments[0], arguments[1], width)

    return intrinsic(lambda typing, column, slot: (_of(column)(column, types.int64), generate))


# From any slot of a column, and from the start of a row. A CPU reads ROW_ON_CPU values, so there must be that many.
months_at, row_at = _reader(1), _reader(WORDS_AT_ONCE)


@intrinsic
def set_row(typing: Any, column: Any, slot: Any, months: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer = _Writer(context, builder)
        writer.store(arguments[0], arguments[1], writer.repeated(arguments[2], months, _of(column)))
        return context.get_dummy_value()

    return types.none(column, types.int64, months), generate


@intrinsic
def add_in_months(typing: Any, column: Any, slot: Any, months: Any, chosen: Any) -> Any:
    """For integers, in the set of months that is chosen. Any lanes may add to one row at once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        writer, (start, first, _, bits) = _Writer(context, builder), arguments
        amounts = writer.repeated(arguments[2], months, INTS)
        if writer.in_vectors:
            flags = builder.bitcast(builder.trunc(bits, ir.IntType(ROW_ON_CPU)), writer.like(FLAG))
            amounts = builder.select(flags, amounts, amounts.type(None))
            writer.store(start, first, builder.add(writer.load(start, first, 1), amounts))
        else:
            writer.add_at_once(builder.gep(start, [first]), amounts, bits)
        return context.get_dummy_value()

    return types.none(column, types.int64, months, types.int32), generate


@device
def months_before(month: int, length: int) -> int:
    """Of a step of that length, with its first month counted as 0."""
    return int32(shifted_left(1, min(max(int32(month), int32(0)), int32(length))) - 1)


@device
def clear_rows(rows: Int32s, n: int) -> None:
    for i in each(n):
        set_row(rows, row_of(i), int32(0))
