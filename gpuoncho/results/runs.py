"""What `gpuoncho.run_many` returns."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuoncho.arrays import Columns
from gpuoncho.errors import check_number
from gpuoncho.formats.csv_and_json import write_columns
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.results import stored_arrays
from gpuoncho.results.exports import HasTables
from gpuoncho.results.results import Results, arms_of, blocks_of, joined, summary_columns, to_frame
from gpuoncho.results.tables import SUMMED_OVER, table_columns, what_tables_read

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset


class Runs(HasTables):
    """The results of `gpuoncho.run_many`.

    `len` gives the number of runs, and iterating gives each run's `Results`.
    """

    def __init__(self, runs: Sequence[Results], parameters: Mapping[str, Sequence[Any]]) -> None:
        self._runs, self._parameters = runs, parameters

    def _facts(self) -> dict[str, object]:
        first = self._runs[0]
        return {
            "name": first.scenario.name,
            "runs": len(self),
            "varying": ", ".join(self._parameters),
            "backend": first.backend,
        }

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Results]:
        return iter(self._runs)

    @property
    def parameters(self) -> "DataFrame":
        """The table of parameter values that was run, as a DataFrame indexed by `run`."""
        import pandas

        return pandas.DataFrame(self._parameters).rename_axis("run")

    def results(self, run: int) -> Results:
        """Returns one run's `Results`, exactly as `gpuoncho.run` would have given them.

        Args:
            run: The number of the run's row in `parameters`, counting from 0.
        """
        check_number("run", run, 0, len(self) - 1, whole=True)
        return self._runs[run]

    def to_pandas(self, table: str = "surveys") -> "DataFrame":
        """Returns one table for all the runs as a DataFrame, with `run` as its first column.

        Args:
            table: The name of any table that `Results.to_pandas` accepts.
        """
        return to_frame(self._blocks(table))

    def summary(self) -> "DataFrame":
        """Returns every run's `Results.summary` in one DataFrame, with `run` as its first column."""
        own = (_led_by(n, columns) for n, run in enumerate(self._runs) for columns in summary_columns(run))
        return to_frame(_with_same_columns(list(own)))

    def to_csv(self, path: FileName, table: str = "surveys", *, overwrite: bool = False) -> None:
        """Writes a table as CSV, to seven significant digits.

        Args:
            path: The file to write. Its name may end in .tsv for tabs, or in .gz for gzip.
            table: The table's name, as for `to_pandas`.
            overwrite: Whether to replace an existing file.
        """
        write_columns(path, self._blocks(table), overwrite)

    def to_xarray(self, table: str | None = None) -> "Dataset":
        """Returns one table as an xarray `Dataset`. It needs the `xarray` extra.

        It is like `Results.to_xarray`, with the added dimension `run` and each parameter as a coordinate along it.

        Args:
            table: The table's name, as for `to_pandas`. The default is `surveys`.
        """
        found = super().to_xarray(table)
        along_runs = {key: (found["run"].dims, np.array(each)[found["run"]]) for key, each in self._parameters.items()}
        return found.assign_coords(along_runs)

    def _blocks(self, table: str) -> list[Columns]:
        if table in SUMMED_OVER and not (self._runs[0].scenario.arm or self._runs[0].scenario.village):
            return _with_same_columns(list(self._survey_blocks(table)))
        own = (_led_by(n, columns) for n, run in enumerate(self._runs) for columns in blocks_of(run, table))
        return _with_same_columns(list(own))

    def _survey_blocks(self, table: str) -> Iterator[Columns]:
        """Neighbours whose tables are worked out alike are taken as one run's replicates, which is far quicker."""
        for _, group in itertools.groupby(range(len(self)), lambda n: what_tables_read(self._runs[n].scenario)):
            numbers = list(group)
            scenario = self._runs[numbers[0]].scenario
            at_once, replicates = (
                stored_arrays.BLOCK_BYTES // stored_arrays.total_bytes(scenario) + 1,
                scenario.run.replicates,
            )
            for first in range(numbers[0], numbers[-1] + 1, at_once):
                own = self._runs[first : min(first + at_once, numbers[-1] + 1)]
                arrays = joined([arms_of(run)[0].arrays for run in own])
                columns = table_columns(scenario, arrays, table, slice(0, len(own) * replicates))
                run, replicate = np.divmod(columns["replicate"], replicates)
                yield {"run": first + run} | columns | {"replicate": replicate}


def _led_by(run: int, columns: Columns) -> Columns:
    return {"run": np.full(len(next(iter(columns.values()))), run)} | columns


def _with_same_columns(blocks: Sequence[Columns]) -> list[Columns]:
    """A parameter can switch a measure on in some runs alone."""
    names = dict.fromkeys(name for block in blocks for name in block)
    return [
        {name: block[name] if name in block else np.full(len(block["run"]), np.nan) for name in names}
        for block in blocks
    ]
