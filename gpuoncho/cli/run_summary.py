"""The short table that `run` prints."""

import math
import textwrap

from gpuoncho.arrays import Columns
from gpuoncho.formats.text_table import text_table
from gpuoncho.reports import all_villages, wording
from gpuoncho.results.results import Results, arm_rows, arms_of
from gpuoncho.scenario import timeline
from gpuoncho.scenario.arms import village_count
from gpuoncho.scenario.schema import Scenario

MAX_ROWS, MAX_VILLAGES = 16, 20


def _rows_shown(surveys: int) -> list[int]:
    """Evenly spaced from the first, and always the last."""
    steps = (step * 10**power for power in range(5) for step in (1, 2, 5))
    step = next(step for step in steps if math.ceil((surveys - 1) / step) < MAX_ROWS)
    return sorted({*range(0, surveys, step), surveys - 1})


def trend_table(scenario: Scenario, summary: Columns) -> str:
    replicates, years = scenario.run.replicates, summary["year"]
    rows = _rows_shown(len(years))

    def cells(name: str, form: str) -> list[str]:
        return ["-" if math.isnan(value) else format(value, form) for value in summary[name][rows]]

    def band(name: str, form: str) -> list[str]:
        limits = zip(cells(f"{name}_lower", form), cells(f"{name}_upper", form), strict=True)
        return [f"({lower} to {upper})" for lower, upper in limits]

    columns = [["Year", *cells("year", ".0f" if (years % 1 == 0).all() else ".2f")]]
    for title, name, form, band_form in (
        ("Prevalence", "mf_prevalence", ".1%", ".0%"),
        ("CMFL", "cmfl", ".1f", ".1f"),
    ):
        columns.append([title, *cells(name, form)])
        if replicates > 1:
            columns.append(["", *band(name, band_form)])
    columns.append(["Worms", *cells("worms", ".2f")])
    for title, name in (("Treated", "share_treated"), ("Extinct", "extinct")):
        if summary[name].any():
            columns.append([title, *cells(name, ".0%")])

    bands = [number for number, column in enumerate(columns) if not column[0]]
    what = f"Mean (and middle 90%) of {replicates:,} simulated villages" if replicates > 1 else "One simulated village"
    thinned = f", at {len(rows)} of {len(years):,} surveys" if len(rows) < len(years) else ""
    heading = [scenario.name, f"{what} of {scenario.population.people:,} people{thinned}", ""]
    return "\n".join([*heading, text_table(list(zip(*columns, strict=True)), left=bands)])


def describe_run(results: Results) -> str:
    """Trends for one arm; for several, how each ends."""
    scenario, arms = results.scenario, arms_of(results)
    # Of very many villages, the first few stand for each arm.
    count = village_count(scenario)
    listed = min(count, MAX_VILLAGES)
    arms = [arm for number, arm in enumerate(arms) if number % count < listed]
    rows = arm_rows(arms)
    if arms[0].label:
        compared = "; changes are relative to the first arm" if len(scenario.arm) > 1 else ""
        lines = [
            scenario.name,
            f"Means (and 95% intervals) of {scenario.run.replicates:,} simulated villages{compared}",
        ]
        if compared and len({row["judged_year"] for row in rows}) > 1:
            latest = wording.year(max(row["judged_year"] for row in rows))
            lines.append(f"Changes in elimination compare all arms in {latest}, whenever each was judged")
        for order, (arm, row) in enumerate(zip(arms, rows, strict=True)):
            figures = wording.figures(row, arm.scenario, compared=order >= listed)
            lines += ["", arm.scenario.name, *(f"  {label:<24}{value}" for label, value in figures.items())]
        if count > listed:
            lines += ["", f"{count - listed:,} more villages are in the table of arms: --csv FILE --table arms."]
        for title, said in all_villages.all_together(results):
            lines += ["", title, textwrap.indent(textwrap.fill(said, 98), "  ")]
    else:
        lines = [trend_table(scenario, arms[0].summary)]
        if not scenario.stopping and (rows[0]["years_short"] >= 1 or timeline.last_intervention(scenario) is None):
            return lines[0]
        lines += ["", *wording.sentences(rows[0], scenario)]
    short = wording.too_short(rows, scenario)
    return "\n".join([*lines, *(["", textwrap.fill(short, 100)] if short else [])])
