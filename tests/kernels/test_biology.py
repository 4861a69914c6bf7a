"""Each process against what docs/science/model.md says of it."""

import numpy as np
import pytest
from helpers import IMMORTAL, PULSE, assert_mean, people, run, scenario, worms_of
from scipy import stats

import gpuoncho
from gpuoncho.results.stored_arrays import CLASS_COLUMNS
from gpuoncho.scenario.lifetimes import share_aged_at_least


def test_a_worm_is_patent_from_its_thirteenth_month_and_lives_its_rounded_lifespan(backend):
    lifespan = {"worms": {"lifespan_mean_years": 20.4 / 12, "lifespan_shape": 1000}}
    surveys = run(PULSE, lifespan, run__years=2, population__people=20, backend=backend).to_pandas()
    assert np.flatnonzero(surveys.worms).tolist() == list(range(1, 21))
    assert np.flatnonzero(surveys.patent_female_worms).tolist() == list(range(13, 21))
    assert np.flatnonzero(surveys.mf_per_snip).tolist() == list(range(14, 22))
    assert np.flatnonzero(surveys.extinct).tolist() == [0, 22, 23, 24]


def test_plaisier_1991_appendix_lifespan_percentiles():
    simulation = gpuoncho.Simulation(scenario(PULSE, preset="plaisier1991", population__people=2000), "cpu")
    simulation.advance_to("2000-02")
    worms = np.array(worms_of(simulation)[0])
    young = simulation.state["people.birth_month"][0][worms[:, 0]] > -100 * 12
    for share, years in ((0.8, 11.9), (0.9, 12.9), (0.95, 13.7), (0.99, 15.2)):
        assert np.quantile(worms[young, 2], share) / 12 == pytest.approx(years, abs=0.05 + 1 / 12)
    assert_mean(worms[young, 2] / 12, 10)


def test_the_95th_percentile_can_stand_for_the_shape():
    from gpuoncho.scenario.lifetimes import lifespan_shape

    worms = scenario(preset="plaisier1991", worms__lifespan_p95_years=13.7).worms
    assert lifespan_shape(worms) == pytest.approx(2.97, abs=0.03)


@pytest.mark.parametrize(("patent_years", "share"), [(0, 1), (5, 1), (12.5, 0.5), (17, 0.2), (20, 0)])
def test_fecundity_is_full_for_five_years_then_falls_in_a_line(patent_years, share):
    hosts = people(PULSE, IMMORTAL, survey__at=[2000 + 14 / 12 + patent_years]).query("female_worms > 0")
    assert_mean(hosts.mf_per_snip / hosts.female_worms / 1000, share)


def test_females_mate_with_the_ratio_of_males_and_lapse_after_three_months():
    hosts = people(PULSE, IMMORTAL, worms__females_per_male=0.2, survey__at=[2004], population__people=3000)
    hosts = hosts.query("female_worms > 0")
    chance = 0.2 * (hosts.worms - hosts.female_worms) / hosts.female_worms
    mated = 3 / (3 + (1 - chance) / chance)  # three months mated, then a geometric wait
    assert_mean(hosts.mf_per_snip / hosts.female_worms / 1000 - mated, 0)


def test_females_without_a_male_shed_nothing():
    hosts = people(PULSE, IMMORTAL, transmission__external_atp=12, survey__at=[2004], population__people=500)
    paired = (hosts.female_worms > 0) & (hosts.worms > hosts.female_worms)
    assert 50 < paired.sum() < (hosts.female_worms > 0).sum()
    assert (hosts.mf_per_snip[~paired] == 0).all()
    assert (hosts.mf_per_snip[paired] > 0).mean() > 0.99


def test_arrivals_are_poisson_and_half_female():
    hosts = people(PULSE, transmission__external_atp=36, survey__at=["2000-02"], population__people=20000)
    assert_mean(hosts.worms[hosts.age > 0.1], 3)
    assert_mean((hosts.worms[hosts.age > 0.1] - 3) ** 2, 3)
    assert_mean(2 * hosts.female_worms - hosts.worms, 0)


def test_arrivals_follow_the_calendar_season_whenever_the_run_starts():
    july = [0] * 6 + [1] + [0] * 5
    changes = {"run.start": "2000-04", "run.years": 0.5, "vector_control": [], "transmission.seasons": july}
    surveys = run(PULSE, changes, establishment__success=0.01).to_pandas()
    assert (surveys.worms > 0).tolist() == [False] * 4 + [True] * 3
    assert surveys.atp.tolist() == [0] * 4 + [1200] * 3


def test_overlapping_vector_control_multiplies():
    controls = [{"start": 2001, "years": 2, "efficacy": 0.5}, {"start": 2002, "until": 2003, "efficacy": 0.8}]
    surveys = run(PULSE, vector_control=controls, run__years=5, survey__every_months=12, establishment__success=0)
    assert surveys.to_pandas().atp.tolist() == pytest.approx([0, 1200, 600, 120, 240, 1200], rel=1e-6)


def dosed(month, drug):
    """Mf per snip by month, relative to the same village untreated."""
    fixed = {"drugs.ivermectin": {"failure": 0, "effect_shape": 1000, **drug}, "participation.never_treated": 0}
    base = (PULSE, IMMORTAL, fixed, {"run.years": 4})
    dose = {"start": 2000 + month / 12, "rounds": 1, "coverage": 1, "min_age_years": 0}
    return (run(*base, treatment=[dose]).to_pandas().mf_per_snip / run(*base).to_pandas().mf_per_snip).to_numpy()


def test_ivermectin_takes_a_share_for_good_and_the_rest_recovers_as_a_power():
    relative = dosed(24, {})
    expected = (1 - 0.349) * np.minimum(np.arange(14) / 11, 1) ** 1.5
    assert relative[24] == 1, "a survey comes before its month's round"
    np.testing.assert_allclose(relative[25:39], expected, atol=2e-3)


def test_ivermectin_spares_prepatent_females():
    assert (dosed(12, {"permanent_loss": 1})[14:] == 1).all()
    assert (dosed(13, {"permanent_loss": 1})[14:] < 0.01).all()


@pytest.mark.parametrize("fate", ["sterilised", "killed_females", "killed_males"])
def test_a_dose_sterilises_and_kills_no_prepatent_worm(fate):
    assert (dosed(12, {fate: 1})[14:] == 1).all()
    assert (dosed(13, {fate: 1})[18:] == 0).all()


def test_the_dead_shed_nothing_while_they_wait_to_be_cleared_away():
    """Too few die in a month for the pool to be swept, and the rest all shed alike."""
    ageless = {"lifespan_mean_years": 50, "lifespan_shape": 1, "full_fecundity_years": 99, "zero_fecundity_years": 100}
    changes = {"worms": ageless, "microfilariae.vary_by_female": False, "survey.at": ["2001-06", "2001-07"]}
    before, after = (rows for _, rows in people(PULSE, changes, run__years=2).groupby("year"))
    assert_mean(after.mf_per_snip.to_numpy() - 1000 * before.female_worms.to_numpy(), 0)


def test_a_newborn_has_none_of_the_mf_of_the_one_before():
    hosts = people(survey__every_months=1, run__years=5)
    newborns = hosts.query("age < 1")
    assert newborns.person.nunique() > 20
    assert newborns.mf_per_snip.max() == 0 < hosts.mf_per_snip.median()


def test_a_share_of_doses_does_nothing():
    dose = {"start": 2002, "rounds": 1, "coverage": 1, "min_age_years": 0}
    hosts = people(
        PULSE, treatment=[dose], participation__never_treated=0, survey__at=["2002-02"], population__people=5000
    )
    assert_mean(hosts.query("female_worms > 0").mf_per_snip > 0, 0.05)


def test_duerr_2002_nodules_are_beta_binomial_when_no_worm_dies():
    nodules = {"founding_chance": 7.6 / 19.34}
    hosts = people(
        PULSE, IMMORTAL, nodules=nodules, transmission__external_atp=240, survey__at=[2001], population__people=40000
    )
    for females in (1, 5, 10, 14):
        found, exact = hosts.nodules[hosts.female_worms == females] - 1, stats.betabinom(females - 1, 7.6, 11.74)
        assert_mean(found, exact.mean())
        assert_mean((found - exact.mean()) ** 2, exact.var())
    assert (hosts.nodules[hosts.female_worms == 0] == 0).all()


@pytest.mark.parametrize("preset", ["onchosim", "plaisier1991"])
def test_endemic_nodules_match_nodulectomy_data_within_a_tenth(preset):
    run_ = {"years": 0, "burn_in_years": 100, "replicates": 20}
    hosts = people(preset=preset, run=run_, population__people=440, transmission__annual_biting_rate=14098)
    infected = hosts.query("female_worms > 0")
    assert infected.nodules.mean() == pytest.approx(1 + 0.39 * (infected.female_worms.mean() - 1), rel=0.1)


def test_the_age_structure_is_steady_from_the_start():
    changes = {"run": {"burn_in_years": 0, "years": 100, "replicates": 1}, "survey.at": [2000, 2010, 2100]}
    everyone = people(changes, population__people=40000)
    for _, present in everyone.groupby("year"):
        for years in (1, 5, 20, 60):
            assert_mean(present.age >= years, share_aged_at_least(scenario().population, years))


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_attendance_at_two_rounds_has_the_stated_correlation(correlation):
    changes = {
        "run": {"burn_in_years": 0, "years": 1, "replicates": 1},
        "treatment": [{"every_months": 1, "rounds": 2, "coverage_of_eligible": 0.61, "min_age_years": 0}],
        "participation": {"correlation": correlation, "never_treated": 0},
    }
    doses = people(changes, survey__at=[2001], population__people=100_000).query("age >= 1").doses
    assert_mean(doses, 2 * 0.61)
    assert_mean(doses == 2, 0.61**2 + correlation * 0.61 * 0.39)


def test_the_never_treated_stay_untreated():
    everyone = people(treatment=[{"coverage_of_eligible": 1}], population__people=5000, survey__at=[2010])
    assert_mean(everyone.query("age > 15").doses == 0, 0.05)
    assert set(everyone.query("age > 15").doses) == {0, 10}


def test_survey_sums_are_those_of_the_people_surveyed(backend):
    results = run(survey__individuals=True, survey__snips=3, survey__at=[2000], run__years=0, backend=backend)
    for survey, (_, village) in zip(
        results.to_pandas().to_dict("records"), results.to_pandas("individuals").groupby("replicate"), strict=True
    ):
        examined = village.query("age >= 5").mf_per_snip
        assert survey["mf_prevalence"] == (examined > 0).mean()
        assert survey["cmfl"] == pytest.approx(np.expm1(np.log1p(village.query("age >= 20").mf_per_snip).mean()), 1e-5)
        assert survey["nodules"] == village.nodules.mean()
        classes = np.histogram(examined, [0, *2.0 ** np.arange(-1, 9), np.inf])[0]
        assert [survey[name] for name in CLASS_COLUMNS] == classes.tolist()


def test_sums_hold_at_the_most_biting_and_the_most_uneven_exposure():
    extreme = {"transmission.annual_biting_rate": 1_000_000, "exposure.individual_shape": 0.05}
    hosts = people(extreme, run={"years": 0, "replicates": 1}, population__people=200)
    heaviest = hosts.loc[hosts.female_worms.idxmax()]
    assert heaviest.female_worms > 10_000
    assert 0.5 < heaviest.mf_per_snip / (7.6 * heaviest.female_worms) < 1


def test_a_host_past_the_limit_stops_the_run():
    flood = {"transmission.external_atp": 100_000, "population.people": 1, "run.years": 1}
    with pytest.raises(gpuoncho.RunError, match="500,000 worms of one sex"):
        run(PULSE, flood, vector_control=[], establishment={"burden_limit": 1000, "burden_slope": 1})
