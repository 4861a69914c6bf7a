"""The manual's pages, and the parts of them that are generated."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
PAGES = sorted(DOCS.rglob("*.md"))
GENERATED = re.compile(r"(<!-- generated: (?P<name>[\w -]+) -->\n).*?(<!-- end -->)", re.DOTALL)

Generators = Mapping[str, Callable[[], str]]


def _link(page: re.Match[str]) -> str:
    title = (DOCS / page[1]).read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    return f"[{title}](../{page[1]})"


def regenerated(text: str, generators: Generators) -> str:
    """A part whose name is not among the generators is left as it is."""

    def renewed(part: re.Match[str]) -> str:
        if part["name"] not in generators:
            return part[0]
        linked = re.sub(r"`?docs/([\w/-]+\.md)`?", _link, generators[part["name"]]())
        return f"{part[1]}\n{linked.strip()}\n\n{part[3]}"

    return GENERATED.sub(renewed, text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def as_code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)
