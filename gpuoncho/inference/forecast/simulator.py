"""Runs draws under their courses, as many at once as are asked for, and never one twice.

Draws continue from parked copies of a few villages at each baseline, so none needs a burn-in of its own. A draw's
number fixes everything about it, so places can share draws without changing each other's answers.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Floats
from gpuoncho.engine import runner
from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Batch, Progress
from gpuoncho.engine.model import Model
from gpuoncho.engine.states import ParkedByName, States
from gpuoncho.engine.villages import Villages
from gpuoncho.inference.baselines import Baseline, at_baselines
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
from gpuoncho.inference.forecast.likelihood import CMFL, SHARE, Surveyed, measured, usual_snips
from gpuoncho.results import stored_arrays
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.models import village_key
from gpuoncho.simulation.records import cut_to, names_held, to_records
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
        self.progress: Progress = lambda person_months: None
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
        self._now = ParkedByName()  # by course and draw, as their histories end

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
            villages = self._villages(own, "fit", until=np.array([task.course.probes[-1][0] + 1 for task in own]))
            for rows, surveyed in runner.in_batches(
                villages, self.backend, _survey, self.progress, self._at_baseline(own)
            ):
                _keep_measures(surveyed, own[rows])

    def project(self, wanted: Iterable[tuple[Course, Numbers]], for_trials: bool = False) -> None:
        """Fills in `trends`, and any `records`. `for_trials` keeps the villages as their histories end."""
        tasks = self._tasks(wanted, lambda course: course.trends)
        self.simulated += sum(task.drawn.number not in task.course.measures for task in tasks)
        for own in _grouped(tasks, lambda task: task.course.now):
            self._project(own, for_trials)

    def _project(self, tasks: Sequence[_Task], for_trials: bool) -> None:
        course = tasks[0].course
        arms = [
            self._villages([task._replace(arm=arm) for task in tasks], "projection") for arm in range(len(course.arms))
        ]

        def follow(rows: slice, batch: Batch) -> tuple[slice, States | None]:
            batch.run_to(course.now - course.origin)
            parked = batch.parked() if for_trials else None
            others = [_projected(batch.branch(arm.take(rows)), tasks[rows], n) for n, arm in enumerate(arms[1:], 1)]
            trends, records = zip(_projected(batch, tasks[rows], 0), *others, strict=True)
            for task, task_trends, *by_arm in zip(tasks[rows], np.stack(trends, axis=1), *records, strict=True):
                task.course.trends[task.drawn.number] = task_trends
                if course.keeps_records:
                    task.course.records[task.drawn.number] = by_arm
            return rows, parked

        start = self._at_baseline(tasks)
        for rows, parked in runner.in_batches(
            arms[0], self.backend, follow, self.progress, start, arms=len(arms), copies=3
        ):
            if parked:
                self._now.add(_names(tasks[rows]), parked)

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
            villages, now = self._villages(own, "trial"), own[0].course.now - own[0].course.origin
            self._now.add(_names(own), runner.park(villages, now, self.backend, self.progress, self._at_baseline(own)))
        for own in _grouped(tasks):
            ends = np.array([task.course.now + 12 * task.years for task in own])
            villages = self._villages(own, "trial", ends, ends + programmes.watch_months(self.scenario))
            scenario, _ = own[0].course.scenario_for(own[0].drawn.biology.preset, "trial", 0)
            batches = runner.in_batches(villages, self.backend, _judge, self.progress, self._now.take(_names(own)))
            for rows, extinct, surveyed in batches:
                shares = measured(surveyed, slice(None), 0, usual_snips(self.scenario), scenario)[:, SHARE]
                for (course, drawn, arm, years), is_extinct, share in zip(
                    own[rows], extinct.tolist(), shares.tolist(), strict=True
                ):
                    course.eliminates[drawn.number, arm, years], course.prevalence_now[drawn.number] = is_extinct, share

    def forget_states(self) -> None:
        """They are large, and can be simulated again."""
        self._now = ParkedByName()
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

    def _villages(self, tasks: Sequence[_Task], purpose: Purpose, end: Any = NEVER, until: Any = NEVER) -> Villages:
        """Builds the draws' villages. Programmes stop at `end`, and simulation at `until`, both calendar months."""
        models: dict[Model, int] = {}
        origin, draws = tasks[0].course.origin, [task.drawn for task in tasks]
        numbers = [
            models.setdefault(task.course.model(task.drawn.biology, purpose, task.arm), len(models)) for task in tasks
        ]
        villages = Villages.of(
            list(models),
            [draw.key for draw in draws],
            model=numbers,
            source_is_treated=[draw.source_is_treated for draw in draws],
            coverage_odds_ratio=[draw.coverage_odds_ratio for draw in draws],
            control_shortfall=[drawn.control_shortfall(course) for course, drawn, _, _ in tasks],
            control_from=[
                0 if course.first_control is None else course.first_control + drawn.control_delay_months - origin
                for course, drawn, _, _ in tasks
            ],
            programmes_end=end - origin,
            until=until - origin,
        )
        return at_baselines(villages, [draw.baseline for draw in draws])

    def _at_baseline(self, tasks: Sequence[_Task]) -> States:
        groups: dict[tuple[Biology, int, bool], list[int]] = {}
        for place, (course, drawn, _, _) in enumerate(tasks):
            groups.setdefault((drawn.biology, course.early_months, course.has_ov16), []).append(place)
        parts = []
        for (biology, early_months, has_ov16), places in groups.items():
            wanted = [(tasks[place].drawn.level, tasks[place].drawn.village) for place in places]
            parts.append(biology.parked(wanted, early_months, has_ov16, self.backend, self.progress))
        in_order = States.joined(parts).take(np.argsort(np.concatenate(list(groups.values()))))
        return in_order.with_new_keys(np.array([task.drawn.key for task in tasks], np.uint64))


def _names(tasks: Sequence[_Task]) -> list[Hashable]:
    return [(task.course, task.drawn.number) for task in tasks]


def _survey(rows: slice, batch: Batch) -> tuple[slice, Surveyed]:
    return rows, Surveyed.of(batch.run_to().outputs())


def _judge(rows: slice, batch: Batch) -> tuple[slice, NDArray[np.bool_], Surveyed]:
    return rows, batch.dies_out(), Surveyed.of(batch.outputs())


def _within(edges: Floats, classes: Numbers, shares: Floats) -> Floats:
    return edges[classes] + np.diff(edges)[classes] * shares


def _grouped(tasks: Iterable[_Task], also_by: Callable[[_Task], Hashable] = lambda task: None) -> list[list[_Task]]:
    """Those that can share a batch. In each group like is next to like, as a batch's pools suit its heaviest."""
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
                courses[task.course],
                task.arm,
                -task.drawn.baseline.atp,
            ),
        )
        for own in groups.values()
    ]


def _keep_measures(surveyed: Surveyed, tasks: Sequence[_Task]) -> None:
    by_course: dict[Course, list[int]] = {}
    for row, task in enumerate(tasks):
        by_course.setdefault(task.course, []).append(row)
    for course, rows in by_course.items():
        scenario, _ = course.scenario_for(tasks[0].drawn.biology.preset, "fit", 0)
        column = {month: number for number, month in enumerate(course.fit_months())}
        by_probe = [measured(surveyed, np.array(rows), column[month], test, scenario) for month, test in course.probes]
        for row, values in zip(rows, np.stack(by_probe, axis=1).astype(np.float32), strict=True):
            course.measures[tasks[row].drawn.number] = values


def _projected(batch: Batch, tasks: Sequence[_Task], arm: int) -> tuple[NDArray[np.float32], list[Any]]:
    """Runs one arm to its end. Returns its trends, as (draw, survey, measure), and any records of each draw."""
    outputs, wanted = batch.run_to().outputs(), (surveys.POSITIVE, surveys.EXAMINED, surveys.LOG_MF, surveys.ADULTS)
    positive, examined, log_mf, adults = np.moveaxis(outputs.sums("survey_sums", wanted).sum(axis=2), 2, 0)
    trends = np.empty((*positive.shape, 2), np.float32)
    trends[..., SHARE] = positive / np.maximum(examined, 1)
    trends[..., CMFL] = np.expm1(log_mf / surveys.PARTS_OF_LOG / np.maximum(adults, 1))
    if not tasks[0].course.keeps_records:
        return trends, [None] * len(tasks)
    shapes = {course: stored_arrays.shapes(course.arms[arm]) for course in {task.course for task in tasks}}
    records = to_records(outputs, set[str]().union(*map(names_held, shapes.values())))
    return trends, [cut_to(records, slice(row, row + 1), shapes[task.course]) for row, task in enumerate(tasks)]
