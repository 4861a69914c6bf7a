"""Finished work is kept, and each command gives the warnings that apply to it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import matplotlib
import numba
import pandas
import pytest
from helpers import SMALL, SMALL_TOML, assert_same, run, scenario

import gpuoncho
from gpuoncho import InputWarning
from gpuoncho.cli.run_summary import describe_run
from gpuoncho.simulation import run as simulation
from gpuoncho_kernels import entry


@pytest.fixture(autouse=True)
def small():
    Path("small.toml").write_text(SMALL_TOML)


@pytest.mark.parametrize("stream", ["--csv", "-o", "--checkpoint"])
def test_files_are_written_though_nobody_reads_the_stream(stream):
    reading, writing = os.pipe()
    os.close(reading)
    command = [
        sys.executable,
        "-m",
        "gpuoncho",
        "run",
        "small.toml",
        stream,
        "-",
        "--plot",
        "p.png",
        "--backend",
        "cpu",
    ]
    subprocess.run(command, stdout=writing, stderr=writing, check=False)
    os.close(writing)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["out.h5", "saved.h5", "out.csv"])
def test_a_name_that_is_taken_meanwhile_loses_neither_file(cli, monkeypatch, name):
    honest = simulation.simulate_groups
    monkeypatch.setattr(
        simulation, "simulate_groups", lambda *given: Path(name).write_text("theirs") and honest(*given)
    )
    result = cli("run", "small.toml", "-o", "out.h5", "--checkpoint", "saved.h5", "--csv", "out.csv", "--plot", "p.svg")
    kept = name.replace(".", "-2.")
    assert (result.exit_code, kept in result.stderr, Path(name).read_text()) == (2, True, "theirs")
    assert {each.name for each in Path().iterdir()} == {"small.toml", "out.h5", "saved.h5", "out.csv", "p.svg", kept}
    stored = gpuoncho.read(kept if name == "out.h5" else "out.h5")
    assert_same(stored, gpuoncho.run("small.toml"))
    assert len(pandas.read_csv(kept if name == "out.csv" else "out.csv")) == len(stored.to_pandas())


def test_output_that_no_disk_holds_is_refused_with_its_size(cli, no_simulation):
    huge = ("run.replicates=1000000", "run.years=2000", "survey.individuals=true", "population.people=100000")
    result = cli("run", "small.toml", *(part for each in huge for part in ("--set", each)))
    assert (result.exit_code, "TB once compressed" in result.stderr) == (2, True)


@pytest.mark.parametrize("locking", [None, False])
@pytest.mark.parametrize("loaded_bytes", [0, 2**26])
def test_a_file_opens_while_h5py_has_it(monkeypatch, locking, loaded_bytes):
    monkeypatch.setattr("gpuoncho.results.hdf5.MAX_BYTES_LOADED", loaded_bytes)
    (results := run()).save("f.h5")
    with h5py.File("f.h5", locking=locking):
        assert_same(gpuoncho.read("f.h5"), results)


def test_h5py_opens_a_file_that_results_keep_open(monkeypatch):
    monkeypatch.setattr("gpuoncho.results.hdf5.MAX_BYTES_LOADED", 0)
    results = gpuoncho.run("small.toml", "cpu", output="f.h5")
    with h5py.File("f.h5") as file:
        assert len(file["surveys"]) == results.scenario.run.replicates


def doubled(number):
    return 2 * number


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
def test_a_damaged_cache_is_compiled_again(folder, monkeypatch, caplog, ending):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    entry._cached(numba.njit, doubled, "")(1)
    [stored] = folder.rglob(f"*.{ending}")
    stored.write_bytes(stored.read_bytes()[:100])
    assert [entry._cached(numba.njit, doubled, "")(2) for _ in range(2)] == [4, 4]
    assert caplog.text.count("is damaged") == 1


def test_reports_from_threads_are_alike_and_leave_matplotlib_alone():
    results, before = run(), dict(dict.items(matplotlib.rcParams))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda number: gpuoncho.report(results, f"{number}.html"), range(3)))
    assert len({page.read_text() for page in Path().glob("*.html")}) == 1
    assert dict(dict.items(matplotlib.rcParams)) == before


def test_each_command_warns_where_infection_died_out_by_itself():
    dying = scenario(transmission__annual_biting_rate=500, run__burn_in_years=80, treatment=[{"rounds": 2}])
    for command in (gpuoncho.run, gpuoncho.duration, lambda given: gpuoncho.Simulation(given).results()):
        with pytest.warns(InputWarning) as caught:
            results = command(dying)
        assert any("died out by itself in 100%" in str(each.message) for each in caught)
    gpuoncho.report(results, "page.html")
    assert "died out by itself" in Path("page.html").read_text()


def test_the_lifespan_fit_names_the_settings_that_it_does_not_use():
    grid = {"means": [10], "p95s": [14], "exponential": False, "people": 1000, "backend": "cpu"}
    with pytest.warns(InputWarning, match=r"does not use treatment, run\.replicates\. "):
        gpuoncho.fit_lifespan("simulated-villages", None, {"treatment": [{}], "run.replicates": 7}, **grid)


def test_cancelled_rounds_are_in_no_mean():
    rule = {"tests": ["skin_snip"], "skin_snip_below": 0.5}
    given = scenario(population__people=60, run__replicates=20, treatment=[{"coverage": 0.72}], stopping=rule)
    with pytest.warns(InputWarning, match="too few people were eligible") as caught:
        rounds = gpuoncho.run(given, "cpu").to_pandas("rounds")
    assert (rounds.held == (rounds.treated > 0)).all()
    assert not rounds.held.all()
    assert f"{rounds.query('held == 1').share_treated.mean():.1%}" in str(caught[0].message)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ov16.sensitivity", 0.5),
        ("flies.sample_size", 7),
        ("blindness.lag_months", 3),
        ("skin_disease.over_years", 3),
        ("epilepsy.exponent", 1),
    ],
)
def test_a_key_of_a_part_that_is_off_names_its_switch(key, value, recwarn):
    settled, switch = {"run.burn_in_years": 60, key: value}, f"{key.partition('.')[0]}.enabled"
    gpuoncho.load(SMALL, settled | {switch: True})
    assert not recwarn.list
    with pytest.warns(InputWarning, match=f"{key} does nothing while {switch} is false"):
        gpuoncho.load(SMALL, settled)


def test_a_site_where_nobody_was_positive_is_sustained_by_nothing():
    surveys = pandas.DataFrame({"site": ["Clear", "Light"], "year": 2000, "examined": 2000, "positive": [0, 60]})
    found = gpuoncho.forecast(scenario(run__replicates=40), surveys, backend="cpu").to_pandas("sites")
    assert found.sustained_by.tolist() == ["no infection found", "outside transmission"]
    assert found.chance_of_outside_transmission[0] == 0


def test_the_summary_of_many_villages_lists_a_few_and_sums_up_all():
    results = run(village=[{"name": f"V{n}", "people": 30} for n in range(25)], treatment=[{"rounds": 2}])
    said, last = " ".join(describe_run(results).split()), results.summary().query("year == 2010")
    assert ("V19" in said, "V20" in said, "5 more villages" in said) == (True, False, True)
    assert f"after {last.doses.sum():,.0f} doses among 750 people" in said
