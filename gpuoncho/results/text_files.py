"""CSV and JSON files that hold users' own text."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from gpuoncho.results.files import FileName, writing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name such as =A1 as a formula; a leading apostrophe makes it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def write_csv(name: FileName, header: Iterable[str], rows: Iterable[Iterable[Any]], overwrite: bool) -> None:
    with writing(name, overwrite) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(_as_text, row) for row in rows)


def write_json(name: FileName, content: dict[str, Any], overwrite: bool) -> None:
    with writing(name, overwrite) as file:
        file.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")
