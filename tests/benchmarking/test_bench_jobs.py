"""gpuoncho bench --jobs. No test depends on how long anything takes."""

import ast
import json
from pathlib import Path

import pandas as pd
import pytest

from gpuoncho.benchmarking import job_timing, jobs
from gpuoncho.benchmarking.bench_jobs import JobTimings
from gpuoncho.errors import RunError


def made_up(gpu_row):
    """Invented times, to test the comparison by."""
    kinds = {"1 core": ("cpu", 1), "4 cores": ("cpu", 4), "GPU 0": ("cuda", 1)}
    devices = {
        name: {"backend": backend, "threads": threads, "hardware": "made up", "emulated": False}
        for name, (backend, threads) in kinds.items()
    }
    work = {"job": "run", "preset": "onchosim", "size": "large", "count": 9, "unit": "replicates"}
    rows = [{"seconds": 40, "digest": "x"}, {"seconds": 12, "digest": "x"}, gpu_row]
    rows = [work | {"device": name} | row for name, row in zip(devices, rows, strict=True)]
    return JobTimings(devices, rows, {"machine": {"cores": 4}, "no_gpu": None})


def test_a_job_is_timed_on_each_device_but_an_emulator_and_their_answers_agree(cli, folder, backend):
    options = "--job simulation --size small --preset onchosim --threads 1,2 --json jobs.json --csv jobs.csv"
    assert cli("bench", "--jobs", *options.split(), "--backend", backend).exit_code == 0
    devices, rows = json.loads((folder / "jobs.json").read_text())["devices"], pd.read_csv("jobs.csv")
    assert set(rows.device) == set(devices) and (rows.groupby("size").digest.nunique() == 1).all()
    timed = rows.dropna(subset="seconds")
    assert set(timed.device) == {name for name, device in devices.items() if "softgpu" not in device["hardware"]}
    assert timed.share_outside_kernels.between(0, 1, inclusive="neither").all()
    assert "have no page" in cli("report", "jobs.json").stderr


# These two take seconds even to warm up: one to search, and the other to start its workers.
@pytest.mark.parametrize("name", sorted(jobs.JOBS.keys() - {"fit-establishment", "campaign-workers"}))
def test_a_job_runs_under_its_last_preset(name):
    assert len(jobs.time_job(name, jobs.JOBS[name].presets[-1], jobs.WARM_UP, 0, "cpu", 1)["digest"]) == 16


def test_each_repeat_has_its_own_seed_and_so_its_own_answer():
    first, again, second = (jobs.time_job("run-many", "onchosim", jobs.WARM_UP, n, "cpu", 1) for n in (0, 0, 1))
    assert first["digest"] == again["digest"] != second["digest"]


def test_the_jobs_import_only_what_another_release_has():
    nodes = list(ast.walk(ast.parse(Path(jobs.__file__).read_text(encoding="utf-8"))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert [module for module in modules if module.startswith("gpuoncho")] == ["gpuoncho"]


def test_a_job_that_fails_is_reported_and_stops_no_other(monkeypatch):
    def fail(_):
        raise RunError("it needs too much memory.")

    monkeypatch.setitem(jobs.JOBS, "run", jobs.JOBS["run"]._replace(call=fail))
    _, failed, other = job_timing.measurements("cpu", 1, [["run", "onchosim"], ["simulation", "onchosim"]], [], 1)
    assert (failed["error"], "digest" in other) == ("it needs too much memory.", True)


def test_a_gpus_gain_is_over_all_cores():
    assert [row["gain"] for row in made_up({"seconds": 3, "digest": "x"}).to_dict()["runs"]] == [None, None, 4]


@pytest.mark.parametrize(
    ("gpu_row", "phrase"), [({"seconds": 3, "digest": "y"}, "DIFFER"), ({"error": "Full."}, "Full.")]
)
def test_answers_that_differ_or_are_missing_fail_the_command(gpu_row, phrase, cli, monkeypatch):
    monkeypatch.setattr("gpuoncho.bench_jobs", lambda *_, **__: made_up(gpu_row))
    result = cli("bench", "--jobs", "--quiet")
    assert (result.exit_code, phrase in result.stdout, Path("bench-jobs.json").exists()) == (1, True, True)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--job walk", "run-many"),
        ("--size huge", "small"),
        ("--preset core", "epioncho"),
        ("--jobs --repeats 0", "repeats is 0"),
        ("--jobs --plot jobs.png", "--plot is given"),
        ("--jobs folonzo", "SCENARIO is given"),
    ],
)
def test_what_cannot_be_timed_is_refused(options, phrase, cli):
    result = cli("bench", *options.split())
    assert (result.exit_code, phrase in result.stderr) == (2, True)
