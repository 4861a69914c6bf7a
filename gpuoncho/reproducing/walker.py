"""Walker 2012: excess mortality by load. The cohort is not public, so everything here is from simulated ones."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import optimize

from gpuoncho import api
from gpuoncho.engine.backends import Backend
from gpuoncho.fitting.estimates import Estimate
from gpuoncho.fitting.maximum_likelihood import Vector
from gpuoncho.fitting.mortality import comparison, simulated
from gpuoncho.fitting.mortality.dose_response import AGE_SD_YEARS, FORMS, LOAD_SD, Doses, Model, point_of
from gpuoncho.fitting.mortality.plots import draw_response
from gpuoncho.fitting.mortality.regression import Regression
from gpuoncho.fitting.mortality.strata import Strata
from gpuoncho.reproducing.findings import Findings, Row, judged
from gpuoncho.results.cohort import cohort_columns
from gpuoncho.results.plots import panels
from gpuoncho.results.results import arms_of
from gpuoncho.scenario.outcomes import MORTALITY_FORMS

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

SYMBOLS = ("β1", "β2", "β3", "γ")
ATTRIBUTABLE_RISKS = {"linear": 0.053, "hyperbolic": 0.073, "sigmoid": 0.059}  # Table 3
SEED = 1
# About the paper's person-years. Deaths follow the load in the skin, which snips only estimate. Many snips, which
# see all females alike, keep the two close, as the paper's uncorrected fits assume that they are.
ENGINE_COHORT = {
    "run": {"burn_in_years": 60, "seeding_years": 0, "years": 102, "replicates": 24, "seed": SEED},
    "population": {"people": 1000, "emigration_per_year": 0},
    "transmission": {"annual_biting_rate": 0, "external_atp": 2},
    "establishment": {"success": 1},
    "exposure": {"individual_shape": 1},
    "microfilariae": {"vary_by_female": False},
    "survey": {"individuals": True, "snips": 20},
}
LITTLE_ERROR = " With 20 snips, which see all females alike. The engine cohorts share one seed, and so their luck."
USUAL_SNIPS = {"microfilariae": {}, "survey": {"individuals": True}}
USUAL_ERROR = " With the preset's 2 snips, which weight females at random, and no correction for that."


class Recovery(NamedTuple):
    regression: Regression
    model: Model
    peaks: comparison.Peaks
    estimates: dict[int, Estimate]


def _truth(form: str) -> Vector:
    return point_of(*MORTALITY_FORMS[form])


def _engine_strata(form: str, load_sd: float, backend: Backend, progress: bool, **changes: object) -> Strata:
    scenario = ENGINE_COHORT | {"mortality": {"form": form, "load_sd": load_sd}} | changes
    [arm] = arms_of(api.run(scenario, backend.name, threads=backend.threads, progress=progress))
    columns = cohort_columns(arm.scenario, arm.arrays)
    age, load, years, deaths = (columns[name] for name in ("age", "mf_per_snip", "person_years", "deaths"))
    return Strata(age, load, years, deaths.astype(float), {name: columns[name] for name in ("age_from", "sex")})


def _recover(form: str, strata: Strata, load_sd: float) -> Recovery:
    regression, model = Regression(strata, load_sd, AGE_SD_YEARS), Model(form, True)
    peaks = comparison.fit_models(regression)
    estimates = {which: regression.estimate(model, peaks[model], which) for which in model.free}
    return Recovery(regression, model, peaks, estimates)


def _with_interval(estimate: Estimate, form: str) -> str:
    lower, upper = ("none" if end is None else f"{end:{form}}" for end in (estimate.lower, estimate.upper))
    return f"{estimate.best:{form}} ({lower} to {upper})".replace("-", "−")


def _holds(estimate: Estimate, value: float) -> bool:
    return estimate.lower is not None and estimate.upper is not None and estimate.lower <= value <= estimate.upper


def _recovery_row(found: Recovery, source: str, how: str = "") -> Row:
    truth = MORTALITY_FORMS[found.model.form]
    missed = [SYMBOLS[which] for which, each in found.estimates.items() if not _holds(each, truth[which])]
    converged = found.peaks[found.model].converged
    return Row(
        f"{found.model.form.capitalize()} form, recovered from {source}",
        ", ".join(f"{SYMBOLS[which]} {truth[which]:g}" for which in found.estimates).replace("-", "−"),
        ", ".join(f"{SYMBOLS[which]} {_with_interval(each, '.2f')}" for which, each in found.estimates.items()),
        judged(converged and not missed),
        "Table 3's values made the simulated deaths, and each must lie in its 95% interval."
        + how
        + f" Outside: {', '.join(missed)}." * bool(missed)
        + " The search did not converge." * (not converged),
    )


def _expected_risk(form: str, load_sd: float) -> float:
    strata = simulated.expected_strata(_truth(form), load_sd)
    log_risk = Doses(strata.mf_per_snip, strata.age, load_sd, AGE_SD_YEARS).log_risk(_truth(form))
    return 1 - float(np.average(np.exp(-log_risk), weights=strata.deaths))


def _risk_row(found: Recovery) -> Row:
    form, (load_sd, _) = found.model.form, found.regression.scales
    risk = found.regression.attributable_risk(found.model, found.peaks[found.model].at)
    implied = optimize.brentq(lambda divisor: _expected_risk(form, divisor) - ATTRIBUTABLE_RISKS[form], LOAD_SD, 1000)
    return Row(
        f"Attributable risk, {form} form",
        f"{ATTRIBUTABLE_RISKS[form]:.1%}",
        _with_interval(risk, ".1%"),
        judged(_holds(risk, ATTRIBUTABLE_RISKS[form])),
        f"The paper's must lie in our 95% interval. From simulated strata, whose own true value is "
        f"{_expected_risk(form, load_sd):.1%}: the paper's spread of loads, our ages and life table, and loads divided "
        f"by the strata's standard deviation, {load_sd:.0f}. The paper's figure would need {implied:.0f}.",
    )


def _preset_row() -> Row:
    risk, published = _expected_risk("sigmoid", LOAD_SD), ATTRIBUTABLE_RISKS["sigmoid"]
    return Row(
        f"Attributable risk, sigmoid form, with the presets' load_sd of {LOAD_SD:g}",
        f"{published:.1%}",
        f"{risk:.1%}",
        judged(abs(risk / published - 1) <= 0.1),
        "Must be within 10%. Expected in the same strata. The paper does not print its divisor, and the risk "
        "turns on it.",
    )


def _choice_row(found: Recovery) -> Row:
    best = min(found.peaks, key=lambda model: comparison.aic(found.regression, model, found.peaks[model]))
    worst = max(test.p_value for test in comparison.tests_of(found.model, found.peaks))
    return Row(
        "Best model, where the sigmoid with age is true",
        "sigmoid; every simpler model P < 0.001",
        f"{best}; largest P {worst:.1g}",
        judged(best == found.model and worst < 0.001),
        "The lowest AIC, and likelihood ratios, in simulated strata with the paper's number of deaths.",
    )


def reproduce(backend: Backend, progress: bool) -> Findings:
    load_sd = simulated.spread_of_loads()
    drawn = {
        form: _recover(form, simulated.drawn_strata(_truth(form), SEED + number, load_sd), load_sd)
        for number, form in enumerate(FORMS)
    }
    lived = {form: _recover(form, _engine_strata(form, load_sd, backend, progress), load_sd) for form in FORMS}
    blurred = _recover("sigmoid", _engine_strata("sigmoid", load_sd, backend, progress, **USUAL_SNIPS), load_sd)
    rows = [
        *(_recovery_row(each, "simulated strata") for each in drawn.values()),
        *(_recovery_row(each, "an engine cohort", LITTLE_ERROR) for each in lived.values()),
        _recovery_row(blurred, "an engine cohort with snip error", USUAL_ERROR),
        _choice_row(drawn["sigmoid"]),
        *map(_risk_row, drawn.values()),
        _preset_row(),
        Row(
            "Estimates, log-likelihoods and DICs from the real cohort",
            "Table 3",
            "",
            "cannot be checked",
            "The cohort's strata are not public. Our fit is by maximum likelihood, so it has AIC and no DIC.",
        ),
        Row(
            "Estimates corrected for snip error",
            "Tables 4 and 5",
            "",
            "cannot be checked",
            "They need the same strata. Our correction follows the main text, not the supplementary protocol.",
        ),
    ]

    def draw(part: "SubFigure") -> None:
        titles = [f"{form.capitalize()}, in a simulated engine cohort" for form in FORMS]
        for axes, (form, found) in zip(panels(part, titles, len(titles)), lived.items(), strict=True):
            draw_response(axes, found.regression, found.model, found.peaks[found.model].at, _truth(form))
        part.axes[0].legend(frameon=False, fontsize=8, loc="upper left")

    return Findings(rows, draw)
