"""The report on a campaign."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuoncho.campaigns import overview
from gpuoncho.campaigns.campaign import Campaign, finished_runs, folder_of, summary_rows, table_blocks
from gpuoncho.campaigns.design import Design, describe
from gpuoncho.results import plots
from gpuoncho.results.files import FileName
from gpuoncho.results.report import assumptions, charts
from gpuoncho.results.report.markup import bullets, chart_section, folded, tag, wide_table, write_page
from gpuoncho.results.wording import percent, year
from gpuoncho.scenario.arms import futures
from gpuoncho.scenario.problems import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS, MOST_NOTES = 2000, 10
NEAR_TARGET = 0.03
OUTCOME_WORDS = {
    "elimination": "the chance of elimination",
    "final_prevalence": "prevalence at the end",
    "mean_prevalence": "prevalence over the whole run",
}
Row = dict[str, Any]


def _many(count: float) -> str:
    return f"{count / 1e6:,.1f} million" if count >= 1e6 else f"{float(f'{count:.3g}'):,.0f}"


def _size(design: Design) -> str:
    parts = [f"{len(design.units):,} units"] if design.units else []
    parts += [f"{len(values):,} values of {key}" for key, values in design.sweep.items()]
    parts += [f"a sample of {design.sample_size:,} over {len(design.sample)} parameters"] if design.sample else []
    return f"{design.runs:,} run{'s' * (design.runs > 1)}" + (f": {' × '.join(parts)}." if parts else ".")


def _answer(campaign: Campaign, series: list[overview.Series], more: bool, rows: list[Row]) -> Iterator[str]:
    design = folder_of(campaign).design
    if not campaign.complete:
        yield tag("p", "This campaign is unfinished, or some runs failed. Every figure leaves those out.", "verdict")
    yield tag("p", _size(design))
    if design.units and not more:
        for label, trend in series:
            first, last = (f"{_many(trend['people_infected'][n])} in {year(trend['year'][n])}" for n in (0, -1))
            said = (
                f"Of {_many(trend['population'][0])} people, those with mf go from {first} to {last}. By then "
                f"{percent(trend['under_threshold'][-1])} can expect to live where prevalence is under the threshold, "
                f"and {percent(trend['extinct'][-1])} where no worm is left. It takes "
                f"{_many(trend['doses'][-1])} doses."
            )
            yield f"<p>{tag('strong', label + '.') if len(series) > 1 else ''} {tag('span', said)}</p>"
    else:
        ends = dict.fromkeys(percent(end(row["elimination"] for row in rows)) for end in (min, max))
        among = "the runs" if len(rows) <= MOST_ROWS else "the runs listed"
        yield tag("p", f"Across {among}, the chance of elimination is {' to '.join(ends)}.", "verdict")
    if short := math.floor(max(row["years_short"] for row in rows)):
        yield tag(
            "p",
            f"Elimination is judged up to {short} years sooner than elimination.years_after asks, so the "
            "final chance may be higher.",
            "note",
        )
    yield tag("p", "These are simulations, not measurements. They rest on the assumptions at the end.", "note")


def _trends(design: Design, series: list[overview.Series], more: bool) -> str:
    columns = [each.columns for each in series]
    drawn = {title: charts.lines(columns, measure, share=True) for measure, title in overview.MEASURES.items()}
    counts = {"people_infected": "People with mf", "doses": "Doses so far"} if design.units else {}
    drawn |= {title: charts.lines(columns, measure, share=False) for measure, title in counts.items()}
    note = (
        "Means, weighted by population. Bands hold the middle 90% of draws. They take each unit's errors to be its "
        "own, so they are narrower than the real doubt."
        if design.units
        else "Lines are means. Bands hold the middle 90% of villages."
    )
    return chart_section(
        "Trends", note + f" These are the first {len(series)}." * more, drawn, [each.label for each in series]
    )


def _ranking(campaign: Campaign) -> Iterator[str]:
    yield tag("h2", "Which parameters matter")
    yield tag(
        "p",
        "Partial rank correlations, the strongest first, with 95% intervals. A grey bar may be chance. They "
        "miss an effect that turns back on itself.",
        "note",
    )
    yield '<div class="grid">'
    for (arm, outcome), group in itertools.groupby(
        summary_rows(campaign, "sensitivity"), lambda row: (row.get("arm"), row["outcome"])
    ):
        rows = [row for row in group if not math.isnan(row["correlation"])]
        table = (
            f"<table>{''.join(map(_bar, rows))}</table>"
            if rows
            else tag("p", "It does not vary, or the sample is too small to tell.", "note")
        )
        title = f"{arm}: {OUTCOME_WORDS[outcome]}" if arm else f"For {OUTCOME_WORDS[outcome]}"
        yield f'<div class="card">{tag("h3", title)}{table}</div>'
    yield "</div>"


def _bar(row: Row) -> str:
    value, lower, upper = (row[f"correlation{end}"] for end in ("", "_lower", "_upper"))
    colour = "#b8bfc7" if lower <= 0 <= upper else plots.LINE if value > 0 else plots.ACCENT
    bar = f'<span class="bar" style="width:{5 * abs(value):.2f}rem;background:{colour}"></span>'
    name = row["parameter"].replace(".", ".\u200b")  # so that a long key can break
    interval = tag("span", f"{lower:+.2f} to {upper:+.2f}", "note")
    return f"<tr>{tag('th', name)}<td>{bar}{value:+.2f}<br>{interval}</td></tr>"


def _regions(campaign: Campaign) -> Iterator[str]:
    rows = [
        (
            block["region"][0] or "(none)",
            overview.label_of(campaign, block),
            f"{block['units'][0]:,}",
            _many(block["population"][0]),
            f"{block['mf_prevalence'][0]:.0%}",
            f"{block['mf_prevalence'][-1]:.1%}",
            _many(block["people_infected"][-1]),
            percent(block["under_threshold"][-1]),
            percent(block["extinct"][-1]),
            _many(block["doses"][-1]),
        )
        for block in itertools.islice(table_blocks(campaign, "regions"), MOST_ROWS)
    ]
    header = (
        "Region",
        "Future",
        "Units",
        "People",
        "Prevalence at first",
        "At the end",
        "People with mf",
        "Under threshold",
        "No worm left",
        "Doses",
    )
    yield tag("h2", "Regions")
    yield tag("p", "All but the first prevalence are at the last survey. Chances are weighted by population.", "note")
    yield wide_table(header, rows, 2)


def _baselines(rows: list[Row]) -> str:
    pairs = np.array(list({(row["run"], row["target_prevalence"], row["first_prevalence"]) for row in rows}))
    targets, reached = pairs[np.lexsort(pairs.T)].T[1:]
    outside = np.average([row["share_with_outside_flies"] for row in rows])

    def draw(axes: "Axes") -> None:
        axes.fill_between([0, 1], np.array([0, 1]) - NEAR_TARGET, np.array([0, 1]) + NEAR_TARGET, color="#e3e8ee")
        axes.plot(targets, reached, ".", color=plots.LINE, markersize=4)
        axes.set(xlim=(0, 1), ylim=(0, 1))

    note = (
        f"{percent(float(np.mean(np.abs(reached - targets) <= NEAR_TARGET)))} of the runs listed are within "
        f"{100 * NEAR_TARGET:g} points of their unit's baseline. {percent(float(outside))} of draws are too "
        "lightly infected to "
        "stay so alone, and get larvae from outside. Unless transmission.external_until ends that, they "
        "cannot eliminate."
    )
    return chart_section(
        "Baselines",
        note,
        {"Simulated against given prevalence": charts.svg(draw, True, "Given prevalence", share_across=True)},
        [],
    )


def _runs(design: Design, rows: list[Row]) -> Iterator[str]:
    names = {"unit": "Unit", "unit_name": "Name", "region": "Region", "arm": "Arm", "village": "Village"}
    labels = [name for name in (*design.sweep, *design.sample, *names) if any(row.get(name, "") != "" for row in rows)]
    header = (
        "Run",
        *(names.get(name, name.replace(".", ".\u200b")) for name in labels),
        "Prevalence at first",
        "At the end",
        "Under threshold",
        "Eliminated (95% interval)",
        "By",
        "Doses",
    )
    cells = (
        (
            str(row["run"]),
            *(str(row.get(name, "")) for name in labels),
            f"{row['first_prevalence']:.0%}",
            f"{row['final_prevalence']:.1%}",
            percent(row["final_under_threshold"]),
            "{} ({} to {})".format(*(percent(row[f"elimination{end}"]) for end in ("", "_lower", "_upper"))),
            year(row["judged_year"]),
            _many(row["doses"]),
        )
        for row in rows[:MOST_ROWS]
    )
    table = wide_table(header, cells, 1 + len(labels))
    yield tag("h2", "Units" if design.units else "Runs")
    if len(rows) > MOST_ROWS:
        yield tag(
            "p", f"These are the first {MOST_ROWS:,} rows. runs.csv, in the campaign's folder, has them all.", "note"
        )
    yield table if len(rows) <= 40 else folded(f"Show {min(len(rows), MOST_ROWS):,} rows", table)


def _assumptions(campaign: Campaign) -> Iterator[str]:
    design = folder_of(campaign).design
    run, results = next((run, stored.results()) for run, stored in finished_runs(campaign))
    scenario = design.scenario(run.values)
    yield tag("h2", "Assumptions")
    said = [f"{key} is each of {show(values)}." for key, values in design.sweep.items()]
    said += [f"{key} is sampled from {min(values):g} to {max(values):g}." for key, values in design.sample.items()]
    if design.units:
        said.append(
            f"Each unit is {scenario.run.replicates:,} draws of one village of {scenario.population.people:,} "
            "people, with the "
            f"{scenario.preset} preset, scaled up to its population. Each draw has its own baseline from "
            "within the unit's limits."
        )
        said.append(
            f"Reported rounds of {design.history['drug']} count as a share of everyone, and reach at most all "
            "who are eligible."
        )
        said.append("Units exchange no flies and no people.")
    said += design.notes
    noted = (note for _, each in finished_runs(campaign) for note in each.notes)
    yield bullets([*said, *(f"Note: {note}" for note in itertools.islice(noted, MOST_NOTES))])
    if run.values:
        yield tag("h3", f"With {describe(run.values)}")
    for future in futures(scenario):
        yield bullets(
            f"{future.name}: {line}" if scenario.arm or scenario.village else line
            for line in assumptions.programmes(future)
        )
    yield bullets(assumptions.in_any_village(scenario, results) if design.units else assumptions.village(results))
    yield folded("Every value of the first run, as a scenario file", tag("pre", results.scenario.to_toml()))


def _body(campaign: Campaign) -> Iterator[str]:
    design = folder_of(campaign).design
    series, more = overview.first_series(campaign)
    rows = list(itertools.islice(summary_rows(campaign, "runs"), MOST_ROWS + 1))
    yield f'<section class="answer">{"".join(_answer(campaign, series, more, rows))}</section>'
    if design.sample:
        yield from _ranking(campaign)
    yield _trends(design, series, more)
    if any(unit.region for unit in design.units):
        yield from _regions(campaign)
    yield from _runs(design, rows)
    if design.units:
        yield _baselines(rows)
    yield from _assumptions(campaign)


def write_report(campaign: Campaign, path: FileName, overwrite: bool) -> None:
    write_page(path, overwrite, campaign.name, _body(campaign))
