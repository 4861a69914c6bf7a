"""The few trends that stand for a whole campaign, in its plot and its report."""

import itertools
import math
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.campaigns.campaign import Campaign, folder_of, table_blocks
from gpuoncho.campaigns.design import describe
from gpuoncho.results import plots
from gpuoncho.results.summary import BAND
from gpuoncho.results.tables import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SERIES = 12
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


def label_of(campaign: Campaign, block: Columns, pooled: bool = False) -> str:
    design = folder_of(campaign).design
    several = len({unit.country for unit in design.units}) > 1
    values = design.values_at(_point(block))
    parts = (
        block["country"][0] if several else "",
        describe({key: values[key] for key in design.sweep} if pooled else values),
        *(block[name][0] for name in ("arm", "village") if name in block),
    )
    return "; ".join(part for part in parts if part) or campaign.name


def _blocks(campaign: Campaign) -> Iterator[Columns]:
    return table_blocks(campaign, "country" if folder_of(campaign).design.units else "units")


def _over_the_sample(campaign: Campaign) -> list[Series]:
    """One for each combination of the sweep, and each arm. Empty if the sample moves the surveys."""
    size = folder_of(campaign).design.sample_size
    series: list[Series] = []
    for _, blocks in itertools.groupby(_blocks(campaign), lambda block: _point(block) // size):
        groups: dict[str, tuple[NDArray[Any], list[NDArray[Any]]]] = {}
        for block in blocks:
            years, points = groups.setdefault(label_of(campaign, block, pooled=True), (block["year"], []))
            if not np.array_equal(years, block["year"]):
                return []
            points.append(np.array([block[name] for name in POOLED], np.float32))
        for label, (years, points) in groups.items():
            columns = {"year": years}
            for name, values in zip(POOLED, np.stack(points, axis=1), strict=True):
                columns[name] = values.mean(axis=0, dtype=float)
                columns[f"{name}_lower"], columns[f"{name}_upper"] = np.quantile(values, BAND, axis=0)
            series.append(Series(label, columns))
        if len(series) > MOST_SERIES:
            break
    return series


def overview_of(campaign: Campaign) -> Overview:
    pooled = _over_the_sample(campaign) if folder_of(campaign).design.sample else []
    series = pooled or [
        Series(label_of(campaign, block), block) for block in itertools.islice(_blocks(campaign), MOST_SERIES + 1)
    ]
    if pooled:
        note = "Lines are means over the sample. Bands hold the middle 90% of its points."
    elif folder_of(campaign).design.units:
        note = (
            "Lines are means, weighted by population. Bands hold the middle 90% of draws. They take each unit's errors "
            "to be its own, so they are narrower than the real doubt."
        )
    else:
        note = "Lines are means. Bands hold the middle 90% of villages."
    more = len(series) > MOST_SERIES
    return Overview(series[:MOST_SERIES], more, note + f" These are the first {MOST_SERIES}." * more)


def threshold_of(campaign: Campaign) -> str:
    design = folder_of(campaign).design
    if any(key.startswith("elimination") for key in (*design.sweep, *design.sample)):
        return "the threshold"
    return f"{100 * design.scenario(design.values_at(0)).elimination.prevalence_below:g}%"


def titles(campaign: Campaign) -> dict[str, str]:
    return {
        "mf_prevalence": "Mf prevalence",
        "under_threshold": f"Chance that a village is under {threshold_of(campaign)}",
        "extinct": "Chance that a village has no worm left",
    }


def draw_overview(figure: "Figure", campaign: Campaign) -> None:
    (series, _, note), measures = overview_of(campaign), titles(campaign)
    labels = [textwrap.shorten(each.label, 160, placeholder="...") for each in series]
    columns = max(min(150 // (max(map(len, labels)) + 8), 4), 1)
    figure.set_size_inches(11.5, 4.2 + 0.22 * math.ceil(len(series) / columns))
    figure.set_layout_engine("constrained")
    for axes, measure in zip(plots.panels(figure, list(measures.values()), 3), measures, strict=True):
        band = f"{measure}_lower" in series[0].columns
        lines = [
            plots.draw_trend(axes, each.columns, measure, *plots.look_of(n), band) for n, each in enumerate(series)
        ]
        axes.set(xlabel="Year", ylim=(0, 1))
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.locator_params("x", integer=True, nbins=6, steps=[1, 2, 5, 10])
    figure.suptitle(textwrap.fill(f"{campaign.name} (simulated)", 110), parse_math=False)
    legend = figure.legend(
        lines, labels, loc="outside lower center", ncols=columns, frameon=False, title=textwrap.fill(note, 150)
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
