"""A campaign's folder, read a part at a time."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuoncho.campaigns import parts, sensitivity, summaries
from gpuoncho.campaigns.design import Run
from gpuoncho.campaigns.folder import SUMMARIES, Folder
from gpuoncho.campaigns.parts import StoredRun
from gpuoncho.errors import InputError, InputWarning
from gpuoncho.results import plots
from gpuoncho.results.files import FileName
from gpuoncho.results.results import Results, blocks_of, to_frame
from gpuoncho.results.tables import TABLES, Columns
from gpuoncho.results.text_files import write_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

ALL_TABLES = (*TABLES, *SUMMARIES, "draws")
ROWS_IN_A_BLOCK = 1000


class Campaign:
    """From `gpuoncho.campaign` or `gpuoncho.read`. It holds no results itself, so any size opens at once."""

    def __init__(self, folder: FileName) -> None:
        self._folder = Folder(folder)
        if not self.complete:
            warnings.warn(
                f"{folder}: some of its {len(self):,} runs are unfinished or failed, and its tables leave them out. "
                "Run `gpuoncho campaign` again to finish.",
                InputWarning,
                stacklevel=3,
            )

    def __repr__(self) -> str:
        return f"<Campaign {self.name!r}: {len(self):,} runs{', unfinished' * (not self.complete)}>"

    def __len__(self) -> int:
        return self._folder.design.runs

    @property
    def name(self) -> str:
        return self._folder.design.name

    @property
    def complete(self) -> bool:
        return next(self._folder.unfinished(), None) is None

    def results(self, run: int) -> Results:
        """One run, by its number in the `run` column."""
        if isinstance(run, bool) or not isinstance(run, int | np.integer) or not 0 <= run < len(self):
            raise InputError(f"run is {run!r}, but must be a whole number from 0 to {len(self) - 1:,}.")
        for _, stored in _stored(self._folder, [run // self._folder.runs_in_a_part]):
            if stored.number == run:
                return stored.results()
        raise InputError(f"{self._folder.name}: run {run} is unfinished or failed. Run `gpuoncho campaign` again.")

    def to_pandas(self, table: str = "surveys") -> "DataFrame":
        """Any table of a run, for them all; or runs, units, regions, country, sensitivity or draws."""
        return to_frame(list(table_blocks(self, table)))

    def to_csv(self, path: FileName, table: str = "surveys", *, overwrite: bool = False) -> None:
        write_columns(path, table_blocks(self, table), overwrite)

    def plot(self, path: FileName | None = None, *, overwrite: bool = False) -> "Figure":
        """Draws the first few trends: of each country if there are units, or else of each run."""
        from gpuoncho.campaigns.overview import draw_overview

        return plots.drawn(lambda figure: draw_overview(figure, self), path, overwrite)


def folder_of(campaign: Campaign) -> Folder:
    return campaign._folder


def _stored(folder: Folder, which: Iterable[int] | None = None) -> Iterator[tuple[Run, StoredRun]]:
    for part in range(folder.parts) if which is None else which:
        if path := folder.stored(part):
            yield from ((folder.design.run(each.number), each) for each in parts.runs_in(path) if not each.failure)


def finished_runs(campaign: Campaign) -> Iterator[tuple[Run, StoredRun]]:
    runs = _stored(campaign._folder)
    if (first := next(runs, None)) is None:
        raise InputError(f"{campaign._folder.name}: has no finished run. Run `gpuoncho campaign` again.")
    return itertools.chain([first], runs)


def _outcomes(campaign: Campaign) -> Iterator[summaries.Outcome]:
    for run, stored in finished_runs(campaign):
        yield summaries.Outcome(run, run.number // campaign._folder.design.runs_at_a_point, stored.trends())


def tables_of(campaign: Campaign) -> list[str]:
    design = campaign._folder.design
    lacking = (*(() if design.units else (*summaries.PLACES, "draws")), *(() if design.sample else ("sensitivity",)))
    return [table for table in ALL_TABLES if table not in lacking]


def summary_rows(campaign: Campaign, table: str) -> Iterator[dict[str, Any]]:
    outcomes = _outcomes(campaign)
    return (
        summaries.run_rows(outcomes)
        if table == "runs"
        else sensitivity.sensitivity_rows(campaign._folder.design, outcomes)
    )


def table_blocks(campaign: Campaign, table: str) -> Iterator[Columns]:
    if table not in tables_of(campaign):
        raise InputError(
            f"table is {table!r}, but for {campaign._folder.name} must be one of: {', '.join(tables_of(campaign))}."
        )
    if table in summaries.PLACES:
        return summaries.place_blocks(_outcomes(campaign), table)
    if table in ("units", "draws"):
        return (summaries.unit_blocks if table == "units" else summaries.draw_blocks)(_outcomes(campaign))
    return _run_tables(campaign, table) if table in TABLES else _in_blocks(summary_rows(campaign, table))


def _in_blocks(rows: Iterator[dict[str, Any]]) -> Iterator[Columns]:
    while block := list(itertools.islice(rows, ROWS_IN_A_BLOCK)):
        columns = {name: [row.get(name, "") for row in block] for name in block[0]}
        yield {
            name: np.array(cells, object if any(isinstance(each, str) for each in cells) else None)
            for name, cells in columns.items()
        }


def _run_tables(campaign: Campaign, table: str) -> Iterator[Columns]:
    """A sweep can switch a diagnostic on, so the columns are those that any of its combinations has."""
    design = campaign._folder.design
    names: dict[str, Any] = {}
    for _, alike in itertools.groupby(
        finished_runs(campaign), lambda each: each[0].number // (design.runs_at_a_point * design.sample_size)
    ):
        names |= dict.fromkeys(next(blocks_of(next(alike)[1].results(), table)))
    for run, stored in finished_runs(campaign):
        for columns in blocks_of(stored.results(), table):
            absent = np.full(len(next(iter(columns.values()))), np.nan)
            yield summaries.led_by(summaries.identity(run), {name: columns.get(name, absent) for name in names})


def write_summaries(campaign: Campaign, folder: Path) -> None:
    for table in SUMMARIES:
        if table in tables_of(campaign) and not (path := folder / f"{table}.csv").exists():
            campaign.to_csv(path, table)
