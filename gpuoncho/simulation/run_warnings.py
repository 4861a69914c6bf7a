"""What happened in a run that the user should be warned of."""

from collections.abc import Iterable, Iterator

from gpuoncho.errors import warn
from gpuoncho.results.results import ArmResults, Results, arms_of, first_arms
from gpuoncho.scenario import timeline
from gpuoncho.scenario.attendance import out_of_reach
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.warnings import is_seeded

# Of rounds or villages. Small villages fall short of any coverage, or lose infection, now and then.
WORTH_A_WARNING = 0.01
MAX_OF_A_KIND = 5
TOO_SOON_MONTHS = 36  # for any programme to have killed every worm


def warn_of_run(results: Results) -> None:
    for message in run_warnings(results):
        warn(f"{source_of(results.scenario)}: {message}")


def run_warnings(results: Results) -> list[str]:
    short = (message for arm in arms_of(results) for message in _short_rounds(arm))
    dying = (
        f"in {arm.scenario.population.name}, {message}" if results.scenario.village else message
        for arm in first_arms(results)
        for message in _never_endemic(arm)
    )
    return [*_first_few(short), *_first_few(dying)]


def _first_few(messages: Iterable[str]) -> list[str]:
    found = list(dict.fromkeys(messages))
    if more := len(found[MAX_OF_A_KIND:]):
        found[MAX_OF_A_KIND - 1] += f" {more:,} more arms or villages have the same warning."
    return found[:MAX_OF_A_KIND]


def _never_endemic(arm: ArmResults) -> Iterator[str]:
    """Calibration has a warning of its own for this."""
    scenario = arm.scenario
    first = timeline.survey_months(scenario)[0]
    if not scenario.run.replicates:  # a campaign that has grown had them all already
        return
    if arm.calibration or not is_seeded(scenario) or first - timeline.start_month(scenario) > TOO_SOON_MONTHS:
        return
    yield from died_out_by_itself(scenario, arm.shortfalls["died_out"].mean(), "the first survey")


def died_out_by_itself(scenario: Scenario, share: float, by: str) -> Iterator[str]:
    if share > WORTH_A_WARNING:
        yield (
            f"infection had died out by itself in {share:.0%} of villages by {by}, which overstates the effect of "
            "any programme. "
            "Raise transmission.annual_biting_rate, which is "
            f"{scenario.transmission.annual_biting_rate:g}, or lower exposure.individual_shape."
        )


def _short_rounds(arm: ArmResults) -> Iterator[str]:
    """Of a coverage that the eligible can supply on average, but not in every village and round."""
    scenario = arm.scenario
    if not (scenario.treatment and scenario.run.replicates):
        return
    held, short, reached = (arm.shortfalls[name].sum(axis=0) for name in ("held", "short", "reached"))
    for number, programme in enumerate(scenario.treatment):
        is_often_short = programme.coverage_of_eligible is None and short[number] > WORTH_A_WARNING * held[number]
        if is_often_short and not out_of_reach(scenario, programme):  # which has a warning of its own
            yield (
                f"treatment.{number} of {scenario.name!r} has a coverage of {max(programme.shares()):g}, but in "
                f"{short[number] / held[number]:.0%} of rounds too few people were eligible. "
                f"The coverage achieved was {reached[number] / held[number]:.1%}."
            )
