"""Runs any number of villages, a batch at a time on each thread."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.backend_choice import MAX_TILE_SIZE
from gpuoncho.engine.batch import LiveBatch, Outputs, Start
from gpuoncho.engine.extinction import dies_out
from gpuoncho.engine.model import Village
from gpuoncho.engine.packing import Sizes, pack, slots_for
from gpuoncho.engine.parked import Parked
from gpuoncho.engine.sizing import check_fits, plan_batches, sizes_for
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.tiling import Tiling
from gpuoncho.errors import RunError

Progress = Callable[[int], object]  # told of each launch's person-months


class Snapshots(Protocol):
    """A list will do. A checkpoint reads each batch's from its file."""

    def __getitem__(self, span: slice, /) -> Start: ...


@dataclass(frozen=True)
class Job:
    """Months count from the start of the burn-in."""

    arms: Sequence[Sequence[Village]]  # each has the same villages, under its own programmes
    branch_month: int = 0  # until then they are simulated once, as the first arm
    first_village: int = 0  # those before it are left out
    start_snapshots: Snapshots | None = None  # without them, the villages are founded
    snapshot_month: int | None = None
    is_pause: bool = False  # it ends there, with no outputs
    keeps_batches: bool = False  # and gives the batches themselves, still on the back end, in place of snapshots
    parks: bool = False  # or gives parked villages
    awaits_extinction: bool = False  # its one arm is simulated only until each village's fate is known


class BatchSnapshots(NamedTuple):
    span: slice  # of the job's villages
    snapshots: list[Snapshot]
    kept: LiveBatch | None = None
    parked: Sequence[Parked] = ()


class BatchOutputs(NamedTuple):
    span: slice
    outputs_by_arm: list[Outputs]
    extinct: NDArray[np.bool_] | None = None  # if the job awaited that


def compile_kernels(village: Village, backend: Backend) -> None:
    """Before any thread, clock or progress bar starts."""
    if backend.is_compiled:
        return
    alone = [replace(village, flies_from=(), source=None)]
    backend.compile(pack(alone, Tiling(alone, MAX_TILE_SIZE), Sizes(1, 1, 0, 0, slots_for(1), 1, 1, 1, 1), backend, {}))


class _Stopped(Exception):
    """Ends a thread's work, once nobody waits for it."""


def run_job(
    job: Job, backend: Backend, progress: Progress | None = None, batch_size: int | None = None
) -> Generator[BatchSnapshots | BatchOutputs, None, None]:
    """Yields batches' snapshots as they come, and their sums in the villages' order. Closing it stops the work."""
    villages = job.arms[0][job.first_village :]
    backend = backend.for_people(sum(village.model.people for village in villages))
    copies = min(len(job.arms), 2) + (0 if job.snapshot_month is None or job.is_pause else 2)
    check_fits(villages, backend, copies=copies)
    compile_kernels(villages[0], backend)
    batch_size, batches_at_once, threads_in_a_batch = plan_batches(villages, backend, batch_size, copies, len(job.arms))
    count, together = len(job.arms[0]), villages[0].together
    spans = [slice(first, min(first + batch_size, count)) for first in range(job.first_village, count, batch_size)]
    stop, reporting = threading.Event(), threading.Lock()

    def lay_out(batched: Sequence[Village], start: Start) -> LiveBatch:
        return LiveBatch(batched, sizes_for(batched, backend), backend, start, threads_in_a_batch)

    def advance(batch: LiveBatch, until: int | None = None) -> LiveBatch:
        for person_months in batch.launches(batch.months if until is None else until):
            if stop.is_set():
                raise _Stopped
            if progress:
                with reporting:
                    progress(person_months)
        return batch

    def run_batch(span: slice) -> Iterator[BatchSnapshots | BatchOutputs]:
        start: Start = None if job.start_snapshots is None else job.start_snapshots[span]
        if job.snapshot_month is not None:
            start = advance(lay_out(job.arms[0][span], start), job.snapshot_month)
            if job.keeps_batches:
                yield BatchSnapshots(span, [], kept=start)
            elif job.parks:
                yield BatchSnapshots(span, [], parked=start.parked())
            else:
                yield BatchSnapshots(span, start.snapshots())
        if job.awaits_extinction:
            batch = lay_out(job.arms[0][span], start)
            extinct = dies_out(batch, partial(advance, batch))
            yield BatchOutputs(span, [batch.outputs()], extinct)
        elif not job.is_pause:
            if len(job.arms) > 1 and job.snapshot_month != job.branch_month:
                start = advance(lay_out(job.arms[0][span], start), job.branch_month)
            yield BatchOutputs(span, [advance(lay_out(arm[span], start)).outputs() for arm in job.arms])

    def run_or_halve(span: slice) -> Iterator[BatchSnapshots | BatchOutputs]:
        """A batch that outgrows the memory starts again in halves, so its snapshots may come twice."""
        try:
            yield from run_batch(span)
            return
        except MemoryError as error:
            if span.stop - span.start == together:
                raise RunError(
                    f"{villages[0].model.source}: the worms outgrew the available memory. "
                    "Lower population.people, transmission.annual_biting_rate or establishment.burden_limit."
                ) from error.with_traceback(None)
        middle = span.start + (span.stop - span.start) // together // 2 * together
        yield from run_or_halve(slice(span.start, middle))
        yield from run_or_halve(slice(middle, span.stop))

    # A GPU goes on with the next batch, from a thread of its own, while the caller writes the last.
    if len(spans) == 1 or (batches_at_once == 1 and not backend.tiles_run_at_once):
        yield from itertools.chain.from_iterable(map(run_or_halve, spans))
        return
    snapshots: SimpleQueue[BatchSnapshots | None] = SimpleQueue()  # None tells that a batch has ended

    def in_background(span: slice) -> list[BatchOutputs]:
        backend.enter_thread()  # not as the pool's initialiser, whose errors it hides
        outputs = []
        for each in run_or_halve(span):
            if isinstance(each, BatchSnapshots):
                snapshots.put(each)
            else:
                outputs.append(each)
        return outputs

    def wait_for(batch: Future[list[BatchOutputs]]) -> Iterator[BatchSnapshots | BatchOutputs]:
        """Any batch's snapshots go ahead, so that a checkpoint is whole once every village has passed its date."""
        while not (batch.done() and snapshots.empty()):
            if saved := snapshots.get():
                yield saved
        yield from batch.result()

    with ThreadPoolExecutor(batches_at_once) as pool:
        waiting: deque[Future[list[BatchOutputs]]] = deque()
        try:
            for span in spans:
                waiting.append(pool.submit(in_background, span))
                waiting[-1].add_done_callback(lambda _: snapshots.put(None))
                if len(waiting) > 3 * batches_at_once:
                    yield from wait_for(waiting.popleft())
            while waiting:
                yield from wait_for(waiting.popleft())
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def simulate(
    villages: Sequence[Village],
    backend: Backend,
    progress: Progress | None = None,
    batch_size: int | None = None,
    start: Snapshots | None = None,
) -> Generator[tuple[slice, Outputs], None, None]:
    """For a job with one arm: the villages' sums in order, a batch at a time."""
    with closing(run_job(Job([villages], start_snapshots=start), backend, progress, batch_size)) as batches:
        yield from ((each.span, each.outputs_by_arm[0]) for each in batches if isinstance(each, BatchOutputs))
