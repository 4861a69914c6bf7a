"""What was done in each place, year by year, in the layouts in which programmes keep it."""

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from gpuoncho.errors import InputError
from gpuoncho.formats.input_tables.year_columns import (
    coverage_columns,
    month_of_column,
    notes_on_unread_years,
    rounds_in,
    year_column,
)
from gpuoncho.formats.table_reading import spellings
from gpuoncho.formats.table_reading.frames import TableSource
from gpuoncho.formats.table_reading.ignored_columns import account_for_columns
from gpuoncho.formats.table_reading.reader import Layout, Row, Table, read_table
from gpuoncho.formats.table_reading.row_kinds import are_drugs
from gpuoncho.formats.table_reading.shares import HIGHEST_PERCENT, Shares
from gpuoncho.formats.table_reading.skipped import SECOND_COPY, Skipped, describe

FIRST_YEAR, MAX_ROUNDS_A_YEAR = 1900, 12
ONLY_THE_PAST = "A history holds what has been done; give plans as the scenario's programmes."
HIGHEST_FRACTION = 3  # a coverage table with nothing higher is not in percent
ASSUMED_COVERAGE = 0.65  # the least that WHO counts as an effective round
BLANK, IN_UNITS, ASSUMED, REPORTED = range(4)  # where two files give one year, the later of these counts
TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")

PLACE = "site or district"
NAMES = {
    "site": ("village", "community"),
    "district": ("iu_name", "ius_name", "district_name", "lga_updated", "woreda", "name"),
    "other_name": ("lga", "admin2"),
    "code": ("unit", "iu_code", "iu_id"),
    "region": ("state", "province", "admin1", "admin1_name"),
}
ALIASES = NAMES | {
    PLACE: tuple(name for column in ("site", "district", "other_name", "code") for name in (column, *NAMES[column])),
    "coverage": ("coverage_reported", "reported_coverage", "therapeutic_coverage", "cov"),
    "month": ("mois", "mes"),
    "round": ("tour", "ronda", "round_number"),
    "date": ("treatment_date", "mda_date", "data", "fecha"),
    "rounds": ("rounds_per_year", "number_of_rounds"),
    "start": ("start_year", "first_year", "mda_start", "rb_mda_start", "treatment_start"),
    "stop": ("stop_year", "end", "end_year", "last_year", "mda_end", "rb_mda_end", "mda_stop", "treatment_end"),
    "vector_control": ("vector_control_efficacy", "larviciding"),
}
TEXT = (PLACE, *NAMES, "drug", "MDA_scheme", "ADMIN1", "IU_ID")
DETAILS = ("coverage_assumed", "rounds", "month", "drug")
SHARES = ("coverage", "coverage_assumed", "vector_control", "EpiCov")


def _layout(required: tuple[str, ...], optional: tuple[str, ...], by_year: bool = False) -> Layout:
    series = (year_column, "one headed by each year") if by_year else (None, "")
    layout = Layout((PLACE, *required), (*NAMES, *optional), TEXT, ALIASES, SHARES, (), False, *series)
    return replace(layout, known_by_values={"drug": are_drugs}) if "drug" in optional else layout


ESPEN = replace(
    _layout(("year", "EpiCov"), ("PopTot", "PopReq", "PopTreat", "MDA_scheme", "ADMIN1", "IU_ID")), is_export=True
)
ROW_A_YEAR = _layout(("year", "coverage"), (*DETAILS, "round", "date", "vector_control"))
CONTROL_ALONE = _layout(("year", "vector_control"), ())
START_AND_STOP = _layout(("start", "stop"), ("coverage", *DETAILS, "vector_control"))
COLUMN_A_YEAR = _layout((), ("rounds", "month", "drug"), by_year=True)
# An export comes first, as it has a column Cov too, which is of those targeted.
LAYOUTS = (ESPEN, ROW_A_YEAR, CONTROL_ALONE, START_AND_STOP, COLUMN_A_YEAR)
DRUG_WORDS = {"ivm": "ivermectin", "mectizan": "ivermectin", "ivermectine": "ivermectin", "mox": "moxidectin"}
YES, NO = {"yes", "y", "true", "x", "oui", "sim", "si"}, {"no", "n", "false", "non", "nao"}


class Round(NamedTuple):
    month: int | None  # from 0 for January, if it is known
    coverage: float  # of everyone, as reported
    drug: str


class Year(NamedTuple):
    rounds: tuple[Round, ...] = ()
    vector_control: float = 0  # its efficacy
    standing: int = BLANK  # of the rounds
    where: str = ""  # its file and row


@dataclass
class PlaceHistory:
    """All the rows of one file that name one place."""

    path: TableSource
    row: int
    site: str
    code: str
    districts: tuple[str, ...]  # spellings of one name
    region: str
    population: float | None = None
    years: dict[int, Year] = field(default_factory=dict)
    is_whole: bool = False  # it had no round in any other year


def merged(one: Year, other: Year, year: int) -> Year:
    """Two files' accounts of one year."""
    if one.standing == other.standing and one.rounds != other.rounds:
        raise InputError(f"{other.where}: gives other rounds for {year} than {one.where} does. Keep one of them.")
    kept = other if other.standing > one.standing else one
    return kept._replace(vector_control=max(one.vector_control, other.vector_control))


def files_in(paths: Sequence[TableSource]) -> list[TableSource]:
    """A folder stands for the tables in it."""
    found: list[TableSource] = []
    for path in paths:
        if not (isinstance(path, Path) and path.is_dir()):
            found.append(path)
            continue
        inside = [each for each in sorted(path.iterdir()) if each.suffix.lower() in TABLE_ENDINGS]
        if not (inside := [each for each in inside if not each.name.startswith((".", "~$"))]):
            raise InputError(f"{path}: is a folder with no table in it. Their names end in {', '.join(TABLE_ENDINGS)}.")
        found += inside
    return list(dict.fromkeys(found))


def read_histories(path: TableSource, drugs: Sequence[str]) -> tuple[list[PlaceHistory], list[str]]:
    """Also returns a sentence for each rule that had to be applied."""
    reader = _Reader(read_table(path, LAYOUTS), drugs)
    account_for_columns(reader.table)
    return reader.places(), [f"{path.name}: {note}" for note in reader.notes()]


class _Reader:
    def __init__(self, table: Table, drugs: Sequence[str]) -> None:
        self.table, self.layout, self.drugs = table, table.layout, {spellings.folded(each): each for each in drugs}
        self.counts: Counter[str] = Counter()
        self.skipped = list(table.set_aside)
        self.series = coverage_columns(table)
        # Columns at the end may be left for the future.
        while self.series[1:] and not any(row.text(self.series[-1]) for row in table.rows):
            self.series.pop()
        self.this_year = datetime.date.today().year
        if self.series and int(self.series[-1][:4]) > self.this_year:
            raise InputError(
                f"{table.path}: has coverage for {self.series[-1]}, which is in the future. {ONLY_THE_PAST}"
            )
        columns = self.series or [name for name in ("coverage", "coverage_assumed") if name in table.columns]
        self.coverage = Shares(table, columns, HIGHEST_FRACTION)
        if self.coverage.in_fractions and (in_percent := self.coverage.like_percent):
            raise InputError(
                f"{table.path}: most coverage is in fractions, but {in_percent[0]} is in percent. "
                "Write both in one way, or put % after each percentage."
            )
        self._seen: dict[tuple[object, ...], tuple[int, Year]] = {}
        self._first_rounds: dict[tuple[object, ...], list[Round]] = {}

    def places(self) -> list[PlaceHistory]:
        found: dict[tuple[str, ...], PlaceHistory] = {}
        for row in self.table.rows:
            site, district, other, region = (row.text(name) for name in ("site", "district", "other_name", "region"))
            code = spellings.as_code(row.text("code"))
            if not (site or district or other or code):
                self.skipped.append(Skipped(row.number, "", "no site or district"))
                continue
            region = row.text("ADMIN1") or region  # an export's REGION is a part of Africa
            key = tuple(map(spellings.name_key, (site, code or district or other, "" if code else region)))
            names = tuple(filter(None, dict.fromkeys((district, other, row.text("IU_ID").removesuffix(".0")))))
            place = found.setdefault(key, PlaceHistory(self.table.path, row.number, site, code, names, region))
            place.population = row.value("PopReq", 0, 2e9) or row.value("PopTot", 0, 2e9) or place.population
            for year, account in self._years(row):
                self._add(place, key, row, year, account._replace(where=f"{self.table.path}: row {row.number}"))
        places = [place for place in found.values() if place.years]
        if not places:
            raise InputError(f"{self.table.path}: has no row that the history can use.{describe(self.skipped)}")
        if self.layout is START_AND_STOP:  # nothing was given between a stop and the table's last year
            last = max(max(place.years) for place in places)
            for place in places:
                place.is_whole = any(each.rounds for each in place.years.values())
                place.years.setdefault(last, Year())
        elif self.layout in (ROW_A_YEAR, ESPEN):
            for years in (place.years for place in places if not place.site):
                self.counts["blank"] += sum(
                    years.get(year, Year())[:3] == Year()[:3] for year in range(min(years), max(years) + 1)
                )
        return places

    def _add(self, place: PlaceHistory, key: tuple[str, ...], row: Row, year: int, account: Year) -> None:
        """Several rows of one year are several rounds, if something tells them apart."""
        label = (key, year, row.text("round"), *((each.month, each.drug) for each in account.rounds[:1]))
        first_row, first = self._seen.setdefault(label, (row.number, account))
        if first_row != row.number and first[:2] == account[:2]:
            self.skipped.append(Skipped(row.number, place.site, SECOND_COPY, f"of row {first_row}"))
            return
        if first_row != row.number and account.rounds:
            raise InputError(
                f"{account.where}: gives {year} for the same place as row {first_row}, with other values. "
                "If they are two rounds, tell them apart with a month or a round column; if not, remove one."
            )
        before = place.years.get(year, Year())
        control, standing = max(before.vector_control, account.vector_control), max(before.standing, account.standing)
        rounds = before.rounds + account.rounds
        if self.layout is ROW_A_YEAR and account.rounds:
            # In a year with several rows each is one round, and a column of rounds only counts them.
            (firsts := self._first_rounds.setdefault((key, year), [])).append(account.rounds[0])
            rounds = tuple(firsts) if firsts[1:] else rounds
        place.years[year] = Year(rounds, control, standing, account.where)
        if len(place.years[year].rounds) > MAX_ROUNDS_A_YEAR:
            raise InputError(f"{account.where}: makes over {MAX_ROUNDS_A_YEAR} rounds in {year}. Remove some.")

    def _years(self, row: Row) -> Iterator[tuple[int, Year]]:
        if self.layout is COLUMN_A_YEAR:
            yield from self._columns(row)
        elif (first := self._date(row, "start" if self.layout is START_AND_STOP else "year")) is None:
            self.skipped.append(Skipped(row.number, row.text(PLACE), "no year"))
        elif self.layout is ESPEN:
            yield first[0], self._exported(row)
        else:
            dated = self._date(row, "date") if first[1] is None and "date" in self.table.columns else None
            account = self._account(row, (dated or first)[1])
            last, last_month = self._end(row, first[0])
            yield from ((year, account) for year in range(first[0], last))
            held = (each for each in account.rounds if last_month is None or (each.month or 0) <= last_month)
            yield last, account._replace(rounds=tuple(held))

    def _date(self, row: Row, column: str) -> tuple[int, int | None] | None:
        """The year, and the month if it gives one."""
        if (month := row.month(column)) is None:
            return None
        if not FIRST_YEAR <= month // 12 <= self.this_year:
            raise row.error(column, f"must be a year from {FIRST_YEAR} to {self.this_year}. {ONLY_THE_PAST}")
        return month // 12, None if row.is_bare_year(column) else month % 12

    def _end(self, row: Row, first: int) -> tuple[int, int | None]:
        if self.layout is not START_AND_STOP:
            return first, None
        if self._is_ongoing(row):
            self.counts["ongoing"] += 1
            return max(self._latest_stop(row), first), None
        last, month = self._date(row, "stop") or (first, None)
        if last < first:
            raise row.error("stop", f"must not come before the start, {first}.")
        return last, month

    def _is_ongoing(self, row: Row) -> bool:
        return spellings.folded(row.text("stop")) in ("", "ongoing", "present", "continuing", "encours")

    def _latest_stop(self, asking: Row) -> int:
        if "latest" not in self.counts:
            stops = (self._date(row, "stop") for row in self.table.rows if not self._is_ongoing(row))
            self.counts["latest"] = max((stop[0] for stop in stops if stop), default=0)
        if not self.counts["latest"]:
            raise asking.error("stop", "no row says when the record ends. Give the last year that had treatment.")
        return self.counts["latest"]

    def _account(self, row: Row, month: int | None) -> Year:
        reported, assumed = (self.coverage.read(row, name) for name in ("coverage", "coverage_assumed"))
        coverage, standing = (assumed, ASSUMED) if reported is None else (reported, REPORTED)
        count, control = row.value("rounds", 0, MAX_ROUNDS_A_YEAR, whole=True), self._efficacy(row)
        is_of_treatment = self.layout is START_AND_STOP and (row.text("drug") or not control)
        self.counts["control alone"] += (
            self.layout is START_AND_STOP and not is_of_treatment and coverage is count is None
        )
        if coverage is None and (count or (count is None and is_of_treatment)):
            self.counts["assumed"] += 1
            coverage = ASSUMED_COVERAGE
        if count == 0 and reported:
            self.counts["no rounds"] += 1
        if coverage is None:
            return Year((), control, BLANK if count is None else REPORTED)
        return Year(self._rounds(row, coverage, month), control, standing)

    def _rounds(self, row: Row, coverage: float, month: int | None, count: float | None = None) -> tuple[Round, ...]:
        """Evenly spaced through the year."""
        count = row.value("rounds", 0, MAX_ROUNDS_A_YEAR, whole=True) if count is None else count
        if (named := row.month_of_year("month")) is not None and month is None:
            month = named
        elif named not in (None, month) and self.layout is ROW_A_YEAR:
            raise row.error("month", "the row's date is in another. Correct one of them.")
        self.counts["above"] += coverage > 1
        count = 0 if not coverage else 1 if count is None else int(count)
        months = [None if month is None else (month + 12 * turn // count) % 12 for turn in range(count)]
        return tuple(Round(each, coverage, self._drug(row)) for each in months)

    def _drug(self, row: Row) -> str:
        named = row.text("drug") or "ivermectin"
        words = (spellings.folded(each) for each in (named, *re.findall(r"\w+", named)))
        known = next(filter(None, (self.drugs.get(DRUG_WORDS.get(word, word)) for word in words)), None)
        if known is None:
            raise row.error("drug", f"must be one of: {', '.join(self.drugs.values())}.")
        return known

    def _efficacy(self, row: Row) -> float:
        text = row.text("vector_control")
        if spellings.folded(text) in YES | NO:
            return float(spellings.folded(text) in YES)
        value = row.value("vector_control", 0, 100) or 0
        return value / 100 if value > 1 or "%" in text else value

    def _columns(self, row: Row) -> Iterator[tuple[int, Year]]:
        """A blank after the first report is a year with no round."""
        years: dict[int, Year] = {}
        for column in rounds_in(row, self.series):
            year, _, part = column.partition(" ")
            before, coverage = years.get(int(year), Year()), self.coverage.read(row, column)
            if coverage is not None:
                rounds = self._rounds(row, coverage, month_of_column(column), 1 if part else None)
                years[int(year)] = Year(before.rounds + rounds, 0, REPORTED)
            elif years:
                years[int(year)] = before
        self.counts["blank"] += sum(each.standing == BLANK for each in years.values())
        yield from years.items()

    def _exported(self, row: Row) -> Year:
        """Where no one is said to need it, ivermectin may still have been given, against lymphatic filariasis."""
        scheme = spellings.folded(row.text("MDA_scheme"))
        percent = row.value("EpiCov", 0, HIGHEST_PERCENT)
        treated, everyone = row.value("PopTreat", 0, 2e9), row.value("PopTot", 0, 2e9)
        if not percent and treated and everyone and "ivm" in scheme:
            self.counts["of everyone"] += 1
            percent = 100 * treated / everyone
        if percent is None:
            return Year()
        coverage = round(percent / 100, 12)
        self.counts["above"] += coverage > 1
        drug = "moxidectin" if "mox" in scheme else "ivermectin"
        return Year((Round(None, coverage, drug),) if coverage else (), 0, REPORTED)

    def notes(self) -> Iterator[str]:
        said = {
            "above": "reports of coverage are above 100%. Each counts as reaching nearly all who are eligible.",
            "blank": "blank years after a place's first report count as no round.",
            "assumed": f"rows give no coverage, so their rounds are taken to have reached {ASSUMED_COVERAGE:.0%}.",
            "ongoing": f"rows give no stop, so treatment counts up to {self.counts['latest']}, the latest one.",
            "control alone": "rows give vector control but no coverage, rounds or drug, and count as no treatment.",
            "no rounds": "rows give a coverage but 0 rounds, and count as no round.",
            "of everyone": "rows have no EpiCov but gave ivermectin, so their coverage is PopTreat over PopTot.",
        }
        yield from (f"{self.counts[kind]:,} {text}" for kind, text in said.items() if self.counts[kind])
        if self.skipped:
            yield f"{len(self.skipped):,} of its rows cannot be used.{describe(sorted(self.skipped))}"
        if not self.coverage.in_fractions and (columns := self.coverage.like_fractions):
            yield f"coverage is read as percent, so none is above 1% in {', '.join(columns)}. Are those fractions?"
        if self.series:
            yield from notes_on_unread_years(self.table)
