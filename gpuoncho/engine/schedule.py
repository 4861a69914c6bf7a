"""A scenario's programmes and surveys as a record for each month and each round."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine import curves
from gpuoncho.scenario import timeline
from gpuoncho.scenario.dates import age_in_months, months_in
from gpuoncho.scenario.schema import Scenario
from gpuoncho_kernels.columns import record_dtype
from gpuoncho_kernels.parameters import NO_SURVEY, Month, Round

MONTH, ROUND = record_dtype(Month), record_dtype(Round)


@dataclass(frozen=True, eq=False)
class Schedule:
    origin: int  # the calendar month that kernels call 0
    months: NDArray[np.void]
    rounds: NDArray[np.void]
    effects: list[curves.Curve]  # what each round's `effect` numbers, until a batch places them
    surveys: int


def make_schedule(scenario: Scenario) -> Schedule:
    run, seasons = scenario.run, np.array(scenario.transmission.seasons)
    origin = timeline.start_month(scenario) - months_in(run.burn_in_years)
    # The end's own month is included for the survey that may open it.
    calendar = np.arange(origin, timeline.end_month(scenario) + 1)
    months = np.zeros(len(calendar), MONTH)
    months["share_of_year"] = (seasons / seasons.sum())[calendar % 12]
    months["seeded_worms"][: months_in(min(run.seeding_years, run.burn_in_years))] = run.seeding_worms_per_year / 12

    flies_left = np.ones(len(calendar))
    for control in scenario.vector_control:
        span = timeline.programme_months(scenario, control)
        flies_left[span.start - origin : span.stop - origin] *= 1 - control.efficacy
    months["flies_left"] = flies_left

    surveys = np.array(timeline.survey_months(scenario))
    months["survey"] = NO_SURVEY
    months["survey"][surveys - origin] = np.arange(len(surveys))

    held = timeline.rounds(scenario)
    when, programme = np.array(held, int).reshape(-1, 2).T
    months["first_round"] = np.searchsorted(when, calendar)
    months["rounds"] = np.searchsorted(when, calendar, side="right") - months["first_round"]
    rounds = _programmes(scenario)[programme]
    rounds["turn"] = np.arange(len(held)) - months["first_round"][when - origin]
    effects = [curves.weibull(1, scenario.drugs[each.drug].effect_shape) for each in scenario.treatment]
    return Schedule(origin, months, rounds, effects, len(surveys))


def _programmes(scenario: Scenario) -> NDArray[np.void]:
    """One round of each treatment programme."""
    rounds = np.zeros(len(scenario.treatment), ROUND)
    for number, (round_, programme) in enumerate(zip(rounds, scenario.treatment, strict=True)):
        drug = scenario.drugs[programme.drug]
        round_["coverage"] = programme.share()
        round_["of_eligible"] = programme.coverage_of_eligible is not None
        round_["from_age_months"] = age_in_months(programme.min_age_years)
        round_["effect"] = number
        for key in ("failure", "permanent_loss", "recovery_months", "recovery_exponent"):
            round_[key] = getattr(drug, key)
    return rounds
