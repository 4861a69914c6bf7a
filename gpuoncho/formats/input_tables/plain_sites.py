"""Tells which rows of a plain table of surveys are one site."""

from collections import defaultdict
from dataclasses import replace

from gpuoncho.errors import InputError, warn
from gpuoncho.formats.input_tables.sites import Survey, km_between
from gpuoncho.formats.table_reading.ignored_columns import listed
from gpuoncho.formats.table_reading.reader import Table
from gpuoncho.formats.table_reading.spellings import as_code, folded, name_key

SAME_PLACE_KM = 16  # which allows for coordinates that were rounded to a tenth of a degree
MAX_NAMESAKES = 200


def sorted_into_sites(table: Table, surveys: list[Survey]) -> list[Survey]:
    """A name is one site, whatever its letter case, unless its rows differ in district or code, or lie far apart."""
    rows, namesakes = {row.number: row for row in table.rows}, defaultdict(list)
    for survey in surveys:
        namesakes[name_key(survey.site)].append(survey)
    found, parted = [], []
    # A column of identifiers that never repeats one, though names do repeat, numbers the rows.
    codes = [row.text("site_code") for row in table.rows]
    labels_read = ("country",) if len(set(codes)) == len(codes) >= 2 * len(namesakes) > 2 else ("country", "site_code")
    for same in namesakes.values():
        homes = [
            (
                each.district,
                each.region,
                each.district_code,
                *(as_code(rows[each.row].text(name)) for name in labels_read),
            )
            for each in same
        ]
        differ = [len({folded(label) for label in labels if label}) > 1 for labels in zip(*homes, strict=True)]
        by_name: dict[str, tuple[str, list[Survey]]] = {}
        for survey, home in zip(same, homes, strict=True):
            apart = ", ".join(
                dict.fromkeys(label for label, counts in zip(home, differ, strict=True) if label and counts)
            )
            by_name.setdefault(name_key(apart), (f"{same[0].site} ({apart})" if apart else same[0].site, []))[1].append(
                survey
            )
        for name, own in by_name.values():
            places = _by_place(table, own)
            names = [f"{name} ({_point(each[0])})" for each in places] if places[1:] else [name]
            found += [replace(each, site=site) for site, place in zip(names, places, strict=True) for each in place]
            parted += names if places[1:] or (len(by_name) > 1 and not any(differ[:3])) else []
    if parted:
        warn(
            f"{table.title}: rows of one name with another code or country, or over {SAME_PLACE_KM} km away, are "
            f"sites of their own: {listed(parted, 10)}."
        )
    return sorted(found, key=lambda each: each.row)


def _point(survey: Survey) -> str:
    ends = ((survey.latitude, "NS"), (survey.longitude, "EW"))
    return " ".join(f"{abs(degrees):g}°{sides[degrees < 0]}" for degrees, sides in ends if degrees is not None)


def _by_place(table: Table, surveys: list[Survey]) -> list[list[Survey]]:
    places: list[list[Survey]] = []
    unplaced = [each for each in surveys if not _point(each)]
    for survey in sorted(filter(_point, surveys), key=lambda each: (each.latitude or 0, each.longitude or 0)):
        near = next((each for each in reversed(places) if (km_between(survey, each[0]) or 0) <= SAME_PLACE_KM), None)
        if near:
            near.append(survey)
        elif len(places) < MAX_NAMESAKES:
            places.append([survey])
        else:
            raise InputError(
                f"{table.title}: {survey.site!r} is in over {MAX_NAMESAKES} places. Give each site a name."
            )
    if unplaced and places[1:]:
        raise InputError(
            f"{table.title}: row {unplaced[0].row}: {unplaced[0].site!r} has no coordinates, but there is one at "
            f"{_point(places[0][0])} and another at {_point(places[1][0])}. Add coordinates or a district."
        )
    return places if places[1:] else [surveys]
