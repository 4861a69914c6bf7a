"""The presets' values, today's and those that earlier releases had.

A change to a preset's value raises PRESET_VERSION, and the files as they were stay in `presets/version-N`. Every
resolved scenario states its version, so what was stored keeps its meaning, in arms with other presets too.
"""

import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

from gpuoncho.errors import warn
from gpuoncho.scenario.drugs import Drug
from gpuoncho.scenario.overrides import flattened, merged
from gpuoncho.scenario.schema import PRESET_VERSION, Scenario, source_of
from gpuoncho.scenario.shipped import presets

BASE_PRESET = "core"
RELEASE_0_2 = 1  # the version of its presets, which its files do not state


def _file_values(name: str, version: int) -> dict[str, Any]:
    path = presets()[name]
    if version != PRESET_VERSION:
        path = path.parent / f"version-{version}" / path.name
    return tomllib.loads(path.read_text(encoding="utf-8"))


@cache
def preset_values(name: str, version: int = PRESET_VERSION) -> dict[str, Any]:
    """A preset gives only what differs from the one that it names, or from the base. Its drugs are whole."""
    values = _file_values(name, version)
    drugs = {
        key: Drug(**drug).model_dump(mode="json", exclude_none=True) for key, drug in values.pop("drugs", {}).items()
    }
    if name == BASE_PRESET:
        added = _keys_added_since(version)
        return values | {table: values.get(table, {}) | keys for table, keys in added.items()} | {"drugs": drugs}
    below = preset_values(values.pop("preset", BASE_PRESET), version)
    return merged(below, values) | {"drugs": below["drugs"] | drugs}


@cache
def _keys_added_since(version: int) -> dict[str, Any]:
    """With the values of today's base preset, in which each is switched off."""
    then, today = _file_values(BASE_PRESET, version), _file_values(BASE_PRESET, PRESET_VERSION)
    added = {
        table: {key: value for key, value in keys.items() if key not in then.get(table, ())}
        for table, keys in today.items()
    }
    return {table: keys for table, keys in added.items() if keys}


@cache
def _keys_of_every_release() -> frozenset[str]:
    tables = ("run", "population", "transmission", "exposure", "worms", "microfilariae", "establishment", "nodules")
    values = _file_values(BASE_PRESET, RELEASE_0_2)
    return frozenset(flattened({table: values[table] for table in tables}))


def is_spelled_out(values: Mapping[str, Any]) -> bool:
    """Whether gpuoncho wrote these values out in full. Half will do, as people edit and trim such files."""
    keys = _keys_of_every_release()
    return 2 * len(keys & flattened(values).keys()) > len(keys)


def preset_version_of(values: Mapping[str, Any], usual: int = PRESET_VERSION) -> Any:
    """As stated, and so not yet checked. Release 0.2 spelled a scenario out without it, and without later keys."""
    if (stated := values.get("preset_version")) is not None:
        return stated
    if not is_spelled_out(values):
        return usual
    later_keys = flattened(_keys_added_since(RELEASE_0_2)).keys()
    return PRESET_VERSION if 2 * len(later_keys & flattened(values).keys()) > len(later_keys) else RELEASE_0_2


def note_on_earlier_presets(scenario: Scenario) -> str | None:
    """For a scenario whose answers would change with today's presets."""
    if scenario.preset_version == PRESET_VERSION:
        return None
    corrected = []
    if "onchosim" in ({arm.preset or scenario.preset for arm in scenario.arm} or {scenario.preset}):
        corrected.append("its onchosim, now called core, eliminates less often than the real ONCHOSIM")
    mortality, usual = scenario.mortality, preset_values(scenario.preset, scenario.preset_version)["mortality"]
    if mortality.form != "none" and mortality.beta1 is None and mortality.load_sd == usual["load_sd"]:
        corrected.append("its default mortality.load_sd gives too many excess deaths")
    if not corrected:
        return None
    return (
        f"This scenario keeps the presets of release 0.2: {', and '.join(corrected)}. "
        f"For the corrected presets, run it from the start with preset_version = {PRESET_VERSION} as an override."
    )


def warn_of_earlier_presets(scenario: Scenario) -> None:
    if note := note_on_earlier_presets(scenario):
        warn(f"{source_of(scenario)}: {note}")
