"""Writes a checkpoint, as the villages pass its date."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.errors import InputError, RunError
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.results import hdf5
from gpuoncho.results.provenance import Provenance
from gpuoncho.results.unfinished import Draft
from gpuoncho.scenario.arms import village_count
from gpuoncho.scenario.schema import Scenario

BUFFER_BYTES, CHUNK_ITEMS = 2**24, 2**13
ITEMS_AT_ONCE = 2**20  # HDF5 cannot be interrupted in a write


class CheckpointWriter:
    """The file takes its name as soon as it is whole, so that it outlasts whatever stops the rest of the run."""

    def __init__(self, month: int, villages: int, draft: Draft, publishing: ExitStack) -> None:
        self.month, self.draft, self._villages, self._publishing = month, draft, villages, publishing
        self._waiting: dict[int, Snapshot] = {}
        self._lock, self.published = threading.Lock(), False
        self.failure: Exception | None = None  # in publishing it, which is no reason to discard the run
        lengths = draft.file["lengths"].items() if draft.done else ()
        # By the count of villages, so that a write that was cut short is written over.
        self._ends = {draft.done: {name: int(each[: draft.done].sum()) for name, each in lengths}}

    def add(self, first: int, snapshots: Sequence[Snapshot]) -> None:
        """In any order, and from any thread. It passes over any that it has written already."""
        with self._lock:
            self._waiting |= {n: snapshot for n, snapshot in enumerate(snapshots, first) if n >= self.draft.done}
            if not (self.published or self.failure) and (self._next() == self._villages or self._is_full()):
                self._flush()

    def interrupted(self) -> None:
        """Writes those that wait, unless it would take long."""
        if self.draft.done < self._next() and not self._is_full():
            self._flush()

    def _next(self) -> int:
        """The first village that it lacks."""
        return next(number for number in itertools.count(self.draft.done) if number not in self._waiting)

    def _is_full(self) -> bool:
        one = next(iter(self._waiting.values()), {})
        return len(self._waiting) * sum(array.nbytes for array in one.values()) > BUFFER_BYTES

    def _flush(self) -> None:
        done = self.draft.done
        waiting = [self._waiting[number] for number in range(done, self._next())]
        starts, ends = self._ends[done], {}
        for name in waiting[0] if waiting else ():
            values = np.concatenate([snapshot[name] for snapshot in waiting])
            ends[name] = self._write(f"state/{name}", starts.get(name, 0), values)
            self._write(f"lengths/{name}", done, np.array([len(snapshot[name]) for snapshot in waiting]))
        self._ends = {done + len(waiting): ends, done: starts}
        self.draft.done += len(waiting)
        self._waiting = {number: each for number, each in self._waiting.items() if number >= self.draft.done}
        if self.draft.done == self._villages:
            try:
                self._publishing.close()
                self.published = True
            except (InputError, RunError, BrokenPipeError) as error:
                self.failure = error

    def _write(self, name: str, start: int, values: NDArray[Any]) -> int:
        file = self.draft.file
        if name not in file:
            file.create_dataset(name, (0,), values.dtype, maxshape=(None,), chunks=(CHUNK_ITEMS,), **hdf5.COMPRESSION)
        dataset = file[name]
        dataset.resize((start + len(values),))
        for first in range(0, len(values), ITEMS_AT_ONCE):
            hdf5.write_rows(dataset, start + first, values[first : first + ITEMS_AT_ONCE])
        return start + len(values)


@contextmanager
def writing_checkpoint(
    name: FileName, overwrite: bool, scenario: Scenario, provenance: Provenance, month: int, resumable: bool
) -> Iterator[CheckpointWriter]:
    header = hdf5.header_of(hdf5.CHECKPOINT, scenario, provenance) | {"month": month}
    with ExitStack() as stack:
        draft = stack.enter_context(hdf5.new_file(name, overwrite, header, resumable))
        saver = CheckpointWriter(month, scenario.run.replicates * village_count(scenario), draft, stack)
        try:
            yield saver
        except KeyboardInterrupt as interrupt:
            with suppress(Exception):
                saver.interrupted()
            if saver.published:
                interrupt.add_note(
                    f"The checkpoint {name} is complete: to continue, give it to --resume instead of --checkpoint."
                )
            raise
