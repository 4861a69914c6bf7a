"""The plot of a run, and the parts that other plots share with it."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from gpuoncho.errors import InputError
from gpuoncho.results.files import STANDARD_OUTPUT, FileName, writing
from gpuoncho.results.tables import Columns
from gpuoncho.scenario import arms, rules, timeline
from gpuoncho.scenario.schema import Scenario

# matplotlib takes a second to import, so only drawing does.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

FORMATS = ("png", "svg", "pdf")
LINE, CONTROL, ACCENT = "#1f5fa6", "#e7eddc", "#c2571a"
COLOURS = (LINE, ACCENT, "#1b8a5a", "#8b4bb0", "#8a6d00", "#444444", "#c23b78")
STYLES = ("-", "--", "-.", ":")
MOST_NAMED = len(COLOURS) * len(STYLES)  # after which looks repeat, and a legend would tell nothing


def format_of(name: FileName) -> str:
    form = "png" if name in STANDARD_OUTPUT else Path(name).suffix.lower().removeprefix(".")
    if form not in FORMATS:
        raise InputError(f"{name}: a plot's name must end in one of: {', '.join('.' + each for each in FORMATS)}.")
    return form


@contextmanager
def saving(name: FileName, overwrite: bool) -> Iterator[IO[bytes]]:
    with writing(name, overwrite) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")  # a box in a title is plain to see
        yield file


def drawn(draw: Callable[["Figure"], None], name: FileName | None, overwrite: bool) -> "Figure":
    """With a name the figure is saved there; without one it is pyplot's to show."""
    if name is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
        draw(figure)
        return figure
    from matplotlib.figure import Figure

    form, figure = format_of(name), Figure()
    with saving(name, overwrite) as file:
        draw(figure)
        figure.savefig(file, format=form, dpi=150)
    return figure


def panels(figure: "Figure | SubFigure", titles: Sequence[str], columns: int) -> list["Axes"]:
    """A grid with a plain panel for each title."""
    columns = min(columns, len(titles))
    grid = figure.add_gridspec(math.ceil(len(titles) / columns), columns)
    made = [figure.add_subplot(grid[number]) for number in range(len(titles))]
    for axes, title in zip(made, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
    return made


def lay_out_years(axes: "Axes", scenario: Scenario, earliest: float = math.inf) -> None:
    """The run along the bottom, with its programmes marked."""
    from matplotlib.ticker import MaxNLocator

    start, end = min(timeline.start_month(scenario) / 12, earliest), timeline.end_month(scenario) / 12
    margin = 0.02 * (end - start) or 1
    axes.set_xlim(start - margin, end + margin)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(useOffset=False)
    _mark_programmes(axes, scenario)


def draw_trend(axes: "Axes", summary: Columns, measure: str, colour: str, style: str = "-", band: bool = True) -> Any:
    """One mean with its band. Returns the line."""
    years = summary["year"]
    marker = "o" if len(years) <= 16 else None
    [line] = axes.plot(years, summary[measure], style, color=colour, marker=marker, markersize=4, clip_on=False)
    if band:
        shade, width = (axes.fill_between, 0) if len(years) > 1 else (axes.vlines, 12)
        shade(
            years, summary[f"{measure}_lower"], summary[f"{measure}_upper"], color=colour, alpha=0.15, linewidth=width
        )
    return line


def look_of(number: int) -> tuple[str, str]:
    """An arm's colour and line, which tell it apart in grey print too."""
    return COLOURS[number % len(COLOURS)], STYLES[number % len(STYLES)]


def draw_trends(figure: "Figure", scenario: Scenario, summaries: Sequence[Columns]) -> None:
    from matplotlib.patches import Patch
    from matplotlib.ticker import PercentFormatter

    survey, replicates = scenario.survey, scenario.run.replicates
    titles = {
        "mf_prevalence": f"Mf prevalence, ages {survey.min_age_years:g} and over",
        "cmfl": f"CMFL (mf per snip), ages {survey.cmfl_min_age_years:g} and over",
        "worms": "Worms per person",
    }
    figure.set_size_inches(11.5, 4 + 0.25 * (min(len(summaries), MOST_NAMED) // 4))
    figure.set_layout_engine("constrained")
    for axes, measure in zip(panels(figure, list(titles.values()), len(titles)), titles, strict=True):
        lines = [draw_trend(axes, each, measure, *look_of(n), replicates > 1) for n, each in enumerate(summaries)]
        lay_out_years(axes, scenario)
        axes.set(xlabel="Year", ylim=(0, 1 if measure == "mf_prevalence" else max(axes.get_ylim()[1], 0.01)))
    figure.axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    figure.suptitle(textwrap.fill(scenario.name, 110), parse_math=False)

    mean = f"Mean of {replicates:,} simulated villages" if replicates > 1 else "One simulated village"
    several = [": ".join(label.values()) for label in arms.labels(scenario) if label]
    labels = [textwrap.shorten(name, 40, placeholder="...") for name in several[:MOST_NAMED]] or [mean]
    lines = lines[:MOST_NAMED]
    if len(several) > MOST_NAMED:
        lines.append(Patch(visible=False))
        labels.append(f"and {len(several) - MOST_NAMED:,} more, whose looks repeat")
    if replicates > 1:
        lines.append(Patch(color="grey" if several else LINE, alpha=0.15))
        labels.append(f"Middle 90% of {f'{replicates:,} replicates' if several else 'them'}")
    marks, names = figure.axes[0].get_legend_handles_labels()
    names = [f"{name}, in all" if several else name for name in names]
    legend = figure.legend(lines + marks, labels + names, loc="outside lower center", ncols=4, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _may_stop(scenario: Scenario) -> bool:
    return any(rules.stopping_rules(scenario))


def _mark_programmes(axes: "Axes", scenario: Scenario) -> None:
    label = "Vector control"
    for control in scenario.vector_control:
        months = timeline.within_run(scenario, timeline.programme_months(scenario, control))
        if months and control.efficacy:
            axes.axvspan(months.start / 12, months.stop / 12, color=CONTROL, zorder=0, linewidth=0, label=label)
            label = ""
    if years := [each.month / 12 for each in timeline.rounds(scenario)]:
        top, label = axes.get_xaxis_transform(), "Treatment round" + ", unless stopped" * _may_stop(scenario)
        axes.plot(years, [0.985] * len(years), "|", color=ACCENT, transform=top, label=label)
