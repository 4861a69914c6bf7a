"""Prevalence surveys: a plain table of sites, or a WHO ESPEN site-level export."""

from dataclasses import replace

from gpuoncho.errors import warn
from gpuoncho.formats.input_tables import espen, plain_sites, survey_parts
from gpuoncho.formats.input_tables.sites import Survey
from gpuoncho.formats.table_reading import row_kinds, spellings
from gpuoncho.formats.table_reading.ignored_columns import account_for_columns
from gpuoncho.formats.table_reading.reader import DATE_HEADERS, Layout, Row, Table
from gpuoncho.formats.table_reading.row_kinds import SKIN_SNIP
from gpuoncho.formats.table_reading.skipped import Skipped

PLAIN = Layout(
    required=("site", "year", "examined", "positive"),
    optional=(
        *("cmfl", "month", "date", "diagnostic", "min_age", "max_age", "age_to"),
        *("district", "code", "region", "country", "site_code", "latitude", "longitude"),
    ),
    text=("site", "district", "code", "region", "country", "site_code", "diagnostic"),
    aliases={
        "site": ("village", "replicate", "community", "district", "unit"),
        **dict.fromkeys(("year", "date"), DATE_HEADERS),
        "month": ("mois", "mes"),
        "site_code": ("site_id", "village_id", "village_code", "community_id", "community_code"),
        "latitude": ("lat", "gps_n", "gps_lat"),
        "longitude": ("lon", "long", "lng", "gps_e", "gps_lon"),
        "code": ("unit", "iu_code"),
        "region": ("state", "province"),
        "diagnostic": ("method", "test"),
        "min_age": ("age_start", "age_min", "age_from", "lower_age", "idade_min", "edad_min"),
        "max_age": ("age_end", "age_max", "upper_age", "idade_max", "edad_max"),
    },
    summed=("examined", "positive"),
    allows_short_rows=True,
    known_by_values={"diagnostic": row_kinds.are_diagnostics, "age_group": row_kinds.are_age_ranges},
)
ESPEN_COLUMNS = {
    "site": "LocationName",
    "year": "SurveyYear",
    "examined": "Examined",
    "positive": "Positive",
    "diagnostic": "Method_2",
    "month": "SurveyMonth",
    "cmfl": "CMFL",
    "latitude": "Latitude",
    "longitude": "Longitude",
    "district": "IU_NAME",
    "code": "IU_ID",
    "region": "ADMIN1_NAME",
    "min_age": "Age_start",
    "max_age": "Age_end",
}
ESPEN = Layout(
    required=tuple(ESPEN_COLUMNS.values())[:5],
    optional=(*tuple(ESPEN_COLUMNS.values())[5:], "ADMIN2_NAME"),
    text=("LocationName", "Method_2", "IU_NAME", "IU_ID", "ADMIN2_NAME", "ADMIN1_NAME"),
    allows_short_rows=True,
    is_export=True,
)
LAYOUTS = (PLAIN, ESPEN)
MID_YEAR, MAX_AGE_YEARS = 6, 150


def read_surveys(table: Table, snips_alone: bool = False) -> tuple[list[Survey], list[Skipped]]:
    """Each row of the file is in one list or the other. `snips_alone` is for a fit that reads no ages either."""
    found = [_survey(row, snips_alone) for row in table.rows]
    surveys, splits = [each for each in found if isinstance(each, Survey)], set[int]()
    if table.layout is ESPEN:
        surveys, copies = espen.sorted_into_sites(surveys)
    else:
        surveys = plain_sites.sorted_into_sites(table, _with_ages_that_meet(surveys))
        surveys, copies, splits = survey_parts.joined(table, surveys, pools_ages=snips_alone)
    account_for_columns(table, splits)
    if snips_alone and (ages := sorted({each.min_age_years for each in surveys if each.min_age_years is not None})):
        warn(
            f"{table.path}: surveys start at the ages {', '.join(f'{age:g}' for age in ages[:5])}, but every one is "
            "compared with the ages from survey.min_age_years up. Set that to match."
        )
    return surveys, sorted([each for each in found if isinstance(each, Skipped)] + copies + table.set_aside)


def _survey(row: Row, snips_alone: bool) -> Survey | Skipped:
    is_espen = row.table.layout is ESPEN
    column = ESPEN_COLUMNS if is_espen else {name: name for name in ESPEN_COLUMNS}
    site, method = row.text(column["site"]), row.text(column["diagnostic"])
    if row.text("date") and not _has_only_a_year(row):
        column = column | {"year": "date"}
    if not is_espen and row_kinds.names_two_diagnostics(method):
        raise row.error("diagnostic", "a row can be of only one. Give each its own row, and name it alone.")
    diagnostic = row_kinds.diagnostic_in(method) if is_espen or method else SKIN_SNIP
    if diagnostic is None or diagnostic == row_kinds.NOT_MODELLED or (snips_alone and diagnostic != SKIN_SNIP):
        return Skipped(row.number, site, f"a diagnostic that is not modelled ({method or 'none given'})")
    month, examined, positive = row.month(column["year"]), row.count(column["examined"]), row.count(column["positive"])
    if examined is not None and positive is not None and positive > examined:
        raise row.error(column["positive"], f"only {examined:,} were examined. Correct the row, or remove it.")
    if month is None:
        return Skipped(row.number, site, "no year")
    if not examined or positive is None:
        return Skipped(row.number, site, "no count")
    if not site:
        return Skipped(row.number, site, "no site")

    bare_year, named = row.is_bare_year(column["year"]), row.month_of_year(column["month"])
    if named is not None:
        if not (bare_year or month % 12 == named):
            raise row.error(column["month"], f"{column['year']} is {row.text(column['year'])!r}. Correct one of them.")
        month += named - month % 12
    elif is_espen and bare_year:
        month += MID_YEAR
    youngest, oldest = (row.value(column[name], 0, MAX_AGE_YEARS) for name in ("min_age", "max_age"))
    oldest = row.value("age_to", 0, MAX_AGE_YEARS) if oldest is None else oldest
    if (youngest, oldest) == (None, None):
        youngest, oldest = row_kinds.age_range(row.text("age_group")) or (None, None)
    if oldest is not None and oldest < (youngest or 0):
        name = "age_to" if row.text("age_to") else column["max_age"]
        raise row.error(name, f"must not be under {column['min_age']}, which is {youngest:g}.")
    district, region = (
        row.text(column["district"]) or row.text("ADMIN2_NAME"),
        row.text(column["region"]) or row.text("country"),
    )
    code = spellings.as_code(row.text(column["code"]))
    point = row.value(column["latitude"], -90, 90), row.value(column["longitude"], -180, 180)
    latitude, longitude = (None, None) if point == (0, 0) and not is_espen else point  # as a blank is often saved
    return Survey(
        row=row.number,
        site=site,
        month=month,
        month_given=named is not None or not bare_year,
        examined=examined,
        positive=positive,
        cmfl=row.value(column["cmfl"], 0, 10_000) if diagnostic == SKIN_SNIP else None,
        districts=tuple(filter(None, dict.fromkeys((district or code, row.text("ADMIN2_NAME"), region)))),
        latitude=latitude,
        longitude=longitude,
        name=site,
        district=district,
        district_code=code,
        region=region,
        diagnostic=diagnostic,
        min_age_years=youngest,
        below_age_years=None if oldest is None else oldest // 1 + 1,  # someone aged 9 is under 10
    )


def _has_only_a_year(row: Row) -> bool:
    """Beside a date whose day and month could be either way round."""
    months = spellings.date_readings(row.text("date"))
    is_unclear = row.table.date_order not in months and len({*months.values()}) > 1
    if found := is_unclear and row.text("year") not in ("", row.text("date")):
        warn(
            f"{row.table.title}: where a date's day and month could be either way round, the year column is used. "
            "Write them as 1990-03-15."
        )
    return found


def _with_ages_that_meet(surveys: list[Survey]) -> list[Survey]:
    """Where one survey's groups are written as 5-10 and 10-15, nobody aged 10 is in the first."""
    starts = {(each.site, each.month, each.diagnostic, each.min_age_years) for each in surveys}

    def meets_another(survey: Survey) -> bool:
        oldest = (survey.below_age_years or 0) - 1
        return oldest > (survey.min_age_years or 0) and (survey.site, survey.month, survey.diagnostic, oldest) in starts

    return [
        replace(each, below_age_years=(each.below_age_years or 0) - 1) if meets_another(each) else each
        for each in surveys
    ]
