"""Runs draws under their courses, as many at once as are asked for, and never one twice.

Draws continue from parked copies of a few villages at each baseline, so none needs a burn-in of its own. A draw's
number fixes everything about it, so places can share draws without changing each other's answers.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.model import Delivery, Village
from gpuoncho.engine.parked import Parked
from gpuoncho.inference.baselines import Baseline
from gpuoncho.inference.forecast import prior, programmes
from gpuoncho.inference.forecast.biologies import (
    ESTABLISHED_PRESETS,
    Biology,
    exposure_shapes,
    presets_to_weigh,
    with_preset,
)
from gpuoncho.inference.forecast.courses import Course, Purpose, Trial
from gpuoncho.inference.forecast.draws import MAX_IN_A_CELL, Numbers, hashed, within_cell
from gpuoncho.inference.forecast.likelihood import CMFL, SHARE, measured, usual_snips
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import village_key
from gpuoncho.simulation.records import to_records
from gpuoncho_kernels.biology import surveys
from gpuoncho_kernels.machine.pools import NEVER


class Drawn(NamedTuple):
    """What a draw's number stands for."""

    number: int
    biology: Biology
    level: int
    village: int  # which of that level's
    baseline: Baseline
    source_is_treated: bool
    coverage_odds_ratio: float
    control_shortfalls: Sequence[float]
    control_delay_months: int
    key: int

    def control_shortfall(self, course: Course) -> float:
        is_recorded = course.history is not None and course.history.vector_control
        return self.control_shortfalls[1 if is_recorded else 0]


class _Task(NamedTuple):
    course: Course
    drawn: Drawn
    arm: int = 0
    years: int = 0


class Simulator:
    def __init__(self, scenario: Scenario, has_history: bool, backend: Backend) -> None:
        """The back end must keep each village in one tile."""
        presets = presets_to_weigh(scenario, has_history)
        source = scenario.forecast.source or ("either" if has_history else "treated")
        self.scenario, self.presets, self.backend = scenario, presets, backend
        self.progress: runner.Progress = lambda person_months: None
        by_preset = [with_preset(scenario, preset) for preset in presets]
        shapes = [(each, *shape) for each in by_preset for shape in exposure_shapes(each, has_history).items()]
        self.biologies = [Biology(each, shape, backend) for each, shape, _ in shapes]
        trust = ESTABLISHED_PRESETS if set(presets) == set(ESTABLISHED_PRESETS) else dict.fromkeys(presets, 1)
        weights = np.array([weight * trust[each.preset] for each, _, weight in shapes])
        self.prior = prior.Prior(scenario.forecast, source, (weights / weights.sum()).tolist())
        self.preset_of_biology = np.array([presets.index(each.preset) for each in self.biologies])
        self._cells = np.indices(self.prior.shape).reshape(len(self.prior.shape), -1)
        self.preset_of_cell = self.preset_of_biology[self._cells[prior.BIOLOGY]]
        # Of the shape that is nearest to each preset's own.
        self.floors = [
            min(
                (each for each in self.biologies if each.preset == own.preset),
                key=lambda each, own=own: abs(np.log(each.shape / own.exposure.individual_shape)),  # type: ignore[misc]
            ).floor
            for own in by_preset
        ]
        self.simulated = 0  # draws
        self._key = village_key(scenario.run.seed, scenario.population.name, "forecast")
        self._same_as: dict[tuple[bool, bool], Numbers] = {}
        self._drawn: dict[int, Drawn] = {}
        self._now: dict[tuple[Course, int], Parked] = {}

    def same_as(self, course: Course) -> Numbers:
        """For each cell, the first that gives the same villages under that course."""
        if (key := (course.has_treatment, course.has_control)) not in self._same_as:
            source, coverage, biology, level, control = self._cells
            level = np.array([each.same_level for each in self.biologies])[biology, level]
            source = source * np.array([each.has_sources for each in self.biologies])[biology, level]
            same = (source, coverage * course.has_treatment, biology, level, control * course.has_control)
            self._same_as[key] = np.ravel_multi_index(same, self.prior.shape)
        return self._same_as[key]

    def drawn(self, draws: Iterable[int]) -> list[Drawn]:
        draws = list(draws)
        if len(new := np.array(sorted(set(draws) - self._drawn.keys()), np.int64)):
            cells, places = np.divmod(new, MAX_IN_A_CELL)
            source, coverage, biology, level, control = self._cells[:, cells]
            settings, (for_coverage, for_control, for_delay) = self.scenario.forecast, within_cell(new, self._key)
            for_coverage = _within(prior.COVERAGE_EDGES, coverage, for_coverage)
            for_control = _within(prior.CONTROL_EDGES, control, for_control)
            columns = (
                new,
                biology,
                level,
                (hashed(cells, ~self._key % 2**64) + places.astype(np.uint64)) % self.biologies[0].villages_a_level,
                source == 0,
                prior.coverage_odds_ratios(settings, for_coverage).round(4),
                prior.control_shortfalls(settings, for_control).round(4),
                prior.control_delay_months(settings, for_delay),
                hashed(new, self._key) | np.uint64(1),
            )
            for number, which, level_, village, *rest in zip(*(each.tolist() for each in columns), strict=True):
                own = self.biologies[which]
                self._drawn[number] = Drawn(number, own, level_, village, own.baselines[level_][village], *rest)
        return [self._drawn[draw] for draw in draws]

    def measure(self, wanted: Iterable[tuple[Course, Numbers]]) -> None:
        """Fills in `measures`."""
        tasks = self._tasks(wanted, lambda course: course.measures)
        self.simulated += len(tasks)
        for own in _grouped(
            tasks, lambda task: task.course.scenario_for(task.drawn.biology.preset, "fit", 0)[0].survey.age_groups_years
        ):
            villages = [self._village(task, "fit", until=task.course.probes[-1][0] + 1) for task in own]
            for batch, done in self._run(runner.Job([villages], start_snapshots=self._at_baseline(own)), own):
                assert isinstance(batch, runner.BatchOutputs)
                for course, rows in _rows_by_course(done).items():
                    scenario, _ = course.scenario_for(done[0].drawn.biology.preset, "fit", 0)
                    column = {month: number for number, month in enumerate(course.fit_months())}
                    found = [
                        measured(batch.outputs_by_arm[0], rows, column[month], test, scenario)
                        for month, test in course.probes
                    ]
                    for row, values in zip(rows, np.stack(found, axis=1).astype(np.float32), strict=True):
                        course.measures[done[row].drawn.number] = values

    def project(self, wanted: Iterable[tuple[Course, Numbers]], for_trials: bool = False) -> None:
        """Fills in `trends`, and any `records`. `for_trials` keeps the villages as their histories end."""
        tasks = self._tasks(wanted, lambda course: course.trends)
        self.simulated += sum(task.drawn.number not in task.course.measures for task in tasks)
        for own in _grouped(tasks, lambda task: task.course.now):
            first = own[0].course
            arms = [
                [self._village(task._replace(arm=arm), "projection") for task in own] for arm in range(len(first.arms))
            ]
            now = first.now - first.origin
            job = runner.Job(arms, now, 0, self._at_baseline(own), now if for_trials else None, parks=True)
            for batch, done in self._run(job, own):
                if isinstance(batch, runner.BatchOutputs):
                    _keep_projections(batch, done)

    def try_stopping(self, wanted: Mapping[Course, set[Trial]]) -> None:
        """Fills in `eliminates`, and `prevalence_now`."""
        tasks = []
        for course, trials in wanted.items():
            new = sorted(trials - course.eliminates.keys())
            draws = self.drawn(draw for draw, _, _ in new)
            tasks += [_Task(course, each, arm, years) for each, (_, arm, years) in zip(draws, new, strict=True)]
        lacking = {
            (task.course, task.drawn.number): _Task(*task[:2])
            for task in tasks
            if (task.course, task.drawn.number) not in self._now
        }
        for own in _grouped(lacking.values(), lambda task: task.course.now):
            villages, now = [self._village(task, "trial") for task in own], own[0].course.now - own[0].course.origin
            for _ in self._run(
                runner.Job([villages], 0, 0, self._at_baseline(own), now, is_pause=True, parks=True), own
            ):
                pass
        for own in _grouped(tasks):
            ends = [task.course.now + 12 * task.years for task in own]
            watch = programmes.watch_months(self.scenario)
            villages = [self._village(task, "trial", end, end + watch) for task, end in zip(own, ends, strict=True)]
            starts = [self._now[task.course, task.drawn.number] for task in own]
            scenario, _ = own[0].course.scenario_for(own[0].drawn.biology.preset, "trial", 0)
            for batch, done in self._run(runner.Job([villages], start_snapshots=starts, awaits_extinction=True), own):
                assert isinstance(batch, runner.BatchOutputs) and batch.extinct is not None
                shares = measured(batch.outputs_by_arm[0], slice(None), 0, usual_snips(self.scenario), scenario)[
                    :, SHARE
                ]
                for (course, drawn, arm, years), extinct, share in zip(
                    done, batch.extinct.tolist(), shares.tolist(), strict=True
                ):
                    course.eliminates[drawn.number, arm, years], course.prevalence_now[drawn.number] = extinct, share

    def forget_states(self) -> None:
        """They are large, and can be simulated again."""
        self._now.clear()
        self._drawn.clear()

    def _tasks(
        self, wanted: Iterable[tuple[Course, Numbers]], known: Callable[[Course], Mapping[int, Any]]
    ) -> list[_Task]:
        by_course: dict[Course, set[int]] = {}
        for course, draws in wanted:
            by_course.setdefault(course, set()).update(draws.tolist())
        return [
            _Task(course, each)
            for course, draws in by_course.items()
            for each in self.drawn(draws - known(course).keys())
        ]

    def _village(self, task: _Task, purpose: Purpose, end: int = NEVER, until: int = NEVER) -> Village:
        """Those two are calendar months."""
        course, drawn, origin = task.course, task.drawn, task.course.origin
        control_from = 0 if course.first_control is None else course.first_control + drawn.control_delay_months - origin
        source = drawn.baseline.source
        return Village(
            course.model(drawn.biology, purpose, task.arm),
            drawn.key,
            drawn.baseline.annual_biting_rate,
            source=source and source._replace(is_treated=drawn.source_is_treated),
            delivery=Delivery(drawn.coverage_odds_ratio, drawn.control_shortfall(course), control_from, end - origin),
            until=until - origin,
        )

    def _at_baseline(self, tasks: Sequence[_Task]) -> list[Parked]:
        found: dict[int, Parked] = {}
        groups: dict[tuple[Biology, int, bool], list[int]] = {}
        for place, (course, drawn, _, _) in enumerate(tasks):
            groups.setdefault((drawn.biology, course.early_months, course.has_ov16), []).append(place)
        for (biology, early_months, has_ov16), places in groups.items():
            wanted = [(tasks[place].drawn.level, tasks[place].drawn.village) for place in places]
            found.update(
                zip(places, biology.parked(wanted, early_months, has_ov16, self.backend, self.progress), strict=True)
            )
        return [found[place].with_new_key(task.drawn.key) for place, task in enumerate(tasks)]

    def _run(
        self, job: runner.Job, tasks: Sequence[_Task]
    ) -> Iterator[tuple[runner.BatchSnapshots | runner.BatchOutputs, Sequence[_Task]]]:
        with closing(runner.run_job(job, self.backend, self.progress)) as batches:
            for batch in batches:
                if isinstance(batch, runner.BatchSnapshots):
                    self._now.update(
                        zip(((task.course, task.drawn.number) for task in tasks[batch.span]), batch.parked, strict=True)
                    )
                yield batch, tasks[batch.span]


def _within(edges: Floats, classes: Numbers, shares: Floats) -> Floats:
    return edges[classes] + np.diff(edges)[classes] * shares


def _grouped(tasks: Iterable[_Task], also_by: Callable[[_Task], Hashable] = lambda task: None) -> list[list[_Task]]:
    """Those that can share a batch. In each group like is next to like, as a batch's pools suit its heaviest village
    and a single source makes all of its villages wait for each other."""
    groups: dict[Hashable, list[_Task]] = {}
    for task in tasks:
        groups.setdefault((task.drawn.biology.preset, task.course.has_ov16, also_by(task)), []).append(task)
    courses = {
        course: place
        for place, course in enumerate(dict.fromkeys(task.course for own in groups.values() for task in own))
    }
    return [
        sorted(
            own,
            key=lambda task: (
                bool(task.drawn.baseline.source),
                courses[task.course],
                task.arm,
                -task.drawn.baseline.atp,
            ),
        )
        for own in groups.values()
    ]


def _rows_by_course(tasks: Sequence[_Task]) -> dict[Course, Any]:
    rows: dict[Course, list[int]] = {}
    for row, task in enumerate(tasks):
        rows.setdefault(task.course, []).append(row)
    return {course: np.array(own) for course, own in rows.items()}


def _keep_projections(batch: runner.BatchOutputs, tasks: Sequence[_Task]) -> None:
    totals = np.stack([outputs.survey_sums.sum(axis=2) for outputs in batch.outputs_by_arm], axis=1)
    trends = np.empty((*totals.shape[:3], 2), np.float32)
    trends[..., SHARE] = totals[..., surveys.POSITIVE] / np.maximum(totals[..., surveys.EXAMINED], 1)
    trends[..., CMFL] = np.expm1(
        totals[..., surveys.LOG_MF] / surveys.PARTS_OF_LOG / np.maximum(totals[..., surveys.ADULTS], 1)
    )
    records = list(map(to_records, batch.outputs_by_arm)) if tasks[0].course.keeps_records else []
    for row, (course, drawn, _, _) in enumerate(tasks):
        course.trends[drawn.number] = trends[row]
        if records:
            course.records[drawn.number] = [{name: each[row] for name, each in arm.items()} for arm in records]
