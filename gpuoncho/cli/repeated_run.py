"""Recognises a results file that already holds what a run would give."""

from gpuoncho.cli.console import say
from gpuoncho.cli.output_files import OutputFiles
from gpuoncho.cli.run_summary import describe_run
from gpuoncho.engine.backend import Backend
from gpuoncho.errors import InputError
from gpuoncho.inference.calibration import calibrate_each_biology, calibrate_scenario
from gpuoncho.results import hdf5
from gpuoncho.results.provenance import Calibration, versions
from gpuoncho.results.results import Results
from gpuoncho.scenario.arms import expand
from gpuoncho.scenario.schema import Scenario
from gpuoncho.simulation.checks import work_in
from gpuoncho.simulation.driver import CalibratedScenario
from gpuoncho.simulation.fallback import with_fallback
from gpuoncho.simulation.run_warnings import warn_of_run
from gpuoncho_kernels import ENGINE_VERSION


def show_if_stored(scenario: Scenario, name: str, backend: Backend, outputs: OutputFiles, quiet: bool) -> bool:
    """Returns whether the file holds the results, in which case it has done all that the run would."""
    if (stored := _stored_results(scenario, name, backend, not quiet)) is None:
        return False
    warn_of_run(stored)
    outputs.write(stored, None if quiet else describe_run(stored))
    if not quiet:
        say(f"{name} already holds these results, so it is unchanged. Add --overwrite to simulate again.")
    return True


def _stored_results(scenario: Scenario, name: str, backend: Backend, progress: bool) -> Results | None:
    """The file's results, if running the scenario would give bit-for-bit identical ones."""
    try:
        stored, made, arrays = hdf5.load(name)
    except InputError:
        return None
    if made.resumed_from or made.engine_version != ENGINE_VERSION or made.versions != versions(made.backend):
        return None
    if stored.scenario.transmission.annual_biting_rate == 0:  # as in a campaign's district, whose draws had their own
        return None
    expanded, by_preset = expand(scenario), {scenario.preset: made.calibration, **made.by_preset}

    def stored_calibration(biology: Scenario) -> Calibration:
        found, target = by_preset.get(biology.preset), biology.transmission.calibrate_to
        if found is None or getattr(target, found.measure) != found.target:
            raise LookupError
        return found

    def is_stored(calibrated: CalibratedScenario) -> bool:
        found = calibrated.expanded.scenario.to_toml(), calibrated.calibration, calibrated.by_preset
        return found == (stored.scenario.to_toml(), made.calibration, made.by_preset)

    try:
        if not is_stored(calibrate_each_biology(expanded, stored_calibration)):
            return None
    except LookupError:
        return None
    # The file does not keep all of calibrate_to, so the final proof is to repeat the calibration, as the resumption
    # of an interrupted run does.
    if scenario.transmission.calibrate_to is not None:
        backend = backend.for_work(work_in(expanded))
        if not is_stored(with_fallback(backend, lambda each: calibrate_scenario(expanded, each, progress))):
            return None
    return Results(stored, made, arrays)
