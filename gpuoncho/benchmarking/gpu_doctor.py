"""The part of `doctor` that uses the GPU, as a program. Its arguments are the CPU's digests, and it prints findings."""

import importlib.util
import json
import sys
import traceback
import warnings
from collections.abc import Iterator

from gpuoncho.api.simulation import Simulation
from gpuoncho.benchmarking.doctor import Finding, compared, digests
from gpuoncho.engine.cuda import CudaBackend
from gpuoncho.engine.gpu_checks import describe_gpus, name_of, on_one_line, why_no_gpu
from gpuoncho.errors import InputWarning
from gpuoncho.simulation.trials import TRIAL


def _cuda(expected: list[str]) -> Finding:
    reason = why_no_gpu()
    try:
        print(*describe_gpus(), sep="\n", file=sys.stderr)
        if reason is None:
            return _each_gpu(expected)
    except Exception as error:  # whatever a driver raises is the finding
        traceback.print_exc()
        if reason is None:
            return Finding("CUDA", "failed", f"it could not run: {on_one_line(error)}")
    return Finding("CUDA", "skipped", reason)


def _each_gpu(expected: list[str]) -> Finding:
    """Of those that a run would use."""
    from numba import cuda

    backend = CudaBackend()
    alike = [number for number, each in enumerate(cuda.gpus) if name_of(each) == backend.hardware]
    for number in alike:
        with cuda.gpus[number]:
            found = digests(CudaBackend(1))
        if found != expected:
            return compared("CUDA", f"GPU {number}, {backend.hardware},", found, expected, "one CPU thread")
    what = f"each of {len(alike)} of {backend.hardware}" if alike[1:] else backend.hardware
    return compared("CUDA", what, expected, expected, "one CPU thread")


def _cupy() -> Finding:
    if importlib.util.find_spec("cupy") is None:
        return Finding("CuPy", "skipped", "it is not installed; it is needed only to read a Simulation's GPU state")
    try:
        import cupy

        cupy.arange(2).sum().item()
    except Exception as error:
        return Finding("CuPy", "skipped", f"it does not run here ({type(error).__name__})")
    on_gpu, on_cpu = (Simulation(TRIAL, backend).state["people.female_worms"] for backend in ("cuda", "cpu"))
    view = cupy.asarray(on_gpu)
    if view.data.ptr == on_gpu.__cuda_array_interface__["data"][0] and (view.get() == on_cpu).all():
        return Finding("CuPy", "ok", "it reads the state arrays without a copy")
    return Finding("CuPy", "failed", "it copied or misread the state arrays")


def _findings(expected: list[str]) -> Iterator[Finding]:
    yield (first := _cuda(expected))
    yield _cupy() if first.verdict == "ok" else Finding("CuPy", "skipped", "it needs a CUDA device that works")


if __name__ == "__main__":
    warnings.simplefilter("ignore", InputWarning)  # the trial is not meant to be a realistic village
    for finding in _findings(sys.argv[1:]):
        print(json.dumps(finding), flush=True)
