"""The functions that `import gpuoncho` offers. Each imports what it needs, so that `check` starts fast."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gpuoncho.errors import InputWarning
from gpuoncho.formats.text import is_hdf5
from gpuoncho.scenario import loading
from gpuoncho.scenario.cautions import cautions
from gpuoncho.scenario.loading import Source
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.shipped import shipped_scenarios
from gpuoncho_kernels import ENGINE_VERSION

if TYPE_CHECKING:
    from gpuoncho.engine.backends import Backend
    from gpuoncho.results.provenance import Calibration
    from gpuoncho.results.results import Results


def scenarios() -> dict[str, str]:
    """The shipped scenarios: the name that `load` takes, and the title."""
    return {name: loading.load_file(path).name for name, path in shipped_scenarios().items()}


def load(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Reads and checks a scenario, and simulates nothing.

    `scenario` is a TOML file, a shipped name, a results file, a dictionary or another Scenario.
    `overrides` maps dotted keys to values, as in `{"treatment.0.coverage": 0.75}`.
    """
    notes = []
    if isinstance(scenario, str | os.PathLike) and is_hdf5(loading.find(scenario)):
        stored = read(scenario)
        scenario, notes = stored.scenario, list(_notes_on_repeating(stored, overrides or {}))
    loaded = loading.load_any(scenario, overrides)
    for caution in (*notes, *cautions(loaded)):
        warnings.warn(f"{source_of(loaded)}: {caution}", InputWarning, stacklevel=2)
    return loaded


def _notes_on_repeating(stored: "Results", overrides: Mapping[str, Any]) -> Iterator[str]:
    if stored.engine_version != ENGINE_VERSION:
        yield (
            f"was made by engine version {stored.engine_version}, and this is {ENGINE_VERSION}. The model is the "
            "same, but replicates will differ by chance."
        )
    # Programmes are left out: to compare them at one biting rate is the reason to start from a results file.
    baseline = ("preset", "population", "exposure", "worms", "microfilariae", "establishment")
    if stored.calibration and any(str(key).startswith(baseline) for key in overrides):
        yield (
            f"holds the biting rate that calibration found, {stored.calibration.annual_biting_rate:,.0f}, which may "
            "miss the target after this change. To calibrate again, set transmission.calibrate_to."
        )


def read(path: str | os.PathLike[str]) -> "Results":
    """Opens a results file."""
    from gpuoncho.results import hdf5
    from gpuoncho.results.results import Results

    return Results(*hdf5.load(path))


def run(
    scenario: Source,
    backend: str = "auto",
    *,
    threads: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> "Results":
    """Calibrates if the scenario asks for it, then simulates every replicate.

    `backend` is auto, cpu or cuda. Neither it nor `threads` nor `batch_size` changes any result.
    With `output`, results go to that file as they come, so they need not fit in memory.
    """
    from gpuoncho.engine import collecting
    from gpuoncho.engine.backends import check_count, choose_backend
    from gpuoncho.engine.village import Model
    from gpuoncho.progress import progress_bar
    from gpuoncho.results import files, hdf5
    from gpuoncho.results.provenance import Provenance, versions
    from gpuoncho.results.results import Results

    scenario = checked(scenario)
    check_count("batch_size", batch_size, 1_000_000)
    if output is not None:
        files.check_writable(output, overwrite)
    to_file = output is not None and not files.is_stream(output)
    if not to_file:
        collecting.check_results_fit_in_memory(scenario)
    chosen = choose_backend(backend, threads)
    scenario, calibration = prepare(scenario, chosen, progress)
    provenance = Provenance(chosen.name, chosen.hardware, ENGINE_VERSION, versions(chosen.name), calibration)

    work = scenario.run.replicates * Model(scenario).person_months
    with progress_bar("Simulating", work, progress) as report:
        if output is not None and to_file:
            with hdf5.creating(output, overwrite, scenario, provenance) as datasets:
                collecting.collect(scenario, chosen, datasets, report, batch_size)
            results = read(output)
        else:
            arrays = collecting.arrays_in_memory(scenario)
            collecting.collect(scenario, chosen, arrays, report, batch_size)
            results = Results(scenario, provenance, arrays)
    if output is not None and not to_file:
        results.save(output)
    collecting.warn_of_what_happened(results)
    return results


def checked(scenario: Source) -> Scenario:
    """A Scenario has had its warnings, but pydantic offers ways to change one unchecked."""
    return loading.load_any(scenario) if isinstance(scenario, Scenario) else load(scenario)


def prepare(scenario: Scenario, backend: "Backend", progress: bool = False) -> "tuple[Scenario, Calibration | None]":
    """Refuses what cannot fit, compiles, and settles the biting rate."""
    from gpuoncho.engine import runner
    from gpuoncho.engine.backends import log
    from gpuoncho.engine.village import Model, Village
    from gpuoncho.fitting.calibration import calibrate
    from gpuoncho.progress import progress_bar

    village = Village(Model(scenario), 0, scenario.transmission.annual_biting_rate or 0)
    runner.check_fits([village], backend)
    log.info("Running with %s.", backend)
    runner.compile_kernels(village, backend)
    with progress_bar("Calibrating", None, progress and scenario.transmission.calibrate_to is not None) as report:
        scenario, calibration = calibrate(scenario, backend, report)
    if calibration:
        log.info("%s", calibration)
    return scenario, calibration
