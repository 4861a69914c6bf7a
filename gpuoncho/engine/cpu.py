"""The CPU back end: each thread runs a batch of its own, without Python's global lock."""

import math
import mmap
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
import psutil
from llvmlite import binding
from numpy.typing import DTypeLike, NDArray

from gpuoncho.engine.compiling import announced
from gpuoncho_kernels.columns import Array
from gpuoncho_kernels.entry import cpu_histories_kernel, cpu_kernel
from gpuoncho_kernels.life_histories import Histories
from gpuoncho_kernels.state import Batch, Launch

CACHE_LINE_BYTES = 64
HUGE_PAGES_FROM_BYTES = 2**22  # NumPy asks for them from here up
SMALL_TILE = 2048  # people who, with their worms, about fill a core's own cache
LARGE_TILE = 8192  # a population that fits no cache comes from memory sooner in long columns
TILES_PER_THREAD = 8  # at least, before tiles grow, so that threads finish together
PIECE_SLOTS = 2**21  # of worm pools, whose slowest month takes a few tenths of a second


def usable_cores() -> int:
    """Those that a job scheduler has left to this process, where the system tells."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> int:
    """In bytes: what the machine has, within any limit on this process's address space or on its control group."""
    free, process = [psutil.virtual_memory().available], psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free.append(limit - process.memory_info().vms)
    with suppress(OSError, ValueError):  # no control groups, or a limit of "max"
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip())
        for holder in (each for each in (group, *group.parents) if (each / "memory.max").exists()):
            with suppress(ValueError):
                free.append(int((holder / "memory.max").read_text()) - process.memory_info().rss)
    return max(int(min(free)), 0)


def aligned(shape: tuple[int, ...], dtype: DTypeLike, make: Callable[..., NDArray[Any]] = np.empty) -> NDArray[Any]:
    """NumPy aligns to 16 bytes, so that every 64-byte vector load would straddle two cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = make(size + CACHE_LINE_BYTES, np.uint8)
    first = -block.ctypes.data % CACHE_LINE_BYTES
    return block[first : first + size].view(dtype).reshape(shape)


def sparse(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Takes memory only where it is written. In huge pages, a pool's unused slots would take it too."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < HUGE_PAGES_FROM_BYTES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return aligned(shape, dtype)
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"{size:,} bytes cannot be had") from error
    with suppress(OSError):  # a kernel built without them
        block.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(block, dtype).reshape(shape)


class CpuBackend:
    name = "cpu"
    tiles_run_at_once = False
    batch_people = 2000
    _compiling = threading.Lock()

    def __init__(self, threads: int | None = None, tile_size: int | None = None) -> None:
        self._tile_size = tile_size
        self.threads = int(threads or usable_cores())
        self.hardware = numba.config.CPU_NAME or binding.get_host_cpu_name()

    def __str__(self) -> str:
        return f"the CPU ({self.hardware}), on {self.threads} thread{'s' * (self.threads > 1)}"

    def tile_size(self, population: int) -> int:
        return int(self._tile_size or np.clip(population // (TILES_PER_THREAD * self.threads), SMALL_TILE, LARGE_TILE))

    def free_bytes(self) -> int:
        return free_memory()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return sparse(shape, dtype)

    def put(self, array: NDArray[Any]) -> Array:
        return array

    def get(self, array: Array) -> NDArray[Any]:
        return array

    def widened(self, pool: Array, slots: int) -> Array:
        wide = self.empty((*pool.shape[:2], slots), pool.dtype)
        step = max(1, PIECE_SLOTS // slots)
        for first in range(0, len(pool), step):  # Ctrl-C cannot interrupt a copy
            wide[first : first + step, :, : pool.shape[2]] = pool[first : first + step]
        return wide

    def column(self, pool: Array, row: int, slots: int, dtype: np.dtype[Any]) -> Array:
        view = pool[:, row, :slots].view(dtype)
        view.flags.writeable = False
        return view

    def compile(self, batch: Batch) -> None:
        with self._compiling, announced("CPU", numba.core.event):
            # Called directly, it spares each launch a look at the types of its arrays.
            self._kernel = cpu_kernel().compile((numba.typeof(batch), numba.typeof(Launch(0, 0, 0, 0, 0))))

    def advance(self, batch: Batch, launches: Sequence[Launch]) -> None:
        stop = threading.Event()
        others = [self._crews.submit(self._in_pieces, batch, launch, stop) for launch in launches[1:]]
        try:
            self._in_pieces(batch, launches[0], stop)
            for other in others:
                other.result()
        except BaseException:
            stop.set()
            wait(others)
            raise

    def _in_pieces(self, batch: Batch, launch: Launch, stop: threading.Event) -> None:
        """A month of millions of people takes many seconds, and a kernel cannot be interrupted."""
        step = max(1, PIECE_SLOTS // batch.scratch.shape[2])
        for first in range(launch.first_tile, launch.last_tile, step):
            if not stop.is_set():
                self._kernel(batch, launch._replace(first_tile=first, last_tile=min(first + step, launch.last_tile)))

    @cached_property
    def _crews(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads)

    def enter_thread(self) -> None:
        """Any thread can."""

    def live(self, histories: Histories, first: int, last: int) -> None:
        with self._compiling:
            kernel = cpu_histories_kernel()
        kernel(histories, first, last)
