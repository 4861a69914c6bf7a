"""Runs any number of villages, in batches sized to the back end and its memory."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from gpuoncho.engine.backends import MOST_TILE_SIZE, Backend
from gpuoncho.engine.batch import LiveBatch, Outputs, Start
from gpuoncho.engine.cpu import free_memory
from gpuoncho.engine.packing import Sizes, pack, slots_for
from gpuoncho.engine.schedule import MONTH
from gpuoncho.engine.tiling import Tiling, tile_size_for
from gpuoncho.engine.village import Village
from gpuoncho.errors import InputError, RunError
from gpuoncho.scenario.arms import village_count
from gpuoncho.scenario.dates import months_in
from gpuoncho.scenario.schema import Scenario, source_of

Progress = Callable[[int], object]  # told of each launch's person-months
# Lives villages, from their founding or from a start, until a month or to their end.
Live = Callable[[Sequence[Village], Start, int | None], LiveBatch]
T = TypeVar("T")
MEMORY_SHARE = 0.4  # of what is free; the rest is for pools that grow and results that wait
HOST_COPIES = 4  # of a batch's outputs, as they wait their turn and are converted
SCHEDULE_COPIES = 2  # a model's own, and a batch's
BATCHES_PER_THREAD = 4  # at least, so that threads finish together
CREWED_PEOPLE = 30_000  # from here up, a month takes long enough for threads to share it
IN_STEP_BATCHES = 4  # tiles that stop each month take larger batches, which spreads the cost of a launch


def sizes_for(villages: Sequence[Village], backend: Backend) -> Sizes:
    distinct = {(village.model, village.annual_biting_rate): village for village in villages}
    tile_size = tile_size_for(villages, backend)
    return reduce(Sizes.covering, (Sizes.of(village, tile_size) for village in distinct.values()))


class _Needs(NamedTuple):
    """Of the largest run of villages that must stay together."""

    people: int
    tiles: int
    bytes: int
    output_bytes: int


def _needs(villages: Sequence[Village], backend: Backend) -> _Needs:
    sizes, together = sizes_for(villages, backend), min(villages[0].together, len(villages))
    people = np.array([village.model.scenario.population.people for village in villages]).reshape(-1, together)
    tiles = int((-(-people // tile_size_for(villages, backend))).sum(axis=1).max())
    outputs = together * sizes.output_bytes()
    return _Needs(int(people.sum(axis=1).max()), tiles, tiles * sizes.tile_bytes(backend) + outputs, outputs)


def check_fits(villages: Sequence[Village], backend: Backend, at_once: int = 1) -> None:
    needed, free = _needs(villages, backend).bytes * at_once, backend.free_bytes()
    source = source_of(villages[0].model.scenario)
    fix = "Lower population.people, transmission.annual_biting_rate or the number of surveys"
    if needed > free:
        raise InputError(
            f"{source}: needs about {needed / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB "
            f"are free for the {backend.name} backend. {fix}{', or run.replicates' if at_once > 1 else ''}."
        )


def check_schedules_fit(scenario: Scenario) -> None:
    """Before they are made: every village of every arm has a record for each month."""
    futures, run = village_count(scenario) * max(len(scenario.arm), 1), scenario.run
    needed = SCHEDULE_COPIES * futures * months_in(run.burn_in_years + run.years) * MONTH.itemsize
    if needed > (free := free_memory()):
        raise InputError(
            f"{source_of(scenario)}: its calendars need about {needed / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB "
            "are free. Lower run.burn_in_years, run.years, or the number of villages or arms."
        )


def compile_kernels(village: Village, backend: Backend) -> None:
    """Before any thread, clock or progress bar starts."""
    alone = [replace(village, flies_from=())]
    backend.compile(pack(alone, Tiling(alone, MOST_TILE_SIZE), Sizes(1, 1, 0, slots_for(1), 1, 1, 1, 1), backend, {}))


def _plan(villages: Sequence[Village], backend: Backend, batch_size: int | None, copies: int) -> tuple[int, int, int]:
    """The villages in a batch, the batches that run at once, and the threads that share each."""
    needs, together = _needs(villages, backend), villages[0].together
    count, on_host = len(villages) // together, free_memory() / (HOST_COPIES * needs.output_bytes)
    at_once = max(1, int(MEMORY_SHARE * min(backend.free_bytes() / needs.bytes, on_host) / copies))
    threads, crews = min(backend.threads, at_once), 1
    if needs.tiles > 1 and (needs.people >= CREWED_PEOPLE or min(count, at_once) < backend.threads):
        threads, crews = 1, backend.threads
    if batch_size is None:
        in_step = needs.tiles > 1 and not backend.tiles_run_at_once
        batch_size = math.ceil(backend.batch_people * (IN_STEP_BATCHES * crews if in_step else 1) / needs.people)
        if threads > 1:
            batch_size = min(batch_size, math.ceil(count / (BATCHES_PER_THREAD * threads)))
    return together * min(batch_size, at_once // threads), threads, crews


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
    batch_size, threads, crews = _plan(villages, backend, batch_size, copies)
    together = villages[0].together
    spans = [slice(first, min(first + batch_size, len(villages))) for first in range(0, len(villages), batch_size)]
    stop, reporting = threading.Event(), threading.Lock()

    def live(some: Sequence[Village], start: Start, until: int | None) -> LiveBatch:
        batch = LiveBatch(some, sizes_for(some, backend), backend, start, crews)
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
            if span.stop - span.start == together:
                raise RunError(
                    f"{source_of(villages[span.start].model.scenario)}: the worms outgrew the memory at hand. "
                    "Lower population.people, transmission.annual_biting_rate or establishment.burden_limit."
                ) from None
        middle = span.start + (span.stop - span.start) // together // 2 * together
        return run(slice(span.start, middle)) + run(slice(middle, span.stop))

    # A GPU goes on with the next batch, from a thread of its own, while the caller writes the last.
    if len(spans) == 1 or (threads == 1 and not backend.tiles_run_at_once):
        for span in spans:
            yield from run(span)
        return
    with ThreadPoolExecutor(threads, initializer=backend.enter_thread) as pool:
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
