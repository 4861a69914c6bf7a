"""Filipe 2005: Tables 2 and 3 from the deterministic model, and Figure 2 from it and from individuals."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from gpuoncho.arrays import Floats
from gpuoncho.charts.style import SubFigure, add_legend, look_of, panels
from gpuoncho.engine.backend import Backend
from gpuoncho.formats.table_reading.sexes import SEXES
from gpuoncho.papers.findings import Findings, Row, simulate, verdict_of
from gpuoncho.scenario.loading import load_any
from gpuoncho.theory.filipe import COUNTRIES, Model, State, equilibrium, reproduction_ratios

LOAD, L3, NODULES, PREVALENCE, R0, RE = "mf per mg", "L3 per fly", "nodules a person", "mf prevalence, %", "R0", "Re"
# Each estimate and its 95% interval, with the digits that the paper prints.
PUBLISHED = {
    "cameroon": {
        LOAD: ("38.1", "36.4", "39.8"),
        L3: ("0.031", "0.029", "0.035"),
        NODULES: ("1.42", "1.36", "1.48"),
        PREVALENCE: ("61", "60", "62"),
        R0: ("7.7", "7.0", "8.4"),
        RE: ("0.99", "0.91", "1.04"),
    },
    "guatemala": {
        LOAD: ("40.2", "36.3", "44.5"),
        L3: ("0.006", "0.005", "0.007"),
        NODULES: ("1.46", "1.31", "1.60"),
        PREVALENCE: ("63", "61", "65"),
        R0: ("7.3", "5.6", "8.9"),
        RE: ("1.02", "0.93", "1.06"),
    },
    "venezuela": {
        LOAD: ("29.2", "26.1", "32.4"),
        L3: ("0.013", "0.012", "0.014"),
        NODULES: ("1.10", "0.99", "1.22"),
        PREVALENCE: ("71", "69", "73"),
        R0: ("5.3", "4.1", "6.5"),
        RE: ("0.97", "0.90", "1.03"),
    },
}
VENEZUELA_INTERVALS = {  # Tables 2 and 3
    "annual_biting_rate": (47_500, 74_400),
    "male_to_female_exposure": (0.98, 1.47),
    "male_exposure_decline": (-0.048, -0.027),
    "female_exposure_decline": (-0.035, -0.011),
    "childhood_years": (1.6, 4.8),
}
HIGHEST_K, YOUNGEST_SURVEYED_YEARS = 0.5, 5
TOLERANCE, ENGINE_TOLERANCE = 0.10, 0.05
AGE_GROUPS_YEARS = (5, 10, 20, 30, 40, 50, 60, 70)


class Profile(NamedTuple):
    """Mf per mg by sex and age group."""

    ages_years: Floats
    deterministic: Floats
    individuals: Floats
    standard_error: Floats


def _assumed_k(ages_years: Floats) -> Floats:
    """The paper says only that k rises with age to about 0.5 at 25 to 30."""
    return HIGHEST_K * special.expit((ages_years - 12) / 4)


def _figures(state: State, as_printed: bool) -> dict[str, float]:
    ratios = reproduction_ratios(state, equation_9=as_printed)
    return {
        LOAD: state.mf_per_mg,
        L3: state.l3_per_fly,
        NODULES: state.nodules,
        PREVALENCE: 100 * state.prevalence(_assumed_k),
        R0: ratios.basic,
        RE: ratios.effective,
    }


def with_published_l3(country: str) -> Model:
    """The model with flies that yield the paper's L3 per fly. Its other figures then test the rest of the model."""
    model, published = COUNTRIES[country], float(PUBLISHED[country][L3][0])
    l3_per_mf = optimize.brentq(
        lambda value: equilibrium(replace(model, l3_per_mf=value)).l3_per_fly - published, 0.1 * model.l3_per_mf, 0.1
    )
    return replace(model, l3_per_mf=l3_per_mf)


def least_l3_in_venezuela() -> float:
    """Over every choice of ends of the intervals that the paper gives for its fitted values."""
    corners: list[dict[str, Any]] = [
        dict(zip(VENEZUELA_INTERVALS, ends, strict=True)) for ends in product(*VENEZUELA_INTERVALS.values())
    ]
    return min(equilibrium(replace(COUNTRIES["venezuela"], **corner)).l3_per_fly for corner in corners)


def _why_venezuela_differs(name: str, state: State) -> str:
    matched = equilibrium(with_published_l3("venezuela"))
    if name == L3:
        return (
            f"The paper's figure needs a δV0 of {matched.model.l3_per_mf:.4f}, where it prints "
            f"{state.model.l3_per_mf}; the cause is unknown. No combination of the limits of its intervals for the "
            f"biting rate and exposure gives less than {least_l3_in_venezuela():#.3g}."
        )
    left = _figures(matched, as_printed=False)[name]
    if name == PREVALENCE:
        surveyed = state.prevalence(_assumed_k, min_age_years=YOUNGEST_SURVEYED_YEARS)
        return (
            f"Neither the flies nor the assumed k close the gap: the paper's L3 per fly gives {left:#.3g}, and its "
            f"highest k, {HIGHEST_K}, at all ages gives {100 * state.prevalence(HIGHEST_K):#.3g}. Ages from "
            f"{YOUNGEST_SURVEYED_YEARS}, as surveyed, give {100 * surveyed:#.3g}, but put the other two countries too "
            "high. The cause is unknown."
        )
    return f"The gap comes from the flies: with the paper's L3 per fly it is {left:#.3g}."


def _table_rows(country: str, state: State) -> Iterator[Row]:
    printed = _figures(equilibrium(replace(state.model, squared_exposure=True)), as_printed=True)
    remarks = {
        PREVALENCE: " Ours is over all ages, and assumes k = 0.5 / (1 + exp(−(age − 12) / 4)).",
        R0: " Ours is the next-generation ratio.",
        RE: " Ours is the next-generation ratio, which is 1 at any endemic equilibrium.",
    }
    for name, ours in _figures(state, as_printed=False).items():
        best, lower, upper = PUBLISHED[country][name]
        agrees = float(lower) <= ours <= float(upper) or abs(ours / float(best) - 1) <= TOLERANCE
        equation = {R0: "Equation 9 as printed gives", RE: "Equations 4 and 9 as printed give"}
        note = (
            f"Must be in the paper's interval or within {TOLERANCE:.0%} of its estimate.{remarks.get(name, '')} "
            f"{equation.get(name, 'Equation 4 as printed gives')} {printed[name]:#.3g}."
        )
        if country == "venezuela" and not agrees:
            note += f" {_why_venezuela_differs(name, state)}"
        yield Row(
            f"{country.title()}: {name}", f"{best} ({lower} to {upper})", f"{ours:#.3g}", verdict_of(agrees), note
        )


def individuals(country: str, backend: Backend, progress: bool, replicates: int = 4) -> Profile:
    """The preset's villages at the paper's biting rate, averaged over surveys that span 60 years."""
    model = COUNTRIES[country]
    edges = [age for age in AGE_GROUPS_YEARS if age < model.max_age_years]
    scenario = load_any(
        {
            "preset": f"filipe2005-{country}",
            "run": {"years": 60, "burn_in_years": 120, "replicates": replicates},
            "population": {"people": 2000},
            "transmission": {"annual_biting_rate": model.annual_biting_rate},
            "worms": {"needs_male": False},
            "microfilariae": {"snip_aggregation": 0},  # which leaves the mean as it is, and spares its noise
            "survey": {"every_months": 60, "age_groups_years": [0, *edges]},
        }
    )
    table = simulate(scenario, backend, progress).to_pandas("age-sex")
    table["mf"] = table.examined * table.mf_per_snip / scenario.microfilariae.snip_mg
    sums = table[table.age_from > 0].groupby(["replicate", "sex", "age_from"], sort=False)[["mf", "examined"]].sum()
    by_village = (sums.mf / sums.examined).to_numpy().reshape(replicates, len(SEXES), len(edges))

    state = equilibrium(model)
    # A survey opens its month, so those of 5 to 10 are exactly 60 to 119 months old.
    exact_ages = np.arange(len(state.ages_years)) / 12
    mf = np.array([np.interp(exact_ages, state.ages_years, each) for each in state.mf_by_age])
    starts = np.searchsorted(exact_ages, edges)
    ages, expected = (
        np.add.reduceat(state.people_by_age * values, starts, 1) / np.add.reduceat(state.people_by_age, starts, 1)
        for values in (exact_ages, mf)
    )
    return Profile(ages, expected, by_village.mean(axis=0), by_village.std(axis=0, ddof=1) / np.sqrt(replicates))


def _engine_row(country: str, profile: Profile) -> Row:
    gaps = profile.individuals / profile.deterministic - 1
    worst = np.unravel_index(abs(gaps).argmax(), gaps.shape)
    return Row(
        f"{country.title()}: individuals' mf load by age and sex, with mating certain",
        "the deterministic model's",
        f"{gaps.min():+.1%} to {gaps.max():+.1%}",
        verdict_of(abs(gaps[worst]) <= ENGINE_TOLERANCE),
        f"Must be within {ENGINE_TOLERANCE:.0%} in each of {gaps.size} groups by age and sex. "
        "The standard error of the largest difference is "
        f"{profile.standard_error[worst] / profile.deterministic[worst]:.1%}. Monthly steps round the end of "
        "childhood, and make worms patent half a month late on average, which shows in the youngest.",
    )


def _draw(figure: SubFigure, states: Mapping[str, State], profiles: Mapping[str, Profile]) -> None:
    made = panels(figure, [f"{country.title()}: mf per mg" for country in states], len(states))
    for axes, (country, state) in zip(made, states.items(), strict=True):
        profile = profiles[country]
        for sex, name in enumerate(SEXES):
            colour, style = look_of(sex)
            axes.plot(
                state.ages_years, state.mf_by_age[sex], style, color=colour, label=f"{name.title()}s, deterministic"
            )
            points = (profile.ages_years[sex], profile.individuals[sex])
            face = "white" if sex else colour
            axes.plot(*points, "o", color=colour, markerfacecolor=face, markersize=5, label="As individuals")
        axes.set(xlabel="Age in years", xlim=(0, 80), ylim=(0, 1.05 * max(s.mf_by_age.max() for s in states.values())))
    add_legend(made[1], loc="upper left", fontsize=8)


def reproduce(backend: Backend, progress: bool) -> Findings:
    states = {country: equilibrium(model) for country, model in COUNTRIES.items()}
    profiles = {country: individuals(country, backend, progress) for country in COUNTRIES}
    rows = [row for country, state in states.items() for row in _table_rows(country, state)]
    rows += [_engine_row(country, profile) for country, profile in profiles.items()]
    rows += [
        Row(figure, published, "", "cannot be checked", reason)
        for figure, published, reason in (
            (
                "Fitted biting rates and exposure",
                "Tables 2 and 3",
                "The surveys are unpublished, so these are inputs here. The fit is tested on simulated surveys.",
            ),
            ("Goodness of fit, P", "0.18, 0.09, 0.07", "This test needs the unpublished surveys."),
            (
                "k by age",
                "Figure 1",
                "The paper does not print its coefficients of k, so our prevalences use an assumed k.",
            ),
        )
    ]
    return Findings(rows, partial(_draw, states=states, profiles=profiles))
