"""A scenario's programmes and surveys as a record for each month and each round."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.model import MONTH, ROUND, Schedule
from gpuoncho.errors import InputError
from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.scenario import timeline
from gpuoncho.scenario.dates import age_in_months, last_month_of, months_in
from gpuoncho.scenario.programmes import Period, Treatment
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.varying import Varying, by_row
from gpuoncho.simulation.doses import dose_curves
from gpuoncho_kernels.machine.pools import NEVER
from gpuoncho_kernels.parameters import A_SPAN, A_STEP, ANY_LOAD, NEITHER_SEX, NO_SURVEY, NO_TEST, TEST_NAMES


def as_records(dtype: np.dtype[np.void], values: Mapping[str, Any]) -> NDArray[np.void]:
    """Returns one record with those fields, or one for each row if any of them varies."""
    varying = {name: value.values[:, 0] for name, value in values.items() if isinstance(value, Varying)}
    records = np.zeros(max(map(len, varying.values()), default=1), dtype)
    for name, value in {**values, **varying}.items():
        records[name] = value
    return records


def make_schedule(scenario: Scenario, allows_picked: bool = False) -> Schedule:
    for number, each in enumerate(() if allows_picked else scenario.treatment):
        if each.picked:
            raise InputError(
                f"{source_of(scenario)}: treatment.{number} went to people whom a program picked, with "
                "Simulation.treat, and nothing records who they were. Run that program again, or remove the treatment."
            )
    held, run, flies = timeline.rounds(scenario), scenario.run, scenario.transmission
    when, programme = np.array([each[:2] for each in held], int).reshape(-1, 2).T
    clock = (
        run.start,
        run.years,
        run.burn_in_years,
        run.seeding_years,
        run.seeding_worms_per_year,
        run.seeding_replaces_flies,
    )
    periods = scenario.vector_control, scenario.reinvasion, scenario.biting_rate_change
    dates = scenario.survey.at, scenario.survey.every_months, scenario.stopping, when.tobytes()
    key = clock, periods, dates, flies.seasons, flies.external_until, scenario.poor_response.allele_frequency > 0
    origin, months = _months(timeline.ByKey(key, scenario))
    coverages = [round_.coverage for round_ in held]
    if any(isinstance(coverage, Varying) for coverage in coverages):
        coverages = np.hstack(np.broadcast_arrays(*map(by_row, coverages)))  # type: ignore[assignment]
    rounds = np.broadcast_arrays(one_round_each(scenario, scenario.treatment)[:, programme], coverages)[0].copy()
    rounds["coverage"] = coverages
    rounds["order"] = np.arange(len(held)) - months["first_round"][when - origin]
    doses = [dose_curves(scenario.drugs[each.drug]) for each in scenario.treatment]
    return Schedule(origin, months, rounds, programme, doses, len(timeline.survey_months(scenario)))


@lru_cache(maxsize=64)
def _months(keyed: timeline.ByKey) -> tuple[int, NDArray[np.void]]:
    """Scenarios that differ only in their biology or coverage share one array, in memory and in a batch."""
    scenario = keyed.scenario
    run, seasons = scenario.run, np.array(scenario.transmission.seasons)
    origin = timeline.origin_month(scenario)
    # The end's own month is included for the survey that may open it.
    calendar = np.arange(origin, timeline.end_month(scenario) + 1)
    months = np.zeros(len(calendar), MONTH)
    months["share_of_year"] = (seasons / seasons.sum())[calendar % 12]
    months["seeded_worms"][_seeding(scenario)] = run.seeding_worms_per_year / 12

    biting, (flies_left, invading) = np.ones(len(calendar)), control_and_invasion(scenario, calendar)
    if run.seeding_replaces_flies and run.seeding_worms_per_year:
        flies_left[_seeding(scenario)] = 0
    for change in scenario.biting_rate_change:
        during, first = _during(scenario, change, calendar), timeline.programme_months(scenario, change).start
        biting[during] *= 1 + (change.factor - 1) * np.minimum(
            (calendar[during] - first + 1) / max(12 * change.ramp_years, 1), 1
        )
    months["flies_left"], months["biting"], months["invading_atp"] = flies_left, biting, invading
    until = scenario.transmission.external_until
    months["external"] = True if until is None else calendar <= last_month_of(until)
    months["review"][np.array(timeline.review_months(scenario), int) - origin] = 1

    surveys = np.array(timeline.survey_months(scenario))
    months["survey"] = NO_SURVEY
    months["survey"][surveys - origin] = np.arange(len(surveys))

    when = [each.month for each in timeline.rounds(scenario)]
    months["first_round"] = np.searchsorted(when, calendar)
    months["rounds"] = np.searchsorted(when, calendar, side="right") - months["first_round"]
    months["begins"][(months["survey"] != NO_SURVEY) | (months["review"] != 0)] = A_SPAN
    months["begins"][months["rounds"] > 0] = A_STEP
    if scenario.poor_response.allele_frequency:
        months["begins"][months_in(run.burn_in_years) :] = A_STEP  # each month's mf and larvae have their own parents
    months.flags.writeable = False
    return origin, months


def _seeding(scenario: Scenario) -> slice:
    return slice(months_in(min(scenario.run.seeding_years, scenario.run.burn_in_years)))


def control_and_invasion(
    scenario: Scenario, calendar: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """In each month, the share of flies that vector control leaves, and the ATP that invading flies bring."""
    left, invading = np.ones(len(calendar)), np.zeros(len(calendar))
    for control in scenario.vector_control:
        left[_during(scenario, control, calendar)] *= 1 - control.efficacy
    for invasion in scenario.reinvasion:
        invading[_during(scenario, invasion, calendar)] += invasion.atp
    return left, invading


def _during(scenario: Scenario, period: Period, calendar: NDArray[np.int64]) -> NDArray[np.bool_]:
    span = timeline.programme_months(scenario, period)
    during = (calendar >= span.start) & (calendar < span.stop)
    return during & np.isin(calendar % 12 + 1, period.months) if period.months else during


def one_round_each(scenario: Scenario, programmes: Sequence[Treatment]) -> NDArray[np.void]:
    """Returns a round of each programme, without its coverage, as (variant or 1, programme)."""
    rounds = [as_records(ROUND, _round_of(scenario, programme))[:, None] for programme in programmes]
    return np.hstack(np.broadcast_arrays(*rounds), dtype=ROUND) if rounds else np.zeros((1, 0), ROUND)


def _round_of(scenario: Scenario, programme: Treatment) -> dict[str, Any]:
    dose = dose_curves(drug := scenario.drugs[programme.drug])
    effects = ("failure", "permanent_loss", "sterilised", "killed_females", "killed_males", "removes_nodules")
    return {
        "of_eligible": programme.coverage_of_eligible is not None,
        "from_age_months": age_in_months(programme.min_age_years),
        "below_age_months": NEVER if programme.below_age_years is None else age_in_months(programme.below_age_years),
        "test": NO_TEST if programme.test is None else TEST_NAMES.index(programme.test),
        "sex_left_out": NEITHER_SEX if programme.sex is None else 1 - SEXES.index(programme.sex),
        "above_load": ANY_LOAD if programme.above_mf_per_snip is None else programme.above_mf_per_snip,
        "share_left_out": programme.test_and_not_treat or 0,
        "is_picked": bool(programme.picked),
        "is_resisted": programme.drug in scenario.poor_response.drugs,
        "curve_months": dose.months,
        "fecundity_steps": max(len(dose.fecundity) // 2 - 1, 0),
        "mf_survival_months": len(dose.mf_survival),
        "remaining_life_months": 12 * drug.remaining_life_years,
        "reaches_prepatent": bool(drug.reaches_prepatent),
        "extends_recovery": drug.second_dose == "extends",
        **{key: getattr(drug, key) for key in effects},
    }
