"""A Model: a scenario as the plain arrays that the engine takes.

Scenarios that differ only in some numbers make one Model, with a *variant* for each. Any array that differs between
them has a first axis of variants.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuoncho_kernels.machine.columns import record_dtype
from gpuoncho_kernels.parameters import NO_ROUND, Month, Round, Settings

Curve = NDArray[np.float32]
SETTINGS, MONTH, ROUND = map(record_dtype, (Settings, Month, Round))
BITING_RATES = np.array([0, *np.geomspace(1, 1e6, 25)])  # at which a Model gives its likely number of worms
FIRST_STAND_IN = NO_ROUND - 1


class DoseCurves(NamedTuple):
    effect: Curve
    # Pairs, evenly spaced over `months`: fecundity afresh, and what each unit of it on the dose's day adds.
    fecundity: Curve
    mf_survival: Curve  # the share of mf left by each month's start, from the dose's own
    months: float


@dataclass(frozen=True, eq=False)
class Schedule:
    origin: int  # the calendar month that kernels call 0
    months: NDArray[np.void]
    rounds: NDArray[np.void]  # (variant or 1, round)
    programmes: NDArray[np.intp]  # each round's
    doses: list[DoseCurves]  # each programme's, which a batch places and points the rounds to
    surveys: int
    # For people who come from other villages: a round of each drug given in any, numbered down from FIRST_STAND_IN.
    stand_ins: tuple[tuple[NDArray[np.void], DoseCurves], ...] = ()


@dataclass(frozen=True, eq=False)
class Movement:
    """People of a run of villages change places in pairs, so that each keeps its size."""

    pairs: NDArray[np.intp]  # (pair, 2): villages, counted from the first of the run
    swaps: NDArray[np.float64]  # the mean number at a time, summed up to each pair
    every_months: int  # counted both ways from the end of the burn-in


@dataclass(frozen=True, eq=False)
class Model:
    """All that the replicates of one village have in common: everything but their random numbers and biting rate."""

    source: str  # what messages call its scenario
    people: int
    settings: NDArray[np.void]  # (variant or 1,)
    tables: dict[str, Curve]  # by the field of `settings` that will point to each
    schedule: Schedule
    max_atp_per_bite: NDArray[np.float64]  # (variant or 1,)
    likely_females: NDArray[np.float64]  # (variant or 1, rate): in the village, at each of BITING_RATES
    seeded_females: float  # that seeding adds to them for a time
    # The rest are for a scenario of several villages, whose replicates each make a run that must be in one batch.
    place: int = 0  # in that run
    together: int = 1  # its length
    flies_from: tuple[float, ...] = ()  # the share of its flies that last fed in each, if any flies move
    movement: Movement | None = None  # in the first of the run

    def most(self, setting: str) -> int:
        """Returns a whole-number setting's greatest value in any variant."""
        return int(self.settings[setting].max())

    @cached_property
    def closed_from(self) -> int:
        """The month from which no infection comes from outside, so that once it has died out it cannot return."""
        months, settings = self.schedule.months, self.settings
        outside = months["external"] * settings["external_atp"].max() + months["invading_atp"]
        return int(np.flatnonzero(outside + settings["fixed_worms"].max()).max(initial=-1)) + 1

    @cached_property
    def has_alleles(self) -> bool:
        return bool(self.settings["allele_frequency"].any())

    @cached_property
    def values_per_person(self) -> dict[str, int]:
        """In each pool that is laid out by person."""
        lagged = max(self.most("mortality_lag_months"), 1) if self.settings["mortality_beta1"].any() else 0
        return {"people": 1, "skin": self.most("mf_months"), "past": lagged, "disease": self.most("has_disease")}
