"""The few trends that stand for a whole campaign, in its plot and its report."""

import itertools
import math
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Columns
from gpuoncho.campaigns.design import describe
from gpuoncho.campaigns.folder import Folder
from gpuoncho.campaigns.tables import table_blocks
from gpuoncho.charts.style import Figure, add_legend, panels, set_up, show_as_percent, whole_ticks
from gpuoncho.charts.trends import draw_trend
from gpuoncho.results.summary import BAND

MAX_SERIES = 12
POOLED = ("mf_prevalence", "under_threshold", "extinct", "people_infected", "doses", "population")


class Series(NamedTuple):
    label: str
    columns: Columns


class Overview(NamedTuple):
    series: list[Series]
    more: bool  # some are left out
    note: str  # what the lines and bands are


def _point(block: Columns) -> int:
    return int(block.get("point", block.get("run", [0]))[0])


def label_of(folder: Folder, block: Columns, pooled: bool = False) -> str:
    design = folder.design
    several = len({unit.country for unit in design.units}) > 1
    point = _point(block)
    parts = (
        block["country"][0] if several else "",
        describe(design.swept_at(point) if pooled else design.values_at(point)),
        *(block[name][0] for name in ("arm", "village") if name in block),
    )
    return "; ".join(part for part in parts if part) or folder.design.name


def _blocks(folder: Folder) -> Iterator[Columns]:
    return table_blocks(folder, "country" if folder.design.units else "units")


def _over_the_sample(folder: Folder) -> list[Series]:
    """One for each combination of the sweep, and each arm. Empty if the sample moves the surveys."""
    size = folder.design.sample_size
    series: list[Series] = []
    for _, blocks in itertools.groupby(_blocks(folder), lambda block: _point(block) // size):
        groups: dict[str, tuple[NDArray[Any], list[NDArray[Any]]]] = {}
        for block in blocks:
            years, points = groups.setdefault(label_of(folder, block, pooled=True), (block["year"], []))
            if not np.array_equal(years, block["year"]):
                return []
            points.append(np.array([block[name] for name in POOLED], np.float32))
        for label, (years, points) in groups.items():
            columns = {"year": years}
            for name, values in zip(POOLED, np.stack(points, axis=1), strict=True):
                columns[name] = values.mean(axis=0, dtype=float)
                columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, BAND, axis=0)
            series.append(Series(label, columns))
        if len(series) > MAX_SERIES:
            break
    return series


def overview_of(folder: Folder) -> Overview:
    pooled = _over_the_sample(folder) if folder.design.sample else []
    series = pooled or [
        Series(label_of(folder, block), block) for block in itertools.islice(_blocks(folder), MAX_SERIES + 1)
    ]
    if pooled:
        note = "Lines are means over the sample. Bands hold the middle 90% of its points."
    elif folder.design.units:
        note = "Lines are means, weighted by population. Bands hold the middle 90% of draws. " + (
            "They treat the units' errors as independent, so they understate the uncertainty."
            if folder.has_stored_curves()
            else "They allow for errors that units share."
        )
    else:
        note = "Lines are means. Bands hold the middle 90% of villages."
    more = len(series) > MAX_SERIES
    return Overview(series[:MAX_SERIES], more, f"{note} Only the first {MAX_SERIES} are shown." if more else note)


def threshold_of(folder: Folder) -> str:
    design = folder.design
    if any(key.startswith("elimination") for key in (*design.sweep, *design.sample)):
        return "the threshold"
    return f"{100 * design.scenario(design.values_at(0)).elimination.prevalence_below:g}%"


def titles(folder: Folder) -> dict[str, str]:
    return {
        "mf_prevalence": "Mf prevalence",
        "under_threshold": f"Chance that a village is under {threshold_of(folder)}",
        "extinct": "Chance that a village has no worm left",
    }


def draw_overview(figure: Figure, folder: Folder) -> None:
    (series, _, note), measures = overview_of(folder), titles(folder)
    labels = [textwrap.shorten(each.label, 160, placeholder="...") for each in series]
    columns = max(min(150 // (max(map(len, labels)) + 8), 4), 1)
    set_up(figure, (11.5, 4.2 + 0.22 * math.ceil(len(series) / columns)), f"{folder.design.name} (simulated)")
    for axes, measure in zip(panels(figure, list(measures.values()), 3), measures, strict=True):
        lines = [draw_trend(axes, each.columns, measure, n) for n, each in enumerate(series)]
        axes.set(xlabel="Year", ylim=(0, 1))
        show_as_percent(axes.yaxis)
        whole_ticks(axes)
    add_legend(figure, lines, labels, loc="outside lower center", ncols=columns, title=textwrap.fill(note, 150))
