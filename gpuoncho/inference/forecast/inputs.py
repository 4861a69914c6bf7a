"""A forecast's scenario and records, read, joined and checked before anything is simulated."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpuoncho.errors import InputError, check_probability, log, warn
from gpuoncho.formats.input_tables import surveys as survey_tables
from gpuoncho.formats.input_tables.histories import Round, files_in, read_histories
from gpuoncho.formats.input_tables.places import NO_SURVEY, District, NoAdvice, Site, join
from gpuoncho.formats.input_tables.sites import SiteFilter, Survey, by_site, matching
from gpuoncho.formats.input_tables.units import LAYOUT as UNITS_LAYOUT
from gpuoncho.formats.input_tables.units import Rules, Unit, read_units
from gpuoncho.formats.table_reading.frames import TableInput, TableSource
from gpuoncho.formats.table_reading.reader import NoSuchTable, read_table
from gpuoncho.formats.table_reading.skipped import Skipped, describe, warn_of
from gpuoncho.formats.text_table import text_table
from gpuoncho.inference.forecast import programmes
from gpuoncho.inference.forecast.biologies import presets_to_weigh, with_preset
from gpuoncho.inference.forecast.likelihood import Test
from gpuoncho.inference.forecast.prior import MAX_SDS
from gpuoncho.inference.trial_scenarios import scenario_to_fit, settled_burn_in_years
from gpuoncho.scenario import rules, timeline
from gpuoncho.scenario.arms import check_one_village, expand, has_own_biology
from gpuoncho.scenario.dates import Date, date_option, last_month_of, months_in, show_month
from gpuoncho.scenario.loading import Source, with_overrides
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.shipped import find_data
from gpuoncho.scenario.warnings import scenario_warnings

# With no history, a survey this long before the run still counts, as one of the untouched village.
FEWEST_REPLICATES = 40  # which leaves two draws beyond each end of a 90% interval
EARLIEST_MONTHS_BEFORE_START = 30 * 12
PLANNED_AFTER_MONTHS = 12  # vector control that starts later than this after the last survey is only planned
MAX_NAMES_SHOWN = 10
USUAL_ROUND = Round(None, 0, "ivermectin")


class Records(NamedTuple):
    districts: list[District]
    no_advice: list[NoAdvice]
    skipped: list[Skipped]  # rows of the surveys' file
    notes: list[str]  # the rules that had to be applied to the other files
    has_history: bool
    rows: int  # of the surveys' file

    def years(self) -> tuple[int, int] | None:
        """The first and the last of any history."""
        histories = [history for each in self.districts for history in each.histories() if history]
        if not histories:
            return None
        return min(each.first_year for each in histories), max(each.last_year for each in histories)


@dataclass(frozen=True)
class ForecastInputs:
    scenario: Scenario
    records: Records
    until: int  # the last month whose surveys are fitted
    probability: float  # of elimination, that stopping must have
    path: TableSource  # what messages call the records

    @property
    def skipped(self) -> list[Skipped]:
        return self.records.skipped

    def __str__(self) -> str:
        rows = [["Site", "Date", "Examined", "Positive", "CMFL", "Use", "Test"]]
        for survey in (each for district in self.records.districts for site in district.sites for each in site.surveys):
            cmfl, test = "" if survey.cmfl is None else f"{survey.cmfl:g}", Test.of(survey, self.scenario)
            counts = (str(survey.examined), str(survey.positive), cmfl)
            use = "fitted" if survey.month <= self.until else "held back"
            rows.append([survey.site, show_month(survey.month), *counts, use, test.in_words()])
        tables = [text_table(rows, left=(0, 5, 6))] if rows[1:] else []
        if self.records.has_history:
            tables.append(
                text_table(
                    [
                        ["Site", "District", "Rounds", "From", "Years of vector control", "Records end"],
                        *self._histories(),
                    ],
                    left=(0, 1),
                )
            )
        return "\n\n".join(tables)

    def _histories(self) -> Iterator[list[str]]:
        for district in self.records.districts:
            for name, _, history, _ in district.sites:
                assert history
                rounds, first = sum(len(each) for _, each in history.rounds), history.rounds and history.rounds[0][0]
                yield [
                    name,
                    district.name,
                    *map(str, (rounds, first or "", len(history.vector_control), history.last_year)),
                ]


def read_records(
    surveys: TableSource | None,
    histories: Sequence[TableSource],
    units: Sequence[Unit],
    drugs: Sequence[str],
    units_round: Round = USUAL_ROUND,
) -> Records:
    """The units' own coverage is the history of any that the files lack."""
    found, skipped, rows = list[Survey](), list[Skipped](), 0
    if surveys:
        table = read_table(surveys, survey_tables.LAYOUTS)
        (found, skipped), rows = survey_tables.read_surveys(table), len(table.rows) + len(table.set_aside)
    read = [read_histories(path, drugs) for path in files_in(histories)]
    has_history = bool(read) or any(unit.coverage for unit in units)
    places = [place for own, _ in read for place in own] if has_history else None
    districts, no_advice = join(by_site(found), surveys, places, units, units_round)
    kept = {site.name for district in districts for site in district.sites}
    skipped += [Skipped(each.row, each.site, "no history of the site") for each in found if each.site not in kept]
    named = {each.site or each.district for each in no_advice} | {each.name for each in found} | kept
    if has_history:  # those whose every row was unusable
        no_advice += [
            NoAdvice("", site, NO_SURVEY)
            for site in sorted({row.site for row in skipped if row.site and not row.detail} - named)
        ]
    return Records(districts, no_advice, sorted(skipped), [note for _, own in read for note in own], has_history, rows)


def forecast_scenario(scenario: Scenario, years: tuple[int, int] | None) -> Scenario:
    """Checked for a forecast, and long enough for histories that span those years."""
    check_one_village(scenario, "a forecast")
    if has_own_biology(scenario):
        raise InputError(
            f"{source_of(scenario)}: has an arm with its own preset or biting rate, but a forecast fits those. "
            "List the models under forecast.presets."
        )
    if years:
        scenario = programmes.with_run_covering(scenario, *years)
    if scenario.transmission.source:
        scenario = with_overrides(scenario, {"transmission.source": None})
    # A short burn-in would pass off a village that is losing its seeded worms as a lightly infected one.
    least = math.ceil(settled_burn_in_years(scenario) + MAX_SDS * scenario.forecast.control_start_sd_years)
    if scenario.run.burn_in_years < least:
        scenario = with_overrides(scenario, {"run.burn_in_years": least, "run.start_from": scenario.run.start_from})
    for preset in presets_to_weigh(scenario, years is not None):
        with_preset(scenario, preset)  # which must take the scenario's keys too
    return scenario


def with_sites(records: Records, kept: Mapping[str, Sequence[Survey]]) -> Records:
    """With only those surveys. A site that has none left goes, and its district then stands on its map, if any."""
    districts = []
    for district in records.districts:
        sites = tuple(site._replace(surveys=tuple(kept[site.name])) for site in district.sites if site.name in kept)
        if not sites and district.unit:
            sites = (Site(district.name, (), district.history, True),)
        districts += [district._replace(sites=sites)] if sites else []
    return records._replace(districts=districts)


def within_run(records: Records, scenario: Scenario, until: int) -> Records:
    """Without the surveys that cannot be compared with a simulation, and the sites that then have none to fit."""
    start, end = timeline.start_month(scenario), timeline.end_month(scenario)
    first = start - min(EARLIEST_MONTHS_BEFORE_START, months_in(scenario.run.burn_in_years) // 2)
    kept, skipped, no_advice = {}, list(records.skipped), list(records.no_advice)
    for district, site in ((one, own) for one in records.districts for own in one.sites if own.surveys):
        inside = [each for each in site.surveys if (records.has_history or first <= each.month) and each.month <= end]
        outside = f"outside the run, {rules.span(scenario)}"
        rows = {each.row for each in inside}
        skipped += [Skipped(each.row, site.name, outside) for each in site.surveys if each.row not in rows]
        if inside and inside[0].month <= until:
            kept[site.name] = inside
        else:
            skipped += [
                Skipped(each.row, site.name, f"no survey of the site up to {show_month(until)}") for each in inside
            ]
            no_advice += [NoAdvice(district.name, site.name, NO_SURVEY)] if records.has_history else []
    found = with_sites(records, kept)
    gone = {each.name for each in records.districts} - {each.name for each in found.districts}
    no_advice += [NoAdvice(name, "", NO_SURVEY) for name in gone if records.has_history]
    return found._replace(skipped=sorted(skipped), no_advice=sorted(no_advice))


def _chosen(records: Records, choice: SiteFilter, path: TableSource) -> Records:
    if choice == SiteFilter():
        return records
    known = {key: each.name for each in records.districts for key in (*each.keys, each.name, each.region) if key}
    surveyed = {
        site.name: [
            replace(each, districts=(*each.districts, *filter(None, (*district.keys, district.region))))
            for each in site.surveys
        ]
        for district in records.districts
        for site in district.sites
        if site.surveys
    }
    if choice.districts and any(not site.surveys for each in records.districts for site in each.sites):
        wanted = matching(choice.districts, known, "district", path)
        districts = [each for each in records.districts if wanted & {*each.keys, each.name, each.region}]
        return _chosen(records._replace(districts=districts, no_advice=[]), replace(choice, districts=()), path)
    names = choice.among(surveyed, path)
    districts = []
    for each in records.districts:
        if own := tuple(site for site in each.sites if site.name in names):
            districts.append(each._replace(sites=own, lacks_sites=each.lacks_sites or len(own) < len(each.sites)))
    return records._replace(districts=districts, no_advice=[])


def sheets_in(workbook: str) -> list[bool]:
    """Whether it has one of surveys, and one of units."""
    found = []
    for layouts in (survey_tables.LAYOUTS, [UNITS_LAYOUT]):
        try:
            found.append(bool(read_table(find_data(workbook), layouts)))
        except NoSuchTable as error:
            if found == [False]:
                read_table(find_data(workbook), survey_tables.LAYOUTS)  # which says what its nearest sheet lacks
            log.info("%s It is read without one.", error)
            found.append(False)
    return found


def read_inputs(
    source: Source,
    surveys: "TableInput | None",
    history: "TableInput | Sequence[TableInput] | None",
    units: "TableInput | None",
    overrides: Mapping[str, Any] | None,
    fit_until: Date | None,
    choice: SiteFilter,
    probability: float,
) -> ForecastInputs:
    check_probability(probability)
    surveys_table, units_table = (
        None if each is None else find_data(each, name) for name, each in (("surveys", surveys), ("units", units))
    )
    if not (path := surveys_table or units_table):
        raise InputError("A forecast needs surveys or mapped baselines. Give it --surveys FILE or --units FILE.")
    given = scenario_to_fit(source, overrides)
    if isinstance(history, list | tuple):
        histories = [find_data(each, f"history[{number}]") for number, each in enumerate(history)]
    else:
        histories = [] if history is None else [find_data(history, "history")]
    mapped, notes = read_units(units_table, Rules(), histories) if units_table else ([], [])
    records = read_records(surveys_table, histories, mapped, list(given.drugs))
    scenario = forecast_scenario(given, records.years())
    until = timeline.end_month(scenario) if fit_until is None else date_option("fit_until", fit_until, last_month_of)

    before = _count(records)
    records = _chosen(records._replace(notes=notes + records.notes), choice, path) if records.districts else records
    elsewhere, records = before - _count(records), within_run(records, scenario, until)
    check_usable(records, path)
    if not records.has_history:
        check_arms_part_later(scenario, records, until)
        scenario = _with_planned_control_on_time(scenario, records)
    for message in (
        *records.notes,
        *scenario_notes(given, scenario, records),
        *(f"{source_of(scenario)}: {each}" for each in scenario_warnings(scenario)),
    ):
        warn(message)
    warn_of(records.skipped, path)
    if surveys_table:
        used, sites = (
            _count(records, until),
            sum(bool(site.surveys) for each in records.districts for site in each.sites),
        )
        counts = (records.rows, used, sites, _count(records) - used, elsewhere, len(records.skipped))
        said = "%s: of %s rows, %s are fitted (sites: %s), %s held back, %s of sites not chosen and %s skipped."
        log.info(said, path, *(f"{count:,}" for count in counts))
    return ForecastInputs(scenario, records, until, probability, path)


def check_usable(records: Records, path: TableSource) -> None:
    if not records.districts:
        lacking = "".join(f"\n  {line}" for line in describe_no_advice(records.no_advice))
        raise InputError(f"{path}: has no survey that the forecast can use.{describe(records.skipped)}{lacking}")


def _surveys(records: Records) -> Iterator[Survey]:
    return (each for district in records.districts for site in district.sites for each in site.surveys)


def _count(records: Records, until: float = math.inf) -> int:
    return sum(each.rows_pooled for each in _surveys(records) if each.month <= until)


def check_arms_part_later(scenario: Scenario, records: Records, until: int) -> None:
    """With no history, the scenario's own programmes are what every site has had."""
    parting = expand(scenario).branch_month
    if late := next((each for each in _surveys(records) if scenario.arm and parting < each.month <= until), None):
        raise InputError(
            f"{source_of(scenario)}: its arms diverge in {show_month(parting)}, but {late.site} has a survey in "
            f"{show_month(late.month)}. Give the past as the scenario's own programmes, or as a history."
        )


def _with_planned_control_on_time(scenario: Scenario, records: Records) -> Scenario:
    control, last = (
        programmes.first_control_month(scenario),
        max((each.month for each in _surveys(records)), default=-math.inf),
    )
    if control is not None and control > last + PLANNED_AFTER_MONTHS:
        return with_overrides(scenario, {"forecast.control_start_sd_years": 0})  # a plan cannot have begun early
    return scenario


def listed(names: Sequence[str]) -> str:
    return ", ".join([*names[:MAX_NAMES_SHOWN], "..."] if len(names) > MAX_NAMES_SHOWN else names)


def describe_no_advice(places: Sequence[NoAdvice]) -> list[str]:
    by_reason: dict[str, dict[str, None]] = {}
    for district, site, reason in places:
        by_reason.setdefault(reason, {})[site or district] = None
    return [f"{len(names):,} × {reason}: {listed(list(names))}" for reason, names in by_reason.items()]


def scenario_notes(given: Scenario, scenario: Scenario, records: Records) -> Iterator[str]:
    """Of the scenario that was given, and what `forecast_scenario` made of it."""
    source = source_of(scenario)
    if scenario.run.burn_in_years > given.run.burn_in_years:
        log.info("The burn-in is lengthened to %g years, which a forecast needs.", scenario.run.burn_in_years)
    if rules.span(scenario) != rules.span(given):
        log.info("The run is from %s, to cover the histories and the projection.", rules.span(scenario))
    if records.has_history and any(rules.stopping_rules(given)):
        yield f"{source}: the stopping rule is ignored, as the advice says when to stop."
    if scenario.run.replicates < FEWEST_REPLICATES:
        yield (
            f"{source}: run.replicates is {scenario.run.replicates}, so every projected interval and probability "
            f"uses only that many draws. Raise it to {FEWEST_REPLICATES} or more."
        )
    if given.transmission.source:
        yield f"{source}: transmission.source is ignored, as a forecast fits it for each site. See forecast.source."
    sites = [site for district in records.districts for site in district.sites if site.history]
    nows = {site.name: programmes.now_of(site.history) for site in sites if site.history}
    for key, programme in rules.programmes(scenario) if nows else ():
        is_plan = any(kind in key for kind in ("treatment", "vector_control")) and programme.start is not None
        if is_plan and timeline.programme_months(scenario, programme).start < max(nows.values()):
            yield f"{source}: {key} starts before some histories end. Each place ignores it until its history ends."
    if late := [site.name for site in sites if site.surveys and site.surveys[-1].month > nows[site.name] + 11]:
        yield (
            f"{len(late):,} sites have a survey over a year after their history ends ({listed(late)}). They are taken "
            "to have had the first arm's programme since. Add the years between to the history."
        )
