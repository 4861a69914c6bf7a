"""What a run returns."""

import csv
import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gpuoncho.results import hdf5, layout, plots
from gpuoncho.results.files import FileName, writing
from gpuoncho.results.provenance import Calibration, Provenance
from gpuoncho.results.summary import summarise
from gpuoncho.results.tables import Columns, check_table, table_columns
from gpuoncho.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Results:
    """A finished run, from `gpuoncho.run` or `gpuoncho.read`."""

    def __init__(self, scenario: Scenario, provenance: Provenance, arrays: layout.Arrays) -> None:
        self._scenario, self._provenance, self._arrays = scenario, provenance, arrays

    def __repr__(self) -> str:
        return f"<Results of {self.scenario.name!r}: {self.scenario.run.replicates} replicates, run on {self.backend}>"

    @property
    def scenario(self) -> Scenario:
        """With its seed, and any calibrated biting rate in place. Running it gives these results again."""
        return self._scenario

    @property
    def calibration(self) -> Calibration | None:
        return self._provenance.calibration

    @property
    def backend(self) -> str:
        return self._provenance.backend

    @property
    def engine_version(self) -> int:
        return self._provenance.engine_version

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._provenance.versions)

    def to_pandas(self, table: str = "surveys") -> "DataFrame":
        """One of the tables surveys, age, sex, age-sex, rounds and individuals."""
        import pandas

        parts = list(blocks_of(self, table))
        return pandas.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})

    def summary(self) -> "DataFrame":
        """A row for each survey: means across replicates, with `_lower` and `_upper` around the middle 90%."""
        import pandas

        return pandas.DataFrame(summary_of(self))

    def to_csv(self, path: FileName, table: str = "surveys", *, overwrite: bool = False) -> None:
        with writing(path, overwrite) as file:
            for number, columns in enumerate(blocks_of(self, table)):
                file.write(csv_rows(columns, header=number == 0))

    def plot(self, path: FileName | None = None, *, overwrite: bool = False) -> "Figure":
        """Draws the trends. With a path the figure is saved there; without one it is pyplot's to show."""
        return plots.drawn(lambda figure: plots.draw_trends(figure, self.scenario, summary_of(self)), path, overwrite)

    def save(self, path: FileName, *, overwrite: bool = False) -> None:
        with hdf5.creating(path, overwrite, self.scenario, self._provenance) as datasets:
            for block in layout.blocks(self.scenario):
                for name, dataset in datasets.items():
                    if dataset.size:
                        dataset[block] = self._arrays[name][block]


def blocks_of(results: Results, table: str) -> Iterator[Columns]:
    """A table, some replicates at a time."""
    check_table(results.scenario, table)
    for block in layout.blocks(results.scenario):
        yield table_columns(results.scenario, results._arrays, table, block)


def summary_of(results: Results) -> Columns:
    """`Results.summary` without the half second that pandas takes to import."""
    return summarise(blocks_of(results, "surveys"), results.scenario.run.replicates)


def csv_rows(columns: Columns, header: bool) -> bytes:
    """Numbers keep every digit, and NaN is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(columns)
    cells = (
        np.where(np.isnan(column), None, column) if column.dtype.kind == "f" else column  # type: ignore[call-overload]
        for column in columns.values()
    )
    writer.writerows(zip(*(column.tolist() for column in cells), strict=True))
    return text.getvalue().encode()
