"""The few trends that stand for a whole campaign, in its plot and its report."""

import itertools
import textwrap
from typing import TYPE_CHECKING, NamedTuple

from gpuoncho.campaigns.campaign import Campaign, folder_of, table_blocks
from gpuoncho.campaigns.design import describe
from gpuoncho.results import plots
from gpuoncho.results.tables import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SERIES = 12
MEASURES = {
    "mf_prevalence": "Mf prevalence",
    "under_threshold": "Chance of being under the prevalence threshold",
    "extinct": "Chance that no worm is left",
}


class Series(NamedTuple):
    label: str
    columns: Columns


def label_of(campaign: Campaign, block: Columns) -> str:
    design = folder_of(campaign).design
    point = int(block.get("point", block.get("run", [0]))[0])
    several = len({unit.country for unit in design.units}) > 1
    parts = (
        block["country"][0] if several else "",
        describe(design.values_at(point)),
        *(block[name][0] for name in ("arm", "village") if name in block),
    )
    return "; ".join(part for part in parts if part) or campaign.name


def first_series(campaign: Campaign) -> tuple[list[Series], bool]:
    """And whether there are more."""
    blocks = table_blocks(campaign, "country" if folder_of(campaign).design.units else "units")
    series = [Series(label_of(campaign, block), block) for block in itertools.islice(blocks, MOST_SERIES + 1)]
    return series[:MOST_SERIES], len(series) > MOST_SERIES


def draw_overview(figure: "Figure", campaign: Campaign) -> None:
    series, more = first_series(campaign)
    figure.set_size_inches(11.5, 4 + 0.22 * len(series))
    figure.set_layout_engine("constrained")
    for axes, measure in zip(plots.panels(figure, list(MEASURES.values()), 3), MEASURES, strict=True):
        band = measure == "mf_prevalence"
        lines = [
            plots.draw_trend(axes, each.columns, measure, *plots.look_of(n), band) for n, each in enumerate(series)
        ]
        axes.set(xlabel="Year", ylim=(0, 1))
        axes.yaxis.set_major_formatter("{x:.0%}")
        axes.locator_params("x", integer=True, nbins=6)
    title = f"{campaign.name} (simulated{f'; the first {len(series)} trends' * more})"
    figure.suptitle(textwrap.fill(title, 110), parse_math=False)
    labels = [textwrap.shorten(each.label, 160, placeholder="...") for each in series]
    for text in figure.legend(lines, labels, loc="outside lower center", frameon=False).get_texts():
        text.set_parse_math(False)
