"""Arms and checkpoints: runs that branch must be the runs that never did."""

import shutil

import h5py
import pytest
from helpers import ROOT, SMALL_TOML, assert_same, run, scenario, standard_error, tables
from pandas.testing import assert_frame_equal

import gpuoncho
from gpuoncho.scenario.arms import arm_scenarios
from gpuoncho.simulation.trials import TRIAL

ARMS = [
    {"name": "As it is"},
    {"name": "=More", "treatment": [{"start": "2002-05", "drug": "moxidectin", "every_months": 5}]},
    {"name": "Flies", "vector_control": [{"start": 2004}], "reinvasion": [{"start": 2003, "atp": 50}]},
    {"name": "Dam", "biting_rate_change": [{"start": 2003, "factor": 3}]},
    {
        "name": "Stop",
        "stopping": {"start": 2003, "tests": ["skin_snip", "ov16"], "skin_snip_below": 0.9, "ov16_below": 0.9},
    },
]
HISTORY = {"treatment": [{"every_months": 6}], "run": {"years": 6, "replicates": 2}, "survey.individuals": True}
STORED = ROOT / "tests" / "data"
pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")


@pytest.fixture(scope="module")
def unbroken():
    return gpuoncho.run(TRIAL, "cpu")


def test_each_arm_is_the_run_that_it_would_be_alone(backend):
    plan = scenario(HISTORY, arm=ARMS)
    gpuoncho.run(plan, backend, output="arms.h5")
    together = tables(gpuoncho.read("arms.h5"))
    for future in arm_scenarios(plan):
        for name, alone in tables(gpuoncho.run(future, "cpu")).items():
            ours = together[name].query(f"arm == '{future.name}'").drop(columns="arm").reset_index(drop=True)
            assert_frame_equal(ours, alone, check_exact=True)
    assert together["age-sex"].query("year == 2006").groupby("arm").worms.sum().nunique() == len(ARMS)
    assert gpuoncho.load(gpuoncho.read("arms.h5").scenario) == plan


def test_common_random_numbers_make_paired_intervals_tight_and_names_stay_text(folder):
    arms = [{"name": "One", "treatment": [{"rounds": 4}]}, {"name": "=Two", "treatment": [{"rounds": 5}]}]
    results = run(arm=arms, run__replicates=100)
    last, row = (
        results.to_pandas().query("year == 2010").pivot(index="replicate", columns="arm", values="mf_prevalence"),
        results.to_pandas("arms").iloc[1],
    )
    change = last["=Two"] - last["One"]
    assert row.final_prevalence_change == pytest.approx(change.mean())
    assert row.final_prevalence_change_upper - row.final_prevalence_change == pytest.approx(
        1.96 * standard_error(change), rel=1e-3
    )
    assert standard_error(change) < 0.5 * standard_error(last["One"])
    assert row.elimination_change_lower < 0 == row.elimination_change < row.elimination_change_upper
    results.to_csv("arms.csv", "arms")
    assert "\n'=Two," in (folder / "arms.csv").read_text()
    assert len(results.plot("arms.png").axes[0].collections) == 2


@pytest.mark.parametrize(
    ("saver", "resumer"),
    [
        ("cpu", "cpu"),
        pytest.param("cpu", "cuda", marks=pytest.mark.gpu),
        pytest.param("cuda", "cpu", marks=pytest.mark.gpu),
    ],
)
def test_a_run_saved_in_mid_year_and_mid_programme_resumes_as_if_unbroken(saver, resumer, unbroken, monkeypatch):
    monkeypatch.setenv("SOFTGPU_ORDER", "random:5")
    assert_same(gpuoncho.run(TRIAL, saver, checkpoint="first.h5", checkpoint_at="2001-08", batch_size=2), unbroken)
    assert_same(gpuoncho.run("first.h5", resumer, checkpoint="second.h5", checkpoint_at="2004-02"), unbroken)
    assert_same(gpuoncho.run(TRIAL, saver, resume="second.h5"), unbroken)


def test_a_short_run_can_be_carried_on_and_branched_with_fewer_replicates():
    calibrated = HISTORY | {"transmission.calibrate_to": {"cmfl": 20, "replicates": 4}, "ov16.enabled": True}
    gpuoncho.run(scenario(calibrated, run={"years": 2.25, "replicates": 5}), "cpu", checkpoint="history.h5")
    for future in (scenario(calibrated), scenario(calibrated, arm=ARMS)):
        resumed = gpuoncho.run(future, "cpu", resume="history.h5")
        assert_same(resumed, gpuoncho.run(future, "cpu"))
        assert resumed.calibration.target == 20


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"run.seed": 2}, "run.seed is 2, but was 1"),
        ({"run.replicates": 3}, "it holds 2"),
        ({"run.years": 1}, "ends the run before then"),
        ({"worms.prepatent_months": 9}, "worms.prepatent_months is 9"),
        ({"treatment.0.coverage": 0.5}, "its treatment differs in 2000-01"),
        ({"treatment.0.drug": "moxidectin"}, "its treatment differs"),
        ({"drugs.ivermectin.effect_shape": 3}, "effect_shape is 3"),
        ({"participation.correlation": 0.5}, "participation.correlation"),
        ({"vector_control.0.start": "2002-12"}, "programmes or surveys differ in 2002-12"),
        ({"survey.every_months": 6}, "programmes or surveys differ in 2000-07"),
        ({"stopping": {"start": 2004}}, "only one of them tests for flies"),
    ],
)
def test_a_scenario_with_another_past_cannot_resume(change, phrase):
    gpuoncho.run(scenario(HISTORY), "cpu", checkpoint="saved.h5", checkpoint_at=2003)
    with pytest.raises(gpuoncho.InputError, match=f"cannot resume from saved.h5, saved in 2003-01: .*{phrase}"):
        gpuoncho.run(scenario(HISTORY, change), "cpu", resume="saved.h5")


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_format_resumes_to_its_results(version):
    resumed = gpuoncho.run(STORED / f"checkpoint-format-{version}.h5", "cpu", tile_size=30)
    assert_same(resumed, gpuoncho.read(STORED / f"results-format-{version}.h5"))


def edit(path, **attributes):
    with h5py.File(path, "r+") as file:
        file.attrs.update(attributes)
        if not attributes:
            file["state/females.host"][0] = 10**6


@pytest.mark.parametrize(
    ("harm", "phrase"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-3000]), "cut off or damaged"),
        (edit, "cut off or damaged"),
        (lambda path: edit(path, kind="weather"), "not gpuoncho's checkpoint"),
        (lambda path: edit(path, format_version=99), "Upgrade gpuoncho"),
        (lambda path: shutil.copy(STORED / "results-format-1.h5", path), "is a results file, not a checkpoint"),
        (lambda path: path.write_text("text"), "not a checkpoint file"),
    ],
)
def test_a_checkpoint_that_cannot_be_used_says_why(harm, phrase, cli, folder):
    harm(shutil.copy(STORED / "checkpoint-format-1.h5", folder / "saved.h5"))
    result = cli("run", STORED / "scenario-format-1.toml", "--resume", "saved.h5", "-o", "out.h5")
    assert result.exit_code == 2
    assert phrase in result.stderr.splitlines()[-1]
    assert [path.name for path in folder.iterdir()] == ["saved.h5"]


def test_the_command_saves_and_resumes(cli, folder):
    (folder / "village.toml").write_text(SMALL_TOML)
    assert cli("run", "village.toml", "--checkpoint", "saved.h5").exit_code == 0
    assert cli("run", "saved.h5", "--set", "run.years=9").exit_code == 0
    assert_same(gpuoncho.read("saved-resumed.h5"), gpuoncho.run(gpuoncho.load("village.toml", {"run.years": 9}), "cpu"))
    assert "not a results file" in cli("export", "saved.h5", "--csv", "-").stderr
    late = cli("run", "village.toml", "--csv", "-", "--checkpoint", "late.h5", "--checkpoint-at", 2020)
    assert (late.exit_code, "from 2000-01 to 2004-01" in late.stderr) == (2, True)


def test_a_calibration_aimed_past_the_checkpoint_is_not_reused_for_other_programmes():
    aimed = HISTORY | {"transmission.calibrate_to": {"mf_prevalence": 0.6, "at": 2004, "replicates": 4}}
    gpuoncho.run(scenario(aimed), "cpu", checkpoint="saved.h5", checkpoint_at=2001)
    assert gpuoncho.run(scenario(aimed), "cpu", resume="saved.h5").calibration
    with pytest.raises(gpuoncho.InputError, match="cannot resume"):
        gpuoncho.run(scenario(aimed, vector_control=[{"start": 2002}]), "cpu", resume="saved.h5")
