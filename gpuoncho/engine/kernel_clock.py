"""Measures the wall time in which this process has a kernel running, on any thread or device."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_running = 0
_busy_since = 0.0
_total_seconds = 0.0


@contextmanager
def in_kernel() -> Iterator[None]:
    """Counts the time within it. It goes around each launch, and the wait for that launch to end."""
    global _running, _busy_since, _total_seconds
    with _lock:
        if not _running:
            _busy_since = time.perf_counter()
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _total_seconds += time.perf_counter() - _busy_since


def seconds_in_kernels() -> float:
    """Returns the wall time so far during which at least one kernel was running."""
    with _lock:
        return _total_seconds + (time.perf_counter() - _busy_since if _running else 0)
