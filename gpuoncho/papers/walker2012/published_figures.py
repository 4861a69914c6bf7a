"""Walker 2012: excess mortality by load. The cohort is not public, so everything here is from simulated ones."""

from typing import Any, NamedTuple

import numpy as np

from gpuoncho.arrays import Floats
from gpuoncho.charts.style import SubFigure, add_legend, panels
from gpuoncho.engine.backend import Backend
from gpuoncho.formats.input_tables.mortality_strata import Strata
from gpuoncho.inference.fit_result import Estimate
from gpuoncho.inference.trial_scenarios import scenario_to_fit
from gpuoncho.papers.findings import Findings, Row, simulate, verdict_of
from gpuoncho.papers.walker2012 import comparison, simulated
from gpuoncho.papers.walker2012.dose_response import AGE_SD_YEARS, FORMS, Model, point_of
from gpuoncho.papers.walker2012.plots import draw_response
from gpuoncho.papers.walker2012.regression import Z_95, Regression
from gpuoncho.papers.walker2012.simulated import ATTRIBUTABLE_RISKS, calibrated_load_sd, expected_risk
from gpuoncho.results.cohort import cohort_columns
from gpuoncho.results.results import arms_of
from gpuoncho.scenario.outcomes import MORTALITY_FORMS

SYMBOLS = ("β1", "β2", "β3", "γ")
SEED = 1
# About the paper's person-years. Deaths follow the load in the skin, which snips only estimate. Many snips, which
# see all females alike, keep the two close, as the paper's uncorrected fits assume that they are.
ENGINE_COHORT: dict[str, Any] = {
    "preset": "core",
    "run": {"burn_in_years": 60, "seeding_years": 0, "years": 102, "replicates": 24, "seed": SEED},
    "population": {"people": 1000, "emigration_per_year": 0},
    "transmission": {"annual_biting_rate": 0, "external_atp": 2},
    "establishment": {"success": 1},
    "exposure": {"individual_shape": 1},
    "microfilariae": {"vary_by_female": False},
    "survey": {"individuals": True, "snips": 20},
}
USUAL_SNIPS: dict[str, Any] = {"microfilariae": {}, "survey": {"individuals": True}}
LITTLE_ERROR = (
    " Each person has 20 snips, to which all female worms contribute equally. Over 12 other seeds the mean "
    "estimates are "
)
# One cohort cannot tell chance from bias. These figures, from many, are by `validation/mortality_cohorts.py seeds`.
OTHER_SEEDS = {
    "linear": "β1 0.415 and γ −0.57, so a miss here is chance.",
    "hyperbolic": "β1 0.72, β2 0.28 and γ −0.55, so a miss here is chance.",
    "sigmoid": "β1 1.75, β2 1.73, β3 2.38 and γ −0.61, each within 5% of the truth.",
}
BY_CHANCE = {"sigmoid": " Over 60 other seeds each interval holds its value 54 to 57 times, so a miss here is chance."}
USUAL_ERROR = (
    " Each person has the core preset's 2 snips, to which each female worm contributes with a random weight, and the "
    "fit does not correct for that. The weights flatten the curve, and the number of snips does not: over 12 other "
    "seeds β1 averages 1.25, or 1.27 with 20 snips, but 1.73 with 2 snips and equal weights."
)


class Recovery(NamedTuple):
    regression: Regression
    model: Model
    peaks: comparison.Peaks
    estimates: dict[int, Estimate]


def _truth(form: str) -> Floats:
    return point_of(*MORTALITY_FORMS[form])


def engine_strata(form: str, load_sd: float, backend: Backend, progress: bool, **changes: object) -> Strata:
    scenario = ENGINE_COHORT | {"mortality": {"form": form, "load_sd": load_sd}} | changes
    [arm] = arms_of(simulate(scenario, backend, progress))
    columns = cohort_columns(arm.scenario, arm.arrays)
    age, load, years, deaths = (columns[name] for name in ("age", "mf_per_snip", "person_years", "deaths"))
    return Strata(age, load, years, deaths.astype(float), {name: columns[name] for name in ("age_from", "sex")})


def recover(form: str, strata: Strata, load_sd: float) -> Recovery:
    regression, model = Regression(strata, load_sd, AGE_SD_YEARS), Model(form, True)
    peaks = comparison.fit_models(regression)
    estimates = {which: regression.estimate(model, peaks[model], which) for which in model.free}
    return Recovery(regression, model, peaks, estimates)


def _with_interval(estimate: Estimate, form: str) -> str:
    lower, upper = ("none" if end is None else f"{end:{form}}" for end in (estimate.lower, estimate.upper))
    return f"{estimate.best:{form}} ({lower} to {upper})".replace("-", "−")


def interval_holds(estimate: Estimate, value: float) -> bool:
    return estimate.lower is not None and estimate.upper is not None and estimate.lower <= value <= estimate.upper


def _recovery_row(found: Recovery, source: str, how: str = "") -> Row:
    truth = MORTALITY_FORMS[found.model.form]
    missed = [SYMBOLS[which] for which, each in found.estimates.items() if not interval_holds(each, truth[which])]
    converged = found.peaks[found.model].converged
    return Row(
        f"{found.model.form.capitalize()} form, recovered from {source}",
        ", ".join(f"{SYMBOLS[which]} {truth[which]:g}" for which in found.estimates).replace("-", "−"),
        ", ".join(f"{SYMBOLS[which]} {_with_interval(each, '.2f')}" for which, each in found.estimates.items()),
        verdict_of(converged and not missed),
        "Deaths were simulated with Table 3's values, each of which must lie in our 95% interval."
        + (f" These lie outside it: {', '.join(missed)}." if missed else "")
        + ("" if converged else " The search did not converge.")
        + how,
    )


def _fitted_risk(found: Recovery, model: Model) -> Estimate:
    return found.regression.attributable_risk(model, found.peaks[model].at)


def _risk_row(found: Recovery, sigmoid: Recovery) -> Row:
    form, (load_sd, _) = found.model.form, found.regression.scales
    risk = _fitted_risk(found, found.model)
    cut, gamma = (
        expected_risk(form, calibrated_load_sd(design=design), design)
        for design in (simulated.PAPER._replace(highest_load=500), simulated.PAPER._replace(gamma_loads=True))
    )
    return Row(
        f"Attributable risk, {form} form",
        f"{ATTRIBUTABLE_RISKS[form]:.1%}",
        _with_interval(risk, ".1%"),
        verdict_of(interval_holds(risk, ATTRIBUTABLE_RISKS[form])),
        "The paper's figure must lie in our 95% interval. Ours is fitted to simulated strata in which this form is "
        "true, with the load_sd "
        f"that was calibrated for the sigmoid; their expected risk is {expected_risk(form, load_sd):.1%}, and the "
        f"paper's would need a load_sd of {calibrated_load_sd(form):.0f}. We tested whether the assumed tail of the "
        "loads, which is log-normal, could explain the gap. With the sigmoid calibrated afresh, the risk is "
        f"{cut:.1%} if loads end at 500 and not {simulated.HIGHEST_LOAD:,}, and {gamma:.1%} if they are gamma "
        "distributed with the same mean and median. The paper fitted every form to one cohort; fitting this "
        f"form to strata where the sigmoid is true gives {_with_interval(_fitted_risk(sigmoid, found.model), '.1%')}.",
    )


def _calibration_rows(sigmoid: Recovery) -> list[Row]:
    published, (load_sd, _) = ATTRIBUTABLE_RISKS["sigmoid"], sigmoid.regression.scales
    risk = _fitted_risk(sigmoid, sigmoid.model)
    assert risk.lower is not None and risk.upper is not None
    error = (risk.upper - risk.lower) / (2 * Z_95)
    high, low = (calibrated_load_sd(risk=published + each) for each in (-error, error))
    loads, years = sigmoid.regression.strata.mf_per_snip, sigmoid.regression.strata.person_years
    spread, weighted = (float(np.sqrt(np.cov(loads, aweights=each, ddof=0))) for each in (None, years))
    return [
        Row(
            "Attributable risk, sigmoid form",
            f"{published:.1%}",
            _with_interval(risk, ".1%"),
            "cannot be checked",
            "A calibration, not a check: the simulated strata's load_sd was chosen to give this figure.",
        ),
        Row(
            "Divisor of loads (mf per snip), calibrated",
            "not printed",
            f"{calibrated_load_sd():.1f} (standard error {(high - low) / 2:.1f})",
            "cannot be checked",
            f"A calibration: the divisor that gives the sigmoid form a risk of {published:.1%} in simulated strata "
            "with the paper's loads, follow-up and lag. The standard error is that of the risk in a cohort of this "
            "size, and leaves out uncertainty in the cohort's design. The paper divided by a standard deviation of "
            f"loads. That of our strata's means is {spread:.0f}, which gives {expected_risk('sigmoid', spread):.1%}, "
            f"or {weighted:.0f} if they are weighted by person-years, which gives "
            f"{expected_risk('sigmoid', weighted):.1%}.",
        ),
        Row(
            f"Attributable risk, sigmoid form, with the presets' calibrated load_sd of {load_sd:g}",
            f"{published:.1%}",
            f"{expected_risk('sigmoid', load_sd):.1%}",
            "cannot be checked",
            "A calibration, not a check: load_sd was chosen to give this figure.",
        ),
    ]


def _choice_row(found: Recovery) -> Row:
    best = min(found.peaks, key=lambda model: comparison.aic(found.regression, model, found.peaks[model]))
    worst = max(test.p_value for test in comparison.tests_of(found.model, found.peaks))
    return Row(
        "Best model, where the sigmoid with age is true",
        "sigmoid; every simpler model P < 0.001",
        f"{best}; largest P {worst:.1g}",
        verdict_of(best == found.model and worst < 0.001),
        "The sigmoid must have the lowest AIC, and every likelihood-ratio test must have P < 0.001. The strata are "
        "simulated, with the paper's number of deaths.",
    )


def reproduce(backend: Backend, progress: bool) -> Findings:
    load_sd = scenario_to_fit({"preset": "core"}, None).mortality.load_sd
    drawn = {
        form: recover(form, simulated.drawn_strata(_truth(form), SEED + number, load_sd), load_sd)
        for number, form in enumerate(FORMS)
    }
    lived = {form: recover(form, engine_strata(form, load_sd, backend, progress), load_sd) for form in FORMS}
    blurred = recover("sigmoid", engine_strata("sigmoid", load_sd, backend, progress, **USUAL_SNIPS), load_sd)
    rows = [
        *(_recovery_row(each, "simulated strata", BY_CHANCE.get(form, "")) for form, each in drawn.items()),
        *(_recovery_row(each, "an engine cohort", LITTLE_ERROR + OTHER_SEEDS[form]) for form, each in lived.items()),
        _recovery_row(blurred, "an engine cohort with snip error", USUAL_ERROR),
        _choice_row(drawn["sigmoid"]),
        *(_risk_row(drawn[form], drawn["sigmoid"]) for form in ("linear", "hyperbolic")),
        *_calibration_rows(drawn["sigmoid"]),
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
            "These also need the real strata. Our correction follows the main text, not the supplementary protocol.",
        ),
    ]

    def draw(part: SubFigure) -> None:
        titles = [f"{form.capitalize()}, in a simulated engine cohort" for form in FORMS]
        for axes, (form, found) in zip(panels(part, titles, len(titles)), lived.items(), strict=True):
            draw_response(axes, found.regression, found.model, found.peaks[found.model].at, _truth(form))
        add_legend(part.axes[0], fontsize=8, loc="upper left")

    return Findings(rows, draw)
