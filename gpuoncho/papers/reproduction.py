"""Runs the papers' comparisons, and lays them out."""

import importlib
import logging
import textwrap
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from gpuoncho.charts.figures import save_or_show
from gpuoncho.charts.style import Figure, set_up
from gpuoncho.engine.backend import BackendName
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.errors import InputError, log
from gpuoncho.formats.csv_and_json import write_csv
from gpuoncho.formats.notebook import Shown
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_table import text_table
from gpuoncho.papers.findings import Findings, Row
from gpuoncho.simulation.fallback import with_fallback

if TYPE_CHECKING:
    from pandas import DataFrame

# Each paper's parts: a module of this package, and its title.
PAPERS = {
    "plaisier": {"plaisier1991.published_figures": "Plaisier 1991: the worm's lifespan"},
    "filipe": {"filipe2005.published_figures": "Filipe 2005: exposure by age and sex"},
    "duerr": {
        "duerr2002.nodules.published_figures": "Duerr 2002, parts A and B1: nodules, and worms by age",
        "duerr2002.establishment.published_figures": "Duerr 2002, part B2: establishment",
    },
    "walker": {"walker2012.published_figures": "Walker 2012: excess mortality"},
    "epioncho": {"epioncho_ibm": "EPIONCHO-IBM, as run"},
}
COLUMNS = ("paper", *Row._fields)
STRIP_INCHES = (12, 3.7)
WIDTHS = (46, 24, 26)  # of a row's first three cells, in a terminal


class Reproduction(Shown):
    """Published figures beside gpuoncho's, as returned by `gpuoncho.reproduce`. Printing it gives the tables."""

    def __init__(self, parts: dict[str, Findings]) -> None:
        self._parts = parts

    def _facts(self) -> dict[str, object]:
        return dict(Counter(row.verdict for part in self._parts.values() for row in part.rows))

    def _details(self) -> str:
        return str(self)

    def __str__(self) -> str:
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in self._facts().items())
        return "\n\n".join([*(_table(title, part.rows) for title, part in self._parts.items()), f"In all, {tally}."])

    def _rows(self) -> list[tuple[str, ...]]:
        return [(title, *row) for title, part in self._parts.items() for row in part.rows]

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame with a row for each figure.

        Its columns are `paper`, `figure`, `published`, `ours`, `verdict` and `note`. The verdict is `agrees`, `differs`
        or `cannot be checked`. The last includes figures to which the model was calibrated. The note gives the rule for
        agreement, or the reason that there is none.
        """
        import pandas

        return pandas.DataFrame(self._rows(), columns=COLUMNS)

    def to_csv(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes the table of `to_pandas` as CSV.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_csv(path, COLUMNS, self._rows(), overwrite)

    def plot(self, path: FileName | None = None, *, overwrite: bool = False) -> Figure:
        """Plots each paper's main figures, recomputed, and returns the matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. Without one, `matplotlib.pyplot.show()` shows it.
            overwrite: Whether to replace an existing file.
        """

        def draw(figure: Figure) -> None:
            set_up(figure, (STRIP_INCHES[0], STRIP_INCHES[1] * len(self._parts)))
            strips = figure.subfigures(len(self._parts), squeeze=False)[:, 0]
            for strip, (title, part) in zip(strips, self._parts.items(), strict=True):
                strip.suptitle(title, fontweight="bold")
                part.draw(strip)

        return save_or_show(draw, path, overwrite)


def _lines(row: Row, note_number: int | None) -> Iterator[list[str]]:
    cells = [textwrap.wrap(cell, width) for cell, width in zip(row, WIDTHS, strict=False)]
    cells.append([row.verdict + (f" [{note_number}]" if note_number else "")])
    for line in range(max(map(len, cells))):
        parts = [cell[line] if line < len(cell) else "" for cell in cells]
        yield [f"  {parts[0]}" if line else parts[0], *parts[1:]]


def _table(title: str, rows: list[Row]) -> str:
    numbers = {note: n for n, note in enumerate(dict.fromkeys(row.note for row in rows if row.note), 1)}
    lines = [line for row in rows for line in _lines(row, numbers.get(row.note))]
    table = text_table([["Figure", "Published", "Ours", "Verdict"], *lines], left=(0, 1, 2, 3))
    notes = (textwrap.fill(f"[{n}] {note}", 120, subsequent_indent="    ") for note, n in numbers.items())
    return "\n".join([title, "", table, "", *notes])


def reproduce(
    paper: str | None = None, *, backend: BackendName = "auto", threads: int | None = None, progress: bool = False
) -> Reproduction:
    """Recomputes the figures published in the model's source papers, and compares them with the published values.

    The papers' raw data are not public, so every fit here is to simulated data. The reference figures for `epioncho`
    were measured by running EPIONCHO-IBM's Python version. Running all five takes some minutes, and
    `docs/appendices/papers.md` shows the outcome.

    Args:
        paper: `plaisier`, `filipe`, `duerr`, `walker` or `epioncho`. By default all are run.
        backend: `cpu`, `cuda`, or `auto` to let gpuoncho choose. Results are bit-for-bit identical on each.
        threads: The number of CPU threads, or the most GPUs to use. By default all are used.
        progress: Whether to show a progress bar.

    Returns:
        A `Reproduction`.

    Example:
        >>> "verdict" in gpuoncho.reproduce("epioncho").to_pandas()
        True
    """
    # A preset's name will do too, as in filipe2005-cameroon.
    names = [name for name in PAPERS if paper is None or str(paper).lower().startswith(name)]
    if not names:
        raise InputError(f"paper is {paper!r}, but must be one of: {', '.join(PAPERS)}.")
    chosen, parts = choose_backend(backend, threads), {}
    for name in names:
        for module, title in PAPERS[name].items():
            log.info("%s ...", title)
            level = log.level
            log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))  # its many runs need no commentary
            try:
                work = importlib.import_module(f"gpuoncho.papers.{module}").reproduce
                parts[title] = with_fallback(chosen, partial(work, progress=progress))
            finally:
                log.setLevel(level)
    return Reproduction(parts)
