"""The CPU back end: threads take a batch each, or share the tiles of one, without Python's global lock."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numpy.typing import DTypeLike, NDArray

from gpuoncho.engine.backend import Backend, BackendName
from gpuoncho.engine.compile_notice import announce_compiling
from gpuoncho.engine.cores_and_memory import free_memory, usable_cores
from gpuoncho.engine.cpu_arrays import sparse
from gpuoncho.engine.kernel_clock import in_kernel
from gpuoncho_kernels.biology.life_histories import Histories
from gpuoncho_kernels.entry import cpu_histories_kernel, cpu_kernel, cpu_moves_kernel
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.moves import Moves
from gpuoncho_kernels.state import Batch, Launch

SMALL_TILE = 2048  # people who, with their worms, about fill a core's own cache
LARGE_TILE = 8192  # a population that fits no cache comes from memory sooner in long columns
TILES_PER_THREAD = 8  # at least, before tiles grow, so that threads finish together
PIECE_SLOTS = 2**21  # of worm pools, whose slowest month takes a few tenths of a second

_host_name = cache(binding.get_host_cpu_name)  # which in a virtual machine takes a millisecond


class CpuBackend:
    name: BackendName = "cpu"
    tiles_run_at_once = False
    batch_people = 16_000  # with fewer, laying out a batch would be a share of its time
    is_compiled = False
    stand_in: Backend | None = None
    _kernel: Callable[[Batch, Launch], None]
    _compiling = threading.Lock()

    def __init__(self, threads: int | None = None, tile_size: int | None = None) -> None:
        self._tile_size = tile_size
        self.threads = int(threads or usable_cores())
        self.hardware = numba.config.CPU_NAME or _host_name()

    def __str__(self) -> str:
        return f"the CPU ({self.hardware}), on {self.threads} {'thread' if self.threads == 1 else 'threads'}"

    def for_people(self, people: int) -> "CpuBackend":
        return self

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

    def copied(self, pool: Array, slots: int, kept: int) -> Array:
        copy, step = sparse((*pool.shape[:2], slots), pool.dtype, np.empty), max(1, PIECE_SLOTS // slots)
        for first in range(0, len(pool), step):  # Ctrl-C cannot interrupt a copy
            copy[first : first + step, :, :kept] = pool[first : first + step, :, :kept]
        return copy

    def column(self, pool: Array, row: int, slots: int, dtype: np.dtype[Any]) -> Array:
        view = pool[:, row, :slots].view(dtype)
        view.flags.writeable = False
        return view

    def compile(self, batch: Batch) -> None:
        with self._compiling, announce_compiling("CPU", numba.core.event):
            # Called directly, it spares each launch a look at the types of its arrays.
            kernel = cpu_kernel().compile((numba.typeof(batch), numba.typeof(Launch(0, 0, 0, 0, 0))))
            CpuBackend._kernel, CpuBackend.is_compiled = staticmethod(kernel), True

    def advance(self, batch: Batch, launches: Sequence[Launch]) -> None:
        stop = threading.Event()
        others = [self._pool.submit(self._in_pieces, batch, launch, stop) for launch in launches[1:]]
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
                with in_kernel():
                    self._kernel(
                        batch, launch._replace(first_tile=first, last_tile=min(first + step, launch.last_tile))
                    )

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads)

    def move_people(self, batch: Batch, moves: Moves, stage: int) -> None:
        with self._compiling:
            kernel = cpu_moves_kernel()
        with in_kernel():
            kernel(batch, moves, stage, 0, len(batch.settings))

    def enter_thread(self) -> None:
        """Any thread can."""

    def simulate_histories(self, histories: Histories, first: int, last: int) -> None:
        with self._compiling:
            kernel = cpu_histories_kernel()
        with in_kernel():
            kernel(histories, first, last)
