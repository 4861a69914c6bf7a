"""Hands out what is unfinished of one stage of a campaign, and writes each part as it comes back."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import closing

from gpuoncho.campaigns import tasks
from gpuoncho.campaigns.claim import Shard, parts_left
from gpuoncho.campaigns.design import Design, Run, label
from gpuoncho.campaigns.folder import Stage
from gpuoncho.campaigns.tasks import Task, reason_of
from gpuoncho.campaigns.workers import Workers
from gpuoncho.campaigns.workload import Workload
from gpuoncho.errors import InputError, RunError, log
from gpuoncho.progress import progress_bar
from gpuoncho.scenario.presets import note_on_earlier_presets

MAX_TASK_BYTES = 2**28
MAX_LISTED = 20


class _Listing:
    """Counts them all, and keeps the first few."""

    def __init__(self, design: Design) -> None:
        self._design, self.count = design, 0
        self._first: list[tuple[int, str]] = []

    def add(self, run: int, message: str) -> None:
        self.count += 1
        self._first = sorted([*self._first, (run, message)])[:MAX_LISTED]

    def __str__(self) -> str:
        lines = [f"\n  {label(self._design.run(run))}: {message}" for run, message in self._first]
        more = self.count - len(lines)
        return "".join(lines) + (f"\n  and {more:,} more" if more else "")


class Work:
    def __init__(self, stage: Stage, workload: Workload, shard: Shard | None) -> None:
        self._stage, self._workload, self._design = stage, workload, stage.design
        self._parts = list(parts_left(stage, shard))
        self.runs_left = sum(len(stage.runs_of(part)) for part in self._parts)
        self.failures, self.notes = _Listing(stage.design), _Listing(stage.design)
        self._said: set[str] = set()

    def run(self, pool: Workers, progress: bool, after_task: Callable[[], None]) -> None:
        [(_, found)] = pool.results([Task(None, tasks.describe_worker, ())])
        if isinstance(found, Exception):
            raise found if isinstance(found, InputError) else RunError(f"A worker cannot start: {reason_of(found)}")
        backend, busy_people = found
        log.info("Running %d at a time, each with %s.", max(pool.slots(), 1), backend)
        if note := note_on_earlier_presets(self._design.scenario(self._design.values_at(0))):
            log.info("%s", note)

        def parts_in_a_task() -> int:
            """A GPU takes many at once, so that it is full. It must leave some for the workers there are now."""
            most = min(busy_people // self._workload.people, MAX_TASK_BYTES // self._workload.run_bytes)
            return max(min(most, math.ceil(self.runs_left / pool.shares())) // self._stage.runs_in_a_part, 1)

        each = self._workload.person_months / self._design.runs
        done = closing(pool.results(self._tasks(parts_in_a_task)))
        with progress_bar("Simulating", round(each * self.runs_left), progress) as report, done as results:
            for task, result in results:
                result = result.args[0] if isinstance(result, tasks.ShortOfMemory) else result
                for number, part in enumerate(task.tag):
                    self._take(part, result if isinstance(result, Exception) else result[number])
                    report(round(each * len(self._stage.runs_of(part))))
                after_task()

    def _run(self, number: int) -> Run:
        return self._design.run(number)._replace(grows=self._stage.earlier_run(number) is not None)

    def _tasks(self, parts_in_a_task: Callable[[], int]) -> Iterator[Task]:
        stage, design, unfinished = self._stage, self._design, iter(self._parts)
        earlier = stage.earlier and stage.earlier.design.slim()
        while parts := list(itertools.islice(unfinished, parts_in_a_task())):
            runs = [list(map(self._run, stage.runs_of(part))) for part in parts]
            yield Task(parts, tasks.run_parts, (design.slim(), runs, earlier))

    def _take(self, part: int, result: tasks.PartResult | Exception) -> None:
        if isinstance(result, Exception):
            for run in self._stage.runs_of(part):
                self.failures.add(run, reason_of(result))
            return
        try:
            self._stage.keep(part, result.content, whole=not result.failures)
        except (InputError, RunError) as error:
            raise RunError(f"{error} Finished work is kept: free some space, and the same command resumes.") from error
        if result.why_on_cpu and result.why_on_cpu not in self._said:
            self._said.add(result.why_on_cpu)
            log.warning("%s, so that worker uses its CPU. The results are the same.", result.why_on_cpu)
        for failure in result.failures:
            self.failures.add(failure.number, failure.reason)
        for note in result.notes:
            self.notes.add(*note)
