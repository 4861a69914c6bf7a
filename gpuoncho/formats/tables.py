"""The one table reader: finds the header and the separator, and reads cells as numbers, dates or text."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path

from gpuoncho.errors import InputError
from gpuoncho.formats import spellings
from gpuoncho.formats.sheets import Cell, Sheet, sheets_of

LINES_ABOVE_HEADER = 50


@dataclass(frozen=True)
class Layout:
    """A kind of table. A header matches a column's name, or an alias, whatever its case, spaces and signs."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    text: tuple[str, ...] = ()  # columns that say nothing about the decimal mark
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    shares: tuple[str, ...] = ()  # columns whose cells may end in %

    def places(self, header: Sequence[Cell]) -> dict[str, list[int]]:
        """Where each column is. An alias counts only if the column's own name is absent."""
        # A spreadsheet holds a year in a header as a number, and may write it as 1990.0.
        names = [spellings.folded(re.sub(r"^(\d+)[.,]0+$", r"\1", str(cell).strip())) for cell in header]
        found = {}
        for column in (*self.required, *self.optional):
            for spelling in map(spellings.folded, (column, *self.aliases.get(column, ()))):
                if spelling in names:
                    found[column] = [place for place, name in enumerate(names) if name == spelling]
                    break
        return found


@dataclass(frozen=True)
class Row:
    table: "Table"
    number: int
    cells: dict[str, Cell]

    def error(self, column: str, fix: str) -> InputError:
        shown = (self.text(column) or str(self.cells.get(column, "")))[:60]
        return InputError(f"{self.table.path}: row {self.number}: {column} is {shown!r}, but {fix}")

    def text(self, column: str) -> str:
        """Empty if the column or the value is missing."""
        cell = self.cells.get(column, "")
        if not isinstance(cell, str):
            return f"{cell:.15g}"
        # A village can be called Na or None.
        absent = ("null",) if column in self.table.layout.text else spellings.MISSING
        return "" if cell.casefold() in absent else cell

    def value(self, column: str, low: float, high: float, whole: bool = False) -> float | None:
        cell = self.cells.get(column, "")
        if isinstance(cell, str) and not self.text(column):
            return None
        if isinstance(cell, str) and column in self.table.layout.shares:
            cell = cell.removesuffix("%").rstrip()
        found = spellings.readings(cell) if isinstance(cell, str) else {".": cell}
        if self.table.decimal_mark in found:
            found = {".": found[self.table.decimal_mark]}
        possible = {value for value in found.values() if low <= value <= high and not (whole and value % 1)}
        if len(possible) > 1:
            either = " or ".join(f"{value:g}" for value in sorted(possible))
            raise self.error(column, f"that could be {either}. Write numbers without a mark between thousands.")
        if not possible:
            raise self.error(column, f"must be a {'whole ' * whole}number from {low:,} to {high:,}.")
        return possible.pop()

    def count(self, column: str) -> int | None:
        value = self.value(column, 0, 1_000_000_000, whole=True)
        return None if value is None else int(value)

    def month(self, column: str) -> int | None:
        """A date, in months since January of year 0. A year means its January."""
        text, fix = self.text(column), "must be a year, a decimal year or a date in the order 1990-03-15."
        if text and not spellings.readings(text):
            found = spellings.date_readings(text)
            months = {found[self.table.date_order]} if self.table.date_order in found else set(found.values())
            if len(months) != 1:
                raise self.error(column, "its day and its month could be either way round, so it " * bool(months) + fix)
            return months.pop()
        if text and min(map(abs, spellings.readings(text).values())) > 9999:
            raise self.error(column, fix + " A spreadsheet may have turned a date into its count of days.")
        year = self.value(column, -9999, 9999)
        return None if year is None else math.floor(12 * year + 0.5)


class Table:
    def __init__(self, path: Path, layout: Layout, sheet: Sheet, header_number: int, header: list[Cell]) -> None:
        self.path, self.layout, self._separator = path, layout, sheet.separator
        places = layout.places(header)
        for column, found in places.items():
            if len(found) > 1:
                raise InputError(f"{path}: row {header_number} has {len(found)} columns called {column}. Keep one.")
        self.columns = tuple(places)
        self.rows: list[Row] = []
        for number, raw in sheet.lines():
            if number <= header_number:
                continue
            cells = [spellings.tidy(cell) if isinstance(cell, str) else cell for cell in raw]
            if all(cell == "" for cell in cells) or raw == header:
                continue
            if sheet.separator:
                self._check_split(number, raw, len(header), sheet.separator)
            self.rows.append(Row(self, number, {name: cells[at] for name, (at,) in places.items() if at < len(cells)}))
        if not self.rows:
            raise InputError(f"{path}: has a header, in row {header_number}, but no rows below it.")

    def _check_split(self, number: int, cells: list[Cell], columns: int, separator: str) -> None:
        """A cell that ran into its neighbours would shift values into the wrong columns, or swallow rows."""
        if any(str(cell).strip() for cell in cells[columns:]):
            raise InputError(
                f"{self.path}: row {number} has {len(cells)} cells, but the header has {columns}. "
                f"Put quotation marks around any value that holds a {separator!r}."
            )
        if any(
            "\n" in str(cell) and str(cell).count(separator) >= 2 * (columns - 1) - place
            for place, cell in enumerate(cells)
        ):
            raise InputError(f"{self.path}: row {number} opens a quotation mark that never closes. Close or remove it.")

    def _shown(self, readings: Callable[[str], Mapping[str, object]]) -> set[str]:
        """The conventions that some cell can be read by alone."""
        numeric = [column for column in self.columns if column not in self.layout.text]
        cells = {row.cells.get(column) for row in self.rows for column in numeric}
        found = (readings(cell.removesuffix("%").rstrip()) for cell in cells if isinstance(cell, str))
        return {convention for reading in found if len(reading) == 1 for convention in reading}

    @cached_property
    def decimal_mark(self) -> str | None:
        """The one that the file's numbers show, if they agree. Commas between cells imply a point."""
        marks = self._shown(spellings.readings) or ({"."} if self._separator == "," else set())
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def date_order(self) -> str | None:
        orders = self._shown(spellings.date_readings)
        return orders.pop() if len(orders) == 1 else None


def read_table(path: Path, layouts: Sequence[Layout]) -> Table:
    """Reads the file in the first of the layouts whose columns it has."""
    matches, nearest = [], (0.0, 0, layouts[0], layouts[0].required)
    for sheet in sheets_of(path):
        for number, cells in islice(sheet.lines(), LINES_ABOVE_HEADER):
            lacking = [(each, tuple(c for c in each.required if c not in each.places(cells))) for each in layouts]
            if whole := [layout for layout, missing in lacking if not missing]:
                matches.append((whole[0], sheet, number, cells))
                break
            for layout, missing in lacking:
                share = 1 - len(missing) / len(layout.required)
                nearest = max(nearest, (share, number, layout, missing), key=lambda each: each[0])
    if len(matches) > 1 and matches[0][1].title:
        titles = " and ".join(repr(sheet.title) for _, sheet, _, _ in matches)
        raise InputError(f"{path}: the sheets {titles} each hold such a table. Save the one that you want by itself.")
    if matches:
        return Table(path, *matches[0])
    share, number, layout, missing = nearest
    found = f"row {number} looks like the header, but lacks {', '.join(missing)}" if share else "has no header"
    raise InputError(f"{path}: {found}. The table needs the columns {', '.join(layout.required)}.")
