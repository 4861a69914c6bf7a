"""A scenario that stands for many rows of a table at once, because some of its numbers are columns.

Code that is written for one scenario works on such a scenario unchanged, as long as the rows agree on every decision
that it takes. Where they do not, or where it needs one plain number, `RowsDiffer` says how to split them, and the
caller tries each part again. So no rule is written twice, and the worst case is one row at a time.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
_first_row_speaks = ContextVar("first_row_speaks", default=False)


class RowsDiffer(Exception):
    """Its argument has a label for each row. Rows with one label agree on what was asked."""


def _operation(apply: Callable[..., Any], reflected: bool = False) -> Any:
    def operate(self: "Varying", other: Any) -> Any:
        if isinstance(other, np.ndarray):  # whose axes are not of rows
            self.split()
        if not isinstance(other, Varying | int | float | np.number):
            return NotImplemented
        both = (self.values, by_row(other))
        with np.errstate(divide="raise", invalid="raise"):  # as Python's own numbers would
            return from_rows(apply(*(both[::-1] if reflected else both)))

    return operate


class Varying:
    """A number that is not the same in all rows. Its `values` are a column, with the shape (row, 1)."""

    __array_ufunc__ = None

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def split(self, *_: Any, **__: Any) -> NoReturn:
        raise RowsDiffer(self.values)

    def __bool__(self) -> bool:
        truth = from_rows(self.values != 0)
        return truth.split() if isinstance(truth, Varying) else bool(truth)

    def __format__(self, spec: str) -> str:
        return format(self.values.flat[0], spec) if _first_row_speaks.get() else self.split()

    __float__ = __int__ = __index__ = __round__ = __str__ = __array__ = split
    __add__, __radd__ = _operation(operator.add), _operation(operator.add, True)
    __sub__, __rsub__ = _operation(operator.sub), _operation(operator.sub, True)
    __mul__, __rmul__ = _operation(operator.mul), _operation(operator.mul, True)
    __truediv__, __rtruediv__ = _operation(operator.truediv), _operation(operator.truediv, True)
    __lt__, __le__, __eq__ = map(_operation, (operator.lt, operator.le, operator.eq))
    __gt__, __ge__, __ne__ = map(_operation, (operator.gt, operator.ge, operator.ne))

    def __ceil__(self) -> Any:
        return from_rows(np.ceil(self.values).astype(np.int64))

    def __hash__(self) -> int:
        return id(self)


@contextmanager
def worded_for_first_row() -> Iterator[None]:
    """Within it, a message gives the first row's numbers, where it would otherwise need a split into single rows."""
    token = _first_row_speaks.set(True)
    try:
        yield
    finally:
        _first_row_speaks.reset(token)


def by_row(value: Any) -> NDArray[Any]:
    """Returns a number, varying or not, as a column that broadcasts against the last axis of any array."""
    return value.values if isinstance(value, Varying) else np.array([[value]])


def from_rows(values: NDArray[Any]) -> Any:
    """The reverse of `by_row`. It returns a plain number if all rows agree."""
    return values.flat[0].item() if values.shape[1] == 1 and (values == values.flat[0]).all() else Varying(values)


def in_rows(value: Any, rows: NDArray[Any]) -> NDArray[Any]:
    """Returns the value that a number, varying or not, has in each of those rows."""
    return by_row(value)[:, 0].take(rows, mode="clip")


def least(one: float, other: float) -> float:
    """Returns what `min` would, with no split."""
    return cast(float, from_rows(np.minimum(by_row(one), by_row(other))))


def row_by_row(function: F) -> F:
    """Lets a function from plain numbers to a number take varying ones."""

    @wraps(function)
    def apply(*arguments: Any) -> Any:
        if not any(isinstance(argument, Varying) for argument in arguments):
            return function(*arguments)
        return from_rows(np.vectorize(function, [float])(*map(by_row, arguments)))

    return cast(F, apply)


gamma_function = row_by_row(math.gamma)
