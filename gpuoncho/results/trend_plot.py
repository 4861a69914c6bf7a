"""The plot of a run."""

import math
import textwrap
from collections.abc import Sequence

from gpuoncho.arrays import Columns
from gpuoncho.charts.style import (
    ACCENT,
    CONTROL,
    LINE,
    MAX_NAMED,
    Axes,
    Figure,
    add_legend,
    panels,
    set_up,
    show_as_percent,
    whole_ticks,
)
from gpuoncho.charts.trends import draw_trend
from gpuoncho.scenario import rules, timeline
from gpuoncho.scenario.arms import ExpandedScenario
from gpuoncho.scenario.schema import Scenario


def draw_trends(figure: Figure, expanded: ExpandedScenario, summaries: Sequence[Columns]) -> None:
    from matplotlib.patches import Patch

    scenario = expanded.scenario
    survey, replicates = scenario.survey, scenario.run.replicates
    titles = {
        "mf_prevalence": f"Mf prevalence, ages {survey.min_age_years:g} and over",
        "cmfl": f"CMFL (mf per snip), ages {survey.cmfl_min_age_years:g} and over",
        "worms": "Worms per person",
    }
    set_up(figure, (11.5, 4 + 0.25 * (min(len(summaries), MAX_NAMED) // 4)), scenario.name)
    for axes, measure in zip(panels(figure, list(titles.values()), len(titles)), titles, strict=True):
        lines = [draw_trend(axes, each, measure, n, replicates > 1) for n, each in enumerate(summaries)]
        lay_out_years(axes, scenario)
        axes.set(xlabel="Year", ylim=(0, 1 if measure == "mf_prevalence" else max(axes.get_ylim()[1], 0.01)))
    show_as_percent(figure.axes[0].yaxis)

    mean = f"Mean of {replicates:,} simulated villages" if replicates > 1 else "One simulated village"
    several = [": ".join(label.values()) for label in expanded.labels if label]
    labels = [textwrap.shorten(name, 40, placeholder="...") for name in several[:MAX_NAMED]] or [mean]
    lines = lines[:MAX_NAMED]
    if len(several) > MAX_NAMED:
        lines.append(Patch(visible=False))
        labels.append(f"and {len(several) - MAX_NAMED:,} more, with repeated line styles")
    if replicates > 1:
        lines.append(Patch(color="grey" if several else LINE, alpha=0.15))
        labels.append(f"Middle 90% of {f'{replicates:,} replicates' if several else 'them'}")
    marks, names = figure.axes[0].get_legend_handles_labels()
    names = [f"{name} (shared by all)" if several else name for name in names]
    add_legend(figure, lines + marks, labels + names, loc="outside lower center", ncols=4)


def lay_out_years(axes: Axes, scenario: Scenario, earliest: float = math.inf) -> None:
    """The run along the bottom, with its programmes marked."""
    start, end = min(timeline.start_month(scenario) / 12, earliest), timeline.end_month(scenario) / 12
    margin = 0.02 * (end - start) or 1
    axes.set_xlim(start - margin, end + margin)
    whole_ticks(axes)
    _mark_programmes(axes, scenario)


def _mark_programmes(axes: Axes, scenario: Scenario) -> None:
    label = "Vector control"
    for control in scenario.vector_control:
        months = timeline.within_run(scenario, timeline.programme_months(scenario, control))
        if months and control.efficacy:
            axes.axvspan(months.start / 12, months.stop / 12, color=CONTROL, zorder=0, linewidth=0, label=label)
            label = ""
    if years := [each.month / 12 for each in timeline.rounds(scenario)]:
        label = "Treatment round, unless stopped" if any(rules.stopping_rules(scenario)) else "Treatment round"
        axes.plot(years, [0.985] * len(years), "|", color=ACCENT, transform=axes.get_xaxis_transform(), label=label)
