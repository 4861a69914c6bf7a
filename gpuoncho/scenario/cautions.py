"""What a valid scenario may do that its author did not mean. Each is a warning."""

from collections.abc import Iterator
from itertools import pairwise

from gpuoncho.scenario import rules, timeline
from gpuoncho.scenario.dates import months_in, show_month
from gpuoncho.scenario.lifetimes import share_aged_at_least
from gpuoncho.scenario.schema import Scenario, Treatment


def eligible_share(scenario: Scenario, programme: Treatment) -> float:
    """On average; in any one village it varies."""
    old_enough = share_aged_at_least(scenario.population, programme.min_age_years)
    return old_enough * (1 - scenario.participation.never_treated)


def out_of_reach(scenario: Scenario, programme: Treatment) -> bool:
    return programme.coverage_of_eligible is None and programme.share() > eligible_share(scenario, programme)


def cautions(scenario: Scenario) -> Iterator[str]:
    for key, programme in rules.programmes(scenario):
        months = timeline.programme_months(scenario, programme)
        held = timeline.within_run(scenario, months)
        if len(held) < len(months):
            unit = "rounds" if isinstance(programme, Treatment) else "months"
            yield (
                f"{key} goes on past the end of the run, {rules.span(scenario)}, so {len(held)} of its "
                f"{len(months)} {unit} are simulated. Raise run.years to have them all."
            )
        if isinstance(programme, Treatment) and held and out_of_reach(scenario, programme):
            yield (
                f"{key}.coverage is {programme.share():g}, but only {eligible_share(scenario, programme):.0%} of "
                "people are eligible on average, so that is the share reached. The others are under "
                f"{programme.min_age_years:g} or never treated. For a share of the eligible, "
                "use coverage_of_eligible."
            )
    for (month, one), (next_month, other) in pairwise(timeline.rounds(scenario)):
        if month == next_month:
            yield (
                f"treatment.{one} and treatment.{other} both have a round in {show_month(month)}, so some people "
                "get two doses. If that is not meant, end one programme before the other starts."
            )
            break
    run = scenario.run
    seeded = months_in(min(run.burn_in_years, run.seeding_years)) and run.seeding_worms_per_year
    if not seeded and not scenario.transmission.external_atp:
        yield (
            "no worm ever reaches this village. Give it run.burn_in_years with seeding, or transmission.external_atp."
        )
