"""Duerr 2002, part B2: establishment that rises with the burden.

Each village's mean establishment rate is computed from the paper's estimates and averaged, as in the paper, over the
standard population of the Onchocerciasis Control Programme (OCP). Our rates are 6 to 13% below the paper's. With
lifespans rounded up, so that worms live 10.5 years on average, the three savanna rates match to the printed digit. The
four forest rates are then 3 to 4% low, which the rounding of the printed λmin can explain.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.charts.style import COLOURS, SubFigure, add_legend, panels
from gpuoncho.engine.backend import Backend
from gpuoncho.inference.maximum_likelihood import holm, ratio_test
from gpuoncho.papers.duerr2002.establishment.fit import LEVEL
from gpuoncho.papers.duerr2002.establishment.histories import ALL_BURDENS, Establishment, rate_by_age, simulate_burdens
from gpuoncho.papers.duerr2002.establishment.plots import RATE_TITLES, Curve, draw_burdens, draw_rates
from gpuoncho.papers.duerr2002.establishment.surgery import chance_operated
from gpuoncho.papers.duerr2002.nodules.published_figures import TOTALS
from gpuoncho.papers.findings import Findings, Row, verdict_of
from gpuoncho.progress import progress_bar
from gpuoncho.scenario.standard_population import OCP_AGES_FROM_YEARS, OCP_MEN, OCP_WOMEN


class Village(NamedTuple):
    strain: str
    operated: int
    not_operated: int
    s: float
    mean_rate: float

    @property
    def model(self) -> Establishment:
        return Establishment(*RATES[self.strain], self.s, K)


RATES, K = {"savanna": (0.10, 4.8), "forest": (0.16, 19.1)}, 0.6
TABLE_1 = {
    "Kourougbele": Village("savanna", 132, 67, 0.0500, 0.89),
    "Hemkoa": Village("savanna", 92, 14, 0.0450, 0.78),
    "Yabar": Village("savanna", 96, 6, 0.0273, 0.37),
    "Yeahmeah": Village("forest", 43, 18, 0.0043, 0.40),
    "Mauwa": Village("forest", 139, 120, 0.0065, 0.80),
    "Meningee": Village("forest", 93, 47, 0.0067, 0.86),  # the table gives Woodee, at the same place, no figures
    "Sungbeta": Village("forest", 34, 12, 0.0054, 0.56),
}
DRAWN = ("Kourougbele", "Mauwa")
BEST_LOG_LIKELIHOOD = -1324.6
IMPLIED_LOG_LIKELIHOOD = -1324.4  # worked back from hypothesis A's P, so that the other four test it
# Each hypothesis's log-likelihood, the parameters that it saves, and its P.
HYPOTHESES = {
    "A": (-1327.2, 1, 0.018),
    "B": (-1330.9, 1, 0.0003),
    "C": (-1333.3, 2, 0.0001),
    "D": (-1332.2, 3, 0.0004),
    "E": (-1335.2, 2, 0.0001),
}
HISTORIES, OLDEST_YEARS, SEED = 300_000, 75, 1  # the first two are the paper's
HISTORIES_ROUNDED_UP = 60_000  # they serve only the notes, and give a mean rate to 0.5%
TOLERANCE = 0.1
RATE_ROUNDING = 0.005  # Table 1 prints λmin to two decimals


def reproduce(backend: Backend, progress: bool) -> Findings:
    curves, rounded_up, raised = {}, {}, {}
    person_months = 12 * OLDEST_YEARS * (HISTORIES + 2 * HISTORIES_ROUNDED_UP) * len(TABLE_1)
    with progress_bar("Life histories", person_months, progress) as report:
        for name, village in TABLE_1.items():
            model = village.model
            burdens = simulate_burdens(model, OLDEST_YEARS, HISTORIES, SEED, backend, report=report)
            curves[name] = Curve(f"{name} ({village.strain})", model, burdens.shares)
            rounded_up[name] = rates_rounded_up(model, backend, report)
            highest = model._replace(lambda_min=model.lambda_min + RATE_ROUNDING)
            raised[name] = rates_rounded_up(highest, backend, report)
    unpublished = "The 913 patients' records were never published. The fit is tested on simulated data."
    rows = [
        *_mean_rates(curves, rounded_up, raised),
        *_rates_at_ages(curves, rounded_up),
        *_shares_operated(curves),
        *_ratio_tests(),
        Row("λmin, λmax, s and k; the fit in Fig. 2a", "Table 1", "", "cannot be checked", unpublished),
        Row("Best negative log-likelihood", f"{-BEST_LOG_LIKELIHOOD}", "", "cannot be checked", unpublished),
    ]
    return Findings(rows, partial(_draw, curves=curves))


def rates_rounded_up(
    model: Establishment, backend: Backend, report: Callable[[int], object] = lambda person_months: None
) -> Floats:
    """λ(a) when a part of a year counts as a year, so that worms live 10.5 years on average."""
    burdens = simulate_burdens(model, OLDEST_YEARS, HISTORIES_ROUNDED_UP, SEED, backend, report=report, round_up=True)
    return rate_by_age(model, burdens.shares)


def standard_ages() -> Floats:
    """The OCP standard population's share at each age, even within a group. The open one ends where histories do."""
    widths = np.diff([*OCP_AGES_FROM_YEARS, OLDEST_YEARS + 1])
    people = np.repeat(np.add(OCP_MEN, OCP_WOMEN) / widths, widths)
    return people / people.sum()


def _listed(rates: Iterable[float]) -> str:
    return " and ".join(f"{rate:.2f}" for rate in rates)


def _mean_rates(
    curves: Mapping[str, Curve], rounded_up: Mapping[str, Floats], raised: Mapping[str, Floats]
) -> Iterator[Row]:
    ages = standard_ages()
    for name, curve in curves.items():
        ours, theirs = float(ages @ rate_by_age(curve.model, curve.shares)), TABLE_1[name].mean_rate
        note = (
            f"Must be within {TOLERANCE:.0%}. The mean is over the OCP standard population. We round worm lifespans to "
            f"the nearest year; the paper seems to round them up, which gives {ages @ rounded_up[name]:.2f}."
        )
        if abs(ages @ rounded_up[name] - theirs) > RATE_ROUNDING:
            note += (
                f" A λmin of {curve.model.lambda_min + RATE_ROUNDING:g}, the most that prints as "
                f"{curve.model.lambda_min:.2f}, then gives {ages @ raised[name]:.2f}."
            )
        agrees = abs(ours / theirs - 1) <= TOLERANCE
        yield Row(
            f"Mean establishment, {name} (females a year)", f"{theirs:.2f}", f"{ours:.2f}", verdict_of(agrees), note
        )


def _rates_at_ages(curves: Mapping[str, Curve], rounded_up: Mapping[str, Floats]) -> Iterator[Row]:
    drawn = [curves[name] for name in DRAWN]
    for who, age, low, high in (("children", 10, 0.1, 0.5), ("the old", 60, 2, 4)):
        rates = [rate_by_age(each.model, each.shares)[age] for each in drawn]
        arithmetic = [each.shares[age] @ each.model.rate(ALL_BURDENS) for each in drawn]
        yield Row(
            f"Establishment in {who} (females a year)",
            f"{low} to {high}",
            _listed(rates),
            verdict_of(all(low <= rate <= high for rate in rates)),
            f"Our rates, for {' and '.join(DRAWN)}, must both lie in the paper's range. Its summary names no age and "
            f"no kind of mean; we take age {age} and the geometric mean of its Fig. 3b. The arithmetic means are "
            f"{_listed(arithmetic)}. With lifespans rounded up, the geometric means are "
            f"{_listed(rounded_up[name][age] for name in DRAWN)}.",
        )


def expected_log_likelihoods(curves: Mapping[str, Curve]) -> tuple[float, float]:
    """Of patients of standard ages who follow the model: with Table 1's counts, and with each pair of them swapped."""
    totals, ages = np.zeros(2), standard_ages()
    for name, village in TABLE_1.items():
        counted = curves[name].shares * chance_operated(village.strain)[: OLDEST_YEARS + 1]
        not_counted = 1 - counted.sum(axis=1, keepdims=True)
        # A patient's mean log-likelihood, given that they were operated on, and given that they were not.
        each = [-(ages @ special.entr(chances)).sum() / (ages @ chances).sum() for chances in (counted, not_counted)]
        totals += np.array([[village.operated, village.not_operated], [village.not_operated, village.operated]]) @ each
    return float(totals[0]), float(totals[1])


def _shares_operated(curves: Mapping[str, Curve]) -> Iterator[Row]:
    as_printed, swapped = expected_log_likelihoods(curves)
    for strain in RATES:
        villages = {name: each for name, each in TABLE_1.items() if each.strain == strain}
        people = np.array([each.operated + each.not_operated for each in villages.values()])
        chance = chance_operated(strain)[: OLDEST_YEARS + 1]
        most = np.average([(curves[name].shares * chance).sum(axis=1).max() for name in villages], weights=people)
        not_operated = sum(each.not_operated for each in villages.values())
        theirs = 1 - not_operated / people.sum()
        yield Row(
            f"Share operated on, {strain}",
            f"{theirs:.0%}",
            f"at most {most:.0%}",
            "cannot be checked" if most >= theirs else "differs",
            "Ours is the appendix's probability of surgery at the age where it is highest, so no age distribution can "
            "give the paper's share. The paper's "
            f"two counts seem to be swapped: it has {not_operated} people ({1 - theirs:.0%}) not operated on, where "
            f"part A2 has {TOTALS[strain][0]} operated on. At standard ages the expected negative log-likelihood is "
            f"{-as_printed:.0f} as printed and {-swapped:.0f} swapped; the paper's is {-BEST_LOG_LIKELIHOOD}.",
        )


def _ratio_tests() -> Iterator[Row]:
    for name, (simpler, saved, theirs) in HYPOTHESES.items():
        least, ours, most = (ratio_test(name, simpler + e, BEST_LOG_LIKELIHOOD, saved).p_value for e in (-0.1, 0, 0.1))
        rounding = 0.5 * 10.0 ** -len(f"{theirs:g}".partition(".")[2])
        agrees = least <= theirs + rounding and (most >= theirs - rounding or math.isclose(theirs, 0.0001))
        implied = partial(ratio_test, name, simpler, IMPLIED_LOG_LIKELIHOOD)
        note = (
            "Ours is recomputed from the printed log-likelihoods, and must match to within their rounding and that of "
            "P. A printed 0.0001 may stand for a smaller value."
        )
        if not agrees:
            note += (
                f" A's printed P implies a best negative log-likelihood of {-IMPLIED_LOG_LIKELIHOOD}, not the "
                f"printed {-BEST_LOG_LIKELIHOOD}, and that gives {implied(saved).p_value:.2g} here."
            )
        if name == "D":
            note += (
                f" One s for four villages saves {saved} parameters, but the paper seems to count {saved - 1}, which "
                f"gives {implied(saved - 1).p_value:.2g}."
            )
        yield Row(f"P of hypothesis {name}", f"{theirs:g}", f"{ours:.2g}", verdict_of(agrees), note)
    printed = [p for _, _, p in HYPOTHESES.values()]
    adjusted = holm(printed)[0]
    yield Row(
        "Hypothesis A after Holm's correction",
        "not rejected",
        f"{'rejected' if adjusted < LEVEL else 'not rejected'}, P = {adjusted:.2g}",
        verdict_of(adjusted >= LEVEL),
        "Ours is computed from the printed P values, at the 5% level. Holm's method, which the paper names, leaves the "
        f"largest of them unchanged. The plain Bonferroni correction gives {len(printed) * printed[0]:.2g}, which "
        "would lead to the paper's conclusion.",
    )


def _draw(figure: SubFigure, curves: Mapping[str, Curve]) -> None:
    drawn = [curves[name] for name in DRAWN]
    titles = [f"Fig. 2b: {each.village}" for each in drawn]
    titles += [f"Fig. 3a: {RATE_TITLES[0].lower()}", "Fig. 3b: by age (geometric mean)"]
    savanna, forest, by_burden, by_age = panels(figure, titles, len(titles))
    forest.sharey(savanna)
    for axes, curve, colour in zip((savanna, forest), drawn, COLOURS, strict=False):
        draw_burdens(axes, curve.shares, colour)
    savanna.set_ylim(0)
    add_legend(savanna, fontsize=7, loc="upper left")
    draw_rates(by_burden, by_age, drawn)
