"""What the engine needs of a back end, and the choice between the two."""

import logging
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpuoncho.errors import InputError
from gpuoncho_kernels.columns import Array
from gpuoncho_kernels.life_histories import Histories
from gpuoncho_kernels.state import Batch, Launch

BACKENDS = ("auto", "cpu", "cuda")
MOST_THREADS, MOST_TILE_SIZE = 4096, 20_000_000
log = logging.getLogger("gpuoncho")


class Backend(Protocol):
    name: str
    hardware: str
    threads: int  # batches that run at once
    tiles_run_at_once: bool  # within a batch and a thread, so that each needs scratch space of its own
    batch_people: int  # enough to keep a thread or the device busy

    def tile_size(self, population: int) -> int:
        """The most people in a tile, where that is the largest village."""

    def free_bytes(self) -> int: ...

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Raises MemoryError, as `put` and `widened` do, if there is no room."""

    def put(self, array: NDArray[Any]) -> Array: ...

    def get(self, array: Array) -> NDArray[Any]: ...

    def widened(self, pool: Array, slots: int) -> Array: ...

    def column(self, pool: Array, row: int, slots: int, dtype: np.dtype[Any]) -> Array:
        """A (tile, slot) view of the start of a pool's 32-bit column, with no copy."""

    def compile(self, batch: Batch) -> None:
        """Makes `advance` ready, from the cache if it can."""

    def advance(self, batch: Batch, launches: Sequence[Launch]) -> None:
        """One for each crew, all at once."""

    def enter_thread(self) -> None:
        """Before a new thread uses it."""

    def live(self, histories: Histories, first: int, last: int) -> None:
        """Adds the life histories numbered from `first` to below `last` to their sums."""


def check_count(name: str, value: object, most: int) -> None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= most
    ):
        raise InputError(f"{name} is {value!r}, but must be a whole number from 1 to {most:,}.")


def choose_backend(name: str = "auto", threads: int | None = None, tile_size: int | None = None) -> Backend:
    from gpuoncho.engine.cpu import CpuBackend
    from gpuoncho.engine.cuda import CudaBackend, has_driver, why_no_gpu

    if name not in BACKENDS:
        raise InputError(f"backend is {name!r}, but must be one of: {', '.join(BACKENDS)}.")
    check_count("threads", threads, MOST_THREADS)
    check_count("tile_size", tile_size, MOST_TILE_SIZE)
    if name != "cpu":
        reason = why_no_gpu()
        if reason is None:
            return CudaBackend(tile_size)
        if name == "cuda":
            raise InputError(f"backend is cuda, but {reason} To run without a GPU, choose the cpu backend.")
        if has_driver():
            log.info("There is an NVIDIA driver, but %s", reason)
    return CpuBackend(threads, tile_size)
