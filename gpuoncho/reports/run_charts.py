"""The charts of a run's report, by caption."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpuoncho.arrays import Columns
from gpuoncho.charts.trends import trend_chart
from gpuoncho.results import outcomes
from gpuoncho.results.results import ArmResults


def trends(arms: Sequence[ArmResults]) -> dict[str, str]:
    summaries = [arm.summary for arm in arms]
    measures = {
        "mf_prevalence": ("Prevalence of microfilariae (mf)", True),
        "cmfl": ("Community microfilarial load (mf per skin snip)", False),
        "ov16_prevalence": ("Ov16 antibody prevalence in children", True),
        "nodule_prevalence": ("People with a palpable nodule", True),
        "infective_flies": ("Infective flies", True),
        "poor_response_allele_frequency": ("Frequency of the allele for poor response, in adult worms", True),
    }
    return {
        title: trend_chart(summaries, measure, share)
        for measure, (title, share) in measures.items()
        if any(measure in summary for summary in summaries)
    }


def elimination(arms: Sequence[ArmResults]) -> dict[str, str]:
    by_year = [outcomes.elimination_by_year(arm.scenario, arm.surveys) for arm in arms]
    thresholds = " or ".join(sorted({f"{100 * arm.scenario.elimination.prevalence_below:g}%" for arm in arms}))
    return {
        "Villages with no worm left": trend_chart(by_year, "extinct", True, full=True),
        f"Villages with mf prevalence under {thresholds}": trend_chart(by_year, "under_threshold", True, full=True),
    }


def doses(arms: Sequence[ArmResults]) -> dict[str, str]:
    return {"Doses so far, in one village": trend_chart([arm.summary for arm in arms], "doses", False)}


def _pooled_by_age(arm: ArmResults, measures: Iterable[str], among: str) -> Columns:
    """Each share as (survey, age group), pooled over replicates, and each group's middle age."""
    shape = (-1, arm.surveys["year"].shape[1], len(arm.scenario.survey.age_groups_years))
    counts: dict[str, Any] = {}
    for block in arm.blocks("age"):
        cases = {name: np.nan_to_num(block[name]) * block[among] for name in measures if name in block}
        for name, values in (cases | {among: block[among]}).items():
            counts[name] = counts.get(name, 0) + values.reshape(shape).sum(axis=0)
        ages = (block["age_from"][: shape[2]] + block["age_to"][: shape[2]]) / 2
    people = counts.pop(among)
    return {name: cases / np.where(people, people, np.nan) for name, cases in counts.items()} | {"age": ages}


def by_age(
    arms: Sequence[ArmResults], titles: dict[str, str], among: str, surveys: Iterable[int], full: bool = False
) -> list[dict[str, str]]:
    """For each of the first arm's surveys, a chart of each measure. They are shares of the column `among`."""
    profiles, charts = [_pooled_by_age(arm, titles, among) for arm in arms], []
    for year in arms[0].surveys["year"][0, sorted(set(surveys))]:
        series: list[Columns] = []
        for arm, profile in zip(arms, profiles, strict=True):
            [same] = np.nonzero(arm.surveys["year"][0] == year)  # runs side by side may differ in their dates
            shares = {name: profile[name][same[0]] for name in titles if name in profile and len(same)}
            series.append({"year": profile["age"], **shares})
        charts.append(
            {
                f"{title} by age in {round(year, 2):g}": trend_chart(series, name, True, "Age (years)", full)
                for name, title in titles.items()
            }
        )
    return charts


def age_profiles(arms: Sequence[ArmResults]) -> dict[str, str]:
    surveys = arms[0].surveys["year"].shape[1]
    drawn = by_age(arms, {"mf_prevalence": "Mf prevalence"}, "examined", (0, surveys // 4, surveys - 1), full=True)
    return {title: chart for charts in drawn for title, chart in charts.items()}
