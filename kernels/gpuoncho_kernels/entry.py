"""The compiled entry point for each target, kept in numba's on-disk cache."""

import hashlib
import importlib
import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding

from .biology.life_histories import Histories, live_share
from .machine.columns import int64
from .machine.lanes import MAX_SHARED_ROWS, MAX_SHARED_TABLE, MAX_STEP_MONTHS

MAX_LANES = 512  # a block is any whole number of warps up to this
WARP, LANES_AT_ONCE = 32, 1024  # on a multiprocessor. The kernel waits on memory, and needs so many to hide that
# The bounds hold a thread to 64 registers. A kernel is one module already, so optimising at the link only repeats work.
CUDA_OPTIONS = {"launch_bounds": (MAX_LANES, LANES_AT_ONCE // MAX_LANES), "lto": False}
FEWEST_LANES, PEOPLE_FOR_A_LANE = 64, 4
OTHER_SHARED_BYTES = 2176  # a block's own variables, and what the driver keeps


def cuda_block(groups: int, people: int, multiprocessors: int, shared_memory: int | None = None) -> tuple[int, int]:
    """Returns the main kernel's threads in a block and its bytes of shared memory, for tiles of so many people.

    Fewer lanes do less work in all, so a block is widened only until the blocks that a multiprocessor gets fill it.
    `shared_memory` is a multiprocessor's, in bytes, and by default the current GPU's.
    """
    shared_memory = shared_memory or numba.cuda.get_current_device().MAX_SHARED_MEMORY_PER_MULTIPROCESSOR
    shared_bytes = 4 * min(MAX_STEP_MONTHS * people + MAX_SHARED_TABLE, MAX_STEP_MONTHS * MAX_SHARED_ROWS)
    blocks = min(shared_memory // (shared_bytes + OTHER_SHARED_BYTES), math.ceil(groups / multiprocessors))
    lanes = FEWEST_LANES
    while lanes < min(people, MAX_LANES) and (lanes * PEOPLE_FOR_A_LANE < people or lanes * blocks < LANES_AT_ONCE):
        lanes *= 2
    return min(lanes, WARP * math.ceil(people / WARP)), shared_bytes


def live_on_cpu(histories: Histories, first: int, last: int) -> None:
    for block in range(histories.deaths.shape[0]):
        live_share(histories, block, first, last)


def live_on_cuda(histories: Histories, first: int, last: int) -> None:
    live_share(histories, int64(numba.cuda.blockIdx.x), first, last)


def _forgiving(kernel: Any) -> Any:
    """A crash or a full disk can cut a cache's file short, and numba would then fail on it in every later run."""
    stored, log = kernel._cache, logging.getLogger("gpuoncho")
    load, save = stored.load_overload, stored.save_overload

    def load_if_sound(*key: Any) -> Any:
        try:
            return load(*key)
        except Exception as error:  # unpickling can raise anything
            log.warning("The cache in %s is damaged (%r), so it is compiled again.", stored.cache_path, error)
            with suppress(OSError):
                stored.flush()
            return None

    def save_if_possible(*entry: Any) -> None:
        try:
            save(*entry)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            log.warning("The cache in %s cannot be written (%r), so later runs compile too.", stored.cache_path, error)

    stored.load_overload, stored.save_overload = load_if_sound, save_if_possible
    return kernel


def _cached(jit: Callable[..., Any], function: Callable[..., None], hardware: str, **options: Any) -> Any:
    # numba names its cache files after the function and watches that one source file. A digest in the
    # name catches edits to the others, and keeps unlike machines that share a disk out of one file.
    digest = hashlib.sha256(f"{numba.__version__} {hardware}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    # Each target has a copy, and not a caller, for which numba would optimise the whole kernel once more.
    function = FunctionType(function.__code__, function.__globals__)
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    try:  # as a decorator with arguments, cuda.jit would forget `lto`
        return _forgiving(jit(function, cache=True, **options))
    except RuntimeError:  # numba found no folder that it can write to
        return jit(function, **options)


@cache
def for_cpu(kernel: Callable[..., None]) -> Any:
    """Returns numba's dispatcher for a kernel, which compiles it at its first use unless it is in the cache."""
    cpu = f"{numba.config.CPU_NAME} {numba.config.ENABLE_AVX} {binding.get_host_cpu_name()}"
    return _cached(numba.njit, kernel, cpu, nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)


@cache
def for_cuda(kernel: Callable[..., None]) -> Any:
    """Returns numba-cuda's dispatcher for a kernel, for GPUs like the current one."""
    from numba import cuda

    importlib.import_module(".machine.cuda_lanes", __package__)
    device = cuda.get_current_device()
    hardware = f"{version('numba-cuda')} {device.name!r} {device.compute_capability}"
    return _cached(cuda.jit, kernel, hardware, **CUDA_OPTIONS)
