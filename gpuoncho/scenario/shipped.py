"""Finds the scenarios and presets that come with gpuoncho."""

from pathlib import Path

from gpuoncho.formats.table_reading.frames import Frame, TableInput, TableSource, table_source
from gpuoncho.formats.text_files import expanded_path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "presets").glob("*.toml"))}


def shipped_plans() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "plans").glob("*.toml"))}


def find_data(data: TableInput, argument: str = "data") -> TableSource:
    """A file of that name comes before a built-in table."""
    shipped = {path.stem: path for pattern in ("data/*.csv", "plans/*.xlsx") for path in FOLDER.glob(pattern)}
    if isinstance(found := table_source(data, argument), Frame):
        return found
    return shipped[str(data)] if str(data) in shipped and not found.is_file() else expanded_path(found)
