"""The kinds of value that a scenario's keys take. Each says in words what it accepts."""

import datetime
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from gpuoncho.scenario.dates import month_of


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    # Pairs of keys that say one thing in two ways. Giving one displaces the other from a layer below.
    alternatives: ClassVar[tuple[tuple[str, str], ...]] = ()
    # Pairs that displace each other likewise, but always have a value: the displaced one's is 0 or false.
    exclusive: ClassVar[tuple[tuple[str, str], ...]] = ()


@dataclass(frozen=True)
class Key:
    """Annotates a field. `convert` returns the value to keep, or raises ValueError, perhaps with a hint."""

    meaning: str
    accepts: str
    convert: Callable[[Any], Any]
    json_schema: dict[str, Any] = field(default_factory=dict, compare=False)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def validate(value: Any) -> Any:
            try:
                return self.convert(value)
            except ValueError as error:
                rule = f"{self.accepts}. {error}".strip()
                raise PydanticCustomError("must_be", "{rule}", {"rule": rule}) from None

        return core_schema.no_info_plain_validator_function(validate)


def _within(value: Any, low: float, high: float) -> Any:
    if isinstance(value, str) and any(character.isdigit() for character in value):
        raise ValueError("Write it without quotes, units or commas.")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        raise ValueError
    return value


def _show_limit(limit: float) -> str:
    return "2^63 - 1" if limit == 2**63 - 1 else f"{limit:,f}".rstrip("0").rstrip(".")


def number(low: float, high: float, meaning: str) -> Key:
    return Key(
        meaning,
        f"a number from {_show_limit(low)} to {_show_limit(high)}",
        lambda value: float(_within(value, low, high)),
        {"type": "number", "minimum": low, "maximum": high},
    )


def whole(low: int, high: int, meaning: str) -> Key:
    def convert(value: Any) -> int:
        if _within(value, low, high) != int(value):
            raise ValueError
        return int(value)

    return Key(
        meaning,
        str(low) if low == high else f"a whole number from {_show_limit(low)} to {_show_limit(high)}",
        convert,
        {"type": "integer", "minimum": low, "maximum": high},
    )


def fraction(meaning: str) -> Key:
    def convert(value: Any) -> float:
        if isinstance(value, int | float) and 1 < value <= 100:
            raise ValueError(f"Write a percentage as a fraction: {value / 100:g} for {value:g}%.")
        if isinstance(value, str) and "%" in value:
            raise ValueError("Write a percentage as a fraction, without quotes: 0.65 for 65%.")
        return float(_within(value, 0, 1))

    return Key(meaning, "a number from 0 to 1", convert, {"type": "number", "minimum": 0, "maximum": 1})


def date(meaning: str) -> Key:
    def convert(value: Any) -> int | float | str:
        if isinstance(value, datetime.date):
            value = f"{value.year}-{value.month:02}"
        try:
            month_of(value)
        except ValueError:
            quoted_year = isinstance(value, str) and value.replace(".", "", 1).isdigit()
            raise ValueError("Write a year without quotes." if quoted_year else "") from None
        return value

    return Key(
        meaning,
        'a date: a year, a decimal year or a month such as "2000-03"',
        convert,
        {"type": ["number", "string"], "pattern": r"^-?\d{1,4}-\d\d?(-\d\d)?$"},
    )


def text(meaning: str) -> Key:
    def convert(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError("Put it in quotes.")
        if not 0 < len(value) <= 200 or any(c < " " or "\ud800" <= c <= "\udfff" for c in value):
            raise ValueError
        return value

    return Key(
        meaning,
        "a line of text of 1 to 200 characters",
        convert,
        {"type": "string", "minLength": 1, "maxLength": 200},
    )


def choice(options: tuple[str, ...], meaning: str) -> Key:
    def convert(value: Any) -> str:
        if value not in options:
            raise ValueError
        return value

    return Key(meaning, f"one of: {', '.join(options)}", convert, {"enum": list(options)})


def switch(meaning: str) -> Key:
    def convert(value: Any) -> bool:
        if not isinstance(value, bool):
            raise ValueError("Write it in lower case, without quotes.")
        return value

    return Key(meaning, "true or false", convert, {"type": "boolean"})


def list_of(item: Key, fewest: int, most: int) -> Key:
    def convert(values: Any) -> tuple[Any, ...]:
        if not isinstance(values, list):
            raise ValueError("Put the values in square brackets.")
        if not fewest <= len(values) <= most:
            raise ValueError(f"The list has {len(values)}.")
        converted = []
        for position, value in enumerate(values):
            try:
                converted.append(item.convert(value))
            except ValueError as error:
                raise ValueError(f"Value {position + 1} in the list, {value!r}, is not valid. {error}") from None
        return tuple(converted)

    count = f"{fewest}" if fewest == most else f"{fewest} to {most:,}"
    schema = {"type": "array", "items": item.json_schema, "minItems": fewest, "maxItems": most}
    return Key(item.meaning, f"a list of {count} values, each {item.accepts}", convert, schema)
