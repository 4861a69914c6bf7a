"""A batch stays on its back end, which is never kept waiting."""

import pickle
import threading
import time

import h5py
import numpy as np
import pytest
from helpers import assert_same, run, scenario
from pandas.testing import assert_frame_equal

import gpuoncho
from gpuoncho.engine import speeds
from gpuoncho.engine.backend import Work
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.engine.batch import Batch
from gpuoncho.engine.threads import in_threads, stop_if_abandoned
from gpuoncho.results import hdf5
from gpuoncho.results.tables import is_extinct
from gpuoncho.simulation.models import replicates
from gpuoncho.simulation.records import survey_sums

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
FED = {"transmission.source": {"annual_biting_rate": 20000, "share": 0.3}}
# About as many replicates lose the infection as keep it.
ON_THE_EDGE = {
    "run": {"years": 40, "replicates": 8},
    "population.people": 25,
    "transmission.annual_biting_rate": 20000,
    "treatment": [{"rounds": 24, "every_months": 6, "coverage": 0.6}],
}


@pytest.mark.parametrize("source", [{}, FED], ids=["alone", "fed"])
def test_extinction_in_the_kernel_is_that_of_the_last_survey(source, backend):
    villages = replicates(scenario(ON_THE_EDGE, source)).replace(programmes_end=12 * (20 + 12))
    to_the_end = is_extinct(survey_sums(villages, choose_backend("cpu")))[:, -1]
    assert 0 < to_the_end.sum() < len(villages)
    assert (Batch(villages, choose_backend(backend)).dies_out() == to_the_end).all()


@pytest.mark.parametrize(
    "linked", [FED, {"village": [{"name": "A", "x_km": 0, "y_km": 0}, {"name": "B", "x_km": 3, "y_km": 0}]}]
)
def test_linked_villages_need_no_more_launches(linked, backend, monkeypatch):
    monkeypatch.setattr("gpuoncho.engine.batch.FIRST_LAUNCH_SLOT_YEARS", 10**9)
    flies = {"fly_movement.distance_km": 5} if "village" in linked else {}
    chosen, launches = choose_backend(backend, threads=1), []
    batch = Batch(replicates(scenario(linked, flies, population__people=20)), chosen)
    advance = chosen.advance
    monkeypatch.setattr(chosen, "advance", lambda *arguments: launches.append(1) or advance(*arguments))
    batch.run_to()
    assert len(launches) == 1


def test_tiles_give_the_same_bits_in_turn_or_side_by_side(backend, monkeypatch):
    plan, found = scenario(FED, run={"years": 2, "burn_in_years": 3, "replicates": 2}, treatment=[{}]), []
    for spreads in (False, True):
        monkeypatch.setattr(type(choose_backend(backend)), "spreads", lambda *_, spreads=spreads: spreads)
        found.append(gpuoncho.run(plan, backend, threads=2, tile_size=50))
    assert_same(*found)


def test_a_summary_does_not_read_the_file_back(monkeypatch):
    plan = scenario(treatment=[{}], run__replicates=70)
    results = gpuoncho.run(plan, "cpu", output="run.h5", batch_size=16)
    with monkeypatch.context() as patched:
        patched.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("it read the file"))
        summary, text = results.summary(), str(results)
    assert_frame_equal(summary, gpuoncho.read("run.h5").summary(), check_exact=True)
    assert_frame_equal(summary, run(treatment=[{}], run__replicates=70).summary(), check_exact=True)
    assert text == str(gpuoncho.read("run.h5"))


@pytest.mark.parametrize("cuts", [[], [8, 16], [3, 4, 21]])
def test_rows_that_are_compressed_outside_hdf5_read_back(cuts):
    kind = np.dtype([("count", "<i4"), ("share", "<f8")])
    values = np.random.default_rng(1).integers(0, 100, (30, 5)).astype(kind)
    with h5py.File("rows.h5", "w") as file:
        dataset = file.create_dataset("rows", values.shape, kind, chunks=(4, 5), **hdf5.COMPRESSION)
        for first, own in reversed(list(zip([0, *cuts], np.split(values, cuts), strict=True))):
            hdf5.write_rows(dataset, first, own)
    with h5py.File("rows.h5") as file:
        assert (file["rows"][()] == values).all()


def test_threads_give_results_in_order_and_stop_with_the_first_error():
    def work(item):
        time.sleep(0.01 * (item % 3))
        if item == 4:
            raise ValueError(item)
        while item > 4:
            stop_if_abandoned()
        return item

    before, found = threading.active_count(), []
    with pytest.raises(ValueError, match="4"):
        found.extend(in_threads(work, range(100), 3))
    assert found == [0, 1, 2, 3]
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("villages", "cores", "cpu_is_quicker"), [(1, 16, True), (16, 16, True), (5000, 16, False), (5000, 512, True)]
)
def test_auto_goes_by_the_speeds_that_it_measured(villages, cores, cpu_is_quicker, monkeypatch):
    cpu, gpu = choose_backend("cpu", cores), type("Gpu", (), {"hardware": "a card", "threads": 1})
    found = {cpu.hardware: speeds.Speed(0.001, 1e8, 1e8), gpu.hardware: speeds.Speed(0.01, 2e7, 1e10)}
    monkeypatch.setattr(speeds, "measured", found)
    assert speeds.cpu_is_quicker(Work(440 * 1200 * villages, villages), gpu, cpu) == cpu_is_quicker


def test_a_village_that_needs_all_of_the_memory_waits_for_it(monkeypatch):
    memory, run_to = threading.Lock(), Batch.run_to

    def greedy(batch, *until):
        if not memory.acquire(blocking=False):
            raise MemoryError
        time.sleep(0.02)
        memory.release()
        return run_to(batch, *until)

    expected = run(run__replicates=6)
    monkeypatch.setattr(Batch, "run_to", greedy)
    assert_same(gpuoncho.run(scenario(run__replicates=6), "cpu", batch_size=1), expected)


def test_a_simulation_can_be_pickled():
    simulation = gpuoncho.Simulation(scenario(), "cpu")
    assert_same(pickle.loads(pickle.dumps(simulation)).results(), simulation.results())


@pytest.mark.gpu
def test_a_gpus_memory_is_used_again_only_once_no_array_refers_to_it():
    def address(array):
        return array.__cuda_array_interface__["data"][0]

    gpu = choose_backend("cuda")
    whole = gpu.put(np.arange(1000))
    first, part = address(whole), whole[10:]
    del whole
    other = gpu.zeros((1000,), np.int64)
    assert address(other) != first
    assert (gpu.get(part) == np.arange(10, 1000)).all()
    del part
    assert address(gpu.empty((1000,), np.int64)) == first
