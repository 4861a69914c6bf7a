"""`run` succeeds a second time if, and only if, the file that it would write already holds its results."""

import json
from pathlib import Path

import h5py
import pytest
from helpers import SMALL_TOML

import gpuoncho

CALIBRATED = SMALL_TOML.replace("annual_biting_rate = 20000", "calibrate_to = { mf_prevalence = 0.7, replicates = 8 }")
ARMS = '[[arm]]\nname = "A"\n[[arm]]\nname = "B"\n'
SCENARIOS = {
    "plain": SMALL_TOML,
    "arms": SMALL_TOML + ARMS + "[[arm.vector_control]]\nstart = 2002\n",
    "calibrated": CALIBRATED,
    "presets": CALIBRATED + ARMS + 'preset = "epioncho"\n',
    "light": "[run]\nyears = 2\nreplicates = 2\n[transmission.calibrate_to]\nmf_prevalence = 0.2\nreplicates = 8\n",
}


@pytest.fixture
def first_run(cli):
    def run(text, *options):
        Path("village.toml").write_text(text)
        result = cli("run", "village.toml", *options)
        assert result.exit_code == 0, result.stderr
        return result

    return run


def assert_refused(cli, *options):
    before = Path("village.h5").read_bytes()
    result = cli("run", "village.toml", *options)
    assert (result.exit_code, result.stdout, "village.h5: already exists" in result.stderr) == (2, "", True)
    assert Path("village.h5").read_bytes() == before


@pytest.mark.parametrize("kind", SCENARIOS)
def test_the_same_run_prints_the_same_summary_and_leaves_the_file_alone(cli, first_run, kind):
    first, before = first_run(SCENARIOS[kind]), Path("village.h5").stat()
    again, after = cli("run", "village.toml", "--threads", 1, "--plot", "p.svg"), Path("village.h5").stat()
    assert (again.exit_code, again.stdout) == (0, first.stdout)
    assert "village.h5 already holds these results" in again.stderr
    assert (after.st_ino, after.st_mtime_ns, Path("p.svg").exists()) == (before.st_ino, before.st_mtime_ns, True)
    assert bool(gpuoncho.read("village.h5").scenario.transmission.source) == (kind == "light")


@pytest.mark.parametrize(
    "change",
    [
        "run.seed=7",
        "treatment.0.coverage=0.6",
        "transmission.calibrate_to.mf_prevalence=0.71",
        "transmission.calibrate_to.replicates=9",
        "transmission.calibrate_to.at=2001",
        "transmission.annual_biting_rate=20000",
    ],
)
def test_a_changed_scenario_is_refused(cli, first_run, change):
    first_run(CALIBRATED)
    assert_refused(cli, "--set", change)


def test_a_target_is_refused_where_the_file_was_not_calibrated(cli, first_run):
    first_run(SMALL_TOML)
    Path("village.toml").write_text(CALIBRATED)
    assert_refused(cli)


@pytest.mark.parametrize("options", [("-o", "village.h5"), ("--checkpoint", "state.h5")])
def test_a_named_output_or_a_checkpoint_is_refused(cli, first_run, options):
    first_run(SMALL_TOML)
    assert_refused(cli, *options)


def test_a_resumed_run_neither_reuses_nor_is_reused(cli, first_run):
    first_run(SMALL_TOML, "--checkpoint", "state.h5", "--checkpoint-at", 2002)
    assert_refused(cli, "--resume", "state.h5")
    first_run(SMALL_TOML, "--resume", "state.h5", "--overwrite")
    assert_refused(cli)


@pytest.mark.parametrize(
    ("attribute", "value"), [("engine_version", 0), ("versions", json.dumps({"gpuoncho": "0.0"})), ("kind", "other")]
)
def test_a_file_from_another_version_or_program_is_refused(cli, first_run, attribute, value):
    first_run(SMALL_TOML)
    with h5py.File("village.h5", "r+") as file:
        file.attrs[attribute] = value
    assert_refused(cli)


@pytest.mark.parametrize("kept_bytes", [0, 2000])
def test_an_unreadable_file_is_refused(cli, first_run, kept_bytes):
    first_run(SMALL_TOML)
    Path("village.h5").write_bytes(Path("village.h5").read_bytes()[:kept_bytes])
    assert_refused(cli)


@pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
def test_a_campaigns_district_is_not_taken_for_a_run_of_its_stored_scenario(cli):
    Path("base.toml").write_text(SMALL_TOML)
    Path("units.csv").write_text("unit,mf_prevalence\nU1,0.7\n")
    district = gpuoncho.campaign({"scenario": "base.toml", "units": "units.csv"}, "out", workers=0).results(0)
    district.save("village.h5")
    Path("village.toml").write_text(district.scenario.to_toml())
    assert_refused(cli)
