"""Fits Filipe 2005's model to a survey.

Demography comes from the sample (sample.py), counts are zero-inflated negative binomial (likelihood.py), and intervals
are from a bootstrap (intervals.py). Goodness of fit is a likelihood-ratio test against adding A × age + B × age² to
each sex's mean load, on 4 degrees of freedom.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from gpuoncho.errors import check_choice, check_number
from gpuoncho.formats.input_tables.mf_loads import TOO_HEAVY, YOUNGEST, check_enough, read_survey
from gpuoncho.formats.table_reading.frames import TableInput
from gpuoncho.formats.table_reading.skipped import describe, warn_of
from gpuoncho.formats.table_reading.spellings import folded
from gpuoncho.inference.fit_result import Fit
from gpuoncho.inference.maximum_likelihood import ratio_test
from gpuoncho.papers.filipe2005 import intervals, plots
from gpuoncho.papers.filipe2005.likelihood import K_AXES, QUADRATIC_AXES, Curves, Likelihood
from gpuoncho.papers.filipe2005.sample import Sample, resamples, sample_of, with_demography
from gpuoncho.scenario.shipped import find_data
from gpuoncho.theory.filipe import COUNTRIES, Model

SIGNIFICANCE = 0.05
# The largest gap between the sample's cumulative age distribution and the exponential's that passes without a note.
MAX_AGE_MISFIT = 0.15
MAX_TOO_HEAVY = 0.05


def fit_exposure(
    data: TableInput,
    country: str = "cameroon",
    *,
    aggregation: str | None = None,
    zero_inflation: float = 0.7,
    snip_mg: float = 2.84,
    bootstrap: int = 500,
    seed: int = 1,
) -> Fit:
    """Estimates the biting rate, and exposure by age and sex, from skin snips taken before any control (Filipe 2005).

    It fits the deterministic model in `gpuoncho.theory.filipe` to each person's load of microfilariae (mf). As in the
    paper, it leaves out people under 5 or over 80, loads above 550 mf per mg, and villages with an mf prevalence of 20%
    or less. The paper also left out visitors, whom you must remove yourself.

    The estimates, with 95% bootstrap intervals, are:

    - `annual_biting_rate`: bites per person per year, as a mean over the whole population.
    - `male_to_female_exposure`: the ratio of the sexes' mean exposure.
    - `male_exposure_decline`, `female_exposure_decline`: the yearly rate at which exposure falls after childhood. Below
      0, it rises.
    - `childhood_years`: the age up to which children have a reduced exposure.
    - `k_b0`, `k_b1`, `k_b2`: the coefficients of the negative binomial's shape k by age (see `aggregation`).
    - `mf_per_mg`, `worms`, `nodules`: means over all ages, with one palpable nodule for every 34 female worms.
    - `mf_prevalence`: the prevalence among people aged 5 and over.
    - `l3_per_fly`, `r0`: infective larvae (L3) per fly, and the next-generation basic reproduction ratio.

    The one test is of goodness of fit: it compares the model with one that adds a quadratic in age to each sex's mean
    load. The JSON also has the `settings`, the `observed` totals, the fitted `model` (the fields of `filipe.Model`),
    `resamples_not_converged` and `rows_skipped_by_reason`.

    The fit has these limits:

    - The biting rate, L3 per fly and R0 depend on the chosen country's fly biology, about which the survey says
      nothing. The intervals leave out uncertainty in that biology and in the demography, and differences between
      villages.
    - The paper's printed values for Venezuela give more L3 per fly than it reports, so a biting rate fitted with
      `venezuela` is lower than the paper's would be.
    - The interval of `childhood_years` depends on the youngest few people, and can be too narrow if the true value is
      near 0.
    - The model assumes 1 mg of skin. Larger samples detect more light infections, so the fitted prevalence is then too
      low.
    - Exposure cannot be distinguished from susceptibility that varies by age and sex.
    - `mf_per_mg` is the negative binomial's own mean. The extra zeros and the cut-off at 550 make the mean of the
      counts, which the plot shows, lower.
    - A scenario's biting rate has the same meaning as this one only under the `filipe2005` presets.

    Args:
        data: A file or a DataFrame with each person's `age`, `sex` and `mf_per_mg`, or the built-in
            `simulated-exposure`. `docs/reference/inputs.md` describes the table.
        country: `cameroon`, `guatemala` or `venezuela`. It sets the flies' biology and the exposure of small children.
        aggregation: How k depends on age. `logistic`, the default for Cameroon, is k = b0 / (1 + exp(−(age − b1) /
            b2)). `lognormal`, the default elsewhere, is k = b0 exp(−b1 ln²(age / b2)).
        zero_inflation: The power, from 0.1 to 1, to which the probability of a zero count is raised (the paper's Ψ).
            Use 1, the plain negative binomial, for the `individuals` table of a gpuoncho run.
        snip_mg: The weight of a snip in mg, used if the table has `mf_per_snip` instead of `mf_per_mg`.
        bootstrap: The number of bootstrap resamples.
        seed: The seed of the random numbers.

    Returns:
        A `Fit`.

    Example:
        >>> gpuoncho.fit_exposure("simulated-exposure", bootstrap=20).converged
        True
    """
    country = _one_of("country", country, list(COUNTRIES))
    usual = "logistic" if country == "cameroon" else "lognormal"
    aggregation = _one_of("aggregation", usual if aggregation is None else aggregation, list(K_AXES))
    check_number("zero_inflation", zero_inflation, 0.1, 1)
    check_number("snip_mg", snip_mg, 0.1, 100)
    check_number("bootstrap", bootstrap, 20, 10_000, whole=True)
    check_number("seed", seed, 0, 2**63 - 1, whole=True)
    path = find_data(data)
    survey = read_survey(path, snip_mg)
    skipped = sorted(survey.unusable + survey.excluded)
    check_enough(path, survey.people, f" These rows were left out:{describe(skipped)}" if skipped else "")
    warn_of(survey.unusable, path)

    sample = sample_of(survey.people)
    curves = Curves(with_demography(COUNTRIES[country], sample), aggregation, zero_inflation)
    likelihood = Likelihood(curves, sample)
    peak = likelihood.highest()
    bent = Likelihood(replace(curves, quadratic=True), sample).climb(np.pad(peak.at, (0, len(QUADRATIC_AXES))))
    test = ratio_test("no quadratic term in age", peak.log_likelihood, bent.log_likelihood, len(QUADRATIC_AXES))
    refits = [Likelihood(curves, each).climb(peak.at) for each in resamples(sample, bootstrap, seed)]
    points, failed = [each.at for each in refits], sum(not each.converged for each in refits)
    model = curves.fitted_model(curves.values(peak.at))

    notes = list(_notes_on_ages(model, sample))
    if test.p_value < SIGNIFICANCE:
        notes.append("A quadratic in age fits the loads better, so the model does not describe them well.")
    elif not bent.converged:
        notes.append("The fit with a quadratic in age did not converge, so the test's P value may be too high.")
    if failed:
        notes.append(f"{failed:,} of the {bootstrap:,} resamples did not converge, so the intervals may be too narrow.")
    if sum(each.reason == TOO_HEAVY for each in skipped) > MAX_TOO_HEAVY * len(survey.people):
        notes.append(
            f"So many loads are {TOO_HEAVY} that the means depend on the assumed distribution. Check the unit."
        )
    if survey.excluded:
        notes.append(f"By the paper's rules, the fit leaves out:{describe(survey.excluded)}")
    observed = {
        "people": len(survey.people),
        "mf_per_mg": float(np.mean([each.mf_per_mg for each in survey.people])),
        "mf_prevalence": sample.mean((sample.count > 0).astype(float)),
    }
    summary = (
        f"Exposure by age and sex, from {observed['people']:,} people in {path.name}: "
        f"{observed['mf_prevalence']:.0%} with mf, and a mean of {observed['mf_per_mg']:.3g} per mg"
        + (f" at {snip_mg:g} mg a snip" if survey.per_snip else "")
        + f".\nThe sample is {model.female_share:.0%} female, and numbers fall by {model.human_mortality:.1%} for "
        f"each year of age up to {model.max_age_years:g}.\nThe fly biology is {country.title()}'s, and the negative "
        f"binomial's k is a {aggregation} function of age.\n95% intervals are from {bootstrap:,} bootstrap resamples."
    )
    settings = {"country": country, "aggregation": aggregation, "zero_inflation": zero_inflation, "snip_mg": snip_mg}
    details = {
        "settings": settings | {"bootstrap": bootstrap, "seed": seed},
        "observed": observed,
        "model": asdict(model),
        "resamples_not_converged": failed,
        "rows_skipped_by_reason": Counter(each.reason for each in skipped),
    }
    return Fit(
        kind="exposure",
        summary=summary,
        estimates=intervals.estimates(likelihood, peak, points),
        log_likelihood=peak.log_likelihood,
        converged=peak.converged,
        tests=[test],
        notes=notes,
        details=details,
        skipped=skipped,
        _draw=partial(plots.draw_fit, title=path.name, curves=curves, sample=sample, best=peak.at, refits=points),
    )


def _one_of(name: str, value: object, choices: list[str]) -> str:
    if folded(str(value)) not in choices:
        check_choice(name, value, choices)
    return folded(str(value))


def _notes_on_ages(model: Model, sample: Sample) -> Iterator[str]:
    years = np.arange(YOUNGEST, round(model.max_age_years))
    expected = np.exp(-model.human_mortality * years).cumsum()
    found = np.bincount(sample.age_years.astype(int), sample.by_cell())[YOUNGEST:].cumsum()
    if abs(found / found[-1] - expected / expected[-1]).max() > MAX_AGE_MISFIT:
        yield (
            "The sample's ages are far from the exponential that the model assumes. The biting rate, the ratio of the "
            "sexes' exposure and the predictions all take the sample to be the whole population."
        )
