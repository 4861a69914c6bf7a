"""The rows and the picture of `gpuoncho reproduce`."""

import hashlib
from pathlib import Path

from pages import DOCS, table
from pictures import IMAGES

import gpuoncho
from gpuoncho_kernels import ENGINE_VERSION

SOURCES = ("gpuoncho/papers/**/*.py", "gpuoncho/theory/*.py", "scenarios/presets/*.toml", "scenarios/data/*.csv")


def fingerprint() -> str:
    """The rows take too long for the tests to repeat, so the page records what they were made from."""
    paths = sorted((path for pattern in SOURCES for path in DOCS.parent.glob(pattern)), key=Path.as_posix)
    digest = hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode())
    return f"<!-- Made by engine {ENGINE_VERSION}, from sources {digest.hexdigest()[:16]}. -->\n"


def comparisons() -> str:
    found, lines = gpuoncho.reproduce(backend="cpu"), [fingerprint()]
    found.plot(IMAGES / "papers.png", overwrite=True)
    for paper, rows in found.to_pandas().groupby("paper", sort=False):
        numbers = {note: str(number) for number, note in enumerate(dict.fromkeys(filter(None, rows.note)), 1)}
        verdicts = rows.verdict.replace("differs", "**differs**")
        cells = zip(rows.figure, rows.published, rows.ours, verdicts, rows.note.map(numbers).fillna(""), strict=True)
        lines += [f"### {paper}\n", table(("Figure", "Published", "gpuoncho", "Verdict", "Note"), cells)]
        lines += [*(f"{number}. {note}" for note, number in numbers.items()), ""]
    return "\n".join(lines)
