"""Filipe 2005: the deterministic model, and the fit of exposure to simulated surveys."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, assert_same_mean, run
from make_simulated_exposure import K_B0, K_B1, K_B2, shipped_table, survey
from scipy import integrate, optimize, stats

import gpuoncho
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.formats.input_tables.mf_loads import read_survey
from gpuoncho.papers.filipe2005.likelihood import Curves, Likelihood
from gpuoncho.papers.filipe2005.published_figures import individuals, least_l3_in_venezuela, with_published_l3
from gpuoncho.papers.filipe2005.sample import resamples, sample_of
from gpuoncho.scenario.shipped import find_data
from gpuoncho.theory import filipe
from gpuoncho.theory.filipe import COUNTRIES, equilibrium, over_time, reproduction_ratios

CAMEROON, GUATEMALA = COUNTRIES["cameroon"], COUNTRIES["guatemala"]


def saved(table):
    Path("survey.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False), encoding="utf-8")
    return Path("survey.csv")


def fit(table, *country, bootstrap=20, **options):
    return gpuoncho.fit_exposure(saved(table), *country, bootstrap=bootstrap, **options)


def standard_error_of(estimate, resamples):
    """The percentiles of a few resamples lie well inside 1.96 standard errors. This is Blom's rule for where."""
    rank = 1 + 0.025 * (resamples - 1)
    return (estimate.upper - estimate.lower) / (2 * stats.norm.isf((rank - 0.375) / (resamples + 0.25)))


def sample(people, seed):
    return sample_of(read_survey(saved(survey(CAMEROON, people, seed)), 1).people)


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("country", COUNTRIES)
def test_the_equilibrium_solves_equations_3_and_4(country, squared):
    model = replace(COUNTRIES[country], squared_exposure=squared)
    state = equilibrium(model)
    ages, atp = state.ages_years, model.annual_biting_rate * state.l3_per_fly
    arrivals = atp * (0.0854 + 0.00299 * 0.00586 * atp) / (1 + 0.00586 * atp) * np.exp(-2 * model.human_mortality)

    def slopes(age, loads):
        worms, mf = loads.reshape(2, 2)
        return np.append(arrivals * filipe.exposure(model, age - 2)[:, 0] - 0.1 * worms, 0.337 * worms - 0.8 * mf)

    solved = integrate.solve_ivp(slopes, (2, ages[-1]), np.zeros(4), t_eval=ages[ages > 2], rtol=1e-7, atol=1e-7).y
    assert np.vstack([state.worms_by_age, state.mf_by_age])[:, ages > 2] == pytest.approx(solved, rel=1e-3, abs=1e-3)
    assert not state.mf_by_age[:, ages < 2].any()

    exposure = filipe.exposure(model, ages)
    bitten = state.people_by_age * exposure
    assert bitten.sum() == pytest.approx(1, abs=0.002)  # the step at q falls within a month of age
    gain = model.human_blood_index / 0.0096 * model.l3_per_mf * (bitten * exposure**squared * state.mf_by_age).sum()
    loss = 104 + 0.5 / 0.0096 + 52 + model.fly_mortality_per_mf * (bitten * state.mf_by_age).sum()
    assert state.l3_per_fly == pytest.approx(gain / loss, rel=0.002)


def test_with_the_papers_l3_per_fly_venezuelas_load_nodules_and_r0_are_in_its_intervals():
    state = equilibrium(with_published_l3("venezuela"))
    assert 26.1 < state.mf_per_mg < 32.4
    assert 0.99 < state.nodules < 1.22
    assert 4.1 < reproduction_ratios(state).basic < 6.5


def test_venezuelas_l3_and_prevalence_are_out_of_reach_of_its_printed_values():
    assert least_l3_in_venezuela() > 0.014
    assert equilibrium(COUNTRIES["venezuela"]).prevalence(0.5) < 0.69


def test_loads_are_continuous_where_exposure_fades_as_fast_as_worms_die():
    at, near = (equilibrium(replace(CAMEROON, male_exposure_decline=0.1 + gap)) for gap in (0, 1e-8))
    assert at.mf_by_age == pytest.approx(near.mf_by_age, rel=1e-5)


def test_infection_persists_just_when_r0_is_above_1():
    threshold = GUATEMALA.annual_biting_rate / reproduction_ratios(equilibrium(GUATEMALA)).basic
    below, above = (equilibrium(replace(GUATEMALA, annual_biting_rate=threshold * each)) for each in (0.999, 1.001))
    assert below.mf_per_mg == below.prevalence(0.5) == 0 < above.mf_per_mg
    assert reproduction_ratios(below) == pytest.approx((0.999, 0.999))
    assert reproduction_ratios(above) == pytest.approx((1.001, 1))


def test_equation_9_is_the_unstructured_r0_when_hosts_are_alike_and_worms_are_patent_at_once():
    alike = {"male_exposure_decline": 0, "female_exposure_decline": 0, "male_to_female_exposure": 1}
    state = equilibrium(replace(CAMEROON, **alike, prepatent_years=0))
    expected = 42_500 * 0.0854 * 0.337 / 0.1 / 0.8 * (0.3 / 0.0096) * 0.005 / (104 + 0.5 / 0.0096 + 52)
    assert reproduction_ratios(state, equation_9=True).basic == pytest.approx(expected)


def test_prevalence_is_the_share_of_simulated_counts_above_zero():
    expected = equilibrium(CAMEROON).prevalence(lambda age: K_B0 / (1 + np.exp((K_B1 - age) / K_B2)), min_age_years=5)
    assert_mean(survey(CAMEROON, 100_000, seed=1).mf_per_mg > 0, expected)


def test_an_unchanged_biting_rate_changes_nothing_and_a_new_one_leads_to_its_own_equilibrium():
    assert over_time(GUATEMALA, 5, 202_800)[5].mf_by_age == pytest.approx(equilibrium(GUATEMALA).mf_by_age)
    states = over_time(GUATEMALA, 200, lambda year: 202_800 if year < 10 else 100_000)
    assert len(states) == 201
    assert states[12].worms == pytest.approx(states[0].worms)
    assert states[13].worms < 0.99 * states[0].worms
    settled = equilibrium(replace(GUATEMALA, annual_biting_rate=100_000))
    assert states[-1].mf_by_age == pytest.approx(settled.mf_by_age, rel=1e-4)


def test_without_bites_a_cohort_loses_worms_at_their_death_rate():
    states = over_time(CAMEROON, 12, 0)
    assert states[12].worms_by_age[:, 120:] == pytest.approx(states[2].worms_by_age[:, :-120] / np.e, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: replace(CAMEROON, female_share=45), "female_share is 45"),
        (lambda: replace(CAMEROON, annual_biting_rate=float("nan")), "annual_biting_rate is nan"),
        (lambda: replace(CAMEROON, mf_mortality=0.1), "must be below mf_mortality"),
        (lambda: equilibrium(replace(CAMEROON, fly_mortality_per_mf=0, success_limit=0.03)), "no equilibrium"),
        (lambda: over_time(CAMEROON, 3, lambda year: 1 - year), "annual_biting_rate is -"),
        (lambda: equilibrium(CAMEROON).prevalence(0), "k is 0"),
    ],
)
def test_the_theory_refuses_impossible_values(call, words):
    with pytest.raises(gpuoncho.InputError, match=words):
        call()


@pytest.mark.parametrize("aggregation", ["logistic", "lognormal"])
def test_the_likelihood_and_its_gradient_are_those_of_the_inflated_and_truncated_counts(aggregation):
    people, curves = sample(300, seed=1), Curves(CAMEROON, aggregation, 0.7, quadratic=True)
    point = np.array([4.5, 4, 0.1, -0.3, 0.7, -0.8, 0.6, 2.5, 0.1, 0.2, -0.02, 0.05])

    def plainly(point):
        values, ages = curves.values(point), people.age_years[people.cell]
        mean, k = curves.mean(values, people.sex[people.cell], ages), curves.k(values, ages)
        counts = stats.nbinom(k, k / (k + mean))
        zero = counts.pmf(0)
        chance = np.where(people.count == 0, zero**0.7, counts.pmf(people.count))
        return people.people @ np.log(chance / (counts.cdf(550) - zero + zero**0.7))

    value, gradient = Likelihood(curves, people).with_gradient(point)
    assert value == pytest.approx(plainly(point))
    assert gradient == pytest.approx(optimize.approx_fprime(point, plainly, 1e-6), rel=1e-3, abs=1e-3)


def test_resamples_keep_each_sex_whole_and_vary_as_new_surveys_would():
    people = sample(300, seed=2)
    drawn = list(resamples(people, 2000, seed=1))
    assert drawn[0].by_cell() @ people.sex == pytest.approx(people.by_cell() @ people.sex)
    # Loads that owe nothing to age, so that strata explain none of their variance.
    people = replace(people, count=np.random.default_rng(1).permutation(np.arange(len(people.count)) % 2.0))
    means = [each.mean(each.count) for each in resamples(people, 2000, seed=1)]
    variance = people.mean((people.count - people.mean(people.count)) ** 2) / people.people.sum()
    assert_mean((means - np.mean(means)) ** 2, variance)


@pytest.mark.parametrize("country", ["cameroon", pytest.param("venezuela", marks=pytest.mark.slow)])
def test_the_fit_recovers_known_values_from_a_simulated_survey(country):
    model, state = COUNTRIES[country], equilibrium(COUNTRIES[country])
    found = fit(survey(model, 6000, seed=1), country, aggregation="logistic", bootstrap=40)
    known = vars(model) | {"k_b0": K_B0, "k_b1": K_B1, "k_b2": K_B2, "r0": reproduction_ratios(state).basic}
    known |= {name: getattr(state, name) for name in ("mf_per_mg", "worms", "nodules", "l3_per_fly")}
    assert found.converged
    for name in found.estimates.keys() - {"mf_prevalence"}:
        each = found.estimates[name]
        assert abs(each.best - known[name]) < 4 * standard_error_of(each, 40), name
    # The standard error of an exponential's rate, from ages whose standard deviation is 17 years or more.
    assert abs(found.details["model"]["human_mortality"] - model.human_mortality) < 4 / (17 * np.sqrt(6000))
    assert found.tests[0].p_value > 1e-4


@pytest.mark.slow
def test_the_bootstrap_and_the_quadratic_test_hold_over_repeated_surveys():
    curves, errors, shifts, statistics = Curves(CAMEROON, "logistic", 0.7), [], [], []
    for seed in range(40):
        people = sample(1500, seed)
        peak = Likelihood(curves, people).climb(np.array([axis.place(axis.start) for axis in curves.axes]))
        refit = Likelihood(curves, next(resamples(people, 1, seed))).climb(peak.at)
        bent = Likelihood(replace(curves, quadratic=True), people).climb(np.pad(peak.at, (0, 4)))
        best, again = (curves.values(each.at)[2:4] for each in (peak, refit))
        errors.append(best - [CAMEROON.male_exposure_decline, CAMEROON.female_exposure_decline])
        shifts.append(again - best)
        statistics.append(2 * (bent.log_likelihood - peak.log_likelihood))
    for error, shift in zip(np.transpose(errors), np.transpose(shifts), strict=True):
        assert_mean(error, 0)
        assert_same_mean(error**2, shift**2)
    assert_mean(statistics, 4)


@pytest.mark.slow
def test_the_quadratic_test_rejects_loads_that_dip_in_middle_age():
    table, random = survey(CAMEROON, 1000, seed=1), np.random.default_rng(1)
    table["mf_per_mg"] = random.poisson(random.gamma(0.5, 2, len(table)) * (5 + 0.08 * (table.age - 35) ** 2))
    found = fit(table)
    assert found.tests[0].p_value < 1e-4
    assert "does not describe them" in str(found)


def test_a_survey_of_the_old_cannot_identify_childhood_or_the_biting_rate():
    found = fit(survey(CAMEROON, 1500, seed=1).query("age >= 45"))
    assert found.estimates["childhood_years"].upper is None
    assert not found.estimates["annual_biting_rate"].identified
    assert "cannot identify" in str(found)
    assert "far from the exponential" in str(found)


def test_a_search_that_is_cut_short_is_reported(monkeypatch):
    minimize = optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda *given, **more: minimize(*given, **more | {"options": {"maxiter": 1}})
    )
    found = fit(survey(CAMEROON, 300, seed=1))
    assert not found.converged
    assert "resamples did not converge" in str(found)


def test_every_row_is_used_or_listed_with_its_reason():
    rows = {
        "A,1,30,Femme,12.5": None,
        "A,2,80.9,male,550": None,
        "A,3,5,m,0": None,
        "A,1,30,Femme,12.5 ": "a second copy",
        "A,4,4.9,M,1": "under 5",
        "A,5,81,M,1": "over 80",
        "A,6,30,F,551": "over 550 mf per mg",
        "A,7,,F,1": "no age",
        "A,8,30,NA,1": "no sex",
        "A,9,30,F,n/a": "no count",
        "B,1,30,F,0": "in a village with mf prevalence of 20% or less",
    }
    found = read_survey(saved("\n".join(["Site,Person,Age (years),Gender,mf/mg", *rows])), 2.84)
    assert [each[2:] for each in found.people] == [(30, 1, 12.5), (80, 0, 550), (5, 0, 0)]
    reasons = {each.row: each.reason for each in found.unusable + found.excluded}
    assert [reasons.get(row) for row in range(2, len(rows) + 2)] == list(rows.values())


def test_a_runs_individuals_give_their_first_survey_in_mf_per_mg():
    results = run(survey__individuals=True, run__years=2)
    results.to_csv("people.csv", "individuals")
    table, found = pd.read_csv("people.csv"), read_survey(Path("people.csv"), snip_mg=2)
    first = table[(table.year == table.year.min()) & (table.age >= 5) & (table.age < 81) & (table.mf_per_snip <= 1100)]
    assert [each.mf_per_mg for each in found.people] == list(first.mf_per_snip / 2)
    assert len(found.people) + len(found.unusable) + len(found.excluded) == len(table)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("age,sex,mf_per_mg\n30,1,4", "survey.csv: row 2: sex is '1', but must be male or female"),
        ("age,sex,mf_per_mg\n30,H,4\n30,M,4", "row 3: sex is 'M', but beside H"),
        ("age,sex,mf_per_mg\n30,M,-4", "row 2: mf_per_mg is '-4', but must be a number"),
        ("age,sex,mf_per_mg\n999,M,4", "row 2: age is '999'"),
        ("age,mf_per_mg\n30,4", "lacks sex"),
        ("person,age,sex,mf_per_mg\n1,30,M,4\n1,30,M,5", "row 3: person is '1', but row 2"),
        ("age,sex,mf_per_mg\n30,M,4\n3,M,4", "(?s)males with mf at 1 different age .* 1 × under 5: row 3"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_its_fix(table, words):
    with pytest.raises(gpuoncho.InputError, match=words):
        fit(table)


@pytest.mark.parametrize(
    "option",
    ["--country=ghana", "--aggregation=flat", "--bootstrap=1", "--seed=-1", "--snip-mg=0", "--zero-inflation=2"],
)
def test_a_bad_option_is_refused(cli, option):
    result = cli("fit", "exposure", "simulated-exposure", option)
    assert result.exit_code == 2
    assert f"{option[2:].split('=')[0].replace('-', '_')} is " in result.output


def test_the_command_writes_its_files_and_one_seed_gives_one_answer(cli):
    files = ("--json", "fit.json", "--plot", "fit.svg", "--skipped", "skipped.csv")
    result = cli("fit", "exposure", "simulated-exposure", "--bootstrap", 20, "--seed", 5, *files)
    assert result.exit_code == 0, result.output
    written = json.loads(Path("fit.json").read_text(encoding="utf-8"))
    assert written["observed"]["people"] + len(pd.read_csv("skipped.csv")) == 2000
    assert Path("fit.svg").stat().st_size
    again = gpuoncho.fit_exposure("simulated-exposure", bootstrap=20, seed=5)
    assert written["estimates"]["r0"]["upper"] == again.estimates["r0"].upper
    assert equilibrium(filipe.Model(**written["model"])).mf_per_mg == again.estimates["mf_per_mg"].best


def test_the_shipped_table_is_what_its_script_makes():
    assert find_data("simulated-exposure").read_text(encoding="utf-8") == shipped_table()


@pytest.mark.slow
def test_individuals_with_mating_certain_carry_the_deterministic_loads():
    profile = individuals("guatemala", choose_backend("cpu", None), progress=False, replicates=2)
    assert profile.individuals == pytest.approx(profile.deterministic, rel=0.05)
