import numpy as np
import pytest
from helpers import assert_same, run, scenario, standard_error

import gpuoncho

NO_SOURCE = {"forecast.external_atp_range": [0, 0]}
ENDEMIC = {"run": {"burn_in_years": 100, "years": 5}, "population.people": 300}


@pytest.mark.parametrize(
    ("name", "people", "cmfl", "years"),
    [
        ("tiercoura", 160, 53, [0.8, 5.0, 7.0, 10.0, 12.0, 14.0]),
        ("folonzo", 285, 30, [0.8, 4.9, 7.0, 10.0, 12.0, 14.0]),
        ("sarba-baforo", 600, 17, [1.4, 8.9, 11.0, 13.3]),
        ("loaba", 270, 41, [1.8, 5.1, 10.1, 13.1]),
    ],
)
def test_plaisier_1991_table_1(name, people, cmfl, years):
    results = gpuoncho.run(gpuoncho.load(name, {"run.replicates": 100}), "cpu")
    summary = results.summary()
    assert results.scenario.population.people == people
    assert summary.year.tolist() == pytest.approx(years, abs=1 / 24)
    assert summary.cmfl[0] == pytest.approx(cmfl, rel=0.1)


@pytest.mark.parametrize(
    ("target", "more"),
    [
        ({"cmfl": 60}, {}),
        ({"mf_prevalence": 0.75}, {}),
        ({"mf_prevalence": 0.6, "at": 2004}, {"treatment": [{}]}),
        ({"mf_prevalence": 0.25}, {"transmission.external_atp": 20}),
    ],
)
def test_fresh_replicates_reach_the_target(target, more):
    results = run(ENDEMIC, more, transmission__calibrate_to=target, run__replicates=100)
    found = results.calibration
    values = results.to_pandas().query(f"year == {target.get('at', 2000)}")[found.measure]
    assert found.annual_biting_rate == results.scenario.transmission.annual_biting_rate
    assert abs(found.reached - target[found.measure]) <= 1.5 * found.standard_error
    assert abs(values.mean() - found.reached) < 4 * np.hypot(standard_error(values), found.standard_error)


def test_the_stored_scenario_repeats_the_run_without_calibrating():
    results = run(transmission__calibrate_to={"cmfl": 20})
    results.save("found.h5")
    again = gpuoncho.run("found.h5", "cpu")
    assert again.calibration is None
    assert gpuoncho.read("found.h5").calibration == results.calibration
    assert_same(again, results)


@pytest.mark.parametrize(
    ("target", "more", "message"),
    [
        ({"cmfl": 10000}, {"establishment.success": 0.0002}, r"cmfl is 10000, but no biting rate.*at 1,000,000"),
        ({"mf_prevalence": 0.2}, {"run.burn_in_years": 200, **NO_SOURCE}, "dies out by itself.*individual_shape"),
        ({"mf_prevalence": 0.2}, {"transmission.external_atp": 500}, "lower transmission.external_atp"),
        ({"cmfl": 5}, {"survey.cmfl_min_age_years": 95}, "nobody in the village is old enough"),
    ],
)
def test_a_target_that_no_biting_rate_reaches_is_refused(target, more, message, folder):
    with pytest.raises(gpuoncho.InputError, match=message):
        gpuoncho.run(scenario(ENDEMIC, more, transmission__calibrate_to=target), "cpu", output="never.h5")
    assert not list(folder.iterdir())


def test_a_target_met_only_on_the_way_to_extinction_gets_a_warning():
    fading = scenario(ENDEMIC, NO_SOURCE, transmission__calibrate_to={"mf_prevalence": 0.3}, population__people=3000)
    with pytest.warns(gpuoncho.InputWarning, match="still declining with no control at all"):
        gpuoncho.run(fading, "cpu")
