"""Turns the stored sums into the tables that users read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Columns
from gpuoncho.errors import InputError, check_choice
from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.results.cohort import check_cohort
from gpuoncho.results.stored_arrays import CLASS_COLUMNS, Arrays
from gpuoncho.scenario import timeline
from gpuoncho.scenario.arms import tests_needed
from gpuoncho.scenario.conditions import disability_weights, follows_disease
from gpuoncho.scenario.programmes import PROGRAMME_KINDS
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.standard_population import OCP_MEN, OCP_WOMEN, ocp_group_of
from gpuoncho.scenario.varying import in_rows

SEX_AXIS, AGE_AXIS = 2, 3
SUMMED_OVER = {"surveys": (SEX_AXIS, AGE_AXIS), "age": (SEX_AXIS,), "sex": (AGE_AXIS,), "age-sex": ()}
TABLES = (*SUMMED_OVER, "rounds", "individuals", "elimination", "stopping", "arms")
UNREAD_BY_TABLES = {
    *("run", "arm", "village", *PROGRAMME_KINDS, "participation", "drugs"),
    *("transmission", "vector", "exposure", "worms", "microfilariae", "establishment", "nodules"),
}


def check_table(scenario: Scenario, table: str) -> None:
    check_choice("table", table, (*TABLES, "cohort"))
    if table == "cohort":  # apart from TABLES, since few runs can give it
        check_cohort(scenario)
    if table == "individuals" and not scenario.survey.individuals:
        raise InputError(
            f"{source_of(scenario)}: has no rows for individuals. Run it again with survey.individuals = true."
        )


def table_columns(scenario: Scenario, arrays: Arrays, table: str, block: slice) -> Columns:
    """The table's rows for a run of replicates."""
    if table == "individuals":
        columns = _individuals(scenario, arrays["individuals"][block])
    elif table == "stopping":
        columns = _stops(scenario, arrays["stops"][block])
    elif table == "rounds":
        columns = _rounds(scenario, arrays["stops"][block], arrays["rounds"][block])
    else:
        columns = _surveys(scenario, arrays, block, SUMMED_OVER[table])
    dimensions = max(column.ndim for column in columns.values())
    columns = {"replicate": _along(0, np.arange(block.start, block.stop), dimensions), **columns}
    spread = np.broadcast_arrays(*columns.values())
    return {name: column.ravel() for name, column in zip(columns, spread, strict=True)}


def _along(axis: int, values: Any, dimensions: int = 4) -> NDArray[Any]:
    return np.asarray(values).reshape([-1 if each == axis else 1 for each in range(dimensions)])


def _ratio(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[np.float64]:
    """NaN where there is nobody to count."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)


def _totals(sums: NDArray[np.void], over: tuple[int, ...], keepdims: bool) -> Columns:
    """The 32-bit fields, which come first, are summed in one pass over the records."""
    names = sums.dtype.names or ()
    narrow = [name for name in names if sums.dtype[name] == np.int32]
    words = sums[..., None].view(np.int32)[..., : len(narrow)].sum(over, np.int64, keepdims=keepdims)
    totals = {name: words[..., place] for place, name in enumerate(narrow)}
    return totals | {name: sums[name].sum(over, keepdims=keepdims) for name in names[len(narrow) :]}


def is_extinct(sums: NDArray[np.void], keepdims: bool = False) -> NDArray[np.bool_]:
    return ~(sums["female_worms"] | sums["male_worms"] | sums["carriers"]).any((SEX_AXIS, AGE_AXIS), keepdims=keepdims)


def survey_measures(sums: NDArray[np.void], over: tuple[int, ...], snips: int, keepdims: bool = False) -> Columns:
    total = _totals(sums, over, keepdims)
    people, worms = total["people"], total["female_worms"] + total["male_worms"]
    return {
        "mf_prevalence": _ratio(total["positive"], total["examined"]),
        "cmfl": np.expm1(_ratio(total["log_mf"], total["adults"])),
        "worms": _ratio(worms, people),
        **{
            name: _ratio(total[name], people)
            for name in ("female_worms", "nodules", "patent_female_worms", "patent_male_worms")
        },
        "mf_per_snip": _ratio(total["mf_counted"], snips * total["examined"]),
        "exposure": _ratio(total["exposure"], people),
        "blindness": _ratio(total["blind"], people),
        "share_ever_treated": _ratio(total["ever_treated"], people),
        "extinct": is_extinct(sums, keepdims).astype(np.int64),
        **{name: total[name] for name in ("people", "examined", "positive", "adults", *CLASS_COLUMNS)},
    }


def _surveys(scenario: Scenario, arrays: Arrays, block: slice, over: tuple[int, ...]) -> Columns:
    months = np.array(timeline.survey_months(scenario))
    columns = {"year": _along(1, months / 12)}
    if SEX_AXIS not in over:
        columns["sex"] = _along(SEX_AXIS, SEXES)
    if AGE_AXIS not in over:
        edges = scenario.survey.age_groups_years
        columns["age_from"] = _along(AGE_AXIS, edges)
        columns["age_to"] = _along(AGE_AXIS, (*edges[1:], max(scenario.population.survival_ages_years[-1], edges[-1])))
    sums = arrays["surveys"][block]
    measures = survey_measures(sums, over, scenario.survey.snips, keepdims=True)
    for name in ("mf_prevalence", "cmfl", "worms", "female_worms", "nodules"):
        columns[name] = measures.pop(name)
    notes, rounds = arrays["notes"][block][:, :, None, None], arrays["rounds"][block]
    columns["atp"] = notes["atp"].astype(np.float64)
    columns["share_treated"] = _share_treated(scenario, rounds, months, over)
    before = np.searchsorted([each.month for each in timeline.rounds(scenario)], months)
    treated = _totals(rounds, over, keepdims=True)["treated"]
    columns["doses"] = np.pad(treated.cumsum(axis=1), ((0, 0), (1, 0), (0, 0), (0, 0)))[:, before]
    prevalences, years_ill = _conditions(scenario, arrays, block, over, measures, notes)
    blindness = measures.pop("blindness")
    if scenario.blindness.enabled:
        measures["blindness"] = blindness  # after the classes, where release 0.2 had it
    columns |= measures | _tests(scenario, notes) | _burden(scenario, notes, years_ill) | prevalences
    if (ocp_groups := ocp_group_of(scenario.survey.age_groups_years)) is not None:
        columns["mf_prevalence_standardised"] = _standardised(sums, ocp_groups, over)
    if scenario.poor_response.allele_frequency:
        worms = (sums["female_worms"].astype(np.int64) + sums["male_worms"]).sum((SEX_AXIS, AGE_AXIS), keepdims=True)
        columns["poor_response_allele_frequency"] = _ratio(arrays["alleles"][block][:, :, None, None], 2 * worms)
    return columns


def _standardised(sums: NDArray[np.void], ocp_groups: NDArray[np.intp], over: tuple[int, ...]) -> NDArray[np.float64]:
    """Each OCP group's share of the standard population is spread over its people. An empty group is left out."""
    same_group = ocp_groups[:, None] == ocp_groups
    weight_each = np.array([OCP_MEN, OCP_WOMEN])[:, ocp_groups] / np.maximum(sums["people"] @ same_group, 1)
    positive, examined = ((weight_each * sums[name]).sum(over, keepdims=True) for name in ("positive", "examined"))
    return _ratio(positive, examined)


def _conditions(
    scenario: Scenario, arrays: Arrays, block: slice, over: tuple[int, ...], measures: Columns, notes: NDArray[np.void]
) -> tuple[Columns, Columns]:
    """The prevalence of each that is on, and the years that the whole village has lived with it."""
    prevalences, years = {}, {}
    names = list(disability_weights(scenario))
    if follows_disease(scenario):
        ill, months = _totals(arrays["disease"][block], over, keepdims=True), arrays["months_ill"][block]
        prevalences = {name: _ratio(ill[name], measures["people"]) for name in names}
        years = {name: months[name][:, :, None, None] / 12 for name in names}
    if "visual_impairment" in names and not scenario.blindness.is_by_threshold():
        per_blind, blind = scenario.visual_impairment.per_blind_person, measures["blindness"]
        prevalences["visual_impairment"] = np.minimum(per_blind * blind, 1 - blind)
        months_since_start = np.array(timeline.survey_months(scenario)) - timeline.start_month(scenario)
        sighted_months = scenario.population.people * _along(1, months_since_start) - notes["blind_months"]
        years["visual_impairment"] = np.minimum(per_blind * notes["blind_months"], sighted_months.clip(0)) / 12
    return prevalences, years


def _burden(scenario: Scenario, notes: NDArray[np.void], years_ill: Columns) -> Columns:
    """The whole village's, since the run began."""
    if not (scenario.blindness.enabled or scenario.mortality.is_on() or years_ill):
        return {}
    blind, lost = notes["blind_months"] / 12, notes["months_lost"] / 12
    disabled = sum(weight * years_ill[name] for name, weight in disability_weights(scenario).items())
    return {
        "years_blind": blind,
        "excess_deaths": notes["excess_deaths"],
        "years_of_life_lost": lost,
        "dalys": lost + scenario.blindness.disability_weight * blind + disabled,
        **{f"years_with_{name}": years for name, years in years_ill.items()},
    }


def _tests(scenario: Scenario, notes: NDArray[np.void]) -> Columns:
    """The whole village's results, for the diagnostics that the scenario asks for."""
    columns: Columns = {}
    on = tests_needed(scenario)
    for test, share, tested, positive in (
        ("ov16", "ov16_prevalence", "ov16_tested", "ov16_positive"),
        ("palpation", "nodule_prevalence", "palpated", "palpation_positive"),
        ("flies", "infective_flies", "flies_tested", "flies_positive"),
    ):
        if test in on:
            columns |= {share: _ratio(notes[positive], notes[tested]), tested: notes[tested], positive: notes[positive]}
    return columns


def _stops(scenario: Scenario, stops: NDArray[np.void]) -> Columns:
    origin = timeline.origin_month(scenario)
    names = {"stopped": "first_stopped", "restarted": "first_restarted", "stopped_for_good": "stopped"}
    # Once the last round is past there is nothing left to stop or to restart.
    last = max((each.month for each in timeline.rounds(scenario)), default=origin - 1) - origin
    years = {
        name: np.where((stops[field] < 0) | (stops[field] > last), np.nan, (origin + stops[field]) / 12)
        for name, field in names.items()
    }
    years["stopped_for_good"] = np.where(np.isnan(years["restarted"]), years["stopped"], years["stopped_for_good"])
    return years


def _share_treated(
    scenario: Scenario, sums: NDArray[np.void], survey_months: NDArray[Any], over: tuple[int, ...]
) -> NDArray[np.float64]:
    """In the latest month with a round, of the twelve before each survey, among those there at the time."""
    months, first = np.unique(np.array([each.month for each in timeline.rounds(scenario)], int), return_index=True)
    total = _totals(sums, over, keepdims=True)
    treated = np.add.reduceat(total["treated"], first, axis=1) if len(first) else total["treated"]
    shares = _ratio(treated, total["people"][:, first])
    shares = np.concatenate([np.zeros((len(shares), 1, *shares.shape[2:])), shares], axis=1)  # 0 is "no round"
    round_months = np.array([-np.inf, *months])
    latest = np.searchsorted(round_months, survey_months) - 1
    return shares[:, np.where(round_months[latest] >= survey_months - 12, latest, 0)]


def rounds_held(scenario: Scenario, stops: NDArray[np.void], sums: NDArray[np.void]) -> NDArray[np.bool_]:
    """As (replicate, round). One that nobody came to, once a stopping rule had been met, was cancelled."""
    origin = timeline.origin_month(scenario)
    months, stopped = np.array([each.month for each in timeline.rounds(scenario)]), stops["first_stopped"][:, None]
    return (stopped < 0) | (months < origin + stopped) | (sums["tested"] | sums["treated"]).any((SEX_AXIS, AGE_AXIS))


def shortfalls(scenario: Scenario, arrays: Arrays, block: slice) -> Columns:
    """Returns what a run's warnings are judged by, for each of those replicates.

    `died_out` is whether infection was gone by the first survey. The rest have a column for each programme: its rounds
    that were `held`, those with too few eligible people for its coverage, and the sum of the shares `reached`.
    """
    rounds, sums, people = timeline.rounds(scenario), arrays["rounds"][block], scenario.population.people
    total, runs = _totals(sums, (SEX_AXIS, AGE_AXIS), keepdims=False), np.arange(block.start, block.stop)
    coverage = np.array([in_rows(held.coverage, runs // scenario.run.replicates) for held in rounds]).T
    is_held = rounds_held(scenario, arrays["stops"][block], sums)
    by_round = {
        "held": is_held,
        "short": is_held & (total["eligible"] < coverage * people),
        "reached": np.maximum(total["tested"], total["treated"]) / people,
    }
    of_programme = np.equal.outer([held.programme for held in rounds], np.arange(len(scenario.treatment)))
    return {"died_out": is_extinct(arrays["surveys"][block, :1])[:, 0]} | {
        name: np.einsum("ir,rp", values.astype(float), of_programme) for name, values in by_round.items()
    }


def _rounds(scenario: Scenario, stops: NDArray[np.void], sums: NDArray[np.void]) -> Columns:
    months, programmes = np.array([each[:2] for each in timeline.rounds(scenario)], np.int64).reshape(-1, 2).T
    total = _totals(sums, (SEX_AXIS, AGE_AXIS), keepdims=False)
    return {
        "year": _along(1, months / 12, 2),
        "programme": _along(1, programmes, 2),
        "drug": _along(1, np.array([scenario.treatment[number].drug for number in programmes], object), 2),
        **total,
        "share_treated": _ratio(total["treated"], total["people"]),
        "held": rounds_held(scenario, stops, sums).astype(np.int64),
    }


def _individuals(scenario: Scenario, people: NDArray[np.void]) -> Columns:
    places = scenario.population.people
    return {
        "year": _along(1, np.array(timeline.survey_months(scenario)) / 12, 3),
        "person": people["generation"].astype(np.int64) * places + np.arange(places),
        "age": people["age_months"] / 12,
        "sex": np.array(SEXES)[people["sex"]],
        "mf_per_snip": people["mf_counted"] / scenario.survey.snips,
        "worms": people["female_worms"] + people["male_worms"],
        **{name: people[name] for name in ("female_worms", "nodules", "doses")},
        "exposure_index": people["exposure_index"].astype(np.float64),
    }
