"""Keeps a GPU's freed memory for the next batch, since freeing it in the driver waits for every running kernel."""

import threading
import weakref
from collections import deque
from collections.abc import Callable

from gpuoncho_kernels.machine.columns import Array

ROUNDED_UP_TO_BYTES = 2**16  # smaller blocks come in powers of two, so that those of any batch serve another
SHARE_KEPT = 1 / 16  # of a GPU's memory, at most, as other processes may need the rest


class Lease:
    """Owns a block for as long as any array refers to this."""

    def __init__(self, block: Array) -> None:
        self.block = block
        self.__cuda_array_interface__ = block.__cuda_array_interface__


class SpareMemory:
    """The blocks of bytes that one back end has finished with, on one GPU. They are freed with it."""

    def __init__(self) -> None:
        self._returned: deque[Array] = deque()  # with no lock, as the garbage collector may add to it at any time
        self._blocks: list[Array] = []  # the oldest first
        self._lock = threading.Lock()

    def lease(self, nbytes: int, allocate: Callable[[int], Array]) -> Lease:
        nbytes = nbytes if nbytes > ROUNDED_UP_TO_BYTES else 2 ** (nbytes - 1).bit_length()
        with self._lock:
            self._collect()
            place = next((place for place, block in enumerate(self._blocks) if block.nbytes == nbytes), None)
            block = None if place is None else self._blocks.pop(place)
        lease = Lease(allocate(nbytes) if block is None else block)
        weakref.finalize(lease, _give_back, weakref.ref(self), lease.block).atexit = False
        return lease

    def trim(self, most_bytes: float) -> int:
        """Frees the oldest blocks until no more than that is kept, and returns the bytes that are."""
        with self._lock:
            self._collect()
            kept = sum(block.nbytes for block in self._blocks)
            while kept > most_bytes:
                kept -= self._blocks.pop(0).nbytes
        return int(kept)

    def _collect(self) -> None:
        while self._returned:
            self._blocks.append(self._returned.popleft())


def _give_back(memory: "weakref.ref[SpareMemory]", block: Array) -> None:
    if spare := memory():
        spare._returned.append(block)
