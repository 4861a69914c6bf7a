"""Walks the schema: which keys exist, and which one a misspelling meant."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from types import UnionType
from typing import Any, get_args, get_origin

from gpuoncho.scenario.fields import Table
from gpuoncho.scenario.programmes import OwnProgrammes
from gpuoncho.scenario.schema import Scenario

Place = Sequence[str | int]
# Words that people try, which no likeness of spelling would lead from. The first that the table has is meant.
OTHER_WORDS = {
    "abr": ("annual_biting_rate",),
    "duration": ("years", "until"),
    "end": ("until", "years"),
    "size": ("people",),
    "stop": ("until", "years"),
    "years": ("until",),
}


def inner_table(table: type[Table], key: str) -> tuple[type[Table] | None, Any]:
    """The table that a key holds, if any, and `tuple` or `dict` if it holds several."""
    field = table.model_fields.get(key)
    annotation = field.annotation if field else None
    if get_origin(annotation) is UnionType:  # a table, or a list of them, that may be None
        annotation = get_args(annotation)[0]
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, Table):
            return candidate, get_origin(annotation) if get_origin(annotation) in (tuple, dict) else None
    return None, None


def table_at(place: Place, root: type[Table] = Scenario) -> type[Table] | None:
    """The table whose keys are valid at a place such as ("treatment", 0)."""
    table: type[Table] | None = root
    several = None
    for part in place:
        if several or table is None:
            several = None
        else:
            table, several = inner_table(table, str(part))
    return None if several else table


def all_tables(table: type[Table] = Scenario, prefix: str = "") -> Iterator[tuple[str, type[Table]]]:
    """Every table with the prefix of its keys. Lists count from 0 and drugs go by NAME."""
    yield prefix, table
    for key in table.model_fields:
        inner, several = inner_table(table, key)
        if inner:
            yield from all_tables(inner, f"{prefix}{key}." + {tuple: "0.", dict: "NAME.", None: ""}[several])


def dotted(place: Place) -> str:
    return ".".join(map(str, place))


def nearest(word: str, choices: Iterable[str]) -> str:
    return difflib.get_close_matches(word.lower(), list(choices), n=1, cutoff=0)[0]


def nearest_key(place: Place, root: type[Table] = Scenario) -> str:
    """A close key of the same table comes first, then a close one that belongs elsewhere."""
    *parents, key = place
    word = str(key).lower()
    siblings = {name: dotted([*parents, name]) for name in (table_at(parents, root) or root).model_fields}
    others = {name: prefix + name for prefix, table in reversed(list(all_tables(root))) for name in table.model_fields}
    if tuple(parents[:1]) in (("arm",), ("village",)) and len(parents) > 1:  # these have programmes of their own
        own = dotted(parents[:2])
        others = {
            name: f"{own}.{to}" if to.split(".")[0] in OwnProgrammes.model_fields else to for name, to in others.items()
        }
    for names in (siblings,) if word in others else (siblings, others):
        if meant := [names[name] for name in OTHER_WORDS.get(word, ()) if name in names]:
            return meant[0]
    for names, cutoff in ((siblings, 0.8), (others, 0.9), (siblings, 0.5), (others, 0.7)):
        if close := difflib.get_close_matches(word, list(names), n=1, cutoff=cutoff):
            return names[close[0]]
    return siblings[nearest(word, siblings)]
