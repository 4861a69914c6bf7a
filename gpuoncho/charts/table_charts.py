"""The kinds of chart that a table can be drawn as. Each gives a panel for each of its measures."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuoncho.charts.style import LINE, Axes, Figure, add_legend, look_of, panels, set_up, show_as_percent, whole_ticks
from gpuoncho.charts.trends import draw_trend, show_count

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_SERIES, MAX_ROWS, MAX_POINTS, DATES_SHOWN = 24, 40, 5000, 3
SHARES = (
    "prevalence",
    "share",
    "chance",
    "extinct",
    "elimination",
    "under_threshold",
    "baseline",
    "observed",
    "expected",
    "target",
    "weight",
)


def _label(names: Sequence[str], values: Sequence[Any]) -> str:
    """Each part is cut short by itself, so that none is lost."""
    cells = (
        value[:80] if isinstance(value, str) else f"{name} {value:g}" for name, value in zip(names, values, strict=True)
    )
    return "; ".join(filter(None, cells))


def _series(frame: "DataFrame", names: Sequence[str]) -> Iterator[tuple[str, "DataFrame"]]:
    """By those of the columns that vary."""
    if not (varied := [name for name in dict.fromkeys(names) if name in frame and frame[name].nunique() > 1]):
        yield "", frame
        return
    for values, rows in frame.groupby(varied, sort=False):
        yield _label(varied, values), rows


def _is_share(column: str) -> bool:
    return any(word in column for word in SHARES)


def _scale(axis: Any, column: str) -> None:
    if _is_share(column):
        show_as_percent(axis)
    elif "year" not in column:
        axis.set_major_formatter(show_count)


@dataclass(frozen=True)
class Chart:
    measures: Mapping[str, str]  # each column's title. One that the table lacks is left out
    x: tuple[str, str] = ("year", "Year")
    by: tuple[str, ...] = ()  # the columns that tell its lines or rows apart, after the table's own leading ones
    note: str = ""

    def draw(self, figure: Figure, frame: "DataFrame", title: str, leading: Sequence[str]) -> None:
        measures = {name: own for name, own in self.measures.items() if name in frame and frame[name].notna().any()}
        if not measures:
            set_up(figure, (6, 2), f"{title}: nothing to plot")
            return
        series = [each for _, each in zip(range(self._most + 1), self._series(frame, leading), strict=False)]
        notes = [self.note, f"Only the first {self._most} are shown." if series[self._most :] else ""]
        heading = "\n".join([textwrap.fill(title, 110), " ".join(filter(None, notes))]).strip()
        series = series[: self._most]
        longest = max(len(label) for label, _ in series)
        set_up(figure, (max(4.2 * len(measures), 9) + max(longest - 60, 0) / 13, self._inches(len(series))))
        figure.suptitle(heading, parse_math=False, fontsize=11)
        for axes, measure in zip(panels(figure, list(measures.values()), len(measures)), measures, strict=True):
            self._draw_panel(axes, series, measure)
        self._name(figure, [label for label, _ in series])

    _most = MAX_SERIES

    def _series(self, frame: "DataFrame", leading: Sequence[str]) -> Iterator[tuple[str, "DataFrame"]]:
        if "year" in self.by:
            years = np.unique(frame["year"])
            frame = frame[frame["year"].isin(years[np.linspace(0, len(years) - 1, DATES_SHOWN).astype(int)])]
        return _series(frame, (*leading, *self.by) if "year" in self.by else (*self.by, *leading))

    def _inches(self, series: int) -> float:
        return 4 + 0.14 * series

    def _draw_panel(self, axes: Axes, series: Sequence[tuple[str, "DataFrame"]], measure: str) -> None:
        raise NotImplementedError

    def _name(self, figure: Figure, labels: Sequence[str]) -> None:
        if labels[1:]:
            columns = max(int(11 * figure.get_figwidth()) // (max(map(len, labels)) + 8), 1)
            add_legend(figure, figure.axes[0].get_lines(), labels, loc="outside lower center", ncols=min(columns, 6))


class Lines(Chart):
    """The mean at each x, and any band that the table has."""

    def _draw_panel(self, axes: Axes, series: Sequence[tuple[str, "DataFrame"]], measure: str) -> None:
        for number, (_, rows) in enumerate(series):
            means = rows.groupby(self.x[0])[
                [name for name in (measure, f"{measure}_lower", f"{measure}_upper") if name in rows]
            ].mean()
            trend = {name: means[name].to_numpy() for name in means} | {"year": means.index.to_numpy()}
            draw_trend(axes, trend, measure, number)
        top = 1.1 * axes.get_ylim()[1]
        axes.set(xlabel=self.x[1], ylim=(0, min(top, 1) if _is_share(measure) else top))
        _scale(axes.yaxis, measure)
        whole_ticks(axes)


class Points(Chart):
    def _draw_panel(self, axes: Axes, series: Sequence[tuple[str, "DataFrame"]], measure: str) -> None:
        for number, (_, rows) in enumerate(series):
            shown = rows.iloc[:: 1 + len(rows) * len(series) // MAX_POINTS]
            axes.plot(shown[self.x[0]], shown[measure], ".", color=look_of(number)[0], markersize=5, alpha=0.6)
        axes.set_xlabel(self.x[1])
        _scale(axes.xaxis, self.x[0])
        _scale(axes.yaxis, measure)


class Dots(Chart):
    """A row for each of the table's, with any interval."""

    _most = MAX_ROWS

    def _inches(self, series: int) -> float:
        return 1.8 + 0.25 * series

    def _draw_panel(self, axes: Axes, series: Sequence[tuple[str, "DataFrame"]], measure: str) -> None:
        for place, (_, rows) in enumerate(series):
            axes.plot(rows[measure].astype(float).mean(), place, "o", color=LINE, markersize=5, clip_on=False)
            if f"{measure}_lower" in rows:
                lower, upper = (rows[f"{measure}_{end}"].astype(float).mean() for end in ("lower", "upper"))
                axes.hlines(place, lower, upper, LINE)
        axes.set(ylim=(len(series) - 0.5, -0.5), yticks=range(len(series)))
        axes.tick_params(labelleft=False)
        if "year" not in measure:
            axes.set_xlim(0, min(axes.get_xlim()[1], 1) if _is_share(measure) else None)
        axes.locator_params("x", nbins=4, integer="year" in measure)
        axes.ticklabel_format(axis="x", useOffset=False)
        _scale(axes.xaxis, measure)

    def _name(self, figure: Figure, labels: Sequence[str]) -> None:
        figure.axes[0].tick_params(labelleft=True)
        figure.axes[0].set_yticks(range(len(labels)), labels, parse_math=False)


class Counts(Chart):
    """How many rows have each value."""

    def _draw_panel(self, axes: Axes, series: Sequence[tuple[str, "DataFrame"]], measure: str) -> None:
        values = sorted({value for _, rows in series for value in rows[measure].dropna()})
        is_text = isinstance(values[0], str)
        for number, (_, rows) in enumerate(series):
            counts, colour = rows[measure].value_counts().reindex(values, fill_value=0), look_of(number)[0]
            if is_text:
                places = np.arange(len(values)) + 0.6 * ((number + 0.5) / len(series) - 0.5)
                axes.plot(counts, places, "o", color=colour, clip_on=False)
            else:
                axes.plot(values, counts, "o-", color=colour, markersize=4)
        if is_text:
            axes.set_yticks(range(len(values)), [textwrap.fill(each, 40) for each in values], parse_math=False)
            axes.set(xlabel="How many", xlim=(0, None), ylim=(len(values) - 0.5, -0.5))
        else:
            axes.set(ylabel="How many", xlim=(values[0] - 1, values[-1] + 1), ylim=(0, None))
        whole_ticks(axes)
