"""Whatever is wrong with a GPU, the cause is named and `auto` gives the CPU's answer."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import SMALL_TOML, assert_same, scenario

import gpuoncho
from gpuoncho.benchmarking.doctor import digests
from gpuoncho.engine import backend_choice, gpu_checks
from gpuoncho.engine.cpu import CpuBackend
from gpuoncho.engine.cuda import CudaBackend
from gpuoncho.simulation import fallback, trials

pytestmark = pytest.mark.filterwarnings("ignore::gpuoncho.InputWarning")
TINY = {"run.burn_in_years": 12, "run.years": 2, "population.people": 30, "treatment": [{"rounds": 1}]}


@pytest.fixture
def auto(monkeypatch):
    """Has `auto` give even the smallest job to the GPU, of which nothing is yet known."""
    monkeypatch.setattr("gpuoncho.engine.speeds.cpu_is_quicker", lambda *_: False)
    monkeypatch.setattr("gpuoncho.engine.speeds.measured", {})
    monkeypatch.setattr("gpuoncho.campaigns.workers.SECONDS_TO_START_A_GPU", 0)
    monkeypatch.setattr(fallback, "failures", {})
    backend_choice._say_once.cache_clear()


@pytest.fixture
def failing(auto, monkeypatch):
    """It passes its trial, and then every launch fails."""

    def fail(*_):
        raise OSError("CUDA_ERROR_ECC_UNCORRECTABLE")

    fallback.failures[CudaBackend().hardware] = None
    monkeypatch.setattr(CudaBackend, "_launch", fail)


def test_the_shipped_digests_are_this_engines():
    assert tuple(digests(CpuBackend(1))) == trials.SHIPPED_DIGESTS


def test_doctor_writes_one_file_and_fails_on_other_bits(cli, monkeypatch):
    monkeypatch.setattr("gpuoncho.benchmarking.doctor.has_driver", lambda: False)
    monkeypatch.setenv("NUMBA_SECRET_TOKEN", "hidden")
    assert cli("doctor").exit_code == 0
    monkeypatch.setattr(trials, "SHIPPED_DIGESTS", ("0", "1", "2"))
    result, written = cli("doctor"), Path("gpuoncho-doctor.txt").read_text()
    assert (result.exit_code, "do not trust" in result.stdout, result.stdout in written) == (1, True, True)
    assert ("numba " in written, "hidden" in written, len(os.listdir())) == (True, False, 1)  # noqa: PTH208


def test_doctor_outlives_a_driver_that_crashes(cli, monkeypatch):
    monkeypatch.setattr("gpuoncho.benchmarking.doctor.has_driver", lambda: True)
    program = ("-c", "import os, sys; print('last words', file=sys.stderr, flush=True); os._exit(139)")
    monkeypatch.setattr("gpuoncho.benchmarking.doctor.GPU_PROGRAM", program)
    result = cli("doctor", "-o", "bug.txt")
    assert (result.exit_code, "status 139" in result.stdout) == (1, True)
    assert "last words" in Path("bug.txt").read_text()


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("numba.cuda.cudadrv.nvrtc.get_supported_ccs", lambda: [(99, 0)], "cannot compile.*cuda12"),
        ("numba.cuda.cudadrv.nvrtc.get_supported_ccs", lambda: [(5, 0), (6, 1)], "cannot compile.*cuda13"),
        ("numba.cuda.cudadrv.nvvm.is_available", lambda: False, "compiler, NVVM, was not found"),
        ("numba.cuda.cudadrv.driver.get_version", lambda: (11, 8), r"driver is for CUDA 11\.8"),
        (
            "numba.cuda.cudadrv.driver.driver.initialization_error",
            "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH (803)",
            "MISMATCH",
        ),
    ],
)
def test_the_real_cause_is_given(auto, monkeypatch, caplog, name, value, cause):
    monkeypatch.setattr(name, value)
    with pytest.raises(gpuoncho.InputError, match=cause):
        gpuoncho.run(scenario(TINY), "cuda")
    assert gpuoncho.run(scenario(TINY)).backend == "cpu"
    assert gpu_checks.why_no_gpu() in caplog.text


@pytest.mark.gpu
def test_probing_makes_no_context():
    program = (
        "from gpuoncho.engine import backend_choice, gpu_checks\nfrom numba import cuda\n"
        "print(backend_choice.choose_backend().name, len(gpu_checks.visible_devices()) > 0, "
        "gpu_checks.can_be_shared() in (True, False), any(each.primary_context for each in cuda.gpus))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout == "cuda True True False\n"


@pytest.mark.gpu
def test_free_memory_counts_arrays_that_wait_to_be_freed():
    backend = CudaBackend()
    before = backend.free_bytes()
    array = backend.empty((2**24,), np.uint8)
    assert backend.free_bytes() <= before - array.size
    del array
    assert backend.free_bytes() > before - 2**23


@pytest.mark.gpu
def test_a_run_that_the_gpu_fails_at_is_finished_on_the_cpu(failing, caplog):
    with pytest.raises(gpuoncho.RunError, match=r"ECC_UNCORRECTABLE.*Choose auto or cpu"):
        gpuoncho.run(scenario(TINY), "cuda", output="out.h5")
    results = gpuoncho.run(scenario(TINY), output="out.h5", batch_size=1)
    assert_same(results, gpuoncho.run(scenario(TINY), "cpu"))
    assert (results.backend, "ECC_UNCORRECTABLE" in caplog.text, os.listdir()) == ("cpu", True, ["out.h5"])  # noqa: PTH208


def campaign_on(backend):
    Path("base.toml").write_text(SMALL_TOML)
    return gpuoncho.campaign({"scenario": "base.toml"}, backend, workers=0, backend=backend).to_pandas().to_csv()


SURVEY = pandas.DataFrame({"site": ["A"], "year": [2000], "examined": [90], "positive": [60]})
GRID = {"means": [8, 10], "p95s": [14], "exponential": False, "people": 1000}
COMMANDS = {
    "equilibrium": lambda on: gpuoncho.run("ivermectin-annual", on, overrides={"run.replicates": 2}).summary().to_csv(),
    "run_many": lambda on: (
        gpuoncho.run_many(scenario(TINY), pandas.DataFrame({"run.seed": [1]}), on).summary().to_csv()
    ),
    "Simulation": lambda on: gpuoncho.Simulation(scenario(TINY), on).results().summary().to_csv(),
    "duration": lambda on: str(gpuoncho.duration(scenario(TINY), most_years=4, backend=on)),
    "forecast": lambda on: str(gpuoncho.forecast(scenario(run__years=2), SURVEY, backend=on)),
    "lifespan": lambda on: str(gpuoncho.fit_lifespan("simulated-villages", **GRID, backend=on)),
    "campaign": campaign_on,
}


@pytest.mark.gpu
@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_falls_back(failing, caplog, command):
    assert COMMANDS[command]("auto") == COMMANDS[command]("cpu")
    assert "ECC_UNCORRECTABLE" in caplog.text


@pytest.mark.gpu
def test_a_gpu_with_other_bits_is_not_trusted(auto, monkeypatch, caplog):
    honest = trials.digest_of
    monkeypatch.setattr(fallback, "digest_of", lambda trial, on: "0" if on.name == "cuda" else honest(trial, on))
    assert gpuoncho.run(scenario(TINY)).backend == "cpu"
    assert "differ from the CPU's" in caplog.text


@pytest.mark.gpu
def test_a_sound_gpu_is_used_until_it_is_full(auto, monkeypatch, caplog):
    assert gpuoncho.run(scenario(TINY)).backend == "cuda"
    monkeypatch.setattr(CudaBackend, "free_bytes", lambda _: 1000)
    assert gpuoncho.run(scenario(TINY)).backend == "cpu"
    assert "too little free memory" in caplog.text
