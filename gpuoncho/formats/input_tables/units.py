"""A table of units: districts, each with a population, a baseline prevalence and coverage by year."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpuoncho.errors import InputError
from gpuoncho.formats.input_tables.histories import HIGHEST_FRACTION, MAX_ROUNDS_A_YEAR
from gpuoncho.formats.input_tables.year_columns import (
    coverage_columns,
    month_of_column,
    notes_on_unread_years,
    rounds_in,
    year_column,
)
from gpuoncho.formats.table_reading import spellings
from gpuoncho.formats.table_reading.frames import TableSource, same_table
from gpuoncho.formats.table_reading.ignored_columns import account_for_columns, listed
from gpuoncho.formats.table_reading.reader import Layout, Row, Table, read_table
from gpuoncho.formats.table_reading.shares import Shares
from gpuoncho.formats.table_reading.skipped import Skipped, describe
from gpuoncho.formats.table_reading.spellings import Names, name_key

BASELINE = ("mf_prevalence", "lower", "upper")
LAYOUT = Layout(
    required=("unit", "mf_prevalence"),
    optional=("name", "region", "country", "population", "lower", "upper", "latitude", "longitude", "rounds"),
    text=("unit", "name", "region", "country"),
    shares=BASELINE,
    aliases={
        "unit": ("iu_code", "code", "iu_id", "iu", "district"),
        "name": ("iu_name", "unit_name", "district_name"),
        "region": ("state", "province", "admin1", "area"),
        "country": ("admin0iso3", "iso3", "admin0"),
        "population": ("pop", "people", "total_population"),
        "mf_prevalence": ("prevalence", "baseline", "baseline_prevalence"),
        "lower": ("mf_prevalence_lower", "lower_limit"),
        "upper": ("mf_prevalence_upper", "upper_limit"),
        "latitude": ("lat",),
        "longitude": ("lon", "long", "lng"),
        "rounds": ("rounds_per_year",),
    },
    series=year_column,
)
MAX_UNITS = 100_000
LONGEST_TEXT = 200


class Unit(NamedTuple):
    code: str
    name: str
    region: str
    country: str
    population: float | None
    mf_prevalence: float
    lower: float
    upper: float
    first_year: int
    coverage: Sequence[float]  # of everyone, in each year from the first; 0 is no round
    latitude: float | None = None
    longitude: float | None = None
    # For years with several rounds, or with months of their own, in place of `coverage`: each year, month and coverage.
    by_round: Sequence[tuple[int, int | None, float]] = ()

    def rounds(self, usual_month: int | None) -> dict[int, list[tuple[int | None, float]]]:
        """Each year's, with their months from 0. Those with no month of their own are evenly spaced from the usual."""
        years: dict[int, list[tuple[int | None, float]]] = {}
        for year, month, share in self.by_round:
            years.setdefault(year, []).append((month, share))
        for year, own in years.items():
            spaced = (None if usual_month is None else (usual_month + 12 * n // len(own)) % 12 for n in range(len(own)))
            years[year] = [
                (usual if month is None else month, share) for usual, (month, share) in zip(spaced, own, strict=True)
            ]
        yearly = {year: [(usual_month, share)] for year, share in enumerate(self.coverage, self.first_year)}
        return {year: [each for each in own if each[1]] for year, own in (yearly | years).items()}


class Rules(NamedTuple):
    above_100: str = "cap"
    blank_years: str = "no_round"
    repeated_codes: str = "first"
    most_coverage: float = 1


def read_units(path: TableSource, rules: Rules, histories: Sequence[TableSource] = ()) -> tuple[list[Unit], list[str]]:
    """Returns the units, and a sentence for each rule that had to be applied. Reports repeat those, so no path.

    If it is one of those `histories` too, its coverage is left for them to read.
    """
    is_history = any(same_table(path, each) for each in histories)
    reader = _Reader(read_table(path, [LAYOUT]), rules, bool(histories), is_history)
    account_for_columns(reader.table)
    return reader.units(), [f"{path.name}: {note}" for note in reader.notes()]


class _Reader:
    def __init__(self, table: Table, rules: Rules, has_history: bool, is_history: bool) -> None:
        if len(table.rows) > MAX_UNITS:
            raise InputError(f"{table.path}: has {len(table.rows):,} rows, over the limit of {MAX_UNITS:,}. Split it.")
        self.table, self.rules, self.has_history = table, rules, has_history
        self.counts: Counter[str] = Counter()
        self.skipped, self.regions, self.countries = list(table.set_aside), Names(), Names()
        self.years, self.repeated = [] if is_history else coverage_columns(table), list[str]()
        self.baseline, self.coverage = Shares(table, BASELINE, 1), Shares(table, self.years, HIGHEST_FRACTION)
        self._check_scales()
        self.has_rounds = bool(self.years) and "rounds" in table.columns and self._are_rounds_a_year()

    def _are_rounds_a_year(self) -> bool:
        """A column that is called only `rounds` may count all that a unit has had."""
        counts = {spellings.as_code(row.text("rounds")) for row in self.table.rows}
        return "year" in self.table.titles["rounds"].casefold() or counts <= {"", "0", "1", "2", "3", "4"}

    def _check_scales(self) -> None:
        fix = "Write both in one way, or put % after each percentage."
        if "mf_prevalence" in self.baseline.like_fractions and "lower" in self.baseline.like_percent:
            raise InputError(f"{self.table.path}: mf_prevalence is in fractions, but lower is in percent. {fix}")
        if self.coverage.in_fractions and (years := self.coverage.like_percent):
            raise InputError(f"{self.table.path}: most coverage is in fractions, but {years[0]} is in percent. {fix}")

    def units(self) -> list[Unit]:
        found: dict[str, Unit] = {}
        for row, code in zip(self.table.rows, self._codes(), strict=True):
            if not code or not row.text("mf_prevalence"):
                self.skipped.append(Skipped(row.number, code, "no prevalence" if code else "no unit code"))
                continue
            if len(code) > LONGEST_TEXT - 20:
                raise row.error("unit", f"must be at most {LONGEST_TEXT - 20} characters long.")
            if code.casefold() in found:
                self.counts["repeated"] += 1
                self.repeated.append(f"{code} (row {row.number})")
                if self.rules.repeated_codes == "refuse":
                    raise row.error("unit", "an earlier row has that code. Remove one, or change units.repeated_codes.")
                if self.rules.repeated_codes == "first":
                    continue
                if self.rules.repeated_codes == "all":
                    code = f"{code} (row {row.number})"
            found[code.casefold()] = self._unit(row, code)
        if not found:
            raise InputError(f"{self.table.path}: has no row with both a unit code and a prevalence. Fill them in.")
        return list(found.values())

    def _codes(self) -> list[str]:
        """A name that stands in two regions or countries is two units, and each is given its own. A code is not."""
        homes: dict[str, set[tuple[str, ...]]] = {}
        labels = [(row.text("unit"), row.text("region"), row.text("country")) for row in self.table.rows]
        for code, *home in labels:
            homes.setdefault(code.casefold(), set()).update([tuple(map(name_key, home))] if any(home) else [])
        return [
            f"{code} ({', '.join(filter(None, home))})"
            if code and not re.search(r"\d{3}", code) and any(home) and len(homes[code.casefold()]) > 1
            else code
            for code, *home in labels
        ]

    def _unit(self, row: Row, code: str) -> Unit:
        shares = {column: self.baseline.read(row, column) for column in BASELINE}
        for column, share in shares.items():
            if share is not None and share > 1:
                form = "as fractions, up to 1" if self.baseline.in_fractions else "in percent, up to 100"
                raise row.error(column, f"this table gives prevalence {form}. Correct it.")
        prevalence = shares["mf_prevalence"] or 0.0
        lower, upper = (prevalence if (share := shares[end]) is None else share for end in ("lower", "upper"))
        if lower > upper:
            raise row.error("lower", f"must not be above upper, which is {upper:g}.")
        self.counts["no limits"] += shares["lower"] is None or shares["upper"] is None
        self.counts["outside limits"] += not lower <= prevalence <= upper
        population = row.value("population", 0, 2_000_000_000)
        if population is None and "population" in self.table.columns:
            raise row.error("population", "every unit needs one, as summaries are weighted by it.")
        iso3 = re.match(r"[A-Z]{3}(?=[\dX]{4})", code)
        country = row.text("country") or (iso3[0] if iso3 else "")
        names = (
            text[:LONGEST_TEXT]
            for text in (row.text("name"), self.regions(row.text("region")), self.countries(country))
        )
        point = row.value("latitude", -90, 90), row.value("longitude", -180, 180)
        first_year, coverage, by_round = self._history(row)
        return Unit(code, *names, population, prevalence, lower, upper, first_year, coverage, *point, by_round)  # type: ignore[call-arg, arg-type]

    def _reports(self, row: Row) -> dict[int, list[tuple[int | None, float]]]:
        """Each year's rounds, with any month from 0."""
        reported: dict[int, list[tuple[int | None, float]]] = {}
        rounds = int(row.value("rounds", 0, MAX_ROUNDS_A_YEAR, whole=True) or 1) if self.has_rounds else 1
        for column in rounds_in(row, self.years):
            share = self.coverage.read(row, column)
            if share is not None and share > 1:
                self.counts["above"] += 1
                if self.rules.above_100 == "refuse":
                    raise row.error(column, "coverage cannot exceed 100%. Correct it, or change units.above_100.")
                share = 1 if self.rules.above_100 == "cap" else None
            if share is not None:
                own = [(month_of_column(column), min(share, self.rules.most_coverage))]
                reported.setdefault(int(column[:4]), []).extend(own * (1 if column[4:] else rounds))
        return reported

    def _history(self, row: Row) -> tuple[int, tuple[float, ...], tuple[tuple[int, int | None, float], ...]]:
        reported = self._reports(row)
        first = min((year for year, rounds in reported.items() if any(share for _, share in rounds)), default=None)
        if first is None:
            return 0, (), ()
        coverage, by_round, rounds = [], list[tuple[int, int | None, float]](), reported[first]
        for year in range(first, int(self.years[-1][:4]) + 1):
            if year not in reported:
                self.counts["blank"] += 1
                if self.rules.blank_years == "refuse":
                    raise row.error(str(year), "treatment had begun. Fill it in, or change units.blank_years.")
            rounds = reported.get(year, rounds if self.rules.blank_years == "carry" else [(None, 0)])
            is_plain = len(rounds) == 1 and rounds[0][0] is None
            coverage.append(rounds[0][1] if is_plain else 0)
            by_round += [] if is_plain else [(year, *each) for each in rounds]
        return first, tuple(coverage), tuple(by_round)

    def notes(self) -> list[str]:
        rules = self.rules
        above = {"cap": f"count as {rules.most_coverage:.0%}", "blank": "count as blank"}.get(rules.above_100)
        blank = {"no_round": "count as no round", "carry": "repeat the year before"}.get(rules.blank_years)
        repeated = {"first": "are left out", "last": "replace the earlier row", "all": "are units of their own"}
        said = {
            "above": f"coverage cells above 100% {above} (units.above_100).",
            "blank": f"blank years after a unit's first round {blank} (units.blank_years).",
            "repeated": f"rows that repeat a unit code {repeated.get(rules.repeated_codes)} (units.repeated_codes): "
            f"{listed(self.repeated, 10)}.",
            "no limits": "of its units had no lower or upper limit, so prevalence is taken as certain on that side.",
            "outside limits": "of its units had a prevalence outside the limits. It is kept, with the limits' width.",
        }
        notes = [f"{self.counts[kind]:,} {text}" for kind, text in said.items() if self.counts[kind]]
        if self.skipped:
            notes.append(f"{len(self.skipped):,} of its rows cannot be used.{describe(self.skipped)}")
        if self.coverage.in_fractions:
            notes.append(f"most coverage is under {HIGHEST_FRACTION}, so it is read as fractions, not percent.")
        elif years := self.coverage.like_fractions:
            notes.append(
                f"coverage is read as percent, so none is above 1% in {', '.join(years)}. Are those fractions?"
            )
        if self.years and spellings.folded(self.table.titles.get("rounds", "")) == "rounds":
            taken = "is read as the rounds in each year" if self.has_rounds else "is ignored, as it seems to be a total"
            notes.append(f"the column rounds {taken}. If it gives rounds per year, name it rounds_per_year.")
        if not self.has_history or self.years:
            notes += notes_on_unread_years(self.table)
        if "population" not in self.table.columns:
            notes.append("has no population column, so each unit counts as one village.")
        if not (self.years or self.has_history):
            notes.append("has no columns of coverage, headed by a year, so no unit has a history.")
        return notes
