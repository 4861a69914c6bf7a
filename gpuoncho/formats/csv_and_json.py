"""CSV and JSON files that hold users' own text."""

import csv
import gzip
import io
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.formats.endings import CSV, GZIP, JSON, TAB_SEPARATED, check_ending, ending_of, without_gzip
from gpuoncho.formats.safe_writing import FileName, writing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
DIGITS = 7  # as many as the kernels' floats have, and enough to tell a decimal year's month
MAX_EXACT_POWER = 22  # of ten, in a float


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name such as =A1 as a formula; a leading apostrophe makes it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _rounded(values: NDArray[Any]) -> NDArray[np.float64]:
    """To so many significant digits, but never within the whole part."""
    values = values.astype(float)
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    decimals = np.maximum(DIGITS - 1 - np.floor(np.log10(sizes)), 0)
    scale = 10 ** np.minimum(decimals, MAX_EXACT_POWER)
    rounded = np.round(values * scale) / scale
    tiny = decimals > MAX_EXACT_POWER
    rounded[tiny] = [float(f"{value:.{DIGITS}g}") for value in values[tiny]]
    return rounded


def _cells(name: str, column: NDArray[Any]) -> list[Any]:
    """A column headed by a scenario's key holds what was asked for, and keeps every digit."""
    if column.dtype.kind == "f":
        return np.where(np.isnan(column), np.array(None), column if "." in name else _rounded(column)).tolist()
    if column.dtype.kind in "iub":
        return column.tolist()
    cells, floats = column.astype(object), np.array([isinstance(cell, float) for cell in column], bool)
    cells[floats] = _cells(name, column[floats].astype(float))
    return list(map(_as_text, cells.tolist()))


def write_csv(name: FileName, header: Iterable[str], rows: Iterable[Iterable[Any]], overwrite: bool) -> None:
    header, rows = list(header), iter(rows)

    def blocks() -> Iterator[dict[str, NDArray[Any]]]:
        yield dict.fromkeys(header, np.zeros(0))
        while block := list(itertools.islice(rows, 1000)):
            yield {
                name: np.fromiter(cells, object) for name, cells in zip(header, zip(*block, strict=True), strict=True)
            }

    write_columns(name, blocks(), overwrite)


def write_columns(name: FileName, blocks: Iterable[dict[str, NDArray[Any]]], overwrite: bool) -> None:
    with column_writer(name, overwrite) as write:
        write(blocks)


@contextmanager
def column_writer(name: FileName, overwrite: bool) -> Iterator[Callable[[Iterable[dict[str, NDArray[Any]]]], None]]:
    """Yields what adds blocks of rows to a table. NaN is an empty cell. The name's ending may ask for tabs or gzip."""
    check_ending(name, CSV)
    with writing(name, overwrite) as file:
        packed: Any = gzip.GzipFile("", "wb", fileobj=file, mtime=0) if ending_of(name) == GZIP else file
        with io.TextIOWrapper(packed, "utf-8", newline="") as text:
            separator = "\t" if ending_of(without_gzip(name)) in TAB_SEPARATED else ","
            writer, written = csv.writer(text, delimiter=separator, lineterminator="\n"), itertools.count()

            def write(blocks: Iterable[dict[str, NDArray[Any]]]) -> None:
                for columns in blocks:
                    if next(written) == 0:
                        writer.writerow(columns)
                    writer.writerows(zip(*itertools.starmap(_cells, columns.items()), strict=True))

            yield write


def write_json(name: FileName, content: dict[str, Any], overwrite: bool) -> None:
    check_ending(name, JSON)
    with writing(name, overwrite) as file:
        file.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")
