"""gpuoncho.run: load, check, calibrate, simulate."""

from collections.abc import Mapping
from contextlib import closing, nullcontext
from typing import Any

from gpuoncho.api.scenarios import checkpoint_in, load_and_check
from gpuoncho.engine.backend import Backend, BackendName
from gpuoncho.engine.backend_choice import choose_backend
from gpuoncho.errors import InputError, check_count
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.inference.calibration import calibrate_scenario
from gpuoncho.results.results import Results
from gpuoncho.scenario.arms import expand
from gpuoncho.scenario.dates import Date
from gpuoncho.scenario.loading import Source
from gpuoncho.simulation.checkpoint_reading import Checkpoint
from gpuoncho.simulation.checks import check_files, checkpoint_month, work_in
from gpuoncho.simulation.fallback import with_fallback
from gpuoncho.simulation.run import RunFiles, simulate_scenario


def run(
    scenario: Source,
    backend: BackendName = "auto",
    *,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    batch_size: int | None = None,
    tile_size: int | None = None,
    progress: bool = False,
    output: FileName | None = None,
    overwrite: bool = False,
    checkpoint: FileName | None = None,
    checkpoint_at: Date | None = None,
    resume: FileName | None = None,
) -> Results:
    """Simulates every replicate of a scenario.

    If the scenario sets `transmission.calibrate_to`, the annual biting rate (ABR) is calibrated first. Notes on the
    back end and on calibration go to the `gpuoncho` logger, at level INFO.

    Args:
        scenario: The scenario, in any form that `load` accepts.
        backend: `cpu`, `cuda`, or `auto` to let gpuoncho choose. Results are bit-for-bit identical on each.
        overrides: Scenario values to change, by dotted key, as for `load`.
        threads: The number of CPU threads, or the most GPUs to use. By default all are used.
        batch_size: The number of villages simulated at a time. It does not affect the results.
        tile_size: The most people that one CPU thread or GPU block simulates. It does not affect the results.
        progress: Whether to show a progress bar.
        output: An HDF5 file to which the results are written as they are produced, so that they need not fit in memory.
        overwrite: Whether to replace an existing file.
        checkpoint: A file in which to save every village's state, so that a later run can resume from it.
        checkpoint_at: The date of the checkpoint. The default, which is also the latest allowed, is the end of the run
            or the month in which the arms first differ.
        resume: A checkpoint file to resume from.

    Returns:
        The `Results`.

    Raises:
        InputError: The scenario or an argument cannot be used.
        RunError: The run started but could not finish.

    Example:
        >>> results = gpuoncho.run("ivermectin-annual", overrides={"run.replicates": 4})
        >>> prevalence = results.summary().set_index("year").mf_prevalence
        >>> bool(prevalence[2015] < prevalence[2000])
        True
    """
    check_count("batch_size", batch_size, 1_000_000)
    resume, files = resume or checkpoint_in(scenario), RunFiles(output, overwrite, checkpoint)
    expanded, chosen = expand(load_and_check(scenario, overrides)), choose_backend(backend, threads, tile_size)
    chosen = chosen.for_work(work_in(expanded))
    check_files(expanded, files, resume is not None)
    with nullcontext() if resume is None else closing(Checkpoint(resume)) as resumed:
        if resumed:
            expanded = expand(resumed.continued_by(expanded.scenario))
        if checkpoint is not None:
            files = files._replace(checkpoint_month=checkpoint_month(expanded, checkpoint_at, resumed))
        elif checkpoint_at is not None:
            raise InputError(f"checkpoint_at is {checkpoint_at!r}, but there is no checkpoint file. Name one.")

        def simulate(backend: Backend) -> Results:
            calibrated = calibrate_scenario(expanded, backend, progress)
            return simulate_scenario(calibrated, backend, progress, files, resumed, batch_size)

        return with_fallback(chosen, simulate)
