"""Faults that have reached the users of other disease simulators, a test each."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL_TOML, assert_mean, assert_same, on_host, people, run, scenario, worms_of
from pandas.testing import assert_frame_equal

import gpuoncho
from gpuoncho.results.stored_arrays import CLASS_COLUMNS

NO_WORMS = {"run": {"burn_in_years": 0, "replicates": 1}}


def round_years(results):
    return results.to_pandas("rounds").query("replicate == 0").year.tolist()


def test_the_clock_skips_no_year():
    results = run(NO_WORMS, run__years=150, treatment=[{}])
    assert results.to_pandas().year.tolist() == list(range(2000, 2151))
    assert round_years(results) == list(range(2000, 2150))
    assert (results.to_pandas("rounds").treated > 0).all()


def test_the_last_year_is_surveyed():
    surveys = run(NO_WORMS, run__start=2026, run__years=14).to_pandas()
    assert surveys.year.tolist() == list(range(2026, 2041))
    assert (surveys.people == 120).all()


def test_an_interval_need_not_divide_the_programme():
    treatment = [{"start": 2000, "until": 2010, "every_months": 36}]
    assert round_years(run(NO_WORMS, run__years=20, treatment=treatment)) == [2000, 2003, 2006, 2009]


def test_a_later_change_does_not_replay_an_ended_programme():
    results = run(treatment=[{"until": 2001}], vector_control=[{"start": 2003}], survey__individuals=True)
    assert round_years(results) == [2000, 2001]
    assert results.to_pandas("individuals").doses.max() == 2


def test_setting_one_key_leaves_its_neighbours():
    before = scenario(treatment=[{"rounds": 3, "every_months": 6}], drugs__ivermectin__failure=0.2).to_dict()
    changes = {"treatment.0.coverage": 0.5, "run.seed": 9, "drugs.ivermectin.recovery_months": 3}
    after = gpuoncho.load(before, changes).to_dict()
    before["treatment"][0]["coverage"], before["run"]["seed"] = 0.5, 9
    before["drugs"]["ivermectin"]["recovery_months"] = 3
    assert after == before


def test_treatment_follows_a_change_of_coverage_and_people_keep_their_rank():
    treatment = [{"until": 2002, "coverage": 0.5}, {"start": 2003, "until": 2005, "coverage": 0.75}]
    changes = {"treatment": treatment, "participation.correlation": 1, "population.people": 4000}
    results = run(NO_WORMS, changes, run={"years": 6, "replicates": 20}, survey={"individuals": True})
    for year, rounds in results.to_pandas("rounds").groupby("year"):
        assert_mean(rounds.share_treated, 0.5 if year < 2003 else 0.75)
    doses = results.to_pandas("individuals").pivot(index=["replicate", "person"], columns="year", values="doses")
    treated = doses[[2002, 2003, 2004]].dropna().diff(axis=1)
    assert treated[2003].sum() > 10_000
    assert (treated[2004] >= treated[2003]).all()


def test_the_share_treated_has_the_stated_denominator():
    for key, denominator in (("coverage", "people"), ("coverage_of_eligible", "eligible")):
        results = run(NO_WORMS, treatment=[{key: 0.6, "rounds": 1}], run__replicates=300)
        rounds, surveys = results.to_pandas("rounds"), results.to_pandas()
        assert_mean(rounds.treated / rounds[denominator], 0.6)
        assert surveys.query("year == 2001").share_treated.tolist() == (rounds.treated / 120).tolist()
        assert (surveys.query("year != 2001").share_treated == 0).all()


@pytest.mark.parametrize(("coverage", "correlation"), list(itertools.product((0, 0.5, 1), repeat=2)))
def test_coverage_and_correlation_may_be_exactly_0_or_1(coverage, correlation, backend):
    changes = {"treatment.0.coverage_of_eligible": coverage, "participation.correlation": correlation}
    results = run(NO_WORMS, changes, run={"years": 1, "replicates": 20}, backend=backend)
    rounds = results.to_pandas("rounds")
    if coverage == 0:
        assert (results.to_pandas().share_ever_treated == 0).all()
    else:
        assert_mean(rounds.treated / rounds.eligible, coverage)


@pytest.mark.parametrize("shape", [0.3, 3.5])
def test_the_exposure_index_has_mean_1_and_variance_1_over_k(shape):
    changes = {"exposure.individual_shape": shape, "population.people": 30000, "survey.at": [2000, 2091]}
    founders, successors = (group for _, group in people(NO_WORMS, changes, run__years=91).groupby("year"))
    assert not set(founders.person) & set(successors.person)
    for index in (founders.exposure_index, successors.exposure_index):
        assert_mean(index, 1)
        assert_mean((index - 1) ** 2, 1 / shape)


@pytest.mark.parametrize("rounds", [0, 1, 2])
def test_a_list_of_one_stays_a_list(rounds, backend):
    changes = {"population.people": 1, "run.replicates": 1, "survey": {"at": [2005], "age_groups_years": [0]}}
    run(changes, treatment=[{"rounds": rounds}], survey__individuals=True, backend=backend).save("one.h5")
    results = gpuoncho.read("one.h5")
    lengths = [len(results.to_pandas(table)) for table in ("surveys", "age", "individuals", "rounds")]
    assert lengths == [1, 1, 1, rounds]
    assert len(results.summary()) == 1


def test_a_list_of_one_village_stays_a_list():
    run(village=[{"name": "Only"}], run__replicates=1, survey__at=[2005]).save("one.h5")
    results = gpuoncho.read("one.h5")
    assert results.to_pandas().village.tolist() == results.summary().village.tolist() == ["Only"]


def test_surveys_leave_every_worm_as_it_was():
    villages = []
    for survey in ({"at": [2010]}, {"every_months": 1, "individuals": True, "snips": 4}):
        simulation = gpuoncho.Simulation(scenario(survey=survey, treatment=[{}], preset="plaisier1991"), "cpu")
        simulation.advance_to(2010)
        villages.append((worms_of(simulation), worms_of(simulation, "male")))
    assert villages[0] == villages[1]
    assert len(villages[0][0][0]) > 50
    monthly = run(survey__every_months=1).to_pandas().query("year == 2007").reset_index(drop=True)
    assert_frame_equal(monthly, run(survey__at=[2007]).to_pandas(), check_exact=True)


def test_zero_coverage_is_no_programme_and_arms_agree_until_they_differ():
    assert_same(run(treatment=[{"coverage": 0}], vector_control=[{"efficacy": 0}]), run())
    assert run(treatment=[{"coverage": 0}, {}]).to_pandas().equals(run(treatment=[{}]).to_pandas())
    short, long = (run(treatment=[{"until": until}]).to_pandas() for until in (2003, 2008))
    assert_frame_equal(short.query("year <= 2004"), long.query("year <= 2004"), check_exact=True)
    assert not short.query("year == 2005").equals(long.query("year == 2005"))


def test_a_run_stopped_in_mid_year_and_mid_programme_goes_on_the_same(backend):
    plan = scenario(treatment=[{"every_months": 6}], run={"years": 4, "replicates": 1}, preset="plaisier1991")
    broken, unbroken = gpuoncho.Simulation(plan, backend), gpuoncho.Simulation(plan, "cpu")
    for date in ("2000-02", "2001-07", "2001-07", "2001-08", 2004):
        broken.advance_to(date)
    unbroken.advance_to(2004)
    assert worms_of(broken) == worms_of(unbroken)
    assert_same(broken.results(), unbroken.results())


def test_two_simulations_share_no_random_state():
    before = np.random.get_state()
    found = []
    for order in ((0, 1), (1, 0)):
        pair = [gpuoncho.Simulation(scenario(run__seed=seed), "cpu") for seed in (1, 2)]
        for which in order:
            pair[which].advance_to(2005)
        found.append([worms_of(simulation) for simulation in pair])
    assert found[0] == found[1]
    assert found[0][0] != found[0][1]
    np.testing.assert_equal(np.random.get_state(), before)


@pytest.mark.slow
def test_two_runs_at_once_with_a_cold_cache_match_serial_runs(folder):
    (folder / "village.toml").write_text(SMALL_TOML)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")}

    def start(seed):
        command = f"-m gpuoncho run village.toml --backend cpu --set run.seed={seed} -o {seed}.h5".split()
        return subprocess.Popen([sys.executable, *command], env=environment, stderr=subprocess.PIPE, text=True)

    for process in [start(1), start(2)]:
        assert "Compiling the CPU kernels" in process.communicate()[1]
    assert "Compiling" not in start(3).communicate()[1]
    for seed in (1, 2, 3):
        assert_same(gpuoncho.read(f"{seed}.h5"), gpuoncho.run(gpuoncho.load("village.toml", {"run.seed": seed}), "cpu"))


@pytest.mark.parametrize("table", ["age", "sex", "age-sex"])
def test_groups_add_up_to_the_total(table):
    results = run(treatment=[{}])
    counts = ["people", "examined", "positive", "adults", *CLASS_COLUMNS]
    means = ["worms", "female_worms", "nodules", "patent_female_worms", "patent_male_worms", "share_ever_treated"]

    def totals(rows):
        sums = pd.concat([rows[counts], rows[means].mul(rows.people, axis=0).round()], axis=1)
        return sums.groupby([rows.replicate, rows.year]).sum()

    whole = totals(results.to_pandas())
    assert_frame_equal(totals(results.to_pandas(table)), whole)
    assert (whole.people == 120).all()
    assert (whole[list(CLASS_COLUMNS)].sum(axis=1) == whole.examined).all()


def test_worms_by_sex_and_stage_add_up_and_none_is_dropped_from_a_full_pool(backend, monkeypatch):
    monkeypatch.setattr("gpuoncho.simulation.models.likely_females", lambda _, rates, *seeded: 0 * rates + 1)
    plan = scenario(run={"years": 3, "replicates": 2}, survey__at=[2003])
    simulation, surveys = gpuoncho.Simulation(plan, backend), gpuoncho.run(plan, "cpu").to_pandas()
    simulation.advance_to(2003)
    for sex in ("female", "male"):
        burdens = on_host(simulation.state[f"people.{sex}_worms"])
        for replicate, worms in enumerate(map(np.array, worms_of(simulation, sex))):
            assert len(worms) > 200
            assert np.bincount(worms[:, 0], minlength=120).tolist() == burdens[replicate].tolist()
            assert (worms[:, 1] <= simulation.month).sum() / 120 == surveys[f"patent_{sex}_worms"][replicate]


def test_people_a_month_either_side_of_each_age_limit_fall_on_the_right_side():
    changes = {
        "population.people": 50000,
        "run.years": 1 / 12,
        "participation.never_treated": 0,
        "treatment": [{"coverage_of_eligible": 1}],
        "survey": {"at": [2000, "2000-02"], "individuals": True},
    }
    results = run(NO_WORMS, changes)
    before, after = (rows for _, rows in results.to_pandas("individuals").groupby("year"))
    months, survey = (12 * before.age).round(), results.to_pandas().iloc[0]
    assert {59, 60, 239, 240} <= set(months)
    assert (survey.examined, survey.adults) == ((months >= 60).sum(), (months >= 240).sum())
    groups = np.histogram(months, 12 * np.array([0, 5, 10, 15, 20, 30, 50, 91]))[0]
    assert results.to_pandas("age").query("year == 2000").people.tolist() == groups.tolist()
    assert ((after.doses == 1) == ((12 * after.age).round() > 60)).all()


@pytest.mark.parametrize("setting", ["run.seed=2", "run.seed=-2", "treatment.0.start=1990", "worm.lifespan=3"])
def test_check_rejects_what_run_rejects_and_simulates_nothing(setting, cli, folder, no_simulation):
    (folder / "village.toml").write_text(SMALL_TOML)
    checked = cli("check", "village.toml", "--set", setting)
    assert checked.exit_code == (0 if setting == "run.seed=2" else 2)
    if checked.exit_code:
        ran = cli("run", "village.toml", "--set", setting)
        assert (ran.exit_code, ran.stderr) == (2, checked.stderr)
    assert [path.name for path in folder.iterdir()] == ["village.toml"]


@pytest.mark.filterwarnings("error::gpuoncho.InputWarning")
@pytest.mark.parametrize("name", gpuoncho.scenarios())
def test_every_shipped_scenario_runs(name):
    prevalence = gpuoncho.run(gpuoncho.load(name, {"run.replicates": 2}), "cpu").summary().mf_prevalence
    assert prevalence.iloc[0] > 0.6
    assert prevalence.min() < 0.3 or name == "made-up-programme"  # whose programmes are in its workbook
