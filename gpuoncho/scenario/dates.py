"""Dates as whole months since January of year 0, so that no clock can drift."""

import math
import re
from collections.abc import Callable

from gpuoncho.errors import InputError

Date = int | float | str
EARLIEST_YEAR, LATEST_YEAR = -9999, 9999


def months_in(years: float) -> int:
    return math.floor(12 * years + 0.5)


def age_in_months(years: float) -> int:
    """The first whole month of age at which someone is at least that old."""
    return math.ceil(round(12 * years, 6))


def month_of(date: object) -> int:
    """Raises ValueError for what is not a date. A year means its January."""
    if isinstance(date, str):
        if match := re.fullmatch(r"(-?\d{1,4})-(0?[1-9]|1[0-2])", date):
            return 12 * int(match[1]) + int(match[2]) - 1
    elif isinstance(date, int | float) and not isinstance(date, bool) and EARLIEST_YEAR <= date <= LATEST_YEAR:
        return months_in(date)
    raise ValueError(f"{date!r} is not a date")


def last_month_of(date: Date) -> int:
    """For a date that is included in a span: a year means its December."""
    if isinstance(date, str):
        return month_of(date)
    december = 12 * math.floor(date) + 11
    return december if date == int(date) else min(month_of(date), december)


def show_month(month: int) -> str:
    return f"{month // 12:04}-{month % 12 + 1:02}"


def date_option(name: str, date: Date, to_month: Callable[[Date], int]) -> int:
    try:
        month_of(date)
    except ValueError:
        raise InputError(
            f'{name} is {date!r}, but must be a date: a year, a decimal year or a month such as "2000-03".'
        ) from None
    return to_month(date)
