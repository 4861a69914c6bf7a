"""A leaner `range` for CUDA. numba's divides to count its turns, and then keeps two counters."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.cuda import cgutils, extending
from numba.cuda.core.imputils import RefType, iternext_impl
from numba.cuda.datamodel import models

from .hands import OneSlot

FIELDS = ("first", "stop", "step", "offset")


class Stride(types.SimpleIterableType):
    def __init__(self, yields: Any) -> None:
        super().__init__(f"stride({yields})", Striding(yields))


class Striding(types.SimpleIteratorType):
    def __init__(self, yields: Any) -> None:
        super().__init__(f"striding({yields})", yields)


@extending.register_model(Stride)
class StrideModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [(name, types.int32) for name in FIELDS])


@extending.register_model(Striding)
class StridingModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        rest = [(name, types.int32) for name in FIELDS[1:]]
        super().__init__(manager, kind, [("next", types.EphemeralPointer(types.int32)), *rest])


@extending.intrinsic
def unknown_one(typing: Any) -> Any:
    """A step of 1 that NVVM cannot see, so that it cannot count a loop's turns to unroll it."""
    one = ir.FunctionType(ir.IntType(32), [])
    return types.int32(), lambda context, builder, *_: builder.asm(one, "mov.b32 $0, 1;", "=r", [], True)


def _strider(yields: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, arguments)

    signature = Stride(yields)(*[types.int32] * len(FIELDS))
    return extending.intrinsic(lambda typing, first, stop, step, offset: (signature, generate))


# For a positive step, and a stop that is at least one step below 2^31. The offset is added to each slot.
stride, stride_in_hand = _strider(types.int32), _strider(OneSlot())


@extending.lower_builtin("getiter", Stride)
def begin(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first, *rest = cgutils.unpack_tuple(builder, arguments[0], len(FIELDS))
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, first), *rest])


@extending.lower_builtin("iternext", Striding)
@iternext_impl(RefType.UNTRACKED)
def go_on(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    place, stop, step, offset = cgutils.unpack_tuple(builder, arguments[0], len(FIELDS))
    counter = builder.load(place)
    result.set_valid(builder.icmp_signed("<", counter, stop))
    slot, in_hand = builder.add(counter, offset), signature.args[0].yield_type == OneSlot()
    result.yield_(cgutils.make_anonymous_struct(builder, [slot, stop]) if in_hand else slot)
    builder.store(builder.add(counter, step, flags=["nsw"]), place)
