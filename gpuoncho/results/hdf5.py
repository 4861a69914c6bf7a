"""The results file."""

import dataclasses
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuoncho.errors import InputError
from gpuoncho.formats.text import is_hdf5
from gpuoncho.results import layout
from gpuoncho.results.files import FileName, drafting
from gpuoncho.results.provenance import Calibration, Provenance
from gpuoncho.scenario import timeline
from gpuoncho.scenario.loading import parse, resolve
from gpuoncho.scenario.schema import Scenario

KIND = "gpuoncho results"
FORMAT_VERSION = 1
CHUNK_BYTES = 2**20
MOST_BYTES_LOADED = 2**28  # a larger array stays on disk, and is read a block at a time


@contextmanager
def creating(name: FileName, overwrite: bool, scenario: Scenario, provenance: Provenance) -> Iterator[layout.Arrays]:
    """Yields the file's empty arrays, to be filled in."""
    with drafting(name, overwrite) as draft:
        # HDF5 crashes if a full disk first shows as a dataset closes. So all are chunked, with no cache.
        file = h5py.File(draft, "x", locking=False, rdcc_nbytes=0)
        try:
            _describe(file, scenario, provenance)
            yield {key: _dataset(file, key, *form) for key, form in layout.shapes(scenario).items()}
        except BaseException:
            with suppress(Exception):  # on a full disk closing fails too, and would hide the cause
                file.close()
            raise
        file.close()


def _describe(file: h5py.File, scenario: Scenario, provenance: Provenance) -> None:
    file.attrs.update(
        kind=KIND,
        format_version=FORMAT_VERSION,
        scenario=scenario.to_toml(),
        seed=scenario.run.seed,
        backend=provenance.backend,
        hardware=provenance.hardware,
        engine_version=provenance.engine_version,
        versions=json.dumps(provenance.versions),
    )
    if provenance.calibration:
        file.attrs["calibration"] = json.dumps(dataclasses.asdict(provenance.calibration))
    # For other programs; gpuoncho works the dates out from the scenario.
    dates = {"survey": timeline.survey_months(scenario), "round": [month for month, _ in timeline.rounds(scenario)]}
    for kind, months in dates.items():
        _dataset(file, f"{kind}_years", (len(months),), np.dtype("<f8"))[:] = np.array(months) / 12


def _dataset(file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> h5py.Dataset:
    if 0 in shape:
        return file.create_dataset(name, shape, dtype)
    # Whole trailing axes, as far as they fit. Small replicates share a chunk, which has a cost of its own.
    chunk: list[int] = []
    for axis, length in reversed(list(enumerate(shape))):
        room = (CHUNK_BYTES if axis else CHUNK_BYTES // 16) // (dtype.itemsize * math.prod(chunk))
        chunk.insert(0, min(length, max(room, 1)))
    return file.create_dataset(
        name, shape, dtype, chunks=tuple(chunk), shuffle=True, compression="gzip", compression_opts=1
    )


def load(name: FileName) -> tuple[Scenario, Provenance, layout.Arrays]:
    if not is_hdf5(Path(name)):
        raise InputError(f"{name}: is not a results file. Give the .h5 file that `gpuoncho run` wrote.")
    try:
        file = h5py.File(
            Path(name).expanduser(), "r", locking=False
        )  # finished files never change, and NFS may have no locks
        try:
            loaded = _contents(file, str(name))
        except BaseException:
            file.close()
            raise
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name}: is cut off or damaged ({error}). Copy it again, or repeat the run.") from None
    if not any(isinstance(array, h5py.Dataset) for array in loaded[2].values()):
        file.close()
    return loaded


def _contents(file: h5py.File, name: str) -> tuple[Scenario, Provenance, layout.Arrays]:
    attributes = file.attrs
    if attributes.get("kind") != KIND:
        raise InputError(f"{name}: is an HDF5 file, but not gpuoncho's results. Give one that `gpuoncho run` wrote.")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{name}: has format version {version}, but this gpuoncho reads up to {FORMAT_VERSION}. Upgrade gpuoncho."
        )
    scenario = resolve(parse(attributes["scenario"], name), name)
    calibration = Calibration(**json.loads(attributes["calibration"])) if "calibration" in attributes else None
    provenance = Provenance(
        backend=attributes["backend"],
        hardware=attributes["hardware"],
        engine_version=int(attributes["engine_version"]),
        versions=json.loads(attributes["versions"]),
        calibration=calibration,
    )
    arrays = {}
    for key, (shape, dtype) in layout.shapes(scenario).items():
        dataset = file[key]
        if (dataset.shape, dataset.dtype) != (shape, dtype):
            raise ValueError(f"{key} does not match the scenario")
        arrays[key] = dataset[()] if dataset.nbytes <= MOST_BYTES_LOADED else dataset
    return scenario, provenance, arrays
