"""Runs any number of villages, in batches sized to the back end and its memory."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import reduce
from typing import TypeVar

import psutil

from gpuoncho.engine.backends import Backend
from gpuoncho.engine.batch import LiveBatch, Outputs
from gpuoncho.engine.packing import Sizes, pack, slots_for
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.village import Village
from gpuoncho.errors import InputError, RunError
from gpuoncho.scenario.schema import source_of

Progress = Callable[[int], object]  # told of each launch's person-months
# Lives villages, from their founding or from states, until a month or to their end.
Live = Callable[[Sequence[Village], Sequence[Snapshot] | None, int | None], LiveBatch]
T = TypeVar("T")
MEMORY_SHARE = 0.4  # of what is free; the rest is for pools that grow and results that wait
HOST_COPIES = 4  # of a batch's outputs, as they wait their turn and are converted
BATCHES_PER_THREAD = 4  # at least, so that threads finish together


def sizes_for(villages: Sequence[Village]) -> Sizes:
    distinct = {(village.model, village.annual_biting_rate): village for village in villages}
    return reduce(Sizes.covering, map(Sizes.of, distinct.values()))


def check_fits(villages: Sequence[Village], backend: Backend, at_once: int = 1) -> None:
    sizes, free = sizes_for(villages), backend.free_bytes()
    source = source_of(villages[0].model.scenario)
    fix = "Lower population.people, transmission.annual_biting_rate or the number of surveys"
    if sizes.bytes() * at_once > free:
        raise InputError(
            f"{source}: needs about {sizes.bytes() * at_once / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB "
            f"are free for the {backend.name} backend. {fix}{', or run.replicates' if at_once > 1 else ''}."
        )


def compile_kernels(village: Village, backend: Backend) -> None:
    """Before any thread, clock or progress bar starts."""
    backend.compile(pack([village], Sizes(1, 1, 0, slots_for(1), 1, 1, 1, 1), backend))


class _Stopped(Exception):
    """Ends a thread's work, once nobody waits for it."""


def simulate(
    villages: Sequence[Village], backend: Backend, progress: Progress | None = None, batch_size: int | None = None
) -> Generator[tuple[slice, Outputs], None, None]:
    """Yields the villages' sums in order, a batch at a time."""
    return in_batches(
        villages, backend, lambda span, live: live(villages[span], None, None).outputs(), progress, batch_size
    )


def in_batches(
    villages: Sequence[Village],
    backend: Backend,
    work: Callable[[slice, Live], T],
    progress: Progress | None = None,
    batch_size: int | None = None,
    copies: int = 1,
) -> Generator[tuple[slice, T], None, None]:
    """Yields what `work` makes of each run of villages, in order. Closing the iterator stops it.

    `copies` is how many times over the work holds a batch's state or sums.
    """
    check_fits(villages, backend)
    compile_kernels(villages[0], backend)
    sizes = sizes_for(villages)
    on_host = psutil.virtual_memory().available / (HOST_COPIES * sizes.output_bytes())
    at_once = max(1, int(MEMORY_SHARE * min(backend.free_bytes() / sizes.bytes(), on_host) / copies))
    threads = min(backend.threads, at_once)
    if batch_size is None:
        batch_size = math.ceil(backend.batch_people / sizes.people)
        if threads > 1:
            batch_size = min(batch_size, math.ceil(len(villages) / (BATCHES_PER_THREAD * threads)))
    batch_size = min(batch_size, at_once // threads)
    spans = [slice(first, min(first + batch_size, len(villages))) for first in range(0, len(villages), batch_size)]
    stop, reporting = threading.Event(), threading.Lock()

    def live(some: Sequence[Village], states: Sequence[Snapshot] | None, until: int | None) -> LiveBatch:
        batch = LiveBatch(some, sizes_for(some), backend, states)
        for lived in batch.launches(batch.months if until is None else until):
            if stop.is_set():
                raise _Stopped
            if progress:
                with reporting:
                    progress(lived)
        return batch

    def run(span: slice) -> list[tuple[slice, T]]:
        try:
            return [(span, work(span, live))]
        except MemoryError:
            if span.stop - span.start == 1:
                raise RunError(
                    f"{source_of(villages[span.start].model.scenario)}: the worms outgrew the memory at hand. "
                    "Lower population.people, transmission.annual_biting_rate or establishment.burden_limit."
                ) from None
        middle = (span.start + span.stop) // 2
        return run(slice(span.start, middle)) + run(slice(middle, span.stop))

    if threads == 1:
        for span in spans:
            yield from run(span)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[list[tuple[slice, T]]]] = deque()
        try:
            for span in spans:
                waiting.append(pool.submit(run, span))
                if len(waiting) > 3 * threads:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
