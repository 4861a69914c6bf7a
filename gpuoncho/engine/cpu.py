"""The CPU back end: threads share the tiles of each launch, without Python's global lock."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np
from llvmlite import binding
from numpy.typing import DTypeLike, NDArray

from gpuoncho.engine.backend import Backend, BackendName, Work
from gpuoncho.engine.compile_notice import announce_compiling
from gpuoncho.engine.cores_and_memory import free_memory, usable_cores
from gpuoncho.engine.cpu_arrays import sparse
from gpuoncho.engine.kernel_clock import in_kernel
from gpuoncho_kernels.biology.life_histories import Histories
from gpuoncho_kernels.entry import for_cpu, live_on_cpu
from gpuoncho_kernels.groups import advance_groups
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.state import OWN_TURNS, Batch, Launch

SMALL_TILE = 2048  # people who, with their worms, about fill a core's own cache
LARGE_TILE = 8192  # a population that fits no cache comes from memory sooner in long columns
TILES_PER_THREAD = 8  # at least, before tiles grow, so that threads finish together
PIECE_SLOTS = 2**21  # of worm pools, whose slowest month takes a few tenths of a second
PEOPLE_FOR_A_THREAD = 16_000  # in a batch. With fewer, laying it out would be a share of its time
PEOPLE_WORTH_SHARING = 30_000  # from here up, a month takes long enough for any number of threads to share it
TILES_WORTH_A_THREAD = 32  # to copy

_host_name = cache(binding.get_host_cpu_name)  # which in a virtual machine takes a millisecond
# By back end and process, since threads cannot go with a Simulation that is sent or forked to another process.
_pools: "WeakKeyDictionary[CpuBackend, dict[int, _Cores]]" = WeakKeyDictionary()


class _Cores:
    """All of a back end's batches share these, so that no more cores simulate than the user allows."""

    def __init__(self, count: int) -> None:
        self._count, self._free = count, threading.Semaphore(count)
        self._queue, self._helpers = ThreadPoolExecutor(count), ThreadPoolExecutor(max(count - 1, 1))

    def side_by_side(self, calls: Sequence[Callable[[threading.Event], Any]], are_brief: bool = False) -> list[Any]:
        """Each call is given an event that is set if it should stop. None is still running when this ends.

        Calls wait in one queue, so that a core goes straight from one batch's to the next's. Of brief calls that have a
        core each, the caller's thread takes the first, which spares a wake-up and keeps its tiles in one cache.
        """
        stop, started = threading.Event(), list[Future[Any]]()
        here, pool = (1, self._helpers) if are_brief and len(calls) <= self._count else (0, self._queue)

        def on_a_core(call: Callable[[threading.Event], Any]) -> Any:
            with self._free:
                return call(stop)

        try:
            started += (pool.submit(on_a_core, call) for call in calls[here:])
            return [*map(on_a_core, calls[:here]), *(future.result() for future in started)]
        except BaseException:
            stop.set()
            wait(started)
            raise


class CpuBackend:
    name: BackendName = "cpu"
    tiles_run_at_once = False
    stand_in: Backend | None = None
    _kernel: Callable[[Batch, Launch], None]
    _compiling = threading.Lock()

    def __init__(self, threads: int | None = None, tile_size: int | None = None) -> None:
        self._tile_size = tile_size
        self.threads = self.cores = int(threads or usable_cores())
        self.batch_people = PEOPLE_FOR_A_THREAD * self.threads
        self.hardware = numba.config.CPU_NAME or _host_name()

    def __str__(self) -> str:
        return f"the CPU ({self.hardware}), on {self.threads} {'thread' if self.threads == 1 else 'threads'}"

    @property
    def devices(self) -> Sequence[Backend]:
        return [self]

    def for_work(self, work: Work) -> Backend:
        return self

    def tile_size(self, population: int) -> int:
        return int(self._tile_size or np.clip(population // (TILES_PER_THREAD * self.threads), SMALL_TILE, LARGE_TILE))

    def spreads(self, count: int, tiles: int, people: int) -> bool:
        return people >= PEOPLE_WORTH_SHARING or (people > SMALL_TILE and count < self.threads)

    def has_arrays_of(self, other: Backend) -> bool:
        return other.name == self.name

    def free_bytes(self) -> int:
        return free_memory()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return sparse(shape, dtype)  # a CPU's vectors read the zeros in spare slots

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return sparse(shape, dtype)

    def put(self, array: NDArray[Any]) -> Array:
        return array

    def get(self, array: Array) -> NDArray[Any]:
        return array

    def view(
        self, array: Array, shape: tuple[int, ...], dtype: DTypeLike, offset: int = 0, strides: Any = None
    ) -> Array:
        return np.ndarray(shape, dtype, array, offset, strides)

    def compile(self, batch: Batch) -> None:
        with self._compiling:
            if not hasattr(CpuBackend, "_kernel"):
                with announce_compiling("CPU", numba.core.event):
                    # Called directly, it spares each launch a look at the types of its arrays.
                    kernel = for_cpu(advance_groups).compile((numba.typeof(batch), numba.typeof(Launch(0, 0, 0))))
                CpuBackend._kernel = staticmethod(kernel)

    def advance(self, batch: Batch, launches: Sequence[Launch]) -> float:
        # A month of millions of people takes many seconds, and a kernel cannot be interrupted.
        groups_at_once = max(1, PIECE_SLOTS // batch.scratch.shape[2] * (len(batch.groups) - 1) // len(batch.settings))

        def advance_share(launch: Launch, stop: threading.Event) -> float:
            begun = time.perf_counter()
            with in_kernel():
                for first in range(launch.first_group, launch.last_group, groups_at_once):
                    if not stop.is_set():
                        last = min(first + groups_at_once, launch.last_group)
                        self._kernel(batch, launch._replace(first_group=first, last_group=last))
            return time.perf_counter() - begun

        is_one_turn = launches[0].turns_had != OWN_TURNS
        seconds = self._cores.side_by_side([partial(advance_share, launch) for launch in launches], is_one_turn)
        return max(sum(seconds) / self.threads, *seconds)

    @property
    def _cores(self) -> _Cores:
        by_process, process = _pools.setdefault(self, {}), os.getpid()
        return by_process.get(process) or by_process.setdefault(process, _Cores(self.threads))

    def launch(self, kernel: Callable[..., None], tiles: int, *arguments: Any) -> None:
        with self._compiling:
            compiled = for_cpu(kernel)
        threads = min(self.threads, tiles // TILES_WORTH_A_THREAD)
        if threads <= 1:
            compiled(*arguments, 0, tiles)
            return
        ends = [tiles * thread // threads for thread in range(threads + 1)]
        self._cores.side_by_side(
            [lambda _, tile_span=tile_span: compiled(*arguments, *tile_span) for tile_span in pairwise(ends)]
        )

    def simulate_histories(self, histories: Histories, first: int, last: int) -> None:
        with self._compiling:
            kernel = for_cpu(live_on_cpu)
        with in_kernel():
            kernel(histories, first, last)
