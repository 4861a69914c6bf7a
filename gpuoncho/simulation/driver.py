"""Simulates runs in shared batches, and hands each batch's records to where its run keeps them.

`run`, `run_many` and campaigns all come this way. Each run has the bits that it would have alone.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Batch, Progress
from gpuoncho.engine.snapshots import Snapshot
from gpuoncho.engine.threads import in_threads, pieces
from gpuoncho.engine.villages import Villages
from gpuoncho.results import stored_arrays
from gpuoncho.results.provenance import Calibration, Provenance, ResumedFrom, versions
from gpuoncho.results.results import Results
from gpuoncho.results.stored_arrays import Arrays, Shapes
from gpuoncho.scenario.arms import ExpandedScenario, village_count
from gpuoncho.scenario.loading import unchecked_copy
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import split_by_arm, villages_by_arm
from gpuoncho.simulation.quick_start import started
from gpuoncho.simulation.records import cut_to, names_held, to_records
from gpuoncho_kernels import ENGINE_VERSION

Begin = Callable[[Villages, Scenario, list[int]], Villages]
Keep = Callable[[int, slice, Arrays], None]  # given the number of an arm's scenario, some replicates and their arrays
REPLICATES_IN_A_PIECE = 32  # or a multiple, as cores share out the keeping of a batch's records


class CalibratedScenario(NamedTuple):
    expanded: ExpandedScenario  # with a biting rate for every arm
    calibration: Calibration | None
    by_preset: dict[str, Calibration]

    def provenance(self, backend: Backend, resumed_from: tuple[ResumedFrom, ...] = ()) -> Provenance:
        made = backend.name, backend.hardware, ENGINE_VERSION, versions(backend.name)
        return Provenance(*made, self.calibration, self.by_preset, resumed_from)


class ArmGroup(NamedTuple):
    """Arms of one run that share a burn-in."""

    arms: list[Villages]
    numbers: list[Sequence[int]]  # of the scenarios of each arm's villages
    shapes: list[Shapes]  # of the arrays of all of the run's scenarios
    branch_month: int  # until then, counted from the start of the burn-in, they are simulated once
    keep: Keep

    def form(self) -> tuple[int, ...]:
        """Returns all that must be alike for groups to share a batch."""
        model = self.arms[0].first_model
        branch = self.branch_month if len(self.arms) > 1 else 0
        return branch, len(self.arms), model.together, model.most("age_groups"), model.most("individuals")


class Saving(NamedTuple):
    """For a checkpoint. `add` is given a batch's first village and its snapshots, on any thread."""

    month: int
    add: Callable[[int, list[Snapshot]], None]


def arm_groups(
    expanded: ExpandedScenario,
    backend: Backend,
    keep: Keep,
    rows: int = 1,
    begin: Begin | None = None,
    skipped: Sequence[int] = (),
) -> list[ArmGroup]:
    """Returns a run's villages, ready to simulate. The scenario may stand for so many `rows` of a table.

    `begin` gives a group's villages their baselines, in place of the scenario's own start. `skipped` is how many of
    the first replicates to leave out, for each arm and village.
    """
    shapes = [stored_arrays.shapes(arm) for arm in expanded.arm_scenarios]
    by_start: dict[tuple[int, int], list[int]] = {}
    for biology, group in enumerate(expanded.groups_sharing_burn_in):
        for number in group:
            if (left_out := skipped[number] if skipped else 0) < expanded.scenario.run.replicates:
                by_start.setdefault((biology, left_out), []).append(number)
    groups = []
    for (_, left_out), group in by_start.items():
        arms, scenario = villages_by_arm(expanded, group, rows), expanded.arm_scenarios[group[0]]
        first = begin(arms[0], scenario, group) if begin else started(arms[0], scenario, backend)
        first = first.take(slice(left_out * village_count(expanded.scenario), None))
        branch = expanded.branch_month - first.first_model.schedule.origin
        groups.append(
            ArmGroup([first.under(*arm.models) for arm in arms], split_by_arm(expanded, group), shapes, branch, keep)
        )
    return groups


class PreparedRun:
    """A run, or several rows of a table, whose results are kept in memory. They are blank until it is simulated."""

    def __init__(
        self,
        calibrated: CalibratedScenario,
        backend: Backend,
        rows: int = 1,
        begin: Begin | None = None,
        skipped: Sequence[int] = (),
    ) -> None:
        """The arguments are as for `arm_groups`."""
        expanded, self.provenance = calibrated.expanded, calibrated.provenance(backend)
        self.groups = arm_groups(expanded, backend, lambda *batch: keep_in(arrays, *batch), rows, begin, skipped)
        self.expanded = _without_first(expanded, skipped) if skipped else expanded
        self.arrays = arrays = [stored_arrays.in_memory(arm, rows) for arm in self.expanded.arm_scenarios]

    def results(self) -> Results:
        return Results(self.expanded, self.provenance, self.arrays)


def keep_in(arrays: Sequence[Arrays], number: int, replicates: slice, records: Arrays) -> None:
    """With `arrays` bound, a `Keep` for results in memory."""
    for name, values in records.items():  # as bytes, since NumPy would copy records field by field
        arrays[number][name].view(f"V{values.itemsize}")[replicates] = values.view(f"V{values.itemsize}")


def _without_first(expanded: ExpandedScenario, skipped: Sequence[int]) -> ExpandedScenario:
    pairs = zip(expanded.arm_scenarios, skipped, strict=True)
    fewer = [unchecked_copy(arm, run={"replicates": arm.run.replicates - count}) for arm, count in pairs]
    return replace(expanded, arm_scenarios=fewer)


def simulate_together(runs: Sequence[PreparedRun], backend: Backend, progress: Progress | None = None) -> None:
    by_form: dict[tuple[int, ...], list[ArmGroup]] = {}
    for group in (group for run in runs for group in run.groups):
        by_form.setdefault(group.form(), []).append(group)
    for groups in by_form.values():
        for _ in simulate_groups(groups, backend, progress):
            pass


def simulate_groups(
    groups: Sequence[ArmGroup],
    backend: Backend,
    progress: Progress | None = None,
    start: runner.Restore | None = None,
    saving: Saving | None = None,
    first: int = 0,
    batch_size: int | None = None,
) -> Generator[int, None, None]:
    """Simulates groups of one form from village `first` on. Yields how many villages have been kept, with no gap."""
    arms = [Villages.joined(arm) for arm in zip(*(group.arms for group in groups), strict=True)]
    ends = list(itertools.accumulate((len(group.arms[0]) for group in groups), initial=0))
    names = set[str]().union(*(names_held(shapes) for group in groups for shapes in group.shapes))
    count = arms[0].first_model.together

    def keep(arm: int, rows: slice, batch: Batch) -> None:
        records = to_records(batch.run_to().outputs(), names)

        def keep_piece(piece: slice) -> None:
            for number in range(bisect.bisect_right(ends, piece.start) - 1, bisect.bisect_left(ends, piece.stop)):
                group, begin, end = groups[number], max(piece.start, ends[number]), min(piece.stop, ends[number + 1])
                replicates = slice((begin - ends[number]) // count, (end - ends[number]) // count)
                for place, scenario_number in enumerate(group.numbers[arm]):
                    in_batch = slice(begin - rows.start + place, end - rows.start, count)
                    group.keep(scenario_number, replicates, cut_to(records, in_batch, group.shapes[scenario_number]))

        size = count * REPLICATES_IN_A_PIECE
        size *= math.ceil((rows.stop - rows.start) / size / backend.cores)
        list(in_threads(keep_piece, pieces(rows.stop, size, rows.start), backend.cores))

    def simulate(rows: slice, batch: Batch) -> int:
        if saving:
            saving.add(rows.start, batch.run_to(saving.month).snapshots())
        if len(arms) > 1:
            batch.run_to(max(groups[0].branch_month, batch.month))
        for arm in range(1, len(arms)):
            keep(arm, rows, batch.branch(arms[arm].take(rows)))
        keep(0, rows, batch)
        return rows.stop

    copies = min(len(arms), 2) + (2 if saving else 0) + (1 if start else 0)
    return runner.in_batches(
        arms[0], backend, simulate, progress, start, first=first, batch_size=batch_size, arms=len(arms), copies=copies
    )
