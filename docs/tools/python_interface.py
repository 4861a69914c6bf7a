"""The public functions and classes, from their signatures and docstrings."""

import importlib
import inspect
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from griffe import Docstring, DocstringSectionAdmonition, DocstringSectionText
from pages import table

import gpuoncho

THEORY = [importlib.import_module(f"gpuoncho.theory.{name}") for name in ("filipe", "nodules", "age_intensity")]


def _signature(name: str, function: Any) -> str:
    parameters = (each for each in inspect.signature(function).parameters.values() if each.name != "self")
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    lines = textwrap.fill(f"{name}{bare}".replace("'", '"'), 90, subsequent_indent="    ")
    return f"```python signature\n{lines}\n```\n"


def _prose(value: Any) -> Iterator[str]:
    for section in Docstring(inspect.getdoc(value) or "").parse("google", warnings=False):
        kind = section.kind.value
        if isinstance(section, DocstringSectionText):
            yield f"{section.value}\n"
        elif isinstance(section, DocstringSectionAdmonition):
            text = section.value.description
            yield f"```pycon\n{text}\n```\n" if text.startswith(">>>") else f"**{section.title}.**\n\n{text}\n"
        elif kind in ("parameters", "attributes"):
            rows = ((f"`{each.name}`", each.description) for each in section.value)
            yield table(("Argument" if kind == "parameters" else "Attribute", "Meaning"), rows)
        else:
            said = (f"`{each.annotation}`: " * (kind == "raises") + each.description for each in section.value)
            yield f"**{kind.capitalize()}:** {' '.join(said)}\n"


def _members(kind: type) -> dict[str, Any]:
    ours = (each for each in reversed(kind.__mro__) if each.__module__.startswith("gpuoncho"))
    return {
        name: value
        for each in ours
        for name, value in vars(each).items()
        if not name.startswith(("_", "model_"))  # the latter are pydantic's
        and (inspect.isfunction(value) or isinstance(value, property | cached_property))
    }


def _entry(name: str, value: Any) -> Iterator[str]:
    yield f"### `{name}`\n"
    if inspect.isfunction(value) or name == "Simulation":
        yield _signature(name, value)
    yield from _prose(value)
    for member, inner in _members(value).items() if inspect.isclass(value) else ():
        yield f"#### `{name}.{member}`\n"
        if inspect.isfunction(inner):
            yield _signature(member, inner)
        yield from _prose(inner)


def interface() -> str:
    public = {name: getattr(gpuoncho, name) for name in sorted(vars(gpuoncho)["__all__"]) if name[0] != "_"}
    lines: list[str] = []
    for title, is_of_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        lines.append(f"## {title}\n")
        lines += (line for name, value in public.items() if is_of_kind(value) for line in _entry(name, value))
    for module in THEORY:
        lines += [f"## `{module.__name__}`\n", *_prose(module)]
        members = {name: getattr(module, name) for name in module.__all__}
        lines += (line for name, value in members.items() if callable(value) for line in _entry(name, value))
    return "\n".join(lines)
