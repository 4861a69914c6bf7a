"""A page's pictures are files that its examples wrote: a plot as it is, and an HTML page as a screenshot."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pages import DOCS

IMAGES = DOCS / "images"
MADE_ELSEWHERE = {"asubende", "papers"}  # from surveys that we may not pass on, and by paper_figures.py
WIDTH, HEIGHT = 1000, 680


def pictures_in(page: str) -> dict[str, Path | None]:
    """Each picture's name, with the file in the current folder that it comes from."""
    names = set(re.findall(r"images/([\w-]+)\.png", page)) - MADE_ELSEWHERE
    sources = {name: (Path(f"{name}.png"), Path(f"{name}.html")) for name in names}
    return {name: next(filter(Path.exists, paths), None) for name, paths in sources.items()}


@contextmanager
def browser_tab(width: int, height: int) -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), chromium_sandbox=not as_root)
        yield browser.new_page(viewport={"width": width, "height": height})
        browser.close()


def _screenshot(page: Path, picture: Path) -> None:
    with browser_tab(WIDTH, HEIGHT) as tab:
        tab.goto(page.resolve().as_uri())
        tab.screenshot(path=picture)


def keep_pictures(page: str) -> None:
    for name, source in pictures_in(page).items():
        if source is None:
            raise FileNotFoundError(f"No example wrote {name}.png or {name}.html.")
        (_screenshot if source.suffix == ".html" else shutil.copyfile)(source, IMAGES / f"{name}.png")
