"""An endgame scenario as one of ours."""

import os
import textwrap
from pathlib import Path
from typing import Any

from gpuoncho.errors import warn
from gpuoncho.formats.endgame import Translation
from gpuoncho.scenario.loading import resolve, title_of
from gpuoncho.scenario.overrides import overridden
from gpuoncho.scenario.presets import preset_values
from gpuoncho.scenario.schema import FORMAT, Scenario, to_toml

PRESET = "epioncho"
NOT_IN_THE_FILE = "An endgame file does not say which years to run or how many replicates. These suit WHO's pipeline."


def _imported(path: str | os.PathLike[str]) -> tuple[Scenario, str]:
    translation = Translation(Path(path), preset_values(PRESET)["drugs"])
    values: dict[str, Any] = {
        "format": FORMAT,
        "name": title_of(Path(path)),
        "preset": PRESET,
        "run": {"replicates": 200},
    }
    for key, value in translation.keys.items():
        values = overridden(values, key.split("."), value)
    scenario = resolve(values, f"{path}, as a scenario")
    missed = translation.not_honoured()
    for each in missed:
        warn(f"{path}: not honoured: {each}.")
    said = [NOT_IN_THE_FILE, *(f"Not honoured: {each}." for each in missed)]
    # A key's name is the user's text, and must not be able to end its comment.
    comments = (
        line for each in said for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in each), 110)
    )
    return scenario, "".join(f"# {line}\n" for line in comments) + to_toml(values)


def import_endgame(path: str | os.PathLike[str]) -> Scenario:
    """Reads an endgame JSON file as an `epioncho` scenario, with a warning for each key that it cannot honour.

    Args:
        path: The JSON file.

    Example:
        >>> import json, pathlib
        >>> initial = {"n_people": 400, "blackfly": {"bite_rate_per_person_per_year": 2000}}
        >>> _ = pathlib.Path("e.json").write_text(json.dumps({"parameters": {"initial": initial}}))
        >>> gpuoncho.import_endgame("e.json").transmission.annual_biting_rate
        2000.0
    """
    return _imported(path)[0]


def endgame_as_toml(path: str | os.PathLike[str]) -> str:
    """Only what differs from the preset."""
    return _imported(path)[1]
