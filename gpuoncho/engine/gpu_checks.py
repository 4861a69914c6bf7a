"""Whether a GPU can be used, and if not why. Nothing here makes a context, which could shut other processes out."""

import ctypes
import importlib.util
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

INSTALL = 'In gpuoncho\'s folder, run `pip install ".[cuda12]"`, or ".[cuda13]" for a CUDA 13 driver.'
NO_DEVICE = "no CUDA device was found. It needs an NVIDIA GPU and its driver; `nvidia-smi` should list it."
OLDEST_COMPUTE_CAPABILITY = (7, 0)
CUDA_ERROR_NO_DEVICE = 100
SHARED_COMPUTE_MODE, PROHIBITED_COMPUTE_MODE = 0, 2


def has_driver() -> bool:
    """Spares a machine with no GPU the half second that numba-cuda takes to import."""
    if os.environ.get("NUMBA_CUDA_DRIVER"):
        return True
    for name in ("nvcuda.dll",) if os.name == "nt" else ("libcuda.so.1", "libcuda.so"):
        with suppress(OSError):
            ctypes.CDLL(name)
            return True
    return False


def on_one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"


def own_device() -> Any:
    """The one that this thread has chosen, or else the first."""
    from numba import cuda

    return cuda.gpus.current or cuda.gpus[0]


def why_no_gpu() -> str | None:
    """A sentence that says what is missing and what to do, or None if a device is ready."""
    if importlib.util.find_spec("numba_cuda") is None:
        return f"numba-cuda is not installed. {INSTALL}"
    if not has_driver():
        return NO_DEVICE
    try:
        return _why_no_device() or _why_no_compiler()
    except Exception as error:  # a broken driver or install can raise anything, and must not stop a CPU run
        return f"CUDA does not start ({on_one_line(error)}). {INSTALL}"


def _why_no_device() -> str | None:
    from numba import cuda

    if cuda.config.ENABLE_CUDASIM:
        return "NUMBA_ENABLE_CUDASIM is set, which hides any real device. Unset it."
    driver = cuda.cudadrv.driver.driver
    with suppress(cuda.CudaSupportError):
        driver.ensure_initialized()
    trouble = driver.initialization_error
    if trouble is not None and f"({CUDA_ERROR_NO_DEVICE})" not in str(trouble):
        return (
            f"the NVIDIA driver does not start: {' '.join(str(trouble).split())}. If `nvidia-smi` fails too, the "
            "driver needs repair, or the machine needs a restart."
        )
    if trouble is not None or not len(cuda.gpus):
        hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
        return NO_DEVICE + ("" if hidden is None else f" CUDA_VISIBLE_DEVICES is {hidden!r}, which may hide it.")
    if (found := own_device().compute_capability) < OLDEST_COMPUTE_CAPABILITY:
        return f"the GPU has compute capability {found[0]}.{found[1]}, and gpuoncho needs 7.0 or more."
    if own_device().COMPUTE_MODE == PROHIBITED_COMPUTE_MODE:
        return "the GPU's compute mode is Prohibited. An administrator can change that, with `nvidia-smi -c`."
    return None


def _why_no_compiler() -> str | None:
    from numba import cuda
    from numba.cuda.cudadrv import nvrtc, nvvm

    if not nvvm.is_available():
        return f"the CUDA compiler, NVVM, was not found. {INSTALL}"
    driver, toolkit = cuda.cudadrv.driver.get_version(), toolkit_version()
    if driver[0] < toolkit[0]:
        fix = 'Install ".[cuda12]" in a new environment, or update' if driver[0] == 12 else "Update"
        return f"the driver is for CUDA {_dotted(driver)}, and the compiler for {_dotted(toolkit)}. {fix} the driver."
    found, supported = own_device().compute_capability, nvrtc.get_supported_ccs()
    # Machine code runs on later GPUs only of the same major number.
    if not any(each[0] == found[0] and each <= found for each in supported):
        fix = 'Install ".[cuda12]"' if found < min(supported) else 'Install the latest ".[cuda13]"'
        return (
            f"the GPU has compute capability {_dotted(found)}, for which CUDA {_dotted(toolkit)} cannot compile. It "
            f"supports {_dotted(min(supported))} to {_dotted(max(supported))}. {fix} in a new environment."
        )
    return None


def toolkit_version() -> tuple[int, ...]:
    from cuda.bindings import nvrtc

    return tuple(nvrtc.nvrtcVersion()[1:])


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))


def describe_gpus() -> list[str]:
    """A line for the driver and the compiler, and one for each GPU."""
    from numba import cuda

    driver = f"driver for CUDA {_dotted(cuda.cudadrv.driver.get_version())}, compiler {_dotted(toolkit_version())}"
    return [driver] + [
        f"{name_of(each)}, compute capability {_dotted(each.compute_capability)}, {each.MULTIPROCESSOR_COUNT} "
        f"multiprocessors, compute mode {each.COMPUTE_MODE}"
        for each in cuda.gpus
    ]


def driver_release() -> str | None:
    """Such as 570.86.15, where the system tells."""
    with suppress(OSError):
        if found := re.search(r"\b\d{3}\.\d+(\.\d+)?", Path("/proc/driver/nvidia/version").read_text()):
            return found[0]
    return None


def name_of(device: Any) -> str:
    return device.name.decode() if isinstance(device.name, bytes) else str(device.name)


def can_be_shared() -> bool:
    """Whether several processes may use each GPU at once."""
    from numba import cuda

    return all(each.COMPUTE_MODE == SHARED_COMPUTE_MODE for each in cuda.gpus)


def visible_devices() -> list[str]:
    """Each as a child process's CUDA_VISIBLE_DEVICES would name it, within any list that a job scheduler set."""
    from numba import cuda

    given = [name.strip() for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name.strip()]
    return given[: len(cuda.gpus)] or [str(number) for number in range(len(cuda.gpus))]
