"""Simulates any number of villages in batches, several at a time, so that the back end always has one to advance."""

import itertools
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from typing import TypeVar

from gpuoncho.engine import sizing
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Batch, Progress
from gpuoncho.engine.cpu import CpuBackend
from gpuoncho.engine.states import States
from gpuoncho.engine.threads import SharedLock, in_threads, pieces
from gpuoncho.engine.villages import Villages
from gpuoncho.errors import RunError

Result = TypeVar("Result")
Restore = Callable[[slice, Villages, Backend], States]  # reads those rows' villages from a checkpoint
_reporting = threading.Lock()
_memory = SharedLock()  # which each batch in hand holds
_turns = itertools.count()  # GPUs take batches in turn, whichever job they are of


def compile_kernels(villages: Villages, backend: Backend) -> None:
    """Before any thread, clock or progress bar starts."""
    Batch(sizing.smallest_like(villages), backend)


def in_batches(
    villages: Villages,
    backend: Backend,
    work: Callable[[slice, Batch], Result],
    progress: Progress | None = None,
    start: States | Restore | None = None,
    *,
    first: int = 0,
    batch_size: int | None = None,
    arms: int = 1,
    copies: int = 1,
) -> Generator[Result, None, None]:
    """Lays the villages out in batches, and yields in order what `work` returns for each one's rows and its batch.

    `work` runs on other threads, and does all that needs the batch: it advances it, and takes what it wants from it.
    It may make `copies` of a batch, and the outputs of so many `arms`. Closing the generator stops it. Villages before
    `first` are left out.
    """
    left = villages.take(slice(first, None))
    backend = backend.for_work(sizing.work_of(left, backend, start if isinstance(start, States) else None))
    batch_size, at_once = sizing.plan_batches(left, backend, batch_size, copies, arms)
    spans, devices, together = pieces(len(villages), batch_size, first), backend.devices, left.first_model.together

    def report(person_months: int) -> None:
        if progress:
            with _reporting:
                progress(person_months)

    def lay_out(rows: slice, device: Backend) -> Batch:
        part = villages.take(rows)
        return Batch(part, device, start(rows, part, device) if callable(start) else start and start.take(rows), report)

    def run_or_halve(rows: slice, device: Backend, is_alone: bool = False) -> list[Result]:
        """A batch that outgrows the memory starts again in halves, so `work` may see its villages twice."""
        try:
            with _memory.alone() if is_alone else _memory.shared():
                return [work(rows, lay_out(rows, device))]
        except MemoryError as error:
            if is_alone:
                raise RunError(
                    f"{villages.first_model.source}: the worms outgrew the available memory. "
                    "Lower population.people, transmission.annual_biting_rate or establishment.burden_limit."
                ) from error.with_traceback(None)
        if rows.stop - rows.start == together:  # other threads' batches may have had the memory
            return run_or_halve(rows, device, is_alone=True)
        middle = rows.start + (rows.stop - rows.start) // together // 2 * together
        return run_or_halve(slice(rows.start, middle), device) + run_or_halve(slice(middle, rows.stop), device)

    def device_for(rows: slice) -> Backend:
        """Stopped villages go on where they are, which spares them a copy by way of the CPU side."""
        holders = [start.batches[start.batch[rows.start]].backend] if isinstance(start, States) else []
        at_hand = [device for device in devices if any(map(device.has_arrays_of, holders))]
        return at_hand[0] if at_hand else devices[next(_turns) % len(devices)]

    numbered = [(rows, device_for(rows)) for rows in spans]
    with closing(in_threads(lambda task: run_or_halve(*task), numbered, at_once)) as batches:
        for results in batches:
            yield from results


def park(
    villages: Villages, month: int, backend: Backend, progress: Progress | None = None, start: States | None = None
) -> States:
    """Simulates the months before that one, and returns the villages. They wait on the CPU side if they must."""
    elsewhere = None if sizing.all_fit(villages, backend) else CpuBackend(backend.cores)
    batches = in_batches(
        villages, backend, lambda _, batch: batch.run_to(month).parked(elsewhere), progress, start, copies=2
    )
    return States.joined(list(batches))
