"""Puts the page together. Every piece of text goes through `escape`; the charts hold none of a user's."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from gpuoncho.results import outcomes, plots, wording
from gpuoncho.results.files import FileName, writing
from gpuoncho.results.report import assumptions, charts
from gpuoncho.results.results import ArmResults, Results, arm_rows, arms_of

BORDERS = {"-": "solid", "--": "dashed", "-.": "dashed", ":": "dotted"}
NO_REQUESTS = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Entry(NamedTuple):
    name: str
    arm: ArmResults
    row: wording.Row
    compared_with: str | None  # the first arm of its own run


def _entries(runs: Sequence[Results]) -> Iterator[Entry]:
    for number, results in enumerate(runs, 1):
        arms, title = arms_of(results), results.scenario.name
        if sum(each.scenario.name == title for each in runs) > 1:
            title += f" (run {number})"
        for arm, row in zip(arms, arm_rows(arms), strict=True):
            name = title if not results.scenario.arm else f"{title}: {row['arm']}" if len(runs) > 1 else row["arm"]
            yield Entry(name, arm, row, None if arm is arms[0] else arms[0].scenario.name)


def _tag(name: str, text: str, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _list(items: Iterable[str], css_class: str = "") -> str:
    return f'<ul class="{css_class}">{"".join(_tag("li", item) for item in items)}</ul>'


def _label(number: int, entry: Entry) -> str:
    colour, style = plots.look_of(number)
    return f'<span class="line" style="border-top-style:{BORDERS[style]};color:{colour}"></span>{escape(entry.name)}'


def _answer(runs: Sequence[Results], entries: Sequence[Entry]) -> Iterator[str]:
    first = entries[0].arm.surveys
    if len(entries) > 1:
        eliminated = [
            (extinct, number)
            for number, arms in enumerate(map(arms_of, runs))
            for extinct in outcomes.eliminated_side_by_side(
                [arm.scenario for arm in arms], [arm.surveys for arm in arms]
            )
        ]
        names, numbers = [each.name for each in entries], [number for _, number in eliminated]
        extinct = [each for each, _ in eliminated]
        one_model = len({entry.arm.scenario.preset for entry in entries}) == 1
        yield _tag("p", wording.verdict(names, extinct, numbers) if one_model else wording.spread(extinct), "verdict")
    if len(runs) == 1:
        starts = [float(entry.arm.surveys["mf_prevalence"][:, 0].mean()) for entry in entries]
        baseline = " to ".join(dict.fromkeys(wording.percent(end(starts)) for end in (min, max)))
        yield _tag(
            "p",
            f"In {wording.year(first['year'][0, 0])}, {baseline} of those examined have microfilariae in their skin.",
        )
    for name, arm, row, _ in entries:
        said = wording.sentences(row, arm.scenario)
        if row["doses"]:
            said.append(f"It takes {row['doses']:,.0f} doses in a village of {arm.scenario.population.people:,}.")
        yield f"<p>{_tag('strong', name + '.') if len(entries) > 1 else ''} {escape(' '.join(said))}</p>"
    if short := wording.too_short([entry.row for entry in entries], runs[0].scenario):
        yield _tag("p", short, "note")
    yield _tag("p", "These are simulations, not measurements. They rest on the assumptions at the end.", "note")


def _charts(title: str, note: str, drawn: dict[str, str], entries: Sequence[Entry]) -> str:
    key = "".join(f"<li>{_label(*each)}</li>" for each in enumerate(entries)) if len(entries) > 1 else ""
    figures = "".join(
        f'<figure>{_tag("figcaption", caption)}<div role="img" aria-label="{escape(caption)}">{svg}</div></figure>'
        for caption, svg in drawn.items()
    )
    heading = _tag("h2", title) + _tag("p", note, "note")
    return f'<section class="charts">{heading}<ul class="key">{key}</ul><div class="grid">{figures}</div></section>'


def _card(number: int, entry: Entry) -> str:
    figures = wording.figures(entry.row, entry.arm.scenario, compared=entry.compared_with is not None)
    rows = "".join(f"<tr>{_tag('th', label)}{_tag('td', value)}</tr>" for label, value in figures.items())
    compared = _tag("p", f"Changes are from “{entry.compared_with}”.", "note") if entry.compared_with else ""
    programmes = list(assumptions.programmes(entry.arm.scenario)) or ["Nothing is done."]
    done = _list([*programmes, f"The biology is {entry.arm.scenario.preset}."], "note")
    return f'<div class="card"><h3>{_label(number, entry)}</h3><table>{rows}</table>{compared}{done}</div>'


def _body(runs: Sequence[Results], title: str) -> Iterator[str]:
    entries = list(_entries(runs))
    arms = [entry.arm for entry in entries]
    yield _tag("h1", title)
    yield f'<section class="answer">{"".join(_answer(runs, entries))}</section>'
    yield _charts("Trends", "Lines are means. Bands hold the middle 90% of villages.", charts.trends(arms), entries)
    yield _charts("Probability of elimination", "Bands are 95% intervals.", charts.elimination(arms), entries)
    yield '<section class="charts">' + _tag("h2", "Side by side" if len(entries) > 1 else "Outcome")
    paired = " Arms of one run share their luck, so changes are taken village by village."
    paired += " Changes in elimination are taken in the latest of the years shown."
    yield _tag("p", "Means, with 95% intervals in brackets." + paired * (len(entries) > len(runs)), "note")
    yield f'<div class="grid">{"".join(_card(*each) for each in enumerate(entries))}</div></section>'
    if any(entry.row["doses"] for entry in entries):
        yield _charts("Doses used", "Of all drugs together, before each survey.", charts.doses(arms), entries)
    yield _charts("Age profiles", "Each point is the middle of an age group.", charts.age_profiles(arms), entries)
    yield _tag("h2", "Assumptions")
    for results in runs:
        yield _tag("h3", results.scenario.name) * (len(runs) > 1) + _list(assumptions.village(results))
        yield (
            "<details><summary>Every value, as a scenario "
            f"file</summary>{_tag('pre', results.scenario.to_toml())}</details>"
        )


def write_report(runs: Sequence[Results], path: FileName, overwrite: bool) -> None:
    title = runs[0].scenario.name if len(runs) == 1 else f"{len(runs)} runs side by side"
    with writing(path, overwrite) as file:
        page = (
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{NO_REQUESTS}"><link rel="icon" href="data:,">',
            _tag("title", title),
            f"<style>{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}</style></head><body><main>",
            *_body(runs, title),
            "</main></body></html>\n",
        )
        file.write("\n".join(page).encode())
