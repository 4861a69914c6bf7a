"""A run that is stopped keeps what it had finished, and goes on to the results of an unbroken one."""

import itertools
import os
import signal
import threading
import time
from contextlib import closing

import h5py
import pytest
from helpers import SMALL_TOML, assert_same, scenario, worms_of
from typer import Exit

import gpuoncho
from gpuoncho.cli.console import handling_errors
from gpuoncho.engine import cpu
from gpuoncho.engine.batch import Batch
from gpuoncho.simulation import checkpoint_writing
from gpuoncho.simulation import run as simulation_run

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
SHORT = {"run": {"years": 3, "burn_in_years": 6, "replicates": 5}, "population.people": 30, "treatment": [{}]}
BASIN = {
    "village": [{"name": "A"}, {"name": "B", "people": 20}],
    "fly_movement.link": [{"fed_in": "A", "bites_in": "B", "share": 0.3}],
    "arm": [{"name": "One"}, {"name": "Two", "vector_control": [{"start": 2002}]}],
}
MODELS = {"arm": [{"name": "One"}, {"name": "Two", "annual_biting_rate": 9000}]}
SAVING = {"checkpoint": "saved.h5", "checkpoint_at": 2001}


def files_in(folder):
    return sorted(path.name for path in folder.iterdir())


def interrupt(monkeypatch, owner, name, call):
    """As Ctrl-C would, once that many calls have returned."""
    honest, calls = getattr(owner, name), itertools.count(1)

    def stopping(*arguments):
        found = honest(*arguments)
        if next(calls) == call:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(owner, name, stopping)


def run(plan, threads=1, **options):
    return gpuoncho.run(plan, "cpu", threads=threads, **{"batch_size": 1, "output": "out.h5"} | options)


def stopped(plan, where, **options):
    """`where` is the arguments of `interrupt`, or the number of batches after which to stop."""
    honest, batches = simulation_run.simulate_groups, itertools.count(1)

    def stopping(*arguments):
        with closing(honest(*arguments)) as counts:
            for count in counts:
                yield count
                if next(batches) == where:
                    raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as monkeypatch, pytest.raises(KeyboardInterrupt):
        if isinstance(where, int):
            monkeypatch.setattr(simulation_run, "simulate_groups", stopping)
        else:
            monkeypatch.setattr("gpuoncho.engine.sizing.BATCHES_FOR_A_DEVICE", 1)
            interrupt(monkeypatch, *where)
        run(plan, **options)


def test_a_checkpoint_is_whole_before_any_of_the_batches_that_run_at_once_has_ended(folder, monkeypatch):
    outputs, seen = Batch.outputs, []

    def after_the_checkpoint(batch):
        deadline = time.monotonic() + 20
        while not (folder / "saved.h5").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        seen.append((folder / "saved.h5").exists())
        return outputs(batch)

    monkeypatch.setattr(Batch, "outputs", after_the_checkpoint)
    run(scenario(SHORT, run__replicates=2), threads=2, **SAVING)
    assert seen == [True, True]


@pytest.mark.parametrize(
    ("changes", "batches", "batches_left"), [({}, 2, 3), (BASIN, 3, 4), (MODELS, 7, 3)], ids=["one", "basin", "models"]
)
def test_the_same_run_lives_only_the_replicates_that_are_left(changes, batches, batches_left, folder, monkeypatch):
    plan, lived = scenario(SHORT, changes), []
    unbroken = run(plan, output=None)
    stopped(plan, batches)
    assert files_in(folder) == ["out.h5.unfinished"]
    with pytest.raises(gpuoncho.InputError, match="part of a run that was stopped"):
        gpuoncho.read("out.h5.unfinished")
    outputs = Batch.outputs
    monkeypatch.setattr(Batch, "outputs", lambda batch: lived.append(1) or outputs(batch))
    assert_same(run(plan, threads=2, tile_size=11), unbroken)
    assert (files_in(folder), len(lived)) == (["out.h5"], batches_left)
    with h5py.File("out.h5") as file:
        assert not [name for name in file.attrs if "unfinished" in name]


def test_another_scenario_or_a_damaged_file_starts_afresh(folder):
    plan, other = scenario(SHORT), scenario(SHORT, run__seed=2)
    stopped(plan, 2)
    assert_same(run(other), run(other, output=None))
    kept = folder / "out.h5.unfinished"
    kept.write_bytes(kept.read_bytes()[:-2000])
    assert_same(run(plan, overwrite=True), run(plan, output=None))


@pytest.mark.parametrize(
    ("where", "threads", "buffer"),
    [(2, 2, 2**24), ((checkpoint_writing.CheckpointWriter, "_write", 130), 1, 1)],
    ids=["between batches", "in a write"],
)
def test_a_checkpoint_is_finished_with_its_run(where, threads, buffer, folder, monkeypatch):
    monkeypatch.setattr(checkpoint_writing, "BUFFER_BYTES", buffer)
    plan = scenario(SHORT, BASIN, run__replicates=12 if threads > 1 else 3)
    stopped(plan, where, threads=threads, **SAVING)
    assert files_in(folder) == ["out.h5.unfinished", "saved.h5.unfinished"]
    unbroken = run(plan, output=None, batch_size=None)
    assert_same(run(plan, batch_size=5, **SAVING), unbroken)
    assert_same(gpuoncho.run("saved.h5", "cpu"), unbroken)
    assert files_in(folder) == ["out.h5", "saved.h5"]


def test_a_checkpoint_that_was_passed_is_kept_and_the_command_says_so(cli, folder, monkeypatch):
    (folder / "village.toml").write_text(SMALL_TOML)
    command = ["run", "village.toml", "--set", "run.replicates=1", "--backend", "cpu"]
    interrupt(monkeypatch, Batch, "outputs", 1)
    result = cli(*command, "--checkpoint", "saved.h5", "--checkpoint-at", 2001)
    assert (result.exit_code, "Stopped. The checkpoint saved.h5 is complete" in result.stderr) == (130, True)
    assert files_in(folder) == ["saved.h5", "village.toml"]
    assert cli(*command, "--resume", "saved.h5").exit_code == 0
    assert_same(gpuoncho.read("village.h5"), gpuoncho.run("village.h5", "cpu"))


def test_a_month_of_many_tiles_is_lived_in_pieces_and_can_stop_after_any(monkeypatch):
    plan, pieces = scenario(SHORT, run__replicates=1), []
    whole = run(plan, output=None)
    monkeypatch.setattr(cpu, "PIECE_SLOTS", 1)
    monkeypatch.setattr(cpu, "PEOPLE_WORTH_SHARING", 0)
    assert_same(run(plan, threads=2, tile_size=4, output=None), whole)

    def kernel(batch, launch):
        pieces.append((launch.first_group, launch.last_group))
        raise KeyboardInterrupt

    monkeypatch.setattr(cpu.CpuBackend, "_kernel", staticmethod(kernel))
    with pytest.raises(KeyboardInterrupt):
        run(plan, tile_size=4)
    assert pieces == [(0, 1)]


def test_an_interrupted_simulation_has_every_replicate_in_one_month(monkeypatch):
    monkeypatch.setattr(cpu, "PIECE_SLOTS", 1)
    broken, unbroken = (gpuoncho.Simulation(scenario(SHORT)) for _ in range(2))
    kernel, calls = broken._backend._kernel, itertools.count()

    def interrupted(batch, launch):
        if next(calls) == 2:
            raise KeyboardInterrupt
        kernel(batch, launch)

    broken._backend._kernel = interrupted
    with pytest.raises(KeyboardInterrupt):
        broken.advance_to(2002)
    assert set(broken._batch.arrays.clocks["month"]) == {broken.month}
    for simulation in (broken, unbroken):
        simulation.advance_to(2003)
    assert worms_of(broken) == worms_of(unbroken)


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")
def test_a_stop_that_lands_in_a_finaliser_is_not_lost():
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread takes signals")

    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Exit) as caught, handling_errors(debug=False):
        Finalised()
        for _ in range(1000):
            time.sleep(0.01)
    assert caught.value.exit_code == 128 + signal.SIGTERM
