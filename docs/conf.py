"""Sphinx's settings. `sphinx-build -W docs site` builds the manual."""

import re

from sphinx.application import Sphinx

project = html_title = "gpuoncho"
extensions = ["myst_parser"]
myst_heading_anchors = 4  # GitHub's, so that a link to a heading works in the repository too
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_extra_path = ["scenario.schema.json"]
html_static_path, html_css_files = ["static"], ["wide.css"]
smartquotes = False  # which would turn the two hyphens of an option into a dash


def _add_navigation(_app: Sphinx, page: str, source: list[str]) -> None:
    """From the lists of index.md, which as plain Markdown can be read in the repository."""
    if page == "index":
        for part in source[0].split("\n## ")[1:]:
            pages = "\n".join(re.findall(r"^\d+\. \[.*?\]\((.+?)\.md\)", part, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part.splitlines()[0]}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
