"""Each command and its options, in the words of `--help`."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer
from pages import table

from gpuoncho.cli.main import app


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for inner, each in getattr(command, "commands", {}).items():
        yield from _leaves(f"{name} {inner}", each)


def _row(parameter: Any) -> tuple[str, str]:
    is_option = parameter.param_type_name == "option"
    spelling = ", ".join([*parameter.opts, *parameter.secondary_opts]) if is_option else ""
    return "`{}`".format(f"{spelling} {parameter.metavar or ''}".strip()), parameter.help or ""


def _prose(help_text: str) -> Iterator[str]:
    """A paragraph that begins with a backspace is one that `--help` does not wrap: an example."""
    for paragraph in inspect.cleandoc(help_text).split("\n\n"):
        if paragraph.startswith("\b"):
            lines = (line.strip().removeprefix("Example:").strip() for line in paragraph.splitlines()[1:])
            paragraph = "\n".join(["```sh skip", *filter(None, lines), "```"])
        yield f"{paragraph}\n"


def commands() -> str:
    leaves, lines = dict(_leaves("gpuoncho", typer.main.get_command(app))), []
    rows = {name: [_row(each) for each in command.params] for name, command in leaves.items()}
    everywhere = [row for own in rows.values() for row in own]
    # Described once, if a third of the commands have it.
    common = [row for row in dict.fromkeys(everywhere) if row[0][1] == "-" and 3 * everywhere.count(row) >= len(rows)]
    for name, command in leaves.items():
        lines += [f"### `{name}`\n", *_prose(command.help)]
        if own := [row for row in rows[name] if row not in common]:
            lines.append(table(("Argument or option", "Meaning"), own))
        shared = ", ".join(f"`{row[0].strip('`').split()[0].strip(',')}`" for row in rows[name] if row in common)
        lines.append(f"Its [common options](#common-options): {shared}.\n")
    return "\n".join([*lines, "### Common options\n", table(("Option", "Meaning"), common)])
