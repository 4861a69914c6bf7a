"""The short table that `run` prints."""

import math

from gpuoncho.results.tables import Columns
from gpuoncho.results.text_table import text_table
from gpuoncho.scenario.schema import Scenario

MOST_ROWS = 16


def _rows_shown(surveys: int) -> list[int]:
    """Evenly spaced from the first, and always the last."""
    steps = (step * 10**power for power in range(5) for step in (1, 2, 5))
    step = next(step for step in steps if math.ceil((surveys - 1) / step) < MOST_ROWS)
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
