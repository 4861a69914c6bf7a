"""Lists and loads scenarios. HDF5 is imported only for a stored one, so that `check` starts fast."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from gpuoncho.errors import warn
from gpuoncho.formats.text_files import is_hdf5
from gpuoncho.scenario import loading
from gpuoncho.scenario.loading import Source
from gpuoncho.scenario.schema import Scenario, source_of
from gpuoncho.scenario.shipped import shipped_scenarios
from gpuoncho.scenario.warnings import scenario_warnings
from gpuoncho_kernels import ENGINE_VERSION

if TYPE_CHECKING:
    from gpuoncho.results.provenance import Provenance


def scenarios() -> dict[str, str]:
    """Lists the built-in scenarios.

    Returns:
        A dictionary from each name that `load` accepts to the scenario's title.

    Example:
        >>> "ivermectin-annual" in gpuoncho.scenarios()
        True
    """
    return {name: loading.load_file(path).name for name, path in shipped_scenarios().items()}


def load(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Reads and validates a scenario, without simulating it.

    Args:
        scenario: A TOML file, the name of a built-in scenario, a results file, a dictionary or another `Scenario`.
        overrides: Values to change, by dotted key, such as `{"run.replicates": 40}`. A value of `None` restores the
            key's default.

    Returns:
        A read-only `Scenario`, with every default filled in.

    Raises:
        InputError: The scenario cannot be read, or has an unknown key or an invalid value.

    Example:
        >>> gpuoncho.load("ivermectin-annual", {"treatment.0.coverage": 0.75}).treatment[0].coverage
        0.75
    """
    notes = []
    if _is_stored(scenario):
        from gpuoncho.results import hdf5

        with hdf5.opened(str(scenario), None) as (_, scenario, provenance):
            notes = list(_notes_on_repeating(provenance, overrides or {}))
    loaded = loading.load_any(scenario, overrides)
    for message in (*notes, *scenario_warnings(loaded)):
        warn(f"{source_of(loaded)}: {message}")
    return loaded


def _is_stored(scenario: Source) -> bool:
    return isinstance(scenario, str | os.PathLike) and is_hdf5(loading.find(scenario))


def checkpoint_in(scenario: Source) -> str | None:
    """A checkpoint that is given as the scenario is also where the run resumes from."""
    if not _is_stored(scenario):
        return None
    from gpuoncho.results import hdf5

    return str(scenario) if hdf5.kind_of(str(scenario)) == hdf5.CHECKPOINT else None


def _notes_on_repeating(stored: "Provenance", overrides: Mapping[str, Any]) -> Iterator[str]:
    if others := {stored.engine_version, *(each.engine_version for each in stored.resumed_from)} - {ENGINE_VERSION}:
        yield (
            f"was made with engine version {min(others)}, and this is {ENGINE_VERSION}. The model is the "
            "same, but replicates will differ by chance."
        )
    # Programmes are left out: to compare them at one biting rate is the reason to start from a results file.
    baseline = ("preset", "population", "vector.", "exposure", "worms", "microfilariae", "establishment")
    if stored.calibration and any(str(key).startswith(baseline) for key in overrides):
        yield (
            f"holds the biting rate that calibration found, {stored.calibration.annual_biting_rate:,.0f}, which may "
            "miss the target after this change. To calibrate again, set transmission.calibrate_to."
        )


def load_and_check(scenario: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """As `load`, but does not repeat the warnings about a Scenario that is already loaded."""
    if overrides is not None or not isinstance(scenario, Scenario):
        return load(scenario, overrides)
    return scenario if loading.is_as_checked(scenario) else loading.load_any(scenario)
