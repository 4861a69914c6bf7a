"""Each layout of a history, and how histories are joined to surveys and units."""

from pathlib import Path

import pytest
from helpers import REAL_DATA

from gpuoncho import InputError
from gpuoncho.formats.input_tables.histories import read_histories
from gpuoncho.formats.input_tables.places import NO_HISTORY, NO_SURVEY, History
from gpuoncho.formats.input_tables.units import Rules, read_units
from gpuoncho.inference.forecast.inputs import read_records

DRUGS = ["ivermectin", "moxidectin"]
SURVEYS = "site,district,year,examined,positive\nOld Ferry,Ford,1999,100,60\nSandbank,Ford,1999,100,40\n"
ESPEN = "{}\nFord,F1,2001,1000,800,95,{}\nFord,F1,2002,1000,800,95,{}\n"


def saved(text, name="history.csv"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def coverages(text):
    [place], _ = read_histories(saved(text), DRUGS)
    return {year: [each.coverage for each in own] for year, own in History.of(place.years).rounds}


@pytest.mark.parametrize(
    "text",
    [
        "district,year,coverage\nFord,2001,0.65\nFord,2002,0.65\n",
        "District,2000,2001,2002\nFord,,65,65\n",
        "district,cov_2001,cov_2002\nFord,65%,65%\n",
        "LGA,start,stop,coverage\nFord,2001,2002,65\n",
        "State,LGA,RB_MDA_Start,RB_MDA_End\nNorth,Ford,2001,2002\n",
        ESPEN.format("IUs_NAME,IU_CODE,Year,PopTot,PopReq,Cov,EpiCov", 65, 65),
        ESPEN.format("iusName,iuCode,year,popTot,popReq,cov,epiCov", 65, 65),
    ],
)
def test_every_layout_gives_the_same_history(text):
    assert coverages(text) == {2001: [0.65], 2002: [0.65]}


@pytest.mark.parametrize(
    "text",
    [
        "district,2001 round 1,2001 round 2\nFord,60,70\n",
        "district,2001 round 1,2001 round 2,2001,2099\nFord,60,70,65,\n",
        "district,year,round,rounds,coverage\nFord,2001,1,2,60\nFord,2001,2,2,70\n",
        "district,year,round,coverage\nFord,2001,1,60\nFord,2001,2,70\n",
        "district,year,month,coverage\nFord,2001,March,60\nFord,2001,9,70\n",
    ],
)
def test_a_year_may_have_two_rounds(text):
    assert coverages(text) == {2001: [0.6, 0.7]}


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("district,start,stop,vector_control\nFord,1976,2002,yes\n", []),
        ("district,start,stop\nFord,2010-11,2012-03\n", [2010, 2011]),
        ("district,2011-12,2012-13\nFord,60,60\n", [2011, 2012]),
    ],
)
def test_no_round_is_invented_or_lost(text, years):
    assert list(coverages(text)) == years


def rounds_by_site(*histories, surveys=SURVEYS, units=()):
    files = [saved(text, f"history{number}.csv") for number, text in enumerate(histories)]
    records = read_records(saved(surveys, "surveys.csv"), files, units, DRUGS)
    return {site.name: len(site.history.rounds) for each in records.districts for site in each.sites}


def test_a_site_takes_no_rounds_that_were_not_its_own():
    district = "district,start,stop\nFord,2001,2010\nSandbank,1990,2010\n"
    assert rounds_by_site(district) == {"Old Ferry": 10, "Sandbank": 10}
    assert rounds_by_site(district, "site,start,stop\nSandbank,2003,2004\n")["Sandbank"] == 2
    assert rounds_by_site(district, "site,district,start,stop\nSandbank,Delta,2003,2004\n")["Sandbank"] == 10
    assert rounds_by_site(district, "site,year,vector_control\nSandbank,2003,yes\n")["Sandbank"] == 10


def test_districts_of_one_name_stay_apart():
    surveys = "district,region,year,examined,positive\nObi,Benue,1999,100,60\nObi,Nasarawa,1999,100,40\n"
    history = "district,region,start,stop\nObi,Benue,2001,2010\nObi,Nasarawa,2009,2010\n"
    assert rounds_by_site(history, surveys=surveys) == {"Obi (Benue)": 10, "Obi (Nasarawa)": 2}


def test_an_export_is_joined_by_its_state_or_its_number():
    export = "REGION,ADMIN1,IUs_NAME,IU_ID,IU_CODE,Year,EpiCov\nWestern Africa,North,Ford,36,NGA36,2001,65\n"
    for district in ("Ford,,North", "Spelt otherwise,36,North"):
        surveys = f"site,district,code,region,year,examined,positive\nSandbank,{district},1999,100,60\n"
        assert rounds_by_site(export, surveys=surveys) == {"Sandbank": 1}


def test_the_units_own_coverage_fills_the_years_that_a_history_lacks():
    path = saved("unit,mf_prevalence,2001,2002\nFord,0.5,60,60\n", "units.csv")
    units, _ = read_units(path, Rules(), [Path("history0.csv")])
    assert rounds_by_site("district,year,coverage\nFord,2002,0\nFord,2003,70\n", units=units)["Sandbank"] == 2


def test_what_had_to_be_assumed_is_said():
    _, notes = read_histories(saved("district,2001,2002,2003\nFord,145,,60\n"), DRUGS)
    assert [note.split(": 1 ")[1][:19] for note in notes] == ["reports of coverage", "blank years after a"]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("district,year,coverage\nFord,2001,60\nFord,2001,70\n", "row 3: gives 2001 for the same place as row 2"),
        ("district,year,coverage,drug\nFord,2001,60,aspirin\n", "row 2.*aspirin.*ivermectin, moxidectin"),
        ("district,start,stop\nFord,2005,2001\n", "row 2.*must not come before the start"),
        ("district,start,stop\nFord,2005,ongoing\n", "no row says when the record ends"),
        ("district,year,coverage\nFord,2001,-5\n", "row 2.*-5"),
        ("district,start,stop\nFord,2001,2145\n", "row 2.*2145.*give plans as the scenario's"),
        ("district,2001,2145\nFord,60,60\n", "2145, which is in the future"),
        ("district,year,coverage\nFord,201,50\n", "row 2.*a year from 1900"),
    ],
)
def test_a_bad_history_is_refused_with_its_place(text, phrase):
    with pytest.raises(InputError, match=f"history.csv.*{phrase}"):
        coverages(text)


def test_a_folder_of_yearly_exports_is_one_history():
    for year in (2001, 2002):
        saved(f"IUs_NAME,IU_CODE,Year,PopTot,EpiCov\nFORD,F1,{year},9000,65\n", f"exports/{year}.csv")
    [district] = read_records(saved(SURVEYS, "surveys.csv"), [Path("exports")], [], DRUGS).districts
    assert ([year for year, _ in district.history.rounds], district.population) == ([2001, 2002], 9000)


def test_a_site_has_its_districts_history_but_for_the_years_that_it_gives():
    files = [saved("district,start,stop\nFord,2001,2003\n"), saved("site,year,coverage\nSandbank,2002,0\n", "own.csv")]
    [district] = read_records(saved(SURVEYS, "surveys.csv"), files, [], DRUGS).districts
    years = {site.name: [year for year, _ in site.history.rounds] for site in district.sites}
    assert years == {"Old Ferry": [2001, 2002, 2003], "Sandbank": [2001, 2003]}


def test_places_that_lack_a_survey_or_a_history_are_named():
    surveys = saved(SURVEYS + "Spray,Falls,1999,100,90\n", "surveys.csv")
    records = read_records(surveys, [saved("district,start,stop\nFord,2001,2003\nPlain,2001,2003\n")], [], DRUGS)
    assert [each.name for each in records.districts] == ["Ford"]
    assert {(each.district, each.reason) for each in records.no_advice} == {("Falls", NO_HISTORY), ("Plain", NO_SURVEY)}


@pytest.mark.skipif(not REAL_DATA.exists(), reason="the real data are not here")
def test_nigerias_own_files_are_read():
    export, _ = read_histories(REAL_DATA / "programmes" / "data-NGA-Oncho-iu-2022.csv", DRUGS)
    start_and_stop, _ = read_histories(REAL_DATA / "programmes" / "nigeria-start-stop.csv", DRUGS)
    assert (len(export), len(start_and_stop)) == (774, 127)
