"""Brings the manual up to date with the code.

python docs/tools/update.py                         the generated reference, in seconds
python docs/tools/update.py docs/guides/advice.md   also these pages' outputs and pictures
python docs/tools/update.py docs/appendices/papers.md   also the papers' figures, in some minutes
"""

import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import command_options
import paper_figures
import python_interface
import scenario_keys
import table_columns
from examples import run_examples
from pages import DOCS, PAGES, Generators, regenerated
from pictures import keep_pictures

from gpuoncho.scenario.json_schema import schema_text

SCHEMA = DOCS / "scenario.schema.json"
REFERENCE: Generators = {
    "scenario keys": scenario_keys.of_scenarios,
    "plan keys": scenario_keys.of_plans,
    "built-in scenarios": scenario_keys.built_in,
    "commands": command_options.commands,
    "python": python_interface.interface,
    "input headers": table_columns.input_headers,
    "output columns": table_columns.output_columns,
}


def update(page: Path, with_examples: bool) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        text = regenerated(page.read_text(encoding="utf-8"), REFERENCE)
        if with_examples:
            text, warnings, _ = run_examples(regenerated(text, {"papers": paper_figures.comparisons}))
            for warning in warnings:
                print(f"{page.name} does not show: {warning}")
            keep_pictures(text)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    named = [Path(name).resolve() for name in sys.argv[1:]]
    for each in named or PAGES:
        update(each, with_examples=bool(named))
    SCHEMA.write_text(schema_text(), encoding="utf-8")
