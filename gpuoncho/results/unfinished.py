"""What an interrupted run had finished, set aside for the same run to take up."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from gpuoncho.errors import log
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.text_files import expanded_path
from gpuoncho.results.open_hdf5 import open_to_read

KIND = "gpuoncho unfinished"  # so that no reader takes it for a whole file
FREE_TO_DIFFER = ("kind", "backend", "hardware")  # a job may come back on another node, and gets the same bits


@dataclass
class Draft:
    file: h5py.File
    done: int = 0  # villages that it holds whole, in the order in which a run simulates them


def _beside(name: FileName) -> Path:
    path = expanded_path(name)
    return path.with_name(f"{path.name}.unfinished")


def set_aside(name: FileName, draft: Draft) -> str:
    """Closes the draft, and returns what to tell the user."""
    attributes, path = draft.file.attrs, Path(draft.file.filename)
    attributes.update(kind=KIND, unfinished_kind=attributes["kind"], unfinished_done=draft.done)
    draft.file.close()
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    path.replace(_beside(name))
    return f"The same command will resume from {_beside(name)}."


def take_up(name: FileName, path: Path, header: Mapping[str, Any]) -> Draft | None:
    """Moves it to the draft's own path first, so that no two runs can write to it."""
    kept = _beside(name)
    try:
        if not kept.is_file():
            return None
        with open_to_read(kept) as file:
            same = _is_of(file, header)
        if not same:
            log.info("%s is from another scenario or release, so this run starts afresh.", kept)
            return None
        kept.rename(path)
        file = h5py.File(path, "r+", locking=False, rdcc_nbytes=0)
    except OSError:
        log.info("%s cannot be read, so this run starts afresh.", kept)
        path.unlink(missing_ok=True)
        return None
    draft = Draft(file, int(file.attrs["unfinished_done"]))
    file.attrs.clear()
    log.info("Resuming from %s.", kept)
    return draft


def _is_of(file: h5py.File, header: Mapping[str, Any]) -> bool:
    wanted = {key: value for key, value in header.items() if key not in FREE_TO_DIFFER}
    wanted |= {"kind": KIND, "unfinished_kind": header["kind"]}
    return all(str(file.attrs.get(key)) == str(value) for key, value in wanted.items())
