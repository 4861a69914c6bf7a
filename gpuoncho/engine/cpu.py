"""The CPU back end: each thread runs a batch of its own, without Python's global lock."""

import math
import os
import threading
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
from gpuoncho_kernels.state import Batch

CACHE_LINE_BYTES = 64


def usable_cores() -> int:
    """Those that a job scheduler has left to this process, where the system tells."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """NumPy aligns to 16 bytes, so that every 64-byte vector load would straddle two cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    first = -block.ctypes.data % CACHE_LINE_BYTES
    return block[first : first + size].view(dtype).reshape(shape)


class CpuBackend:
    name = "cpu"
    batch_people = 2000
    _compiling = threading.Lock()

    def __init__(self, threads: int | None = None) -> None:
        self.threads = int(threads or usable_cores())
        self.hardware = numba.config.CPU_NAME or binding.get_host_cpu_name()

    def __str__(self) -> str:
        return f"the CPU ({self.hardware}), on {self.threads} thread{'s' * (self.threads > 1)}"

    def free_bytes(self) -> int:
        return int(psutil.virtual_memory().available)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return aligned(shape, dtype)

    def put(self, array: NDArray[Any]) -> Array:
        return array

    def get(self, array: Array) -> NDArray[Any]:
        return array

    def widened(self, pool: Array, slots: int) -> Array:
        wide = self.empty((*pool.shape[:2], slots), pool.dtype)
        wide[:, :, : pool.shape[2]] = pool
        return wide

    def column(self, pool: Array, row: int, slots: int, dtype: np.dtype[Any]) -> Array:
        view = pool[:, row, :slots].view(dtype)
        view.flags.writeable = False
        return view

    def compile(self, batch: Batch) -> None:
        with self._compiling, announced("CPU", numba.core.event):
            cpu_kernel().compile((numba.typeof(batch), numba.int64))

    def advance(self, batch: Batch, until: int) -> None:
        cpu_kernel()(batch, until)

    def live(self, histories: Histories, first: int, last: int) -> None:
        with self._compiling:
            kernel = cpu_histories_kernel()
        kernel(histories, first, last)
