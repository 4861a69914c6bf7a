"""What a lifespan fit found."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuoncho.arrays import Columns, Floats
from gpuoncho.charts.figures import save_or_show
from gpuoncho.charts.style import Figure, SubFigure
from gpuoncho.errors import InputError, check_choice
from gpuoncho.formats.csv_and_json import write_columns, write_json
from gpuoncho.formats.notebook import Shown
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.table_reading.skipped import Skipped
from gpuoncho.formats.text_table import text_table
from gpuoncho.papers.plaisier1991 import plots, tables
from gpuoncho.papers.plaisier1991.evidence import Evidence
from gpuoncho.papers.plaisier1991.grid import Lifespan
from gpuoncho.papers.plaisier1991.plots import GOOD_SCORE
from gpuoncho.results.results import joined, to_frame

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
TABLES = ("grid", "trends", "histograms")
TRUTH = Lifespan(10, 13.5)  # the grid's nearest to that of the simulated villages
METHODS = {"chi_squared": "χ² of snip counts", "likelihood_ratio": "likelihood of prevalence"}
AXES = {"mean_years": "mean", "p95_years": "95th percentile"}


class Estimate(NamedTuple):
    """`lower` and `upper` bound the points that score above 0.1, and are None if none does."""

    best: float
    lower: float | None
    upper: float | None

    def span(self) -> str:
        if self.lower is None:
            return "none fits"
        return f"{self.lower:g}" + (f" to {self.upper:g}" if self.upper != self.lower else "")


class LifespanFit(Shown):
    """The result of `gpuoncho.fit_lifespan`. Printing it gives a table like Table 2 of Plaisier 1991.

    Attributes:
        mean_years: The mean lifespan in years, with the attributes `best`, `lower` and `upper`. The last two span the
            grid points that score above 0.1, and are `None` if no point does.
        p95_years: The 95th percentile of the lifespan in years, in the same form.
        skipped: The input rows that were not used, each with `row`, `site`, `reason` and `detail`.
    """

    def __init__(
        self,
        lifespans: Sequence[Lifespan],
        evidence: Evidence,
        biting_rates: Floats,
        left_out: Collection[str],
        skipped: list[Skipped],
        about: dict[str, Any],
    ) -> None:
        self._lifespans, self._evidence, self._biting_rates = lifespans, evidence, biting_rates
        self._left_out, self._about = left_out, about
        self._grid = [number for number, lifespan in enumerate(lifespans) if not lifespan.exponential]
        self._best = self._best_of(evidence.log_scores)
        log_scores = evidence.log_scores
        if evidence.too_scattered is not None and evidence.too_scattered[self._best]:
            log_scores = log_scores + math.log(GOOD_SCORE)  # even the best point does not fit
        self.mean_years, self.p95_years = self._estimates(log_scores)
        self.skipped = skipped
        good = [number for number in self._grid if log_scores[number] > math.log(GOOD_SCORE)]
        self._drawn = plots.Drawn(lifespans, evidence, self._best, good)

    def _assumed(self) -> str:
        return "; ".join(self._about.get("assumptions", ())) or "none"

    def _facts(self) -> dict[str, object]:
        best = {"mean years": self.mean_years.best, "95th percentile": self.p95_years.best}
        return {"name": self._about["data"], "villages": len(self._evidence.villages), **best}

    def _details(self) -> str:
        return str(self)

    def _best_of(self, log_scores: Floats) -> int:
        return max(self._grid, key=log_scores.__getitem__)

    def _estimates(self, log_scores: Floats) -> list[Estimate]:
        best = self._lifespans[self._best_of(log_scores)]
        good = [self._lifespans[number] for number in self._grid if log_scores[number] > math.log(GOOD_SCORE)]
        return [
            Estimate(
                getattr(best, axis), *(end((getattr(each, axis) for each in good), default=None) for end in (min, max))
            )
            for axis in AXES
        ]

    def _rival(self) -> dict[str, Any] | None:
        rivals = [number for number, lifespan in enumerate(self._lifespans) if lifespan.exponential]
        if not rivals:
            return None
        log_scores = self._evidence.log_scores_on_all_surveys
        best = max(rivals, key=log_scores.__getitem__)
        score, weibull = math.exp(log_scores[best]), math.exp(log_scores[self._best_of(log_scores)])
        return {
            "mean_years": self._lifespans[best].mean_years,
            "score": score,
            "best_weibull_score": weibull,
            "rejected": score <= GOOD_SCORE * weibull,
        }

    def _ends(self, axis: str) -> set[float]:
        tried = [getattr(self._lifespans[number], axis) for number in self._grid]
        return {min(tried), max(tried)}

    @property
    def notes(self) -> list[str]:
        """Reasons to distrust the estimate, such as a best point on the edge of the grid."""
        notes = []
        if self._evidence.too_scattered is not None and self._about["complete_control"]:
            notes.append("Vector control is assumed to be complete. If it was not, this overstates the lifespan.")
        if self.mean_years.lower is None:
            notes.append(
                "Nothing fits: no lifespan on the grid explains these villages together. Control may have failed in "
                "some, or the lifespan may be off the grid. Check each village's row, and try --leave-out."
            )
        else:
            notes += (
                f"No lifespan fits {village.name}, but it still counts in the estimate. Compare with --leave-out."
                for village in self._evidence.villages
                if village.name not in self._left_out and self._estimates(village.log_scores)[0].lower is None
            )
        for axis, name in AXES.items():
            ends, estimate = self._ends(axis), getattr(self, axis)
            if len(ends) == 1:
                notes.append(f"The grid has one possible {name}, so it is fixed and not estimated.")
            elif estimate.best in ends:
                notes.append(f"The best {name} is on the grid's edge, so a better one may lie beyond. Widen the grid.")
            elif ends & {estimate.lower, estimate.upper}:
                notes.append(f"The range of the {name} reaches the grid's edge, and may extend beyond it.")
        return notes

    def to_dict(self) -> dict[str, Any]:
        """Returns the fit as a dictionary.

        - `mean_years` and `p95_years` each have `best`, `lower` and `upper`, and `score` is the best point's score.
        - `fits` says whether any point scores above 0.1, `on_edge` whether the best is on the grid's edge, and `notes`
          gives any cautions.
        - `method` is `chi_squared` for snip counts or `likelihood_ratio` for prevalence alone. The second adds the
          fitted `overdispersion` and `control_start_sd_years`.
        - `exponential` has the best exponential's `mean_years` and `score`, the `best_weibull_score` on the same
          surveys, and `rejected`. It is `None` if that test was not run.
        - `assumptions` lists what differs from the paper's, and `complete_control` says whether control was assumed to
          be complete everywhere.
        - `villages`, `grid`, `trends` and `skipped` are lists of rows.
        - `kind`, `format_version` (1), `data`, `people_simulated`, `scenario`, `backend`, `engine_version` and
          `versions` record how the fit was made.
        """
        evidence, best, trends = self._evidence, self._best, joined(self._blocks("trends"))
        del trends["assumptions"]
        villages = [
            {
                "village": village.name,
                "people": village.people,
                "combined": village.name not in self._left_out,
                **{axis: each._asdict() for axis, each in zip(AXES, self._estimates(village.log_scores), strict=True)},
                "score": math.exp(village.log_scores[best]),
                "annual_biting_rate": None if math.isnan(rates[best]) else float(f"{rates[best]:.3g}"),
                "exposure_shape": round(float(village.shapes[best]), 2),
            }
            for village, rates in zip(evidence.villages, self._biting_rates, strict=True)
        ]
        return {
            "kind": "gpuoncho fit lifespan",
            "format_version": FORMAT_VERSION,
            **{axis: getattr(self, axis)._asdict() for axis in AXES},
            "score": math.exp(evidence.log_scores[best]),
            **{name: float(values[best]) for name, values in evidence.extras.items()},
            "fits": self.mean_years.lower is not None,
            "on_edge": any(getattr(self, axis).best in self._ends(axis) for axis in AXES),
            "notes": self.notes,
            "exponential": self._rival(),
            "villages": villages,
            "grid": [
                {axis: getattr(self._lifespans[n], axis) for axis in AXES} | {"score": math.exp(evidence.log_scores[n])}
                for n in self._grid
            ],
            "trends": [
                dict(zip(trends, row, strict=True))
                for row in zip(*(each.tolist() for each in trends.values()), strict=True)
            ],
            "skipped": [row._asdict() for row in self.skipped],
            **self._about,
        }

    def to_json(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes the contents of `to_dict` as JSON.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_json(path, self.to_dict(), overwrite)

    def _grid_columns(self, number: int) -> Columns:
        village = self._evidence.villages[number]
        return dict(zip(Lifespan._fields, map(np.array, zip(*self._lifespans, strict=True)), strict=True)) | {
            "village": np.full(len(self._lifespans), village.name, object),
            "score": np.exp(village.log_scores),
            "combined_score": np.exp(self._evidence.log_scores),
            "annual_biting_rate": self._biting_rates[number],
            "exposure_shape": village.shapes,
        }

    def _check_table(self, table: str) -> None:
        check_choice("table", table, TABLES)
        if table == "histograms" and self._evidence.villages[0].observed.classes is None:
            raise InputError(f"table is 'histograms', but {self._about['data']} has prevalence alone. Choose trends.")

    def _blocks(self, table: str) -> list[Columns]:
        self._check_table(table)
        blocks = []
        for number, village in enumerate(self._evidence.villages):
            if table == "grid":
                columns = self._grid_columns(number)
            elif table == "trends":
                columns = tables.trend_columns(village, self._best, self._drawn.good)
            else:
                columns = {name: each.ravel() for name, each in tables.histogram_columns(village, self._best).items()}
            rows = len(next(iter(columns.values())))
            leading = {} if "village" in columns else {"village": np.full(rows, village.name, object)}
            blocks.append(leading | columns | {"assumptions": np.full(rows, self._assumed(), object)})
        return blocks

    def to_pandas(self, table: str = "grid") -> "DataFrame":
        """Returns one table as a DataFrame. Its last column, `assumptions`, lists what differs from the paper's.

        - `grid` has a row for each village and lifespan, with the village's `score`, the `combined_score`, and the
          refitted `annual_biting_rate` and `exposure_shape`.
        - `trends` has a row for each village and survey. It gives the number `examined`, and the observed
          `mf_prevalence` and `cmfl` (community microfilarial load) with 95% intervals. `fitted_mf_prevalence` and
          `fitted_cmfl` are at the best point, with their range over the points that score above 0.1.
        - `histograms` has a row for each village, survey and class of load, with the `count` of people, its 95%
          interval and the `fitted_count`.

        A fit to prevalence alone has no `cmfl` and no `histograms`.

        Args:
            table: `grid`, `trends` or `histograms`.
        """
        return to_frame(self._blocks(table))

    def to_csv(self, path: FileName, table: str = "grid", *, overwrite: bool = False) -> None:
        """Writes a table as CSV, to seven significant digits.

        Args:
            path: The file to write.
            table: The table's name, as for `to_pandas`.
            overwrite: Whether to replace an existing file.
        """
        write_columns(path, self._blocks(table), overwrite)

    def plot(self, path: FileName | None = None, *, table: str = "grid", overwrite: bool = False) -> Figure:
        """Plots the fit, and returns the matplotlib figure.

        Neighbouring lifespans score almost alike, so the best one's line can miss several villages on the same side.
        Judge the fit by the band.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. Without one, `matplotlib.pyplot.show()` shows it.
            table: `grid` for one sheet like the paper's Figures 1 to 4, or `trends` or `histograms` for that part
                alone.
            overwrite: Whether to replace an existing file.
        """
        self._check_table(table)
        title = f"Worm lifespan from {self._about['data']}. Assumptions changed from the paper's: {self._assumed()}."
        return save_or_show(lambda figure: plots.draw_fit(figure, title, self._drawn, table), path, overwrite)

    def __str__(self) -> str:
        found = self.to_dict()
        rows = [["Village", "People", "Mean lifespan", "95th percentile", "Biting rate", "Exposure shape"]]
        for village in found["villages"]:
            rate = village["annual_biting_rate"]
            rows.append(
                [
                    village["village"] + ("" if village["combined"] else " (left out)"),
                    f"{village['people']:,}",
                    *(Estimate(**village[axis]).span() for axis in AXES),
                    "-" if rate is None else f"{rate:,.0f}",
                    f"{village['exposure_shape']:.1f}",
                ]
            )
        rows.append(["Combined", "", self.mean_years.span(), self.p95_years.span(), "", ""])
        lines = [
            f"Worm lifespans that fit the data, in years. Each range spans those that score above {GOOD_SCORE}.",
            f"Scores run from 0 (worst) to 1 (best), and come from the {METHODS[found['method']]}.",
            "",
            text_table(rows),
            "",
            f"Best fit: mean {self.mean_years.best:g} years, 95th percentile {self.p95_years.best:g} years, "
            f"with {'score' if found['method'] == 'chi_squared' else 'relative score'} {found['score']:.2g}.",
            "Each village's annual biting rate and exposure shape are fitted at that lifespan.",
            f"Assumptions changed from the paper's: {self._assumed()}.",
        ]
        if rival := found["exponential"]:
            verdict = "rejected" if rival["rejected"] else "not rejected"
            lines.append(
                f"An exponential lifespan is {verdict}: on all surveys its best score is {rival['score']:.2g} (at a "
                f"mean of {rival['mean_years']:g} years), against {rival['best_weibull_score']:.2g} for a Weibull."
            )
        return "\n".join([*lines, *self.notes])


def draw_strip(fit: LifespanFit, first_cmfls: str, part: SubFigure) -> None:
    plots.draw_strip(part, fit._drawn, TRUTH, first_cmfls)
