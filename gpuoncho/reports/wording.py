"""An arm's outcome in plain words and labelled figures, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from gpuoncho.formats.text_table import counted, show_range
from gpuoncho.results.outcomes import clearly_better
from gpuoncho.scenario import timeline
from gpuoncho.scenario.schema import Scenario

Row = dict[str, Any]  # of the arms table


def percent(share: float) -> str:
    """Never rounds a share up to all or down to none."""
    if math.isnan(share):
        return "unknown"
    whole = 0.01 <= share <= 0.99 or share in (0, 1)
    return f"{share:.0%}" if whole else f"{min(max(share, 0.001), 0.999):.1%}"


def percent_range(shares: Sequence[float]) -> str:
    return show_range(shares, percent)


def fine_percent(share: float) -> str:
    """To a tenth of a point. Only none at all is shown as zero."""
    return "unknown" if math.isnan(share) else "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def year(value: float) -> str:
    return str(math.floor(value))


def _between(row: Row, name: str) -> str:
    return f"{percent(row[f'{name}_lower'])} to {percent(row[f'{name}_upper'])}"


def with_interval(row: Row, name: str) -> str:
    return f"{percent(row[name])} ({_between(row, name)})"


def _change(row: Row, name: str, scale: float, digits: int, unit: str = "") -> str:
    change, lower, upper = (f"{scale * row[f'{name}_change{end}']:+z,.{digits}f}" for end in ("", "_lower", "_upper"))
    return change + unit + ("" if math.isnan(row[f"{name}_change_lower"]) else f" ({lower} to {upper})")


def figures(row: Row, scenario: Scenario, compared: bool) -> dict[str, str]:
    """Intervals are 95%. Changes are from the first arm, village by village."""
    end = year(timeline.survey_months(scenario)[-1] / 12)
    found = {f"Eliminated by {year(row['judged_year'])}": with_interval(row, "elimination")}
    if compared:
        found["Change in elimination"] = _change(row, "elimination", 100, 1, " points")
    under = row["year_under_threshold"]
    found[f"Half under {100 * scenario.elimination.prevalence_below:g}% from"] = (
        "not reached" if math.isnan(under) else year(under)
    )
    found[f"Prevalence in {end}"] = fine_percent(row["final_prevalence"])
    if compared:
        found["Change in prevalence"] = _change(row, "final_prevalence", 100, 1, " points")
    for name, label in (("doses", "Doses"), ("dalys", "DALYs")):
        if name in row:
            found[f"{label} in a village"] = f"{row[name]:,.0f}"
            if compared:
                found[f"Change in {label.replace('Doses', 'doses')}"] = _change(row, name, 1, 0)
    if scenario.stopping:
        found["Stopped treatment"] = percent(row["stopped"])
        if row["stopped"]:
            when = [year(row[f"stop_year{end}"]) for end in ("", "_lower", "_upper")]
            found["Year of stopping"] = "{} (90% from {} to {})".format(*when)
        if row["stops_judged"]:
            found["Mistake or false alarm"] = with_interval(row, "mistaken")
            found["... stop reversed"] = percent(row["restarted"])
            found["... infection persisted"] = percent(row["persisted"])
    return found


def sentences(row: Row, scenario: Scenario) -> list[str]:
    said = [
        f"By {year(row['judged_year'])}, {percent(row['elimination'])} of simulated villages have no worm left "
        f"(95% interval {_between(row, 'elimination')})."
    ]
    if scenario.stopping and not row["stopped"]:
        said.append("The rule for stopping treatment is not met before the last round.")
    elif scenario.stopping:
        said.append(f"Treatment stops in {percent(row['stopped'])} of them, typically in {year(row['stop_year'])}.")
        said.append(
            f"Of {row['stops_judged']:,.0f} stops that were followed for long enough, {percent(row['restarted'])} are "
            "reversed by a later survey, rightly or not.\n"
            f"In {percent(row['persisted'])} of them, infection persists untreated."
            if row["stops_judged"]
            else "The run ends too soon to tell whether that was a mistake."
        )
    return said


def verdict(names: list[str], eliminated: list[NDArray[Any]], runs: list[int]) -> str:
    """Names a winner only if it is clearly better than all the rest. Arms of one run are compared in pairs."""
    best = max(range(len(names)), key=lambda number: eliminated[number].mean())
    level = [
        f"“{name}”"
        for name, extinct, run in zip(names, eliminated, runs, strict=True)
        if not clearly_better(eliminated[best], extinct, paired=run == runs[best])
    ]
    chance = percent(float(eliminated[best].mean()))
    if not eliminated[best].any():
        return "None of these eliminates infection by the year in which it is judged."
    if len(level) == 1:
        return f"{level[0]} gives the best chance of elimination, {chance}."
    if len(level) == len(names):
        return f"These simulations cannot tell which has the best chance of elimination. The highest is {chance}."
    return f"{', '.join(level[:-1])} and {level[-1]} give the best chance of elimination, up to {chance}."


def spread(eliminated: list[NDArray[Any]]) -> str:
    """A model is not a choice that a programme can make, so none is named the winner."""
    chances = percent_range([float(each.mean()) for each in eliminated])
    return f"Across these models and programmes, the chance of elimination is {chances}."


def too_short(rows: list[Row], scenario: Scenario) -> str | None:
    years_short = max(row["years_short"] for row in rows)
    if not (short := math.floor(years_short)):
        return None
    which = "last scheduled" if any("stopped" in row for row in rows) else "last"
    return (
        f"Elimination is meant to be judged {scenario.elimination.years_after:g} years after the {which} intervention, "
        f"and the last survey is up to {counted(short, 'year')} before that, so the final chance may be higher. "
        f"Add {math.ceil(years_short)} to run.years to reach it."
    )
