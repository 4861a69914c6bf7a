"""The mortality fit from end to end."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from gpuoncho.arrays import Floats
from gpuoncho.errors import InputError, check_choice, check_count, check_number
from gpuoncho.formats.input_tables.mortality_strata import LOADS_FROM, group_of, read_strata
from gpuoncho.formats.table_reading.frames import TableInput
from gpuoncho.formats.table_reading.skipped import warn_of
from gpuoncho.formats.text_table import text_table
from gpuoncho.inference.fit_result import Fit
from gpuoncho.papers.walker2012 import comparison, plots, snip_error
from gpuoncho.papers.walker2012.dose_response import AGE_SD_YEARS, FORMS, LOAD_SD, NAMES, Model, coefficients
from gpuoncho.papers.walker2012.regression import OVERDISPERSION, POISSON, Regression
from gpuoncho.scenario.outcomes import Mortality
from gpuoncho.scenario.shipped import find_data

CLEARLY_BETTER_AIC = 2


def fit_mortality(
    data: TableInput,
    form: str = "best",
    *,
    age_term: bool = True,
    snip_k: float | None = None,
    snips: int = 2,
    load_sd: float = LOAD_SD,
    age_sd_years: float = AGE_SD_YEARS,
    factors: Sequence[str] = (),
) -> Fit:
    """Estimates the relative risk of death by load of microfilariae (mf) and by age, from a cohort (Walker 2012).

    Deaths in each stratum are negative binomial, with mean person-years × baseline rate × exp(f(m) a^γ). Here m is the
    load divided by `load_sd`, a is the age (at least 2.5 years) divided by `age_sd_years`, and f(m) = β1 m^β3 / (1 + β2
    m^β3). That is the sigmoid form. The hyperbolic form has β3 = 1, and the linear form also has β2 = 0.

    The estimates are those of `beta1`, `beta2`, `beta3` and `gamma` that the chosen model has, with 95%
    profile-likelihood intervals, and `attributable_risk`: the fraction of expected deaths that would not occur if every
    load were 0. The tests compare the chosen model with no excess mortality, with the simpler forms, and with the same
    form without γ.

    The JSON also has `models`, with the coefficients, Akaike information criterion (AIC) and attributable risk of each
    form with and without γ, and of no excess. Its other keys are `data`, `form`, `age_term`, `load_sd`, `age_sd_years`,
    `strata`, `person_years`, `deaths`, `baseline`, `overdispersion` and `snip_error`.

    The summary includes a `[mortality]` table for a scenario. Copy all of it, because the presets have a different
    `load_sd`. The two divisors change β1 and β2, but not the curve, the tests or the attributable risk. The paper does
    not print its divisors, so its β1 and β2 cannot be compared with a fit's.

    The fit has these limits:

    - It uses maximum likelihood and AIC, where the paper used Markov chain Monte Carlo and the deviance information
      criterion. The paper's attributable risk uses observed deaths, not expected ones.
    - The correction for snip error follows the paper's main text, not its supplementary protocol, and assumes that each
      load is from one survey. Intervals treat it as exact, so they are too narrow at a low `snip_k`.
    - P values against no excess and against the linear form are approximate, because the simpler model lies on the
      boundary of the fuller one.
    - A wide age group in which the death rate rises steeply flattens the curve, because its heavily infected members
      die sooner and so are younger.
    - It cannot find a protective effect, because β1 is positive.
    - In a gpuoncho run, each female worm's random contribution to the snips is an error that more snips do not remove
      and `snip_k` does not model. It flattens the fitted curve, unless `microfilariae.vary_by_female` is false or, as
      in the `onchosim` preset, `microfilariae.flies_see_factor` is true.

    Args:
        data: A file or a DataFrame with each stratum's `age`, `mf_per_snip`, `person_years` and `deaths`, such as a
            run's `cohort` table, or the built-in `simulated-cohort`. The paper uses the load of two years before, and
            the fit applies no lag of its own. `docs/reference/inputs.md` describes the table.
        form: `linear`, `hyperbolic`, `sigmoid`, or `best` for the one with the lowest AIC.
        age_term: Whether the effect of load may change with age. If false, γ is 0.
        snip_k: The negative binomial shape of the error in one snip, for which loads are then corrected. The paper's is
            15, and `math.inf` means Poisson error. By default there is no correction.
        snips: The number of snips taken from each person, for that correction.
        load_sd: The divisor of loads, in mf per snip.
        age_sd_years: The divisor of ages, in years.
        factors: The names of further columns whose values each have their own baseline death rate.

    Returns:
        A `Fit`.

    Example:
        >>> gpuoncho.fit_mortality("simulated-cohort", "linear").converged
        True
    """
    check_choice("form", form, ("best", *FORMS))
    check_number("load_sd", load_sd, 0.1, 10_000)
    check_number("age_sd_years", age_sd_years, 0.1, 150)
    if snip_k is not None and snip_k != math.inf:
        check_number("snip_k", snip_k, 0.01, 1_000_000, hint=", or inf for Poisson error")
    check_count("snips", snips, 20)

    path = find_data(data)
    strata, skipped = read_strata(path, [factors] if isinstance(factors, str) else factors)
    if not np.ptp(strata.mf_per_snip):
        raise InputError(
            f"{path}: mf_per_snip is {strata.mf_per_snip[0]:g} in every usable row, but the fit compares loads. "
            "Give a row for each class of load."
        )
    warn_of(skipped, path)
    notes, correction, calibrated = [], None, True
    if snip_k is not None:
        if (classes := len(set(group_of(strata.mf_per_snip, LOADS_FROM)))) < snip_error.MIN_CLASSES:
            raise InputError(
                f"{path}: has loads in {classes} of the paper's classes, but the correction for snip error needs "
                f"{snip_error.MIN_CLASSES}. Divide the loads more finely, or leave out snip_k."
            )
        error = snip_error.Snips(snips, snip_k)
        loads, calibrated = snip_error.fit_true_loads(strata.mf_per_snip, strata.person_years, error)
        strata = replace(strata, mf_per_snip=snip_error.expected_loads(strata.mf_per_snip, loads, error))
        correction = {"k": snip_k, "snips": snips, **loads._asdict()}
        notes.append(f"Loads are corrected for snip error at k = {snip_k:g}. Intervals assume that this is exact.")

    regression = Regression(strata, load_sd, age_sd_years)
    peaks = comparison.fit_models(regression)
    aics = {model: comparison.aic(regression, model, peak) for model, peak in peaks.items()}
    model = min((Model(each, bool(age_term)) for each in FORMS if form in ("best", each)), key=aics.__getitem__)
    peak, tests = peaks[model], comparison.tests_of(model, peaks)
    estimates = {NAMES[which]: regression.estimate(model, peak, which) for which in model.free}
    estimates["attributable_risk"] = regression.attributable_risk(model, peak.at)

    if len(strata.deaths) < 2 * (size := comparison.parameters(regression, model)):
        notes.append(f"{len(strata.deaths)} strata are few for {size} parameters, so intervals and P values are rough.")
    if tests[0].p_value > 0.05:
        notes.append("These data do not show that mortality rises with load.")
    if aics[lowest := min(aics, key=aics.__getitem__)] < aics[model] - CLEARLY_BETTER_AIC:
        notes.append(f"Another model has an AIC lower by {aics[model] - aics[lowest]:.1f}: {lowest}.")
    if unsettled := [str(other) for other in peaks if other != model and not peaks[other].converged]:
        notes.append(f"These other models did not converge, so their AICs may be too high: {', '.join(unsettled)}.")
    models = [_described(regression, each, peaks, aics[each]) for each in peaks]
    details = {
        "data": path.name,
        "form": model.form,
        "age_term": model.age_term,
        "load_sd": load_sd,
        "age_sd_years": age_sd_years,
        "strata": len(strata.deaths),
        "person_years": float(strata.person_years.sum()),
        "deaths": int(strata.deaths.sum()),
        "baseline": [*strata.factors, *strata.trends],
        "overdispersion": 0.0 if peak.at[OVERDISPERSION] <= POISSON else float(peak.at[OVERDISPERSION]),
        "snip_error": correction,
        "models": models,
    }
    title = f"Mortality in {path.name}: {model}"
    return Fit(
        kind="mortality",
        summary=_summary(details, model, _for_a_scenario(regression, model, peak.at)),
        estimates=estimates,
        log_likelihood=peak.log_likelihood,
        converged=peak.converged and calibrated,
        tests=tests,
        notes=notes,
        details=details,
        skipped=skipped,
        _draw=lambda figure: plots.draw_fit(figure, title, regression, model, peak.at),
    )


def _described(regression: Regression, model: Model, peaks: comparison.Peaks, aic: float) -> dict[str, Any]:
    peak = peaks[model]
    return {
        "model": str(model),
        **dict(zip(NAMES, coefficients(peak.at).tolist(), strict=True)),
        "log_likelihood": peak.log_likelihood,
        "aic": aic,
        "converged": peak.converged,
        "attributable_risk": asdict(regression.attributable_risk(model, peak.at)),
    }


def _for_a_scenario(regression: Regression, model: Model, point: Floats) -> str:
    """Every number is given, since a scenario fills any gap from the paper and the preset, which have other scales."""
    values = {name: float(f"{value:.4g}") for name, value in zip(NAMES, coefficients(point), strict=True)}
    values |= {name: float(value) for name, value in zip(("load_sd", "age_sd_years"), regression.scales, strict=True)}
    try:
        Mortality.model_validate({"form": model.form, "lag_months": 0, "rate_per_female": 0, **values})
    except ValidationError as error:
        names = " and ".join(str(each["loc"][0]) for each in error.errors())
        return (
            f"A scenario would refuse this fit's {names} as out of range. "
            "Try a simpler form, or a load_sd nearer to the loads at which the risk rises."
        )
    lines = ["[mortality]", f'form = "{model.form}"', *(f"{name} = {value:.12g}" for name, value in values.items())]
    return "To simulate the fitted curve, put all of this in a scenario:\n\n" + "\n".join(lines)


def _summary(found: dict[str, Any], model: Model, for_a_scenario: str) -> str:
    lowest = min(each["aic"] for each in found["models"])
    rows = [("Model", "Log-likelihood", "AIC above lowest", "Attributable risk")]
    for each in found["models"]:
        risk = each["attributable_risk"]["best"]
        rows.append((each["model"], f"{each['log_likelihood']:,.1f}", f"{each['aic'] - lowest:,.1f}", f"{risk:.1%}"))
    return (
        f"{found['data']}: {found['deaths']:,} deaths in {found['person_years']:,.0f} person-years and "
        f"{found['strata']:,} strata.\nNegative binomial regression, with baseline rates by "
        f"{', '.join(found['baseline'])}.\n\n{text_table(rows)}\n\n{for_a_scenario}\n\n"
        f"The estimates are for: {model}, with loads divided by {found['load_sd']:g} and ages by "
        f"{found['age_sd_years']:g}. The overdispersion is {found['overdispersion']:.2g}.\n"
        "95% intervals are from the profile likelihood, and the attributable risk's by the delta method."
    )
