"""Fits seven models, which are each form with and without the age term and no excess, and compares them."""

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.inference.fit_result import RatioTest
from gpuoncho.inference.maximum_likelihood import Peak, ratio_test
from gpuoncho.papers.walker2012.dose_response import BETA1, BETA2, BETA3, BOUNDS, FORMS, Model
from gpuoncho.papers.walker2012.regression import Regression

NO_EXCESS = Model("none", False)
Peaks = dict[Model, Peak]


def fit_models(regression: Regression) -> Peaks:
    """Each search starts from the simpler models' peaks too, so that none ends below a model that it contains."""
    peaks = {NO_EXCESS: regression.maximise(regression.start(), ())}
    for model in (Model(form, age_term) for age_term in (False, True) for form in FORMS):
        starts = [peak.at for simpler, peak in peaks.items() if _is_within(simpler, model)]
        starts += _fresh_starts(regression, model, peaks[NO_EXCESS].at)
        found = [regression.maximise(start, model.free) for start in starts]
        peaks[model] = max(found, key=lambda peak: peak.log_likelihood + 1e-4 * peak.converged)
    return peaks


def _fresh_starts(regression: Regression, model: Model, baseline: Floats) -> list[Floats]:
    """Mild responses that turn at a low and at a high load, as a curve that bends can have more than one peak."""
    loads, starts = regression.doses.log_load[regression.doses.infected], []
    for log_load in np.quantile(loads, [0.5, 0.85] if BETA2 in model.free else [1]):
        start, power = baseline.copy(), 2 if BETA3 in model.free else 1
        start[BETA3], start[BETA1] = np.log(power), np.log(0.3) - power * log_load
        if BETA2 in model.free:
            start[BETA2] = np.clip(-power * log_load, *BOUNDS[BETA2])
        starts.append(start)
    return starts


def _is_within(simpler: Model, fuller: Model) -> bool:
    return set(simpler.free) < set(fuller.free)


def parameters(regression: Regression, model: Model) -> int:
    """The baseline's, the overdispersion, and the dose-response's."""
    return regression.baseline_size + 1 + len(model.free)


def aic(regression: Regression, model: Model, peak: Peak) -> float:
    return 2 * (parameters(regression, model) - peak.log_likelihood)


def tests_of(model: Model, peaks: Peaks) -> list[RatioTest]:
    """Against no excess, the simpler forms, and the same form without age."""
    return [
        ratio_test(str(other), peak.log_likelihood, peaks[model].log_likelihood, len(model.free) - len(other.free))
        for other, peak in peaks.items()
        if _is_within(other, model) and (other.form in ("none", model.form) or other.age_term == model.age_term)
    ]
