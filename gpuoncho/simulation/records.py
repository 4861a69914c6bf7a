"""The kernels' sums as the named records that results hold."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.engine.backend import Backend
from gpuoncho.engine.batch import Progress
from gpuoncho.engine.outputs import Outputs
from gpuoncho.engine.runner import in_batches
from gpuoncho.engine.states import States
from gpuoncho.engine.villages import Villages
from gpuoncho.errors import RunError
from gpuoncho.results.stored_arrays import (
    CLASS_COLUMNS,
    DISEASE_SUMS,
    INDIVIDUAL,
    MONTHS_ILL,
    ROUND_SUMS,
    STOPS,
    SURVEY_NOTES,
    SURVEY_SUMS,
    Arrays,
    Shapes,
)
from gpuoncho_kernels.biology import exposure, rounds, surveys
from gpuoncho_kernels.copies import MAX_INT32
from gpuoncho_kernels.machine.pools import NEVER
from gpuoncho_kernels.state import CONDITION_NAMES

PARTS = {"exposure": exposure.PARTS_OF_EXPOSURE, "log_mf": surveys.PARTS_OF_LOG}


def to_records(outputs: Outputs, names: Collection[str]) -> Arrays:
    """Returns those of the arrays that results hold, for villages with the same age groups."""
    notes, clocks = outputs.survey_notes(), outputs.clocks()
    make = {
        "surveys": lambda: survey_records(outputs),
        "notes": lambda: _with_fields(SURVEY_NOTES, notes),
        "disease": lambda: _by_sex_and_age(outputs, "disease_sums", CONDITION_NAMES, DISEASE_SUMS),
        "months_ill": lambda: _with_fields(MONTHS_ILL, {name: notes[f"{name}_months"] for name in CONDITION_NAMES}),
        "alleles": lambda: notes["alleles"].copy(),
        "stops": lambda: _with_fields(
            STOPS, {name: np.where(clocks[name] == NEVER, -1, clocks[name]) for name in STOPS.names or ()}
        ),
        "rounds": lambda: _by_sex_and_age(outputs, "round_sums", rounds.ROUND_MEASURES, ROUND_SUMS),
        "individuals": lambda: outputs.individuals().view(INDIVIDUAL)[..., 0],  # whose fields are the kernels' words
    }
    return {name: make[name]() for name in names}


def _with_fields(dtype: np.dtype[np.void], values: Any) -> NDArray[np.void]:
    names = dtype.names or ()
    records = np.empty(values[names[0]].shape, dtype)
    for name in names:
        records[name] = values[name]
    return records


def survey_records(outputs: Outputs) -> NDArray[np.void]:
    """Returns the surveys' sums as (village, survey, sex, age group)."""
    return _by_sex_and_age(outputs, "survey_sums", surveys.SURVEY_MEASURES + CLASS_COLUMNS, SURVEY_SUMS)


def _by_sex_and_age(outputs: Outputs, sums: str, names: tuple[str, ...], dtype: np.dtype[np.void]) -> NDArray[np.void]:
    fields = dtype.names or ()
    narrow = sum(dtype[field] == np.int32 for field in fields)  # which come first in every record
    words, overflowed = outputs.words(sums, [names.index(field) for field in fields], narrow)
    for word in overflowed:  # worms that help others to establish can outgrow what a scenario was checked for
        raise RunError(
            f"An age group's {fields[word]} passed {MAX_INT32:,}, the most that results hold. "
            "Lower population.people, transmission.annual_biting_rate or establishment.burden_limit."
        )
    records = words.view(dtype).reshape(*words.shape[:2], 2, -1)
    for field in PARTS.keys() & set(fields):
        np.divide(records[field].view(np.int64), float(PARTS[field]), out=records[field])
    return records


def cut_to(records: Arrays, rows: slice, shapes: Shapes) -> Arrays:
    """Returns those rows of a batch's records, as far as one scenario has them. The batch suits its longest."""
    return {
        name: records[name][rows, *map(slice, shape[1:])]
        if all(shape[1:])
        else np.zeros((len(records["stops"][rows]), *shape[1:]), dtype)
        for name, (shape, dtype) in shapes.items()
    }


def names_held(shapes: Shapes) -> set[str]:
    """Returns the names of the arrays that are not empty."""
    return {name for name, (shape, _) in shapes.items() if all(shape[1:])}


def survey_sums(
    villages: Villages, backend: Backend, progress: Progress | None = None, start: States | None = None
) -> NDArray[np.void]:
    """Simulates villages whose surveys are alike, and returns those alone, as (village, survey, sex, age group)."""
    batches = in_batches(villages, backend, lambda _, batch: survey_records(batch.run_to().outputs()), progress, start)
    return np.concatenate(list(batches))
