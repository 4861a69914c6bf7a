"""gpuoncho.run_many: a run for each row of a table, all in the same batches."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpuoncho.engine.backend import Backend, BackendName
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.errors import InputError, warn
from gpuoncho.formats.input_tables.parameters import read_parameters
from gpuoncho.formats.table_reading.frames import TableInput, table_source
from gpuoncho.inference.calibration import SharedCalibrations
from gpuoncho.progress import progress_bar
from gpuoncho.results.results import Results
from gpuoncho.results.runs import Runs
from gpuoncho.scenario.arms import ExpandedScenario, expand, people_simulated
from gpuoncho.scenario.loading import Source
from gpuoncho.scenario.schema import source_of
from gpuoncho.scenario.variations import variations
from gpuoncho.scenario.warnings import scenario_warnings
from gpuoncho.simulation.checks import check_and_compile, check_results_fit
from gpuoncho.simulation.fallback import with_fallback
from gpuoncho.simulation.ladder import VILLAGES as VILLAGES_IN_A_RUNG
from gpuoncho.simulation.ladder import what_ladder_reads
from gpuoncho.simulation.many_runs import PreparedRun, simulate_together
from gpuoncho.simulation.quick_start import starts_from_equilibrium
from gpuoncho.simulation.run_warnings import run_warnings

RUNS_AT_ONCE = 10_000  # which fill any GPU, and whose tables and calendars take under 2 GB
MAX_WARNINGS = 5


def run_many(
    scenario: Source,
    parameters: TableInput,
    backend: BackendName = "auto",
    *,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Runs:
    """Simulates a scenario once for each row of a table of parameter values.

    The rows are simulated together, so they can fill a GPU. Each row's results are bit-for-bit identical to those of
    `run` with that row's values as overrides. For more rows than one machine can run, use `campaign`.

    All rows use the same random numbers. That makes them easy to compare, but they are not independent samples. Add a
    `run.seed` column if you need independence.

    If rows differ in their biology or seed and have few replicates, set `run.start_from` to `seeding`. The default
    start, near equilibrium, first simulates dozens of villages for each distinct biology and seed. Rows that differ
    only in biting rate, village size or programmes share that work.

    Args:
        scenario: The scenario, in any form that `load` accepts.
        parameters: A DataFrame or a table's file, with a row for each run and a column for each dotted scenario key
            that varies.
        backend: `cpu`, `cuda`, or `auto` to let gpuoncho choose. Results are bit-for-bit identical on each.
        overrides: Scenario values to change in every run, by dotted key, as for `load`.
        threads: The number of CPU threads. By default every core is used.
        progress: Whether to show a progress bar.

    Returns:
        A `Runs`, with one run for each row.

    Example:
        >>> import pandas
        >>> rows = pandas.DataFrame({"treatment.0.coverage": [0.5, 0.6, 0.7]})
        >>> runs = gpuoncho.run_many("ivermectin-annual", rows, overrides={"run.replicates": 2})
        >>> runs.to_pandas().groupby("run").doses.max().is_monotonic_increasing
        True
    """
    chosen, columns = choose_backend(backend, threads), read_parameters(table_source(parameters, "parameters"))
    if twice := columns.keys() & (overrides or {}).keys():
        raise InputError(f"{min(twice)} is both a column of parameters and an override. Keep one.")
    rows = [expand(each) for each in variations(scenario, overrides or {}, columns)]
    _warn_of(
        [(number, message) for number, row in enumerate(rows) for message in scenario_warnings(row.scenario)], rows
    )
    _warn_of_many_ladders(rows)
    check_results_fit(
        [each for row in rows for each in row.arm_scenarios], "Give fewer rows at a time, or make them a campaign"
    )
    chosen = chosen.for_people(sum(map(people_simulated, rows)))
    return Runs(with_fallback(chosen, lambda backend: _simulated(rows, backend, progress)), columns)


def _simulated(rows: Sequence[ExpandedScenario], backend: Backend, progress: bool) -> list[Results]:
    check_and_compile(rows[0], backend)
    results, notes = [], list[tuple[int, str]]()
    with progress_bar("Simulating", None, progress) as report:
        for runs in _prepared(rows, backend, notes):
            simulate_together(runs, backend, report)
            results += [run.results for run in runs]
    _warn_of(notes + [(number, message) for number, run in enumerate(results) for message in run_warnings(run)], rows)
    return results


def _prepared(
    rows: Sequence[ExpandedScenario], backend: Backend, notes: list[tuple[int, str]]
) -> Iterator[list[PreparedRun]]:
    calibrations = SharedCalibrations(backend)
    for first in range(0, len(rows), RUNS_AT_ONCE):
        runs = []
        for number, row in enumerate(rows[first : first + RUNS_AT_ONCE], first):
            calibrated, messages = calibrations.for_scenario(row)
            notes += [(number, message) for message in messages]
            runs.append(PreparedRun(calibrated, backend))
        yield runs


def _warn_of(notes: Sequence[tuple[int, str]], rows: Sequence[ExpandedScenario]) -> None:
    """As one warning, in which each message stands once, with the first run that has it."""
    firsts = {message: number for number, message in reversed(notes)}
    lines = [f"\n  run {number}: {message}" for message, number in sorted(firsts.items(), key=lambda each: each[1])]
    if lines:
        count, more = len({number for number, _ in notes}), "\n  ..." if lines[MAX_WARNINGS:] else ""
        name = source_of(rows[0].scenario).removesuffix(", run 0")
        warn(f"{name}: {count:,} of {len(rows):,} runs have warnings.{''.join(lines[:MAX_WARNINGS])}{more}")


def _warn_of_many_ladders(rows: Sequence[ExpandedScenario]) -> None:
    quick = [row.scenario for row in rows if starts_from_equilibrium(row.scenario)]
    biologies, villages = len(set(map(what_ladder_reads, quick))), sum(each.run.replicates for each in quick)
    if biologies > VILLAGES_IN_A_RUNG and villages < biologies * VILLAGES_IN_A_RUNG / 3:
        warn(
            f"{biologies:,} rows differ in their biology or seed, and each simulates dozens of villages to find its "
            'equilibrium. With so few replicates, overrides={"run.start_from": "seeding"} is several times quicker.'
        )
