"""The manual's pages, and the parts of them that are generated."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
PAGES = sorted(DOCS.rglob("*.md"))
GENERATED = re.compile(r"(<!-- generated: (?P<name>[\w -]+) -->\n).*?(<!-- end -->)", re.DOTALL)

Generators = Mapping[str, Callable[[], str]]


def regenerated(text: str, generators: Generators) -> str:
    """A part whose name is not among the generators is left as it is."""

    def renewed(part: re.Match[str]) -> str:
        generate = generators.get(part["name"])
        return f"{part[1]}\n{generate().strip()}\n\n{part[3]}" if generate else part[0]

    return GENERATED.sub(renewed, text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def as_code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
