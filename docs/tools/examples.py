"""Runs a page's examples, in order, in the current folder. The words after a code block's backticks say what it is.

    sh, python           its `gpuoncho` commands, or its code, are run
    toml village.toml    it is saved under that name; any language will do, with a name that has an ending
    text output          the last block that ran must have printed it. A line of three dots stands for any lines
    text sample          output that depends on the machine, and is not compared

Any other block, such as `sh skip`, is only shown.
"""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from typer.testing import CliRunner

from gpuoncho.cli.main import app
from gpuoncho.scenario.shipped import FOLDER

BLOCK = re.compile(r"^```(?P<language>\w+) ?(?P<role>.*)\n(?P<code>(?s:.*?))^```$", re.MULTILINE)
# The back end, progress, and where a built-in file is installed.
ABOUT_THE_MACHINE = re.compile(
    rf"^(Running |Compiling |\w+ing: \d.* second|{re.escape(str(FOLDER))}).*\n", re.MULTILINE
)


class Outcome(NamedTuple):
    page: str  # with what was printed in place of any output that was out of date
    warnings: list[str]  # that were printed, and that the page does not show
    names: dict[str, Any]  # that its Python left


def commands_in(code: str) -> list[str]:
    return [each.strip() for each in re.findall(r"\bgpuoncho ([^&\n]*)", code.replace("\\\n", ""))]


def shows(shown: str, printed: str) -> bool:
    """Whether those lines were printed, in order. Lines before the first and after the last may be left out."""
    pattern = "(?:.*\n)*?".join(map(re.escape, re.split(r"^\.\.\.\n", shown, flags=re.MULTILINE)))
    return bool(shown.strip() and re.search(f"^{pattern}", printed, re.MULTILINE))


def _printed_by(language: str, code: str, names: dict[str, Any]) -> str:
    printed = io.StringIO()
    if language == "python":
        with redirect_stdout(printed):
            exec(code, names)
    else:
        for command in commands_in(code):
            result = CliRunner().invoke(app, shlex.split(command), prog_name="gpuoncho")
            if result.exit_code:
                raise RuntimeError(f"gpuoncho {command} failed:\n{result.output}")
            printed.write(result.output)
    return re.sub(r" +$", "", ABOUT_THE_MACHINE.sub("", printed.getvalue()), flags=re.MULTILINE)


def run_examples(page: str) -> Outcome:
    names: dict[str, Any] = {}
    printed = [""]

    def renewed(block: re.Match[str]) -> str:
        language, role, code = block.groups()
        if "." in role:
            Path(role).write_text(code, encoding="utf-8")
        elif language in ("sh", "python") and not role:
            printed.append(_printed_by(language, code, names))
        elif role == "output" and not shows(code, printed[-1]):
            return f"```{language} {role}\n{printed[-1].strip(chr(10))}\n```"
        return block[0]

    page = BLOCK.sub(renewed, page)
    warnings = re.findall(r"^Warning: .*", "".join(printed), re.MULTILINE)
    return Outcome(page, [each for each in warnings if each not in page], names)
