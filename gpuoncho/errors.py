"""What gpuoncho raises, warns and logs with, and the checks of a function's arguments."""

import logging
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real

log = logging.getLogger("gpuoncho")


class InputError(ValueError):
    """A file, scenario or argument cannot be used.

    The message says where the problem is and how to fix it. This is a subclass of `ValueError`.
    """


class RunError(RuntimeError):
    """A run started but could not finish. This is a subclass of `RuntimeError`."""


class GpuError(RuntimeError):
    """A GPU, its driver or its compiler has failed. It is not a RunError, because the run is not at fault."""


class InputWarning(UserWarning):
    """An input can be used, but may not do what you meant. This is a subclass of `UserWarning`."""


def warn(message: str) -> None:
    """An InputWarning that points at the user's own line of code, however deep it arose."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("gpuoncho.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, InputWarning, stacklevel=depth)


def check_number(name: str, value: object, low: float, high: float, *, whole: bool = False, hint: str = "") -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):  # type: ignore[operator]
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} is {value!r}, but must be a {kind} from {low:,} to {high:,}{hint}.")


def check_count(name: str, value: object, high: int) -> None:
    """None stands for the default."""
    if value is not None:
        check_number(name, value, 1, high, whole=True)


def check_probability(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(f"probability is {value!r}, but must be above 0 and below 1. Write 0.99 for 99%.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}.")
