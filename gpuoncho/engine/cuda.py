"""The CUDA back end: a block of threads for each tile. Importing this needs no CUDA package."""

import itertools
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpuoncho.engine.backend import Backend, BackendName
from gpuoncho.engine.compile_notice import announce_compiling
from gpuoncho.engine.gpu_checks import name_of, on_one_line, own_device
from gpuoncho.engine.kernel_clock import in_kernel
from gpuoncho.errors import GpuError
from gpuoncho_kernels.biology.life_histories import HISTORY_LANES, Histories
from gpuoncho_kernels.entry import MAX_LANES, cuda_histories_kernel, cuda_kernels, cuda_moves_kernel
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.machine.lanes import MAX_SHARED_ROWS, MAX_STEP_MONTHS, ROW_ON_CPU
from gpuoncho_kernels.moves import Moves
from gpuoncho_kernels.state import Batch, Launch

CUDA_ERROR_OUT_OF_MEMORY = 2
TILE_SIZE = MAX_SHARED_ROWS
WARP, LANES_AT_ONCE = 32, 512  # a multiprocessor's registers hold that many threads of the kernel
PEOPLE_FOR_A_CORE = 2000  # up to here a GPU would have a few blocks to a core's one, and each block is the slower
PEOPLE_FOR_A_LANE = 7


def from_any_device_array(array: Any) -> NDArray[Any]:
    """A copy on the CPU side of whatever has `__cuda_array_interface__`, in any order of axes and with any gaps."""
    from numba import cuda

    interface = dict(array.__cuda_array_interface__)
    shape, dtype = interface["shape"], np.dtype(interface["typestr"])
    if 0 in shape:
        return np.zeros(shape, dtype)
    strides = interface.get("strides") or np.empty(shape, dtype).strides
    reaches = [stride * (length - 1) for stride, length in zip(strides, shape, strict=True)]
    first, last = sum(min(each, 0) for each in reaches), sum(max(each, 0) for each in reaches)
    interface.update(shape=(last - first + dtype.itemsize,), strides=None, typestr="|u1", descr=[("", "|u1")])
    interface["data"] = (interface["data"][0] + first, interface["data"][1])
    # This waits for the array's own stream, if it names one.
    memory = cuda.as_cuda_array(SimpleNamespace(__cuda_array_interface__=interface, owner=array)).copy_to_host()
    return np.ndarray(shape, dtype, memory, -first, strides)


@contextmanager
def _on_the_gpu() -> Iterator[None]:
    """The driver and the compilers have many kinds of error, and a caller needs to tell only two apart."""
    try:
        yield
    except (MemoryError, GpuError):
        raise
    except Exception as error:
        if getattr(error, "code", None) == CUDA_ERROR_OUT_OF_MEMORY or "OUT_OF_MEMORY" in str(error):
            raise MemoryError("the GPU's memory is full") from error
        raise GpuError(f"the GPU failed ({on_one_line(error)})") from error


class CudaBackend:
    """Each thread of a job has a GPU to itself, and every method acts on the calling thread's."""

    name: BackendName = "cuda"
    is_compiled = False
    tiles_run_at_once = True
    _compiling = threading.Lock()

    def __init__(self, threads: int | None = None, tile_size: int | None = None, cpu: Backend | None = None) -> None:
        """`cpu` takes the jobs that are too small to keep a GPU busy, and those that it fails at."""
        from numba import cuda

        self._cuda, self.stand_in, self._tile_size = cuda, cpu, int(tile_size or TILE_SIZE)
        # Few replicates are the user's choice. It is set for good, since threads cannot safely set and unset it.
        warnings.filterwarnings("ignore", message=".*Grid size .* will likely result in GPU under-utilization")
        device = own_device()
        # One compiled kernel and one size of batch serve only GPUs of one kind.
        alike = [each.id for each in cuda.gpus if each.id != device.id and each.name == device.name]
        devices = [device.id, *alike][:threads]
        self.threads, self._devices = len(devices), itertools.cycle(devices)
        self._of_thread = threading.local()
        self._multiprocessors = device.MULTIPROCESSOR_COUNT
        self.hardware = name_of(device)
        # Some dozens of ordinary villages for each multiprocessor, so that the last to finish idle few.
        self.batch_people = 16_000 * device.MULTIPROCESSOR_COUNT

    def __str__(self) -> str:
        return f"CUDA, on {self.hardware}" + (f" ({self.threads} of them)" if self.threads > 1 else "")

    def for_people(self, people: int) -> Backend:
        return self.stand_in if self.stand_in and people <= PEOPLE_FOR_A_CORE * self.stand_in.threads else self

    def tile_size(self, population: int) -> int:
        return self._tile_size

    @_on_the_gpu()
    def free_bytes(self) -> int:
        context = self._cuda.current_context()
        # numba puts off freeing arrays. Another library's memory manager may keep no such list.
        for waiting in (context.deallocations, getattr(context.memory_manager, "deallocations", [])):
            waiting.clear()
        return int(context.get_memory_info().free)

    @_on_the_gpu()
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return self._cuda.device_array(shape, dtype)

    @_on_the_gpu()
    def put(self, array: NDArray[Any]) -> Array:
        return self._cuda.to_device(array)

    @_on_the_gpu()
    def get(self, array: Array) -> NDArray[Any]:
        return array.copy_to_host()

    @_on_the_gpu()
    def copied(self, pool: Array, slots: int, kept: int) -> Array:
        copy = self.empty((*pool.shape[:2], slots), pool.dtype)
        self._launch(cuda_kernels()[1], (pool.shape[0], MAX_LANES), pool, copy, kept)
        return copy

    @_on_the_gpu()
    def column(self, pool: Array, row: int, slots: int, dtype: np.dtype[Any]) -> Array:
        interface = {
            "version": 3,
            "shape": (pool.shape[0], slots),
            "strides": (pool.strides[0], pool.strides[2]),
            "typestr": dtype.str,
            "data": (pool.__cuda_array_interface__["data"][0] + row * pool.strides[1], False),
            "stream": None,  # every launch has been waited for
        }
        return self._cuda.as_cuda_array(SimpleNamespace(__cuda_array_interface__=interface, owner=pool))

    @_on_the_gpu()
    def compile(self, batch: Batch) -> None:
        from numba.cuda.core import event

        kernel = cuda_kernels()[0]
        with self._compiling, announce_compiling("CUDA", event):
            kernel.compile((kernel.typeof_pyval(batch), kernel.typeof_pyval(Launch(0, 0, 0, 0, 0))))
        self.is_compiled = True

    @_on_the_gpu()
    def advance(self, batch: Batch, launches: Sequence[Launch]) -> None:
        tiles, people = batch.settings.shape[0], batch.rows.shape[2] // ROW_ON_CPU
        shared_bytes = 4 * MAX_STEP_MONTHS * min(people, MAX_SHARED_ROWS)
        self._launch(cuda_kernels()[0], (tiles, self._lanes(tiles, people), 0, shared_bytes), batch, *launches)

    def _lanes(self, tiles: int, people: int) -> int:
        """Fewer lanes do less work in all, so a block is wide only where the device would otherwise stand idle."""
        wanted = people / PEOPLE_FOR_A_LANE
        if 2 * tiles < self._multiprocessors:
            wanted *= 4
        elif 2 * tiles * wanted <= self._multiprocessors * LANES_AT_ONCE:
            wanted *= 1.5
        elif tiles * wanted > 2 * self._multiprocessors * LANES_AT_ONCE:
            wanted /= 2
        return min(max(WARP * math.ceil(wanted / WARP - 0.5), WARP), MAX_LANES)

    @_on_the_gpu()
    def move_people(self, batch: Batch, moves: Moves, stage: int) -> None:
        kernel = cuda_moves_kernel()
        with self._compiling:
            kernel.compile(tuple(map(kernel.typeof_pyval, (batch, moves, stage, 0, 0))))
        self._launch(kernel, (batch.settings.shape[0], MAX_LANES), batch, moves, stage, 0, 0)

    @_on_the_gpu()
    def enter_thread(self) -> None:
        if not hasattr(self._of_thread, "device"):
            self._of_thread.device = self._cuda.select_device(next(self._devices))

    @_on_the_gpu()
    def simulate_histories(self, histories: Histories, first: int, last: int) -> None:
        self._launch(cuda_histories_kernel(), (histories.deaths.shape[0], HISTORY_LANES), histories, first, last)

    def _launch(self, kernel: Any, shape: tuple[int, ...], *arguments: Any) -> None:
        with in_kernel():
            kernel[shape](*arguments)
            self._cuda.synchronize()
