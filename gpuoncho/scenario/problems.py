"""Says in plain words what is wrong at a place in a scenario."""

import json
from typing import Any

from pydantic import ValidationError

from gpuoncho.scenario.fields import Table
from gpuoncho.scenario.keys import Place, dotted, inner_table, nearest_key


class Problem(Exception):
    """The text goes on from the key's name. Whoever knows the file's name makes it an InputError."""

    def __init__(self, place: Place | str, text: str) -> None:
        self.key = place if isinstance(place, str) else dotted(place)
        super().__init__(f"{self.key[:300]} {text}")


def show(value: Any) -> str:
    """A value much as the user wrote it, cut short if it is long."""
    if isinstance(value, float):
        return f"{value:.12g}"
    shown = json.dumps(value, ensure_ascii=False, default=str)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def _unknown_key(place: Place, root: type[Table]) -> str:
    meant = nearest_key(place, root)
    if meant != place[-1]:
        return f"is not a known key. Did you mean {meant}?"
    # Only a top-level key's full name can be the very word that was typed.
    inner, several = inner_table(root, meant)
    fix = "Move it above the file's first [table] heading."
    if inner:
        heading = f"[[{meant}]]" if several is tuple else f"[{meant}.NAME]" if several else f"[{meant}]"
        fix = f"Give it its own {heading} table."
    return f"is not a known key of {dotted(place[:-1])}: {meant} can be set only for the whole file. {fix}"


def first_problem(error: ValidationError, root: type[Table]) -> Problem:
    # A misspelt key also leaves the right one missing; the misspelling is the one to report.
    found = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    place, kind = found["loc"], found["type"]
    if kind == "extra_forbidden" and "." in str(place[-1]):
        return Problem(place, "is one key with dots in it. Write it as nested tables, or give it as an override.")
    if kind == "extra_forbidden":
        return Problem(place, _unknown_key(place, root))
    if kind == "missing":
        return Problem(place, "is missing, and has no default. Give it a value.")
    if kind == "must_be":
        rule = found["msg"]
    elif kind == "tuple_type":
        rule = f"a list of tables. Start each with [[{dotted(place)}]], in double brackets."
    elif isinstance(place[-1], int):
        rule = f"a table. Start it with [[{dotted(place[:-1])}]]."
    else:
        rule = f"one table of keys. Put them under [{dotted(place)}], in single brackets."
    return Problem(place, f"is {show(found['input'])}, but must be {rule}")
