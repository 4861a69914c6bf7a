"""The months in which a scenario's events fall."""

from gpuoncho.scenario.dates import last_month_of, month_of, months_in
from gpuoncho.scenario.schema import Scenario, Treatment, VectorControl


def start_month(scenario: Scenario) -> int:
    return month_of(scenario.run.start)


def end_month(scenario: Scenario) -> int:
    """The run ends as this month opens, after any survey in it."""
    return start_month(scenario) + months_in(scenario.run.years)


def programme_months(scenario: Scenario, programme: Treatment | VectorControl) -> range:
    """A treatment's rounds, or the months under vector control. They may pass the end of the run."""
    first = start_month(scenario) if programme.start is None else month_of(programme.start)
    stop = end_month(scenario) if programme.until is None else last_month_of(programme.until) + 1
    if isinstance(programme, VectorControl):
        return range(first, stop if programme.years is None else first + months_in(programme.years))
    step = programme.every_months
    return range(first, stop if programme.rounds is None else first + programme.rounds * step, step)


def within_run(scenario: Scenario, months: range) -> range:
    return range(months.start, min(months.stop, end_month(scenario)), months.step)


def rounds(scenario: Scenario) -> list[tuple[int, int]]:
    """Each round's month and programme number, in order. One that is to treat nobody is not held."""
    return sorted(
        (month, number)
        for number, programme in enumerate(scenario.treatment)
        if programme.share() > 0
        for month in within_run(scenario, programme_months(scenario, programme))
    )


def survey_months(scenario: Scenario) -> list[int]:
    start, end, survey = start_month(scenario), end_month(scenario), scenario.survey
    if survey.at is not None:
        return sorted(map(month_of, survey.at))
    if survey.every_months is not None:
        return list(range(start, end + 1, survey.every_months))
    return list(range(start + -start % 12, end + 1, 12)) or [start]
