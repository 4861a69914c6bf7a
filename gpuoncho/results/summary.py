"""The mean and spread across replicates at each survey."""

import warnings
from collections.abc import Iterable

import numpy as np

from gpuoncho.results.tables import Columns

WITH_BAND = ("mf_prevalence", "cmfl", "worms", "female_worms", "nodules", "atp")
MEAN_ONLY = ("share_treated", "extinct")
BAND = (0.05, 0.95)


def summarise(surveys: Iterable[Columns], replicates: int) -> Columns:
    names = ("year", *WITH_BAND, *MEAN_ONLY)
    parts = [{name: block[name] for name in names} for block in surveys]
    by_replicate = {name: np.concatenate([part[name] for part in parts]).reshape(replicates, -1) for name in names}
    summary = {"year": by_replicate.pop("year")[0]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a survey with nobody to count is NaN
        for name, values in by_replicate.items():
            summary[name] = np.nanmean(values, axis=0)
            if name in WITH_BAND:
                summary[f"{name}_lower"], summary[f"{name}_upper"] = np.nanquantile(values, BAND, axis=0)
    return summary
