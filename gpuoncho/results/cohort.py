"""A run's people as strata of person-years and deaths, like the table that Walker 2012 fitted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.errors import InputError
from gpuoncho.formats.input_tables.mortality_strata import AGES_FROM, LOADS_FROM, group_of
from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.results import stored_arrays
from gpuoncho.scenario import timeline
from gpuoncho.scenario.schema import Scenario, source_of

# A life table ends, so the death rate climbs steeply in old age. Within one open group the heavily infected, who die
# sooner, would be the younger, and that would hide much of their excess.
STRATA_AGES_FROM = (*AGES_FROM, *range(AGES_FROM[-1] + 1, 150))
STRATA = (len(SEXES), len(STRATA_AGES_FROM), len(LOADS_FROM))


def check_cohort(scenario: Scenario) -> None:
    source, emigration = source_of(scenario), scenario.population.emigration_per_year
    if not scenario.survey.individuals or emigration or scenario.people_movement:
        raise InputError(
            f"{source}: the cohort table needs a row for each person, and no emigration, which the results cannot "
            "tell from death. Run it with survey.individuals = true and population.emigration_per_year = 0, "
            "and no [people_movement]."
        )
    if not _followed(scenario):
        raise InputError(
            f"{source}: the cohort table needs two surveys from {scenario.mortality.lag_months} months "
            "(mortality.lag_months) or more after the first. Survey more often, or for longer."
        )


def _followed(scenario: Scenario) -> list[int]:
    """The surveys from which people are followed to the next: those with a load on record far enough back."""
    months = timeline.survey_months(scenario)
    return [survey for survey, month in enumerate(months[:-1]) if month - scenario.mortality.lag_months >= months[0]]


def cohort_columns(scenario: Scenario, arrays: stored_arrays.Arrays) -> dict[str, NDArray[Any]]:
    """A row for each stratum that anyone lived in, over all replicates."""
    sums = np.zeros((4, np.prod(STRATA)))
    months, followed = np.array(timeline.survey_months(scenario)), _followed(scenario)
    for block in stored_arrays.blocks(scenario):
        people = arrays["individuals"][block]
        for survey in followed:
            sums += _until_next_survey(scenario, people, months, survey)
    [occupied] = np.nonzero(sums[0])
    lived, deaths, ages, loads = sums[:, occupied]
    sex, age_group, _ = np.unravel_index(occupied, STRATA)
    return {
        "sex": np.array(SEXES)[sex],
        "age_from": np.array(STRATA_AGES_FROM)[age_group],
        "age": ages / lived,
        "mf_per_snip": loads / lived,
        "person_years": lived / 12,
        "deaths": deaths.astype(np.int64),
    }


def _until_next_survey(
    scenario: Scenario, people: NDArray[np.void], months: NDArray[Any], survey: int
) -> NDArray[np.float64]:
    """For each stratum: the months lived, the deaths, and age and load summed over those months."""
    now, then, gap = people[:, survey], people[:, survey + 1], months[survey + 1] - months[survey]
    turns = then["generation"] - now["generation"]
    # A newborn takes the place as the month after a death opens, so its age dates the death. If the place changed
    # hands again, that dates only the last death, and the first is put halfway to it.
    before_newcomer = gap - then["age_months"]
    lived = np.select([turns == 0, turns == 1], [gap, before_newcomer], before_newcomer / 2)
    # Strata are settled at the survey, so that how long people go on to live has no say in which they are in.
    ahead = (gap - 1) / 2
    age_group = group_of((now["age_months"] + ahead) / 12, STRATA_AGES_FROM)
    load = _load_at(months[survey] + ahead - scenario.mortality.lag_months, people, months[: survey + 1])
    load /= scenario.survey.snips
    stratum = np.ravel_multi_index((now["sex"], age_group, group_of(load, LOADS_FROM)), STRATA).ravel()
    values = (lived, turns > 0, lived * (now["age_months"] + lived / 2) / 12, lived * load)
    return np.array([np.bincount(stratum, each.ravel(), np.prod(STRATA)) for each in values])


def _load_at(month: float, people: NDArray[np.void], months: NDArray[Any]) -> NDArray[np.float64]:
    """The mf counted in those at the last of `months`: linear between surveys, and 0 at any before their birth."""
    present = people[:, len(months) - 1]["generation"]
    earlier, part = divmod(float(np.interp(month, months, np.arange(len(months)))), 1)
    first, second = (people[:, min(int(earlier) + step, len(months) - 1)] for step in (0, 1))
    counts = [np.where(each["generation"] == present, each["mf_counted"], 0) for each in (first, second)]
    return counts[0] + part * (counts[1] - counts[0])
