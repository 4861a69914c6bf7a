"""Arrays in main memory, laid out for the CPU's kernels."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

CACHE_LINE_BYTES = 64
SPARSE_FROM_BYTES = 2**25  # smaller arrays come from memory that the last batch freed, with no page faults


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """NumPy aligns to 16 bytes, so that every 64-byte vector load would straddle two cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.zeros(size + CACHE_LINE_BYTES, np.uint8)
    first = -block.ctypes.data % CACHE_LINE_BYTES
    return block[first : first + size].view(dtype).reshape(shape)


def sparse(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Takes memory only where it is written. In huge pages, a pool's unused slots would take it too."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < SPARSE_FROM_BYTES or not hasattr(mmap, "MADV_NOHUGEPAGE"):
        return aligned(shape, dtype)
    try:
        block = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"{size:,} bytes cannot be allocated") from error
    with suppress(OSError):  # a kernel built without them
        block.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(block, dtype).reshape(shape)
