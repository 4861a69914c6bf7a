"""Rules that span several keys of a scenario. Breaking one is an error."""

import math
from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from gpuoncho.scenario import timeline
from gpuoncho.scenario.biting import mean_exposure
from gpuoncho.scenario.dates import Date, age_in_months, last_month_of, month_of, show_month
from gpuoncho.scenario.drugs import FORM_KEYS
from gpuoncho.scenario.fields import Table
from gpuoncho.scenario.fly_movement import people_in
from gpuoncho.scenario.lifetimes import p95_limits
from gpuoncho.scenario.problems import Problem, show
from gpuoncho.scenario.programmes import PROGRAMME_KINDS, OwnProgrammes, Period, Stopping, Treatment
from gpuoncho.scenario.schema import Scenario
from gpuoncho.scenario.village_rules import check_villages
from gpuoncho.scenario.worm_estimate import likely_females
from gpuoncho_kernels import MAX_FEMALES_IN_A_VILLAGE

MAX_ROUNDS, MAX_ARMS = 50_000, 100
# These keep within 64 bits the sums of the flies that move between villages, and of what Filipe's flies take up.
MAX_BITING_FACTOR, MAX_TOTAL_EXPOSURE = 1_000_000, 1_000_000_000
MIN_THRESHOLD = 0.000001
MIN_UNLESS_OFF = {
    "establishment.clump_mean": 0.01,
    "establishment.clump_shape": 0.01,
    "establishment.yearly_shape": 0.1,
    "microfilariae.snip_aggregation": 0.01,
}


class NoBitingRate(Problem):
    """Which is no fault in a scenario that is to be fitted."""


def check(scenario: Scenario) -> None:
    _alternatives(scenario)
    check_values(scenario)


def check_values(scenario: Scenario) -> None:
    """For a scenario with the same keys as one that has been checked."""
    for rule in (
        _transmission,
        _survival,
        _exposure,
        _participation,
        _worms,
        _shapes,
        _surveys,
        _programmes,
        _size,
        _bites,
        _biting_changes,
        _forecast,
        _drugs,
        _outcomes,
        _disease,
        _arms,
        check_villages,
    ):
        rule(scenario)


def programmes(scenario: Scenario) -> Iterator[tuple[str, Treatment | Period]]:
    """The arms' and the villages' too, each with its key."""
    for prefix, part in parts(scenario):
        for kind in PROGRAMME_KINDS:
            for number, programme in enumerate(getattr(part, kind)):
                yield f"{prefix}{kind}.{number}", programme


def stopping_rules(scenario: Scenario) -> Iterator[tuple[str, Stopping]]:
    return ((f"{prefix}stopping", part.stopping) for prefix, part in parts(scenario) if part.stopping)


def parts(scenario: Scenario) -> list[tuple[str, Scenario | OwnProgrammes]]:
    """All that can hold programmes, each with the start of its keys."""
    own = (
        (f"{kind}.{number}.", each)
        for kind in ("village", "arm")
        for number, each in enumerate(getattr(scenario, kind))
    )
    return [("", scenario), *own]


def span(scenario: Scenario) -> str:
    return f"{show_month(timeline.start_month(scenario))} to {show_month(timeline.end_month(scenario))}"


def _alternatives(table: Table, prefix: str = "") -> None:
    for one, other in table.alternatives:
        if getattr(table, one) is not None and getattr(table, other) is not None:
            raise Problem(prefix + one, f"and {prefix}{other} are both given. Keep one of them.")
    for key, value in table:
        if isinstance(value, Table):
            _alternatives(value, f"{prefix}{key}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Table):
            for number, entry in enumerate(value):
                _alternatives(entry, f"{prefix}{key}.{number}.")


def _in_run(scenario: Scenario, key: str, date: Date) -> None:
    if not timeline.start_month(scenario) <= month_of(date) <= timeline.end_month(scenario):
        raise Problem(
            key,
            f"has {show(date)}, outside the run, {span(scenario)}. Move it, or change run.start or run.years.",
        )


def _transmission(scenario: Scenario) -> None:
    transmission, target = scenario.transmission, scenario.transmission.calibrate_to
    if not any(transmission.seasons):
        raise Problem("transmission.seasons", "are all 0. Give at least one month some biting.")
    if transmission.source and scenario.village:
        raise Problem(
            "transmission.source",
            "cannot be combined with [[village]]. "
            "Add the source as another [[village]], and link it with fly_movement.",
        )
    if transmission.external_until is not None:
        _in_run(scenario, "transmission.external_until", transmission.external_until)
    if target is None:
        if transmission.annual_biting_rate is None and not scenario.village:
            raise NoBitingRate(
                "transmission.annual_biting_rate",
                "is missing. Under [transmission], write annual_biting_rate = 14000, say, "
                "or calibrate_to = { cmfl = 30 }.",
            )
        return
    if target.cmfl is None and target.mf_prevalence is None:
        raise Problem("transmission.calibrate_to", "has no target. Give it cmfl or mf_prevalence.")
    if target.mf_prevalence in (0, 1):
        raise Problem(
            "transmission.calibrate_to.mf_prevalence",
            f"is {show(target.mf_prevalence)}, which does not identify one biting rate. "
            "Give a share above 0 and below 1.",
        )
    if target.at is not None:
        _in_run(scenario, "transmission.calibrate_to.at", target.at)


def _rising(key: str, ages_years: tuple[float, ...]) -> None:
    if any(age_in_months(a) >= age_in_months(b) for a, b in pairwise(ages_years)):
        raise Problem(key, f"is {show(ages_years)}, but each age must be a month or more above the one before.")


def _rising_from_birth(key: str, ages_years: tuple[float, ...]) -> None:
    _rising(key, ages_years)
    if ages_years[0] != 0:
        raise Problem(key, f"is {show(ages_years)}, but must start with 0.")


def _one_for_each_age(scenario: Scenario, key: str, ages_key: str) -> None:
    values, ages = attrgetter(key, ages_key)(scenario)
    if len(values) != len(ages):
        raise Problem(key, f"has {len(values)} values for the {len(ages)} ages in {ages_key}. Give one for each age.")


def _above(scenario: Scenario, key: str, lower_key: str) -> None:
    value, lower = attrgetter(key, lower_key)(scenario)
    if value <= lower:
        raise Problem(key, f"is {show(value)}, but must be above {lower_key}, which is {show(lower)}.")


def _survival(scenario: Scenario) -> None:
    ages, survival = scenario.population.survival_ages_years, scenario.population.survival
    _rising("population.survival_ages_years", ages)
    _one_for_each_age(scenario, "population.survival", "population.survival_ages_years")
    if survival[-1] != 0 or any(a < b for a, b in pairwise(survival)):
        raise Problem("population.survival", f"is {show(survival)}, but must never rise and must end in 0.")


def _participation(scenario: Scenario) -> None:
    participation = scenario.participation
    _rising_from_birth("participation.ages_years", participation.ages_years)
    for key in ("participation.male_weights", "participation.female_weights"):
        _one_for_each_age(scenario, key, "participation.ages_years")
    if not any(participation.male_weights + participation.female_weights):
        raise Problem(
            "participation.male_weights",
            "and female_weights are all 0, so nobody would attend. Raise at least one weight.",
        )


def _exposure(scenario: Scenario) -> None:
    _rising("exposure.ages_years", scenario.exposure.ages_years)
    _one_for_each_age(scenario, "exposure.by_age", "exposure.ages_years")


def _shapes(scenario: Scenario) -> None:
    for key, least in MIN_UNLESS_OFF.items():
        if 0 < (value := attrgetter(key)(scenario)) < least:
            raise Problem(key, f"is {show(value)}, but must be at least {least}, or else 0 to switch it off.")


def _worms(scenario: Scenario) -> None:
    worms = scenario.worms
    mean, offset, p95 = worms.lifespan_mean_years, worms.lifespan_offset_years, worms.lifespan_p95_years
    _above(scenario, "worms.lifespan_mean_years", "worms.lifespan_offset_years")
    low, high = p95_limits(mean, offset)
    if p95 is not None and not low <= p95 <= high:
        raise Problem(
            "worms.lifespan_p95_years",
            f"is {show(p95)}, but with a mean of {show(mean)} and an offset of {show(offset)} years "
            f"it must be from {low + 0.005:.2f} to {high - 0.005:.2f}.",
        )
    _above(scenario, "worms.zero_fecundity_years", "worms.full_fecundity_years")


def _surveys(scenario: Scenario) -> None:
    survey = scenario.survey
    _rising_from_birth("survey.age_groups_years", survey.age_groups_years)
    seen: dict[int, Date] = {}
    for date in survey.at or ():
        _in_run(scenario, "survey.at", date)
        if (month := month_of(date)) in seen:
            raise Problem("survey.at", f"has {show(seen[month])} and {show(date)} in one month. Keep one.")
        seen[month] = date


def _programmes(scenario: Scenario) -> None:
    start, end = timeline.start_month(scenario), timeline.end_month(scenario)
    rounds = 0
    for key, programme in programmes(scenario):
        months = timeline.programme_months(scenario, programme)
        # A run of no years, which is a look at the baseline, may keep programmes that start with it.
        if months.start != start and not start < months.start < end:
            raise Problem(
                f"{key}.start",
                f"is {show(programme.start)}, but a programme must start within the run, {span(scenario)}, "
                "and before its end. Move it, or change run.start or run.years.",
            )
        if programme.until is not None and last_month_of(programme.until) < months.start:
            raise Problem(
                f"{key}.until",
                f"is {show(programme.until)}, but must not come before its start, {show_month(months.start)}.",
            )
        if isinstance(programme, Treatment):
            rounds += len(timeline.within_run(scenario, months))
            _treatment(key, programme, months)
            if programme.drug not in scenario.drugs:
                raise Problem(
                    f"{key}.drug",
                    f"is {show(programme.drug)}, but must be one of: {', '.join(scenario.drugs)}.",
                )
    if rounds > MAX_ROUNDS:
        raise Problem("treatment", f"has {rounds:,} rounds in all, over the limit of {MAX_ROUNDS:,}.")


def _size(scenario: Scenario) -> None:
    if likely_females(scenario, scenario.transmission.annual_biting_rate or 0) > MAX_FEMALES_IN_A_VILLAGE:
        raise Problem(
            "population.people",
            f"is {scenario.population.people:,}, and at this biting rate they could carry more than the limit of "
            f"{MAX_FEMALES_IN_A_VILLAGE:,} female worms. Lower population.people or transmission.annual_biting_rate.",
        )


def _bites(scenario: Scenario) -> None:
    people = max((people_in(place, scenario) for place in scenario.village), default=scenario.population.people)
    if scenario.vector.form == "filipe" and (exposure := people * mean_exposure(scenario)) > MAX_TOTAL_EXPOSURE:
        raise Problem(
            "exposure.by_age",
            f"brings a village's total exposure to {exposure:,.0f}, over the limit of {MAX_TOTAL_EXPOSURE:,}. "
            "Divide its values by some factor, and multiply transmission.annual_biting_rate by the same factor.",
        )


def _biting_changes(scenario: Scenario) -> None:
    """Those in force together multiply. Any one village has the scenario's, its own and one arm's."""
    if not scenario.fly_movement:
        return
    start, end = timeline.start_month(scenario), timeline.end_month(scenario)
    by_kind: dict[str, NDArray[np.float64]] = {}
    for prefix, part in parts(scenario):
        if rises := [change for change in part.biting_rate_change if change.factor > 1]:
            logs, kind = np.zeros(end - start + 1), prefix.partition(".")[0]
            for change in rises:
                months = timeline.programme_months(scenario, change)
                logs[months.start - start : months.stop - start] += math.log(change.factor)
            by_kind[kind] = np.maximum(by_kind.get(kind, 0), logs)
            if np.max(sum(by_kind.values())) > math.log(MAX_BITING_FACTOR + 1):
                raise Problem(
                    f"{prefix}biting_rate_change",
                    f"has factors that overlap others and multiply to over the limit of {MAX_BITING_FACTOR:,}. "
                    "Lower them, or end one before the next starts.",
                )


def _forecast(scenario: Scenario) -> None:
    for key in ("biting_rate_range", "exposure_shape_range", "external_atp_range"):
        low, high = getattr(scenario.forecast, key)
        if low > high or low == 0 < high:
            raise Problem(
                f"forecast.{key}",
                f"is {show([low, high])}, but must rise from a lower limit above 0 to an upper limit.",
            )
    if isinstance(prices := scenario.costs.per_dose, dict) and (unknown := prices.keys() - scenario.drugs.keys()):
        raise Problem(f"costs.per_dose.{min(unknown)}", f"is not a drug. Name one of: {', '.join(scenario.drugs)}.")


def _treatment(key: str, programme: Treatment, months: range) -> None:
    if programme.below_age_years is not None and programme.below_age_years <= programme.min_age_years:
        raise Problem(
            f"{key}.below_age_years", f"is {show(programme.below_age_years)}, but must be above min_age_years."
        )
    for date in programme.missed or ():
        if not any(month in months for month in range(month_of(date), last_month_of(date) + 1)):
            raise Problem(f"{key}.missed", f"has {show(date)}, when the programme has no round. Remove or correct it.")


def _drugs(scenario: Scenario) -> None:
    for name in scenario.poor_response.drugs if scenario.poor_response.allele_frequency else ():
        if name not in scenario.drugs:
            known = ", ".join(scenario.drugs)
            raise Problem("poor_response.drugs", f"has {show(name)}, but each must be one of: {known}.")
    for name, drug in scenario.drugs.items():
        for form, keys in FORM_KEYS.items():
            for key in keys:
                if form != drug.form and getattr(drug, key) is not None:
                    raise Problem(
                        f"drugs.{name}.{key}",
                        f'belongs to form "{form}", but the drug has form "{drug.form}". '
                        "Remove it, or define a drug with a new name and that form.",
                    )
                if form == drug.form != "recovery" and getattr(drug, key) is None:
                    raise Problem(f"drugs.{name}.{key}", f'is missing, and form "{form}" needs it.')
        if drug.months and drug.fecundity and drug.mf_left:
            if drug.months[0] != 0 or any(a >= b for a, b in pairwise(drug.months)):
                raise Problem(f"drugs.{name}.months", f"is {show(drug.months)}, but must start with 0 and increase.")
            if not len(drug.months) == len(drug.fecundity) == len(drug.mf_left):
                raise Problem(f"drugs.{name}.months", "must have as many values as fecundity and mf_left.")
            if any(a < b for a, b in pairwise(drug.mf_left)):
                raise Problem(
                    f"drugs.{name}.mf_left",
                    f"is {show(drug.mf_left)}, but must never rise, because it does not count new mf.",
                )


def _outcomes(scenario: Scenario) -> None:
    ov16, mortality = scenario.ov16, scenario.mortality
    _above(scenario, "ov16.below_age_years", "ov16.min_age_years")
    if ov16.reverts_with_pair + ov16.keeps_for_life > 1:
        raise Problem("ov16.keeps_for_life", "and ov16.reverts_with_pair add up to over 1. Lower one of them.")
    if mortality.form == "none" and (
        given := [key for key in ("beta1", "beta2", "beta3", "gamma") if getattr(mortality, key) is not None]
    ):
        raise Problem(f"mortality.{given[0]}", 'is given, but mortality.form is "none". Choose a form.')
    for key, rule in stopping_rules(scenario):
        if rule.start is not None:
            _in_run(scenario, f"{key}.start", rule.start)
        for test in rule.tests:
            if getattr(rule, f"{test}_below") < MIN_THRESHOLD:
                raise Problem(
                    f"{key}.{test}_below", f"is under {MIN_THRESHOLD:f}, too low for any sample to confirm. Raise it."
                )


def _disease(scenario: Scenario) -> None:
    epilepsy, impairment, blindness = scenario.epilepsy, scenario.visual_impairment, scenario.blindness
    if age_in_months(epilepsy.below_age_years) <= age_in_months(epilepsy.from_age_years):
        raise Problem(
            "epilepsy.below_age_years",
            f"is {show(epilepsy.below_age_years)}, but must be above epilepsy.from_age_years.",
        )
    if impairment.enabled and not blindness.enabled:
        raise Problem(
            "visual_impairment.enabled", "is true, but it depends on blindness. Set blindness.enabled = true too."
        )
    if impairment.enabled and blindness.is_by_threshold() and impairment.at_damage >= blindness.at_damage:
        raise Problem(
            "visual_impairment.at_damage",
            f"is {show(impairment.at_damage)}, but must be under blindness.at_damage, {show(blindness.at_damage)}.",
        )


def _arms(scenario: Scenario) -> None:
    if len(scenario.arm) > MAX_ARMS:
        raise Problem("arm", f"has {len(scenario.arm)} entries, over the limit of {MAX_ARMS}.")
    names = [arm.name for arm in scenario.arm]
    for number, name in enumerate(names):
        if name in names[:number]:
            raise Problem(
                f"arm.{number}.name",
                f"is {show(name)}, as is arm.{names.index(name)}.name. Give each its own name.",
            )
