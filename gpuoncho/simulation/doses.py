"""A drug as the curves that kernels read, whichever form it was given in."""

import math

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.engine.model import DoseCurves
from gpuoncho.scenario.drugs import Drug
from gpuoncho.simulation import curves

RECOVERY_STEPS, STEPS_IN_A_MONTH, MAX_MONTHS = 256, 64, 600
E_FOLDS_TO_RECOVER = 8
NONE = np.zeros(0)


@curves.shared
def dose_curves(drug: Drug) -> DoseCurves:
    months, afresh, carried, survival = {"recovery": _recovery, "rates": _rates, "points": _points}[drug.form](drug)
    effect = curves.constant(1) if drug.effect_shape is None else curves.weibull(1, float(drug.effect_shape))
    return DoseCurves(
        effect, np.column_stack([afresh, carried]).astype(np.float32).ravel(), survival.astype(np.float32), months
    )


def _recovery(drug: Drug) -> tuple[float, Floats, Floats, Floats]:
    survival = np.array([1 - drug.mf_killed]) if drug.mf_killed else NONE
    if not drug.recovery_months:
        return 0, NONE, NONE, survival
    afresh = np.linspace(0, 1, RECOVERY_STEPS + 1) ** (drug.recovery_exponent or 1)
    return drug.recovery_months, afresh, np.zeros_like(afresh), survival


def _points(drug: Drug) -> tuple[float, Floats, Floats, Floats]:
    assert drug.months and drug.fecundity and drug.mf_left
    months = np.arange(math.ceil(drug.months[-1]) + 1)
    afresh, left = np.interp(months, drug.months, drug.fecundity), np.interp(months, drug.months, drug.mf_left)
    before = np.array([1, *left[:-1]])
    return months[-1], afresh, np.zeros_like(afresh), np.divide(left, before, out=np.ones_like(left), where=before > 0)


def _rates(drug: Drug) -> tuple[float, Floats, Floats, Floats]:
    """The fertile share follows a linear equation, so one solution from 0 and one from 1 give them all."""
    assert drug.fertile_rate and drug.embryostatic_phi and drug.mf_nu_years
    turnover, phi = drug.fertile_rate + (drug.infertile_rate or 0), drug.embryostatic_phi
    months = min(math.ceil(12 * E_FOLDS_TO_RECOVER * (1 / turnover + 1 / phi)), MAX_MONTHS)
    step = 1 / (12 * STEPS_IN_A_MONTH)
    years = step * np.arange((months + 1) * STEPS_IN_A_MONTH + 1)
    leaving = turnover * step - (drug.embryostatic_lambda or 0) / phi * np.diff(np.exp(-phi * years))
    kept, heading = np.exp(-leaving), turnover * step / leaving
    afresh = np.zeros(len(years))
    for now in range(len(leaving)):
        afresh[now + 1] = heading[now] + (afresh[now] - heading[now]) * kept[now]
    carried = np.exp(-np.cumsum([0, *leaving]))
    afresh, carried = ((each[:-1] + each[1:]).reshape(months + 1, -1).mean(axis=1) / 2 for each in (afresh, carried))

    # New mf are added in mid-month, so deaths are counted from one mid-month to the next.
    ages, omega = drug.mf_nu_years + np.array([0, *(np.arange(months) + 0.5) / 12]), drug.mf_omega or 0
    hazard = np.log(ages) if omega == 1 else ages ** (1 - omega) / (1 - omega)
    return months, afresh, np.where(carried < 1e-12, 0, carried), np.exp(-np.diff(hazard))
