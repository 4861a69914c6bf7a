"""The mean and spread across replicates at each survey."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpuoncho.arrays import Columns
from gpuoncho.scenario.conditions import CONDITIONS

WITH_BAND = ("mf_prevalence", "cmfl", "worms", "female_worms", "nodules", "atp")
WITH_BAND_IF_ON = ("ov16_prevalence", "nodule_prevalence", "infective_flies", "blindness", "dalys", *CONDITIONS)
MEAN_ONLY = ("share_treated", "extinct", "doses")
# These come last, so that they move no column of release 0.2's.
LATER_WITH_BAND = ("mf_prevalence_standardised", "poor_response_allele_frequency")
SUMMARISED = ("year", *WITH_BAND, *WITH_BAND_IF_ON, *MEAN_ONLY, *LATER_WITH_BAND)
BAND = (0.05, 0.95)


def by_replicate(surveys: Iterable[Columns], replicates: int) -> Columns:
    """The main measures, each as (replicate, survey)."""
    parts = [{name: block[name] for name in SUMMARISED if name in block} for block in surveys]
    return {name: np.concatenate([part[name] for part in parts]).reshape(replicates, -1) for name in parts[0]}


def mean_of_known(values: NDArray[Any], axis: int | None = 0) -> Any:
    """A survey with nobody to count is NaN. NumPy's nanmean warns of that, which threads cannot safely silence."""
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, 0).sum(axis, np.float64) / is_known.sum(axis)


def band_of_known(values: NDArray[Any]) -> NDArray[np.float64]:
    """Along the first axis. NumPy's nanquantile loops in Python, so it gets only the columns that need it."""
    band, unknown = np.quantile(values, BAND, axis=0), np.isnan(values)
    if (partly := unknown.any(axis=0) & ~unknown.all(axis=0)).any():
        band[:, partly] = np.nanquantile(values[:, partly], BAND, axis=0)
    return band


def summarise(surveys: Columns) -> Columns:
    summary = {"year": surveys["year"][0]}
    for name, values in surveys.items():
        summary.setdefault(name, mean_of_known(values))
        if name in (*WITH_BAND, *WITH_BAND_IF_ON, *LATER_WITH_BAND):
            summary[f"{name}_lower"], summary[f"{name}_upper"] = band_of_known(values)
    return summary
