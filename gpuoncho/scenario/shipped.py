"""Finds the scenarios and presets that come with gpuoncho."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "presets").glob("*.toml"))}


def shipped_data() -> dict[str, Path]:
    return {path.stem: path for path in sorted((FOLDER / "data").glob("*.csv"))}
