"""The like of Plaisier's Figures 1 to 4."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuoncho.arrays import Columns, Floats
from gpuoncho.charts.style import ACCENT, LINE, Axes, Figure, SubFigure, add_legend, panels, set_up
from gpuoncho.formats.input_tables.snip_counts import CLASS_BOUNDS
from gpuoncho.papers.plaisier1991.evidence import Evidence, VillageEvidence
from gpuoncho.papers.plaisier1991.grid import Lifespan
from gpuoncho.papers.plaisier1991.tables import fitted_trend, histogram_columns, observed_trend

COLUMNS, ROW_INCHES = 4, 2.3
MAX_VILLAGES = {"grid": 24, "trends": 200, "histograms": 50}
WORST_SCORE_SHOWN, GOOD_SCORE = 1e-4, 0.1
MEASURES = {"mf_prevalence": ("Mf prevalence (%)", 100, LINE), "cmfl": ("CMFL (mf per snip)", 1, ACCENT)}


class Drawn(NamedTuple):
    lifespans: Sequence[Lifespan]
    evidence: Evidence
    best: int
    good: Sequence[int]  # the lifespans that fit

    def at(self, point: int) -> str:
        return (
            f"mean {self.lifespans[point].mean_years:g} and 95th percentile {self.lifespans[point].p95_years:g} years"
        )

    def key(self) -> str:
        rest = f"bands span all lifespans that score above {GOOD_SCORE}" if self.good else "NO LIFESPAN FITS"
        return f"Dots are the data, with 95% intervals. Lines are the best fit, at {self.at(self.best)}, and {rest}."


def draw_fit(figure: Figure, title: str, drawn: Drawn, table: str) -> None:
    """The grid's sheet has the other two tables as well."""
    evidence = drawn.evidence
    villages = evidence.villages[: MAX_VILLAGES[table]]
    rows = math.ceil(len(villages) / COLUMNS) + 0.3
    heights = {"by village": rows, "together": 1.4} if table == "grid" else {}
    if villages[0].observed.classes is not None and table != "trends":
        heights["histograms"] = 0.7 * len(villages) + 0.35
    heights |= {} if table == "histograms" else {"trends": rows}
    if len(villages) < len(evidence.villages):
        title += f" These are the first {len(villages)} of {len(evidence.villages)} villages."
    set_up(figure, (12, ROW_INCHES * sum(heights.values()) + 0.5 + 0.25 * (len(title) // 110)), title)
    parts = dict(
        zip(
            heights,
            figure.subfigures(len(heights), 1, squeeze=False, height_ratios=[*heights.values()])[:, 0],
            strict=True,
        )
    )
    if table == "grid":
        part = parts["by village"]
        part.suptitle("Each village's score; lower on the page is a better fit")
        for axes, village in zip(panels(part, [each.name for each in villages], COLUMNS), villages, strict=True):
            _scores(axes, drawn.lifespans, village.log_scores)
        part.supxlabel("95th percentile of lifespan (years)", fontsize=10)
        _together(parts["together"], drawn, "The combined score", columns=2)
    if "histograms" in parts:
        parts["histograms"].suptitle(
            f"Snip counts, with 95% intervals, beside the fit at {drawn.at(drawn.best)}", fontsize=10
        )
        _histograms(parts["histograms"], villages, drawn.best, 3 if table == "grid" else 6)
    if "trends" in parts:
        parts["trends"].suptitle(textwrap.fill(drawn.key(), 100), fontsize=10)
        _trends(parts["trends"], villages, drawn)
        add_legend(parts["trends"].axes[0], fontsize=8)


def draw_strip(part: SubFigure, drawn: Drawn, truth: Lifespan, first_cmfls: str) -> None:
    """The combined score beside each simulated village's trend: the like of Figures 2 and 4 alone."""
    together, trends = part.subfigures(1, 2, squeeze=False, width_ratios=(1, 2.8))[0]
    _together(together, drawn, "Combined score", columns=1)
    villages, nearest = drawn.evidence.villages[:COLUMNS], drawn.lifespans.index(truth)
    _trends(trends, villages, drawn, "")
    for axes, village in zip(trends.axes, villages, strict=True):
        line = village.simulated[nearest]
        axes.plot(
            line.years,
            100 * line.mf_prevalence,
            "--",
            color="black",
            linewidth=1,
            label="Prevalence at the\ntrue lifespan",
        )
    add_legend(trends.axes[-1], loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    said = f"Years of control. {drawn.key()} The data are one small simulated cohort from each village, so their "
    said += f"first CMFLs differ by chance from the table's means of many villages ({first_cmfls})."
    if drawn.lifespans[drawn.best].mean_years < truth.mean_years:
        said += f" The best mean is below the true {truth.mean_years:g} by chance, so its line is too low near year 10."
    trends.supxlabel(textwrap.fill(said, 150), fontsize=8)


def _together(part: SubFigure, drawn: Drawn, title: str, columns: int) -> None:
    [axes] = panels(part, [title], 1)
    _scores(axes, drawn.lifespans, drawn.evidence.log_scores)
    axes.set(xlabel="95th percentile of lifespan (years)", ylabel="Score")
    add_legend(axes, title="Mean\n(years)", loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, ncols=columns)


def _scores(axes: Axes, lifespans: Sequence[Lifespan], log_scores: Floats) -> None:
    from matplotlib import colormaps

    means = sorted({each.mean_years for each in lifespans if not each.exponential})
    for number, mean in enumerate(means):
        points = [n for n, each in enumerate(lifespans) if each.mean_years == mean and not each.exponential]
        scores = np.exp(np.maximum(log_scores[points], math.log(WORST_SCORE_SHOWN) - 10))
        colour = colormaps["turbo"](0.05 + 0.9 * number / max(len(means) - 1, 1))
        axes.plot([lifespans[n].p95_years for n in points], scores, ".-", color=colour, label=f"{mean:g}", markersize=4)
    axes.axhline(GOOD_SCORE, color="grey", linestyle="--", linewidth=1)
    axes.set(yscale="log", ylim=(1.3, WORST_SCORE_SHOWN))


def _with_bars(axes: Axes, x: Floats, columns: Columns, name: str, scale: float, colour: str) -> None:
    axes.plot(x, scale * columns[name], "o", color=colour, markersize=3.5, clip_on=False)
    axes.vlines(x, scale * columns[f"{name}_lower"], scale * columns[f"{name}_upper"], colour, linewidth=1)


def _histograms(part: SubFigure, villages: Sequence[VillageEvidence], best: int, most: int) -> None:
    """A row for each village. Of many surveys it has the first and the last, which the fit compares."""
    places, columns = (
        np.arange(len(CLASS_BOUNDS), dtype=float),
        min(most, max(len(each.observed.years) for each in villages)),
    )
    grid = panels(part, [""] * (columns * len(villages)), columns)
    for number, village in enumerate(villages):
        found, surveys = histogram_columns(village, best), range(len(village.observed.years))
        shown = [0, *surveys[1:][-(columns - 1) :]]
        for axes in grid[number * columns + len(shown) : (number + 1) * columns]:
            axes.set_visible(False)
        for axes, survey in zip(grid[number * columns :], shown, strict=False):
            own = {name: values[survey] for name, values in found.items()}
            axes.bar(places, own["fitted_count"], color=LINE, alpha=0.35)
            _with_bars(axes, places, own, "count", 1, "#333333")
            axes.set_title(
                f"{village.name if survey == 0 else ''} year {own['year'][0]:.1f}".strip(),
                loc="left",
                fontsize=9,
                parse_math=False,
            )
            axes.set_xticks(places[::2], [f"{bound:g}" for bound in CLASS_BOUNDS[::2]], fontsize=8)
        grid[number * columns].set_ylabel("People")
    part.supxlabel("Mf per snip (lower limit of class). Dots are the data, and columns the fit.", fontsize=10)


def _trends(
    part: SubFigure, villages: Sequence[VillageEvidence], drawn: Drawn, label: str = "Years of control"
) -> None:
    for axes, village in zip(panels(part, [each.name for each in villages], COLUMNS), villages, strict=True):
        observed, fitted = observed_trend(village.observed), fitted_trend(village, drawn.best, drawn.good)
        for name, (called, scale, colour) in ((name, look) for name, look in MEASURES.items() if name in fitted):
            axes.plot(fitted["year"], scale * fitted[name], color=colour, label=called)
            band = (scale * fitted[f"{name}_{end}"] for end in ("lower", "upper"))
            axes.fill_between(fitted["year"], next(band), next(band), color=colour, alpha=0.15, linewidth=0)
            _with_bars(axes, observed["year"], observed, name, scale, colour)
        axes.set_ylim(0, max(103, axes.get_ylim()[1]))
    if label:
        part.supxlabel(label, fontsize=10)
