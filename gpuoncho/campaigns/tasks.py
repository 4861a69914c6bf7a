"""What a worker does: runs packed together in batches, and handed back as the bytes of their parts."""

import bisect
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho.campaigns import baselines, parts
from gpuoncho.campaigns.baselines import DRAW, Response, baseline_key
from gpuoncho.campaigns.design import Design, Run
from gpuoncho.campaigns.parts import Failed, Finished
from gpuoncho.engine import collecting, runner
from gpuoncho.engine.backends import Backend, choose_backend
from gpuoncho.engine.batch import Outputs
from gpuoncho.engine.records import store, to_records
from gpuoncho.engine.village import Village, villages_by_arm
from gpuoncho.errors import InputError, RunError
from gpuoncho.fitting.calibration import Settled, calibrate, settle_rates
from gpuoncho.results import layout
from gpuoncho.results.provenance import Calibration, Provenance, versions
from gpuoncho.results.results import Results
from gpuoncho.scenario.arms import branch_month, families, futures, village_count
from gpuoncho.scenario.schema import Scenario
from gpuoncho.version import __version__
from gpuoncho_kernels import ENGINE_VERSION

Responses = dict[str, Response | str]  # by baseline_key: the curve, or why there is none


class Machine(NamedTuple):
    """How a worker is to run its tasks."""

    backend: str
    threads: int | None
    version: tuple[str, int]  # the coordinator's, of gpuoncho and of the engine

    def open(self) -> Backend:
        if tuple(self.version) != (__version__, ENGINE_VERSION):
            raise InputError(
                f"A worker has gpuoncho {__version__}, and the campaign has {self.version[0]}. Install one on both."
            )
        return choose_backend(self.backend, self.threads)


class Done(NamedTuple):
    content: bytes
    failures: list[Failed]
    notes: list[tuple[int, str]]


def describe_worker(machine: Machine) -> tuple[str, int]:
    """Its back end, and the people that a task needs to keep it busy."""
    backend = machine.open()
    return str(backend), backend.batch_people * backend.threads


def find_response(machine: Machine, scenario: Scenario) -> Response:
    return baselines.find_response(scenario, machine.open())


class _Family(NamedTuple):
    """Arms of one run that share their villages."""

    villages: list[list[Village]]  # each arm's
    arrays: list[list[layout.Arrays]]  # by arm and village
    form: tuple[int, ...]  # the month in which its arms part, and whatever else must be alike within a batch


class _Job:
    def __init__(self, run: Run, settled: Settled, responses: Responses, notes: list[str]) -> None:
        self.run, self.settled, self.notes = run, settled, notes
        scenario = settled.scenario
        every, self.arrays = futures(scenario), collecting.arrays_in_memory(scenario)
        self.draws: list[NDArray[np.void]] = [np.zeros(0, DRAW)] * len(every)
        self.families = []
        for family in families(scenario):
            first, arms, count = every[family[0]], villages_by_arm(scenario, family), village_count(scenario)
            if run.unit:
                if isinstance(response := responses[baseline_key(first)], str):
                    raise RunError(response)
                draws = baselines.draws_of(run.unit, first, response)
                levels = draws[["annual_biting_rate", "external_atp"]].tolist()
                arms = [
                    [Village(each.model, each.key, *level) for each, level in zip(arm, levels, strict=True)]
                    for arm in arms
                ]
                for number in family:
                    self.draws[number] = draws
            branch = branch_month(scenario) - arms[0][0].model.schedule.origin if len(arms) > 1 else 0
            form = (branch, len(arms), count, len(first.survey.age_groups_years), first.survey.individuals)
            arrays = [[self.arrays[number] for number in family[arm * count :][:count]] for arm in range(len(arms))]
            self.families.append(_Family(arms, arrays, form))

    def finished(self, backend: Backend, made_with: dict[str, str]) -> Finished:
        scenario, calibration, by_preset = self.settled
        provenance = Provenance(backend.name, backend.hardware, ENGINE_VERSION, made_with, calibration, by_preset)
        results = Results(scenario, provenance, self.arrays)
        # A unit's history is as reported, and its lightest draws are meant to be free of infection.
        notes = self.notes + ([] if self.run.unit else collecting.what_happened(results))
        return Finished(self.run.number, results, provenance, self.draws, notes)


def _simulate_alike(group: Sequence[_Family], backend: Backend) -> None:
    branch, count = group[0].form[:2]
    arms = [[village for family in group for village in family.villages[arm]] for arm in range(count)]
    ends = list(itertools.accumulate((len(family.villages[0]) for family in group), initial=0))

    def work(span: slice, live: runner.Live) -> list[Outputs]:
        states = live(arms[0][span], None, branch) if count > 1 else None
        return [live(arm[span], states, None).outputs() for arm in arms]

    for span, by_arm in runner.in_batches(arms[0], backend, work, copies=min(count, 2)):
        for arm, records in enumerate(map(to_records, by_arm)):
            for number in range(bisect.bisect_right(ends, span.start) - 1, bisect.bisect_left(ends, span.stop)):
                first, last = max(span.start, ends[number]), min(span.stop, ends[number + 1])
                store(
                    records,
                    slice(first - span.start, last - span.start),
                    group[number].arrays[arm],
                    first - ends[number],
                )


def _simulate(jobs: Sequence[_Job], backend: Backend) -> list[Finished | Failed]:
    """A run that fails takes no other with it."""
    groups: dict[tuple[int, ...], list[_Family]] = {}
    for job in jobs:
        for family in job.families:
            groups.setdefault(family.form, []).append(family)
    try:
        for group in groups.values():
            _simulate_alike(group, backend)
    except (InputError, RunError) as error:
        if len(jobs) == 1:
            return [Failed(jobs[0].run.number, str(error))]
        return _simulate(jobs[: len(jobs) // 2], backend) + _simulate(jobs[len(jobs) // 2 :], backend)
    made_with = versions(backend.name)
    return [job.finished(backend, made_with) for job in jobs]


def run_parts(machine: Machine, design: Design, wanted: Sequence[Sequence[Run]], responses: Responses) -> list[Done]:
    backend, jobs = machine.open(), []
    outcomes: dict[int, Finished | Failed] = {}
    calibrations: dict[str, tuple[Calibration, list[str]]] = {}
    for run in itertools.chain(*wanted):
        notes: list[str] = []

        def find(biology: Scenario, notes: list[str] = notes) -> Calibration:
            target = biology.transmission.calibrate_to
            at_baseline = target and target.at is None
            key = baseline_key(biology) + biology.population.name if at_baseline else biology.to_toml()
            if key not in calibrations:
                calibrations[key] = calibrate(biology, backend)
            notes += calibrations[key][1]
            return calibrations[key][0]

        try:
            jobs.append(_Job(run, settle_rates(design.scenario(run.values, run.unit), find), responses, notes))
        except (InputError, RunError) as error:
            outcomes[run.number] = Failed(run.number, str(error))
    outcomes |= {outcome.number: outcome for outcome in _simulate(jobs, backend)}

    done = []
    for part in wanted:
        own = [outcomes[run.number] for run in part]
        noted = [(each.number, note) for each in own if isinstance(each, Finished) for note in each.notes]
        done.append(Done(parts.to_bytes(own), [each for each in own if isinstance(each, Failed)], noted))
    return done
