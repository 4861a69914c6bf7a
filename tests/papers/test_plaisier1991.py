import json
import math

import numpy as np
import pandas as pd
import pytest
import yardstick
from helpers import ROOT, assert_mean
from scipy import stats

import gpuoncho
from gpuoncho.formats.input_tables.snip_counts import CLASS_BOUNDS, class_of
from gpuoncho.papers.plaisier1991 import grid, scores

SHIPPED = ROOT / "scenarios" / "data" / "simulated-villages.csv"
COARSE = {"means": [7, 8.5, 10, 11.5], "p95s": [10.5, 12, 13.5, 15, 16.5], "people": 10_000}
TINY = {"means": [9, 10], "p95s": [13.5], "people": 1000, "exponential": False}
TINY_OPTIONS = ["--means", "9,10", "--p95s", "13:14:0.5", "--people", 1000]
pytestmark = pytest.mark.filterwarnings("ignore:.*rows cannot be used")


def closed_villages(**changes):
    """Whole villages with feedback through flies, which the fit's own simulation does without."""
    base = {"transmission.annual_biting_rate": 20000, "run.burn_in_years": 80, "survey.at": [0, 5, 7, 10, 12, 14]}
    return gpuoncho.run(
        gpuoncho.load("folonzo", base | {key.replace("__", "."): value for key, value in changes.items()})
    )


def test_the_grid_is_the_papers_without_impossible_pairs():
    points = grid.weibull_grid(grid.PAPER_MEANS, grid.PAPER_P95S, offset_years=4)
    spans = pd.DataFrame(points).groupby("mean_years").p95_years.agg(["min", "max"])
    assert spans.to_numpy().tolist() == [[9, 12.5], [9, 15.5], [9.5, 18.5], [10.5, 20], [11.5, 20], [12.5, 20]]


def test_plaisier_1991_appendix_scores_combine_by_the_erlang_tail():
    p = [0.5, 0.02, 0.3]
    assert math.exp(scores.combined(np.log(p))) == pytest.approx(stats.combine_pvalues(p).pvalue)
    assert scores.combined([math.log(0.2)]) == pytest.approx(math.log(0.2))
    assert -2000 < scores.combined([-600, -600]) < -1000


def test_sparse_classes_are_merged_before_the_chi_squared():
    expected = np.array([1, 9, 6, 2, 2, 3, 1, 0, 0, 0, 0.0])
    observed = np.array([0, 12, 3, 4, 1, 1, 2, 0, 0, 1, 0])
    assert scores.merged_starts(expected) == [0, 2, 4]
    assert math.exp(scores.log_score(observed, expected / 24)) == pytest.approx(
        stats.chisquare([12, 7, 5], [10, 8, 6]).pvalue
    )


@pytest.mark.parametrize("shares", [[0.3, 0.1, 0.1, 0.2, 0.2, 0.09, 0.01], [0.94, 0.03, 0.02, 0.01]])
def test_a_true_model_scores_a_half_on_average_even_when_nearly_all_are_negative(shares):
    counts = np.random.default_rng(1).multinomial(60, shares, 1000)
    assert_mean([math.exp(scores.log_score(each, np.array(shares))) for each in counts], 0.5)


def test_a_survey_that_the_model_has_all_negative_still_counts_against_it():
    assert scores.log_score(np.array([15, 10, 5]), np.array([0.98, 0.01, 0.01])) < -20


def test_the_shipped_data_are_simulated_and_have_the_papers_design():
    assert SHIPPED.read_text().startswith("Simulated data")
    villages = pd.read_csv(SHIPPED, skiprows=1).groupby("village")
    for name, size in {"Tiercoura": 31, "Folonzo": 48, "Sarba-Baforo": 76, "Loaba": 19}.items():
        surveys = villages.get_group(f"Simulated {name}").groupby("year").size()
        assert surveys.to_dict() == dict.fromkeys(gpuoncho.load(name.lower()).survey.at, size)


def test_a_known_lifespan_biting_rate_and_shape_are_recovered_and_the_exponential_rejected():
    truth = {
        "worms__lifespan_mean_years": 8.5,
        "worms__lifespan_p95_years": 12,
        "transmission__annual_biting_rate": 24000,
    }
    results = closed_villages(**truth, population__people=2000, run__replicates=2, survey__individuals=True)
    results.to_csv("people.csv", "individuals")
    fit = gpuoncho.fit_lifespan("people.csv", **COARSE)
    assert (fit.mean_years.best, fit.p95_years.best) == (8.5, 12)
    assert fit.to_dict()["exponential"]["rejected"]
    for village in fit.to_dict()["villages"]:
        assert village["annual_biting_rate"] == pytest.approx(24000, rel=0.1)
        assert 2.5 < village["exposure_shape"] < 5


def test_a_truly_exponential_lifespan_is_not_rejected():
    worms = {"lifespan_mean_years": 6, "lifespan_shape": 1, "lifespan_offset_years": 0}
    changes = {"worms": worms, "transmission__annual_biting_rate": 35000, "survey__individuals": True}
    closed_villages(**changes, run__replicates=3).to_csv("people.csv", "individuals")
    rival = gpuoncho.fit_lifespan("people.csv", **TINY | {"exponential": True, "people": 8000}).to_dict()["exponential"]
    assert (rival["mean_years"], rival["rejected"]) == (6, False)


@pytest.mark.slow
@pytest.mark.skipif(not yardstick.PROGRAM.exists(), reason="the yardstick is not beside this checkout")
def test_a_lifespan_is_recovered_from_another_programs_data():
    changes = {"preset": "plaisier1991", "transmission.annual_biting_rate": 20000, "vector_control.0.years": 14}
    scenario = gpuoncho.load(yardstick.BASE, changes | {"run": {"years": 14, "replicates": 6, "burn_in_years": 60}})
    yardstick.run(scenario, individuals=1)[0].query("year in (1, 10, 12, 14)").to_csv("people.csv", index=False)
    fit = gpuoncho.fit_lifespan("people.csv", exponential=False, **COARSE)
    assert (fit.mean_years.best, fit.p95_years.best) == (10, 13.5)


def test_prevalence_alone_covers_a_known_lifespan_in_villages_that_differ():
    rng, villages = np.random.default_rng(1), []
    for number in range(16):
        delay = int(rng.integers(-12, 13))
        changes = {
            "run": {"start": -1, "years": 15, "seed": number, "replicates": 1},
            "vector_control": [{"start": delay / 12}],
            "transmission__annual_biting_rate": rng.uniform(15000, 30000),
            "exposure__individual_shape": rng.uniform(2, 5),
        }
        villages.append(
            closed_villages(**changes).to_pandas().assign(site=f"V{number}", year=lambda rows: rows.year + 1976)
        )
    pd.concat(villages).to_csv("prevalence.csv", index=False)
    fit = gpuoncho.fit_lifespan("prevalence.csv", control_start=1976, **COARSE)
    assert fit.mean_years.lower <= 10 <= fit.mean_years.upper
    assert fit.p95_years.lower <= 13.5 <= fit.p95_years.upper
    assert (fit.to_pandas().combined_score > 0.1).mean() < 0.25
    assert fit.to_dict()["control_start_sd_years"] in (0.5, 1)
    with pytest.raises(gpuoncho.InputError, match=r"row 2 is in year 1976 of control.*--control-start"):
        gpuoncho.fit_lifespan("prevalence.csv", **TINY)


def test_from_prevalence_a_village_where_control_failed_or_that_had_no_infection_is_named(folder):
    rows = ["Good,0,200,150", "Good,11,200,60", "Failed,0,200,140", "Failed,18,200,140", "Clean,0,99,0", "Clean,9,99,0"]
    (folder / "sites.csv").write_text("\n".join(["site,year,examined,positive", *rows, "Good,20,200,0"]))
    fit = gpuoncho.fit_lifespan("sites.csv", leave_out=["Failed"], fit_until=18, **TINY)
    assert {each["village"]: each["mean_years"]["lower"] is None for each in fit.to_dict()["villages"]} == {
        "Failed": True,
        "Good": False,
    }
    assert [row.reason[:6] for row in fit.skipped] == ["nobody", "nobody", "after "]
    assert "one possible 95th percentile" in str(fit)
    assert "No lifespan fits" not in str(fit)
    good = (f"Good {n},{survey}" for n in range(12) for survey in ("0,200,150", "11,200,30"))
    risen = ["Risen,0,200,150", "Risen,3,200,70", "Risen,6,200,120"]
    (folder / "more.csv").write_text("\n".join(["site,year,examined,positive", *good, *risen]))
    assert "No lifespan fits Risen, but it still counts" in str(gpuoncho.fit_lifespan("more.csv", **TINY))


def test_counts_for_each_class_score_as_the_people_do():
    people = pd.read_csv(SHIPPED, skiprows=1)
    people["mf_class"] = np.array(CLASS_BOUNDS)[class_of(people.mf_per_snip)]
    people.value_counts(["village", "year", "mf_class"]).to_csv("classes.csv")
    by_class, by_person = (gpuoncho.fit_lifespan(data, **TINY) for data in ("classes.csv", SHIPPED))
    assert by_class.to_pandas().equals(by_person.to_pandas())


def test_a_points_score_does_not_depend_on_the_back_end_or_the_threads(backend, monkeypatch):
    monkeypatch.setattr("gpuoncho.papers.plaisier1991.response.PEOPLE_AT_ONCE", 100)
    small = TINY | {"people": 200, "sites": ["Simulated Loaba"]}
    one, other = (
        gpuoncho.fit_lifespan(SHIPPED, backend=name, threads=n, **small) for name, n in (("cpu", 1), (backend, 2))
    )
    assert one.to_pandas().equals(other.to_pandas())


def test_the_biology_is_plaisier_1991_unless_a_scenario_is_given():
    assert gpuoncho.fit_lifespan(SHIPPED, **TINY).to_dict()["scenario"]["preset"] == "plaisier1991"
    other = gpuoncho.fit_lifespan(SHIPPED, {"preset": "onchosim"}, **TINY)
    assert not other.to_pandas().score.equals(gpuoncho.fit_lifespan(SHIPPED, **TINY).to_pandas().score)


def test_an_edge_and_a_failure_to_fit_are_said_and_a_village_can_be_left_out():
    people = pd.read_csv(SHIPPED, skiprows=1)
    people.loc[people.village.str.contains("Loaba"), "mf_per_snip"] = 40  # control failed there
    people.to_csv("failed.csv", index=False)
    small = TINY | {"means": [10, 11, 12], "people": 5000}
    nothing = gpuoncho.fit_lifespan("failed.csv", **small)
    assert nothing.mean_years[1:] == nothing.p95_years[1:] == (None, None)
    assert "Nothing fits" in str(nothing)
    rest = gpuoncho.fit_lifespan("failed.csv", leave_out=["simulated loaba"], **small)
    assert rest.mean_years.best == rest.mean_years.lower == 10
    assert "Simulated Loaba (left out)" in str(rest)
    assert "The best mean is on the grid's edge" in str(rest)


@pytest.mark.parametrize("data", ["simulated-villages", "prevalence.csv"])
def test_the_command_writes_json_and_a_plot(data, cli, folder):
    (folder / "prevalence.csv").write_text("site,year,examined,positive\n$a$$,0,200,150\n$a$$,11,200,40\n=b,0,99,9\n")
    result = cli("fit", "lifespan", data, *TINY_OPTIONS, "--json", "-", "--plot", "fit.png", "--skipped", "skipped.csv")
    found = json.loads(result.stdout)
    good = [point for point in found["grid"] if point["score"] > 0.1]
    for axis in ("mean_years", "p95_years"):
        best, values = max(good, key=lambda point: point["score"])[axis], [point[axis] for point in good]
        assert found[axis] == {"best": best, "lower": min(values), "upper": max(values)}
    assert "Combined" in result.stderr
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("skipped.csv").site.tolist() == (["'=b"] if data == "prevalence.csv" else [])


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("missing.csv", "missing.csv: cannot be read"),
        ("simulated-villages --means 7-12", "FIRST:LAST:STEP"),
        ("simulated-villages --means 7:12:0", "FIRST:LAST:STEP"),
        ("simulated-villages --means nan", "list of years"),
        ("simulated-villages --means 12 --p95s 9", "no Weibull"),
        ("simulated-villages --leave-out Loba", "The nearest: Simulated Loaba"),
        ("simulated-villages --north-of 9", "no district or latitude"),
        ("simulated-villages --fit-until 9", "no survey after the first from year 10"),
        ("simulated-villages --control-start soon", "must be a date"),
        ("simulated-villages --set transmission.annual_biting_rate=9000", "what is fitted"),
        ("simulated-villages --people 0", "people is 0"),
        ("simulated-villages --json nowhere/fit.json", "no folder"),
    ],
)
def test_bad_input_is_status_2_before_any_work(arguments, phrase, cli, no_simulation):
    result = cli("fit", "lifespan", *arguments.split())
    assert result.exit_code == 2
    assert phrase in result.stderr


FEW = {"means": [8, 10], "p95s": [13.5], "exponential": False, "people": 3000, "backend": "cpu"}


def test_trends_and_histograms_set_every_villages_data_beside_the_fit(cli, folder):
    fit = gpuoncho.fit_lifespan("simulated-villages", None, {"worms.prepatent_months": 9}, **FEW)
    trends, counts = fit.to_pandas("trends"), fit.to_pandas("histograms")
    sums = counts.groupby(["village", "year"], sort=False)[["count", "fitted_count"]].sum()
    np.testing.assert_allclose(sums, np.column_stack([trends.examined] * 2))
    assert (trends.village.nunique(), *counts.assumptions.unique()) == (4, "worms.prepatent_months is 9")
    assert (trends.cmfl_lower <= trends.cmfl).all()
    assert trends.fitted_mf_prevalence.between(trends.mf_prevalence_lower, trends.mf_prevalence_upper).mean() > 0.7
    for table in ("grid", "trends", "histograms"):
        assert "prepatent_months is 9" in " ".join(fit.plot(f"{table}.png", table=table).get_suptitle().split())
    fit.to_json("changed.json")
    gpuoncho.report([gpuoncho.fit_lifespan("simulated-villages", **FEW), "changed.json"], "fits.html")
    assert "worms.prepatent_months is 9" in (folder / "fits.html").read_text(encoding="utf-8")


def test_control_that_began_early_or_was_broken_changes_that_village_alone():
    own = [
        {"name": "Simulated Loaba", "vector_control": [{"start": -2}]},
        {"name": "Simulated Folonzo", "reinvasion": [{"years": 4, "atp": 300}]},
    ]
    grid = FEW | {"means": [10]}
    usual, changed = (
        gpuoncho.fit_lifespan("simulated-villages", None, each, **grid) for each in ({}, {"village": own})
    )
    before, after = (
        each.to_pandas("trends").groupby("village").fitted_mf_prevalence.last() for each in (usual, changed)
    )
    late = after - before
    assert (late["Simulated Loaba"] < -0.02, late["Simulated Folonzo"] > 0.02) == (True, True)
    assert abs(late["Simulated Tiercoura"]) < 0.02
    assert "in Simulated Loaba, control stops 100% of transmission from year -2 on" in str(changed)


@pytest.mark.slow
@pytest.mark.parametrize("with_classes", [True, False])
def test_told_of_incomplete_control_the_fit_follows_a_closed_village(with_classes):
    incomplete = {"vector_control.0.efficacy": 0.8}
    large = {"population.people": 3000, "run.replicates": 1, "transmission.annual_biting_rate": 20000}
    results = gpuoncho.run("folonzo", "cpu", overrides=incomplete | large | {"survey.individuals": True})
    data = results.to_pandas("individuals" if with_classes else "surveys")
    grid = FEW | {"means": [10], "p95s": [13.7], "people": 20_000}
    told, untold = (
        gpuoncho.fit_lifespan(data, None, each, **grid).to_pandas("trends").iloc[-1] for each in (incomplete, {})
    )
    error = np.sqrt(told.mf_prevalence * (1 - told.mf_prevalence) / told.examined)
    assert (
        abs(told.fitted_mf_prevalence - told.mf_prevalence)
        < 4 * error
        < untold.mf_prevalence - untold.fitted_mf_prevalence
    )


@pytest.mark.parametrize(
    ("changes", "warning", "assumed"),
    [
        (
            {"run.start": 1970, "reinvasion": [{"start": 1978, "years": 1, "atp": 9}]},
            "far from",
            "ATP of 9 from year 8",
        ),
        ({"village": [{"name": "Simulated Loaba", "vector_control": [{"start": -2, "years": 2}]}]}, None, "year 0 on"),
        ({"village": [{"name": "Elsewhere", "vector_control": [{}]}]}, "are not used", "none"),
        ({"vector_control": [{"start": 10}]}, "no vector control in much", "from year 10 on"),
    ],
)
def test_assumptions_that_may_be_slips_are_named(changes, warning, assumed, recwarn):
    fit = gpuoncho.fit_lifespan("simulated-villages", None, changes, **FEW | {"means": [10], "people": 1000})
    assert assumed in fit.to_pandas().assumptions[0]
    assert any(warning in str(each.message) for each in recwarn) if warning else not recwarn.list
