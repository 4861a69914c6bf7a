"""What a batch's surveys and rounds have counted. Only what is asked for leaves the back end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.tiling import Tiling
from gpuoncho_kernels.copies import collect_sums
from gpuoncho_kernels.machine.columns import Array


class Outputs:
    """Each method gives a row for each village. `state.Batch` has the other axes."""

    def __init__(self, arrays: dict[str, Array], tiling: Tiling, villages: NDArray[Any], backend: Backend) -> None:
        """`villages` are the numbers in the tiling of those that are wanted."""
        self._arrays, self._tiling, self._villages, self._backend = arrays, tiling, villages, backend

    def words(self, name: str, measures: Sequence[int], narrow: int = 0) -> tuple[NDArray[np.int32], NDArray[np.intp]]:
        """Returns those measures of one of the arrays of sums, as (village, date, group, 32-bit word).

        The first `narrow` take a word each, and the rest two. It also returns which of them did not fit their word.
        """
        backend, sums = self._backend, self._arrays[name]
        _, dates, groups, stored = sums.shape
        words = [(measure, 0, 1) for measure in measures[:narrow]]
        words += [(measure, shift, 0) for measure in measures[narrow:] for shift in (0, 32)]
        rows = self._tiling.first_rows[self._villages[:, None] + [0, 1]]
        records = backend.empty((len(rows), dates * groups, len(words)), np.int32)
        overflow = backend.zeros((len(words),), np.int32)
        by_record = backend.view(sums, (sums.shape[0], dates * groups, stored), np.int64)
        backend.launch(
            collect_sums, len(rows), by_record, backend.put(rows), backend.put(np.array(words)), records, overflow
        )
        return backend.get(records).reshape(len(rows), dates, groups, -1), np.flatnonzero(backend.get(overflow))

    def sums(self, name: str, measures: Sequence[int] | None = None) -> NDArray[np.int64]:
        """Returns those measures, or all, of one of the arrays of sums, as (village, date, group, measure)."""
        return self.words(name, range(self._arrays[name].shape[3]) if measures is None else measures)[0].view(np.int64)

    def survey_notes(self) -> NDArray[np.void]:
        by_row, rows = self._backend.get(self._arrays["survey_notes"]), self._tiling.first_rows
        notes = by_row.take(rows[self._villages], axis=0)
        if rows[-1] > len(rows) - 1:  # some village has several rows
            for name in by_row.dtype.names or ():
                notes[name] = np.add.reduceat(by_row[name], rows[:-1])[self._villages]
        return notes

    def individuals(self) -> NDArray[np.int32]:
        everyone = self._backend.get(self._arrays["individuals"])
        return everyone if len(everyone) == len(self._villages) else everyone[self._villages]

    def clocks(self) -> NDArray[np.void]:
        return self._backend.get(self._arrays["clocks"])[self._tiling.first_tiles[self._villages]]
