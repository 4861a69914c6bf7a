"""Takes benchmarks or fits, as objects or as their JSON files, to the page for their kind."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuoncho.errors import InputError
from gpuoncho.formats.endings import ending_of
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_files import decode, expanded_path, read_bytes, starts_with
from gpuoncho.reports.bench_page import write_bench_page
from gpuoncho.reports.fits_page import LIFESPAN, write_fits_page
from gpuoncho.results import timings

MAX_BYTES, MAX_COMPARED, NEWEST_FORMAT = 2**26, 12, 1
WANTED = "Give the JSON that `gpuoncho bench` or `gpuoncho fit` wrote."


def is_compared(given: Any) -> bool:
    if not isinstance(given, str | os.PathLike):
        return type(given).__name__ in ("Benchmark", "Fit", "LifespanFit")  # whose modules import this one, or numba
    return expanded_path(given).is_file() and (ending_of(given) == ".json" or starts_with(Path(given), b"{"))


def _content(given: Any) -> dict[str, Any]:
    if not is_compared(given):
        raise InputError(f"{given}: was given with benchmarks or fits, but is neither. {WANTED}")
    if not isinstance(given, str | os.PathLike):
        return dict(given.to_dict())
    try:
        found = json.loads(decode(read_bytes(Path(given), MAX_BYTES), Path(given)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{given}: is not JSON ({error}). {WANTED}") from None
    if isinstance(found, dict) and {"mean_years", "grid"} <= found.keys():
        found.setdefault("kind", LIFESPAN)  # which release 0.2 left out
    if not (isinstance(found, dict) and str(found.get("kind")).startswith((timings.KIND, "gpuoncho fit "))):
        raise InputError(f"{given}: holds no benchmark or fit. {WANTED} For a forecast, give its .h5 file.")
    if found["kind"] == timings.JOBS_KIND:
        raise InputError(f"{given}: holds the times of whole jobs, which have no page. Use `bench --jobs --csv FILE`.")
    if (version := found.get("format_version")) != NEWEST_FORMAT:
        raise InputError(
            f"{given}: has format version {version}, but this gpuoncho reads {NEWEST_FORMAT}. Upgrade gpuoncho."
        )
    return found


def _names(given: Sequence[Any]) -> list[str]:
    """The shortest that tell them apart."""
    paths = [
        Path(each) if isinstance(each, str | os.PathLike) else Path(f"No. {n}.json") for n, each in enumerate(given, 1)
    ]
    forms = ([each.stem for each in paths], list(map(str, paths)), [f"{each} ({n})" for n, each in enumerate(paths, 1)])
    return next(names for names in forms if len(set(names)) == len(names))


def write_comparison(given: Sequence[Any], path: FileName, overwrite: bool) -> None:
    if len(given) > MAX_COMPARED:
        raise InputError(
            f"report was given {len(given)} benchmarks or fits, but a page holds {MAX_COMPARED}. Give fewer."
        )
    named = dict(zip(_names(given), map(_content, given), strict=True))
    kind, *others = dict.fromkeys(each["kind"] for each in named.values())
    if others:
        raise InputError(
            f"report was given the results of both `{kind}` and `{others[0]}`. Give each kind its own page."
        )
    try:
        if kind == timings.KIND:
            write_bench_page(named, path, overwrite)
        else:
            write_fits_page(named, kind, path, overwrite)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, StopIteration) as error:
        raise InputError(f"{' or '.join(named)}: is damaged, or was edited ({error!r}). {WANTED}") from error
