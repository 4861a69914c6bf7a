"""What the engine needs of a back end."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpuoncho_kernels.biology.life_histories import Histories
from gpuoncho_kernels.machine.columns import Array
from gpuoncho_kernels.state import Batch, Launch

BackendName = Literal["auto", "cpu", "cuda"]


class Work(NamedTuple):
    """How much a job has to simulate."""

    person_months: float
    tiles: float  # that could be simulated at once


class Backend(Protocol):
    name: BackendName
    hardware: str
    threads: int  # CPU threads that run kernels, or GPUs
    cores: int  # that prepare batches and store their results meanwhile
    tiles_run_at_once: bool  # so that each group needs scratch space of its own
    stand_in: "Backend | None"  # another that the user allows, if this one fails or would be slower
    batch_people: int  # enough to keep all cores or one GPU busy

    @property
    def devices(self) -> "Sequence[Backend]":
        """A back end for each GPU, or just this one. Its own arrays are on the first."""

    def for_work(self, work: Work) -> "Backend":
        """Returns itself, or its stand-in if that would be quicker."""

    def tile_size(self, population: int) -> int:
        """The most people in a tile, where that is the largest village."""

    def spreads(self, count: int, tiles: int, people: int) -> bool:
        """Whether tiles that share flies should run side by side, for so many sets of them of up to that size."""

    def has_arrays_of(self, other: "Backend") -> bool: ...

    def free_bytes(self) -> int: ...

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Raises MemoryError, as `zeros` and `put` do, if there is no room."""

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array: ...

    def put(self, array: NDArray[Any]) -> Array: ...

    def get(self, array: Array) -> NDArray[Any]: ...

    def view(
        self, array: Array, shape: tuple[int, ...], dtype: DTypeLike, offset: int = 0, strides: Any = None
    ) -> Array:
        """Returns a contiguous array's memory in another form, with no copy. Offset and strides are in bytes."""

    def compile(self, batch: Batch) -> None:
        """Makes `advance` ready, from the cache if it can."""

    def advance(self, batch: Batch, launches: Sequence[Launch]) -> float:
        """Runs the main kernel for all of those shares of a batch, and returns about how many seconds that took."""

    def launch(self, kernel: Callable[..., None], tiles: int, *arguments: Any) -> None:
        """Runs any other kernel whose last arguments are the first of its tiles and the end, for so many."""

    def simulate_histories(self, histories: Histories, first: int, last: int) -> None:
        """Adds the life histories numbered from `first` to below `last` to their sums."""


def as_words(backend: Backend, array: Array) -> Array:
    """Returns a view of an array as a pool with one column for each of its rows."""
    return backend.view(array, (array.shape[0], 1, array.nbytes // array.shape[0] // 4), np.int32)
