"""Work on other threads, so that the CPU side prepares and stores batches while a back end simulates others."""

import contextvars
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from operator import length_hint
from threading import Condition, Event, Lock
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
AHEAD = 2  # results that may wait for the caller, for each thread

# One for each `in_threads` that the current thread works for, however indirectly.
_abandoned: contextvars.ContextVar[tuple[Event, ...]] = contextvars.ContextVar("abandoned", default=())


class Abandoned(BaseException):
    """Ends a thread's work once nobody waits for it. Like KeyboardInterrupt, it is no failure of that work."""


class SharedLock:
    """A readers-writer lock: any number of threads hold it together, or one holds it alone."""

    def __init__(self) -> None:
        self._entry, self._changed, self._holders = Lock(), Condition(), 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        with self._entry, self._changed:
            self._holders += 1
        try:
            yield
        finally:
            with self._changed:
                self._holders -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry:
            with self._changed:
                self._changed.wait_for(lambda: not self._holders)
            yield


def stop_if_abandoned() -> None:
    if any(event.is_set() for event in _abandoned.get()):
        raise Abandoned


def in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Generator[Result, None, None]:
    """Yields each item's result in order, while up to `threads` later ones are worked on.

    Closing it, or an error, stops the other threads at their next `stop_if_abandoned`, and waits for them.
    """
    if min(threads, length_hint(items, threads)) <= 1:
        yield from map(work, items)
        return
    abandoned = Event()

    def in_background(item: Item) -> Result:
        _abandoned.set((*_abandoned.get(), abandoned))
        stop_if_abandoned()
        return work(item)

    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(contextvars.copy_context().run, in_background, item))
                if len(waiting) > AHEAD * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def pieces(count: int, size: int, first: int = 0) -> list[slice]:
    """Cuts the numbers from `first` to below `count` into runs of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(first, count, size)]
