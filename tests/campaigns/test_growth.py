"""A campaign that has grown, or was run in shares, is the one that its plan gives when run whole."""

import logging
import re
import subprocess
import sys
from pathlib import Path

import pandas
import pytest
from helpers import SMALL_TOML, assert_same
from pandas.testing import assert_frame_equal
from test_campaigns import FUTURES, UNITS
from test_cluster import process, wait_for

import gpuoncho
from gpuoncho import progress
from gpuoncho.campaigns.campaign import folder_of
from gpuoncho.campaigns.tables import tables_of
from gpuoncho.engine import runner

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
ARMS = [{"name": "Stop"}, {"name": "More", "treatment": [{"start": 2002}]}, {"name": "Flies", "vector_control": [{}]}]
RANGES = {"transmission.annual_biting_rate": [15000, 30000]}
COVERAGE, REPLICATES = "treatment.0.coverage", "run.replicates"
PLAN = {"scenario": "base.toml", "sweep": {COVERAGE: [0.3, 0.5]}, "sample": {"size": 2, "ranges": RANGES}}


@pytest.fixture(autouse=True)
def base():
    Path("base.toml").write_text(SMALL_TOML)


@pytest.fixture
def simulated(monkeypatch):
    """The villages that each job has had, in all of its arms."""
    counts, honest = [], runner.in_batches

    def counted(villages, *rest, arms=1, **options):
        counts.append(arms * len(villages))
        return honest(villages, *rest, arms=arms, **options)

    monkeypatch.setattr(runner, "in_batches", counted)
    return counts


def campaign(plan, folder="out", backend="cpu", **options):
    return gpuoncho.campaign(plan, folder, workers=0, backend=backend, **options)


def assert_as_if_whole(plan):
    grown, whole = gpuoncho.read("out"), campaign(plan, "whole", overwrite=True)
    for table in set(tables_of(folder_of(whole))) - {"individuals"}:
        assert_frame_equal(grown.to_pandas(table), whole.to_pandas(table), check_exact=True)
    assert grown.results(len(grown) - 1).scenario == whole.results(len(whole) - 1).scenario
    assert_same(grown.results(0), whole.results(0))
    assert Path("out/runs.csv").read_text() == Path("whole/runs.csv").read_text()


def test_each_way_of_growing_runs_only_what_is_new(simulated, backend):
    plan = PLAN | {"set": {"arm": ARMS[:2], "run.burn_in_years": 12}}
    campaign(plan)
    steps = (
        ({"set": plan["set"] | {REPLICATES: 5}}, 4 * 2 * 2),
        ({"sample": {"size": 3, "ranges": RANGES}}, 2 * 2 * 5),
        ({"sweep": {COVERAGE: [0.4, 0.5, 0.3]}}, 3 * 2 * 5),
        ({"set": plan["set"] | {REPLICATES: 6, "arm": [ARMS[2], *ARMS[:2]]}}, 9 * (2 + 6)),
        ({}, 0),
    )
    for change, villages in steps:
        simulated.clear()
        campaign(plan := plan | change, backend=backend)
        assert sum(simulated) == villages
    assert_as_if_whole(plan)


def test_districts_and_their_draws_can_be_added():
    header, *rows = UNITS.splitlines(keepends=True)
    Path("base.toml").write_text(FUTURES)
    for own, draws in ((rows[1:], 4), (rows, 6)):
        Path("units.csv").write_text("".join([header, *own]))
        campaign(plan := {"scenario": "base.toml", "units": "units.csv", "set": {REPLICATES: draws}})
    assert_as_if_whole(plan)


def test_fitted_districts_can_be_added():
    surveys = pandas.DataFrame({"site": ["B", "A"], "year": 2000, "examined": 100, "positive": [70, 80]})
    for rows, draws in ((1, 3), (2, 3), (2, 4)):
        campaign(plan := {"scenario": "base.toml", "surveys": surveys[:rows], "set": {REPLICATES: draws}})
    assert_as_if_whole(plan)


def test_an_arm_whose_test_is_run_in_every_arm_and_linked_villages():
    linked = {"village": [{"name": "A"}, {"name": "B"}], "people_movement.share_per_year": 0.1}
    tested = {"name": "Tested", "treatment": [{"start": 2003, "test": "ov16"}]}
    for arms, count in ((ARMS[:1], 2), (ARMS[:2], 3), ([*ARMS[:2], tested], 3)):
        campaign(plan := {"scenario": "base.toml", "set": linked | {"arm": arms, REPLICATES: count}})
    assert_as_if_whole(plan)


def test_an_unfinished_campaign_can_grow_and_a_lost_part_is_run_again():
    campaign(PLAN, shard="1/2")
    campaign(plan := PLAN | {"set": {REPLICATES: 4}})
    Path("out/parts/0000001.h5").unlink()
    assert gpuoncho.read("out").summary().run.tolist() == [0, 2, 3]
    campaign(plan)
    assert_as_if_whole(plan)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"set": {REPLICATES: 2}}, "run.replicates is 2, but was 3"),
        ({"set": {"arm": ARMS[1:]}}, "arm is given, but the runs had none"),
        ({"sweep": {COVERAGE: [0.3]}}, r"sweep.treatment.0.coverage is \[0.3\], but was"),
        ({"sweep": PLAN["sweep"] | {"run.seed": [1]}}, "sweep.run.seed is .*, but was absent"),
        ({"sample": {"size": 1, "ranges": RANGES}}, "sample.size is 1, but was 2"),
        ({"sample": {"size": 4, "seed": 2, "ranges": RANGES}}, "sample.seed is 2, but was 1"),
        ({"sample": {"size": 4, "ranges": dict.fromkeys(RANGES, (1, 2))}}, r"sample.ranges.transmission\S* is \[1, 2"),
    ],
)
def test_a_change_to_finished_runs_is_refused_by_its_key_and_the_folder_is_left_whole(change, reason):
    campaign(PLAN)
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}
    with pytest.raises(gpuoncho.InputError, match=reason):
        campaign(PLAN | change)
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}


def test_a_latin_hypercube_cannot_grow():
    campaign(PLAN | {"sample": PLAN["sample"] | {"method": "latin_hypercube"}})
    with pytest.raises(gpuoncho.InputError, match=r"sample\.size is 3, but was 2, and all of a Latin"):
        campaign(PLAN | {"sample": PLAN["sample"] | {"method": "latin_hypercube", "size": 3}})


@pytest.mark.parametrize("shard", ["0/3", "4/3", "2", (1, 2, 3), "a/b"])
def test_a_bad_share_is_refused(shard):
    with pytest.raises(gpuoncho.InputError, match="K from 1 to N"):
        campaign(PLAN, shard=shard)


STALLS = """
import time
from gpuoncho.campaigns.folder import Stage
keep = Stage.keep
Stage.keep = lambda *given, **more: (keep(*given, **more), time.sleep(600))
from gpuoncho.cli.main import main
main()
"""


@pytest.mark.slow
def test_three_shares_at_once_with_one_killed(cli):
    Path("plan.toml").write_text(f'scenario = "base.toml"\nsweep."run.seed" = {list(range(12))}')
    command = ["campaign", "plan.toml", "-o", "out", "--workers", "0", "--backend", "cpu"]
    usual, said = [sys.executable, "-m", "gpuoncho", *command, "--shard"], {"stderr": subprocess.PIPE, "text": True}
    with (
        process(*usual, "1/3", **said) as first,
        process(sys.executable, "-c", STALLS, *command, "--shard", "2/3") as stalled,
        process(*usual, "3/3") as third,
    ):
        assert ("Shard 1/3 is done" in first.communicate(timeout=120)[1], third.wait(120)) == (True, 0)
        wait_for(Path("out/parts/0000001.h5").exists, stalled)
        assert "shard 2 of 3 is running" in cli(*command).stderr
    assert not Path("out/runs.csv").exists()
    with pytest.warns(gpuoncho.InputWarning, match="Shard 2 of 3 is unfinished"):
        gpuoncho.read("out")
    finished = cli(*command).stderr
    assert ("Shard 2 of 3 is unfinished" in finished, "3 of 12 runs are to do" in finished) == (True, True)
    assert_as_if_whole("plan.toml")


def test_a_log_gets_a_line_of_progress_with_the_time_left(monkeypatch, caplog):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0)
    with caplog.at_level(logging.INFO, "gpuoncho"):
        campaign(PLAN, progress=True)
    assert re.search(r"25% done in \d+ seconds, about \d+ seconds left", caplog.text)


def test_a_growth_that_fails_can_be_given_up():
    before = campaign(PLAN).summary()
    doomed = {"set": {REPLICATES: 5, "arm": [ARMS[0], {"name": "Too many", "annual_biting_rate": 20000}]}}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(gpuoncho.RunError, match="4 of 4 runs failed"):
        patch.setattr("gpuoncho.engine.cpu.free_memory", lambda: 0)
        campaign(PLAN | doomed)
    assert_frame_equal(campaign(PLAN).summary(), before)
    campaign(PLAN | {"set": {REPLICATES: 5}}, shard="1/2")
    with pytest.raises(gpuoncho.InputError, match=r"delete parts/1-\*\.h5"):
        campaign(PLAN)
    assert "The plan has grown" in gpuoncho.estimate_campaign(PLAN | {"set": {REPLICATES: 6}}, "out")
