"""Sizes batches to the back end and its memory, and refuses what cannot fit."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuoncho.engine.backend import Backend, Work
from gpuoncho.engine.cores_and_memory import free_memory
from gpuoncho.engine.pools import Sizes
from gpuoncho.engine.states import States
from gpuoncho.engine.villages import Villages
from gpuoncho.errors import InputError

MEMORY_SHARE = 0.4  # of what is free; the rest is for pools that grow and results that wait
CPU_SIDE_COPIES = 4  # of a batch's outputs, as they wait their turn and are converted
OUTPUT_BYTES_FOR_A_CORE = 2**25  # of all of a batch's arms. A larger batch would be no faster
BATCHES_FOR_A_DEVICE = 3  # at once: one is being laid out, one simulated and one stored
ROUND_BATCH = 16  # replicates. A file's chunks hold a power of two, so few then straddle two batches


class _Needs(NamedTuple):
    """Of the largest run of villages that must stay together."""

    people: int
    bytes: int
    output_bytes: int


def _needs(villages: Villages, backend: Backend) -> _Needs:
    people = villages.people.reshape(-1, min(villages.first_model.together, len(villages)))
    tile_size = backend.tile_size(int(people.max()))
    sizes, tiles = Sizes.of(villages, tile_size), int((-(-people // tile_size)).sum(axis=1).max())
    with_source = 2 if villages.has_source.any() else 1
    outputs = with_source * people.shape[1] * sizes.output_bytes()
    pools = with_source * tiles * sizes.tile_bytes(with_workspaces=backend.tiles_run_at_once)
    return _Needs(int(people.sum(axis=1).max()), pools + outputs, outputs)


def smallest_like(villages: Villages) -> Villages:
    """Returns one village of one person, whose batch has arrays of the same types as any other."""
    model = villages.first_model
    alone: dict[str, Any] = {"place": 0, "together": 1, "flies_from": (), "movement": None, "seeded_females": 0}
    return Villages.of(replace(model, people=1, likely_females=0 * model.likely_females, **alone), [0])


def work_of(villages: Villages, backend: Backend, start: States | None = None) -> Work:
    begun = start.batches[0].clocks["month"][0] if start else villages["founded"]
    people = villages.people
    person_months = people * (1 + villages.has_source) * np.maximum(villages.months - begun, 1)
    return Work(float(person_months.sum()), float(np.ceil(people / backend.tile_size(int(people.max()))).sum()))


def check_fits(villages: Villages, backend: Backend, at_once: int = 1) -> None:
    """Refuses villages of which so many runs, or copies of one, would not fit in the back end's memory."""
    _check(villages, _needs(villages, backend).bytes * at_once, backend.free_bytes(), backend, at_once > 1)


def _check(villages: Villages, needed: int, free: int, backend: Backend, counts_replicates: bool = False) -> None:
    fix = "Lower population.people, transmission.annual_biting_rate or the number of surveys"
    if needed > free:
        raise InputError(
            f"{villages.first_model.source}: needs about {needed / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB "
            f"are free for the {backend.name} backend. {fix}{', or run.replicates' if counts_replicates else ''}."
        ) from MemoryError()


def bytes_of(villages: Villages, backend: Backend, count: int) -> int:
    """That so many of them take."""
    return _needs(villages, backend).bytes * count // villages.first_model.together


def all_fit(villages: Villages, backend: Backend) -> bool:
    """At once, with room left for batches that go on from them."""
    return bytes_of(villages, backend, len(villages)) < MEMORY_SHARE * backend.free_bytes() * len(backend.devices)


def plan_batches(
    villages: Villages, backend: Backend, batch_size: int | None, copies: int = 1, arms: int = 1
) -> tuple[int, int]:
    """Returns the villages in a batch and the batches at once, or refuses villages of which not even one run fits."""
    needs, together, free = _needs(villages, backend), villages.first_model.together, backend.free_bytes()
    # Copies for arms and checkpoints count as one more, as they hold only the slots that are in use.
    _check(villages, needs.bytes * min(copies, 2), free, backend)
    count, output_bytes, devices = len(villages) // together, arms * needs.output_bytes, len(backend.devices)
    room = min(devices * free / needs.bytes, free_memory() / (CPU_SIDE_COPIES * output_bytes))
    fit = max(1, int(MEMORY_SHARE * room / copies))
    at_once = min(BATCHES_FOR_A_DEVICE * devices, fit)
    if batch_size is None:
        batch_size = math.ceil(backend.batch_people / needs.people)
        if not backend.tiles_run_at_once:
            batch_size = min(batch_size, math.ceil(backend.threads * OUTPUT_BYTES_FOR_A_CORE / output_bytes))
        # A second batch fills the gaps: while cores wait for a launch's last share, or are told which people move.
        if villages.first_model.movement or (not backend.tiles_run_at_once and count >= 4 * backend.threads > 4):
            batch_size = min(batch_size, math.ceil(count / 2))
        # Batches of one size, as a small last one would leave most of a device idle, and some for every device.
        batch_size = math.ceil(count / (devices * max(round(count / batch_size / devices), 1)))
        batch_size += -batch_size % ROUND_BATCH if batch_size > ROUND_BATCH else 0
    return together * min(batch_size, fit // at_once), at_once
