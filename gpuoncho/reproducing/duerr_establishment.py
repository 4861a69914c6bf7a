"""Duerr 2002, part B2: establishment that rises with the burden."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuoncho.engine.backends import Backend
from gpuoncho.fitting.establishment.fit import LEVEL, holm
from gpuoncho.fitting.establishment.histories import Establishment, Floats, rate_by_age, simulate_burdens
from gpuoncho.fitting.establishment.plots import RATE_TITLES, Curve, draw_burdens, draw_rates
from gpuoncho.fitting.establishment.surgery import chance_operated
from gpuoncho.fitting.maximum_likelihood import ratio_test
from gpuoncho.progress import progress_bar
from gpuoncho.reproducing.findings import Findings, Row, judged
from gpuoncho.results import plots
from gpuoncho.scenario.lifetimes import share_aged
from gpuoncho.scenario.loading import load_any

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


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
# Each hypothesis's log-likelihood, the parameters that it saves, and its P.
HYPOTHESES = {
    "A": (-1327.2, 1, 0.018),
    "B": (-1330.9, 1, 0.0003),
    "C": (-1333.3, 2, 0.0001),
    "D": (-1332.2, 3, 0.0004),
    "E": (-1335.2, 2, 0.0001),
}
HISTORIES, OLDEST_YEARS, SEED = 300_000, 75, 1  # the first two are the paper's
TOLERANCE = 0.1


def reproduce(backend: Backend, progress: bool) -> Findings:
    curves = {}
    with progress_bar("Life histories", 12 * OLDEST_YEARS * HISTORIES * len(TABLE_1), progress) as report:
        for name, village in TABLE_1.items():
            burdens = simulate_burdens(village.model, OLDEST_YEARS, HISTORIES, SEED, backend, report=report)
            curves[name] = Curve(f"{name} ({village.strain})", village.model, burdens.shares)
    unpublished = "The 913 patients' records were never published. The fit is tested on simulated data."
    rows = [
        *_mean_rates(curves),
        *_rates_at_ages(curves),
        *_shares_operated(curves),
        *_ratio_tests(),
        Row("λmin, λmax, s and k; the fit in Fig. 2a", "Table 1", "", "cannot be checked", unpublished),
        Row("Best negative log-likelihood", f"{-BEST_LOG_LIKELIHOOD}", "", "cannot be checked", unpublished),
    ]
    return Findings(rows, partial(_draw, curves=curves))


def _age_structure(changes: Mapping[str, float]) -> Floats:
    population = load_any("ivermectin-annual", changes).population  # it keeps the default preset's ages
    shares = np.array([share_aged(population, age, age + 1) for age in range(OLDEST_YEARS + 1)])
    return shares / shares.sum()


def _mean_rates(curves: Mapping[str, Curve]) -> Iterator[Row]:
    standard, older = _age_structure({}), _age_structure({"population.emigration_per_year": 0})
    for name, curve in curves.items():
        by_age = rate_by_age(curve.model, curve.shares)
        ours, theirs = float(standard @ by_age), TABLE_1[name].mean_rate
        yield Row(
            f"Mean establishment, {name} (females a year)",
            f"{theirs:.2f}",
            f"{ours:.2f}",
            judged(abs(ours / theirs - 1) <= TOLERANCE),
            f"Must be within {TOLERANCE:.0%}. The OCP standard population is not printed; onchosim's ages to "
            "75 stand in. "
            f"Its life table alone, an older population, gives {older @ by_age:.2f}.",
        )


def _rates_at_ages(curves: Mapping[str, Curve]) -> Iterator[Row]:
    for who, age, low, high in (("children", 10, 0.1, 0.5), ("the old", 60, 2, 4)):
        rates = [rate_by_age(curves[name].model, curves[name].shares)[age] for name in DRAWN]
        yield Row(
            f"Establishment in {who} (females a year)",
            f"{low} to {high}",
            " and ".join(f"{rate:.2f}" for rate in rates),
            judged(all(low <= rate <= high for rate in rates)),
            f"In the range, for {' and '.join(DRAWN)}. The paper gives no age; {age} is assumed.",
        )


def _shares_operated(curves: Mapping[str, Curve]) -> Iterator[Row]:
    for strain in RATES:
        villages = {name: each for name, each in TABLE_1.items() if each.strain == strain}
        people = np.array([each.operated + each.not_operated for each in villages.values()])
        chance = chance_operated(strain)[: OLDEST_YEARS + 1]
        most = np.average([(curves[name].shares * chance).sum(axis=1).max() for name in villages], weights=people)
        theirs = sum(each.operated for each in villages.values()) / people.sum()
        yield Row(
            f"Share operated on, {strain}",
            f"{theirs:.0%}",
            f"at most {most:.0%}",
            "cannot be checked" if most >= theirs else "differs",
            "The patients' ages are not printed. Ours is the appendix's chance at each village's likeliest age.",
        )


def _ratio_tests() -> Iterator[Row]:
    note = "From the printed log-likelihoods, within their rounding and that of P. A printed 0.0001 may mean less."
    for name, (simpler, saved, theirs) in HYPOTHESES.items():
        least, ours, most = (ratio_test(name, simpler + e, BEST_LOG_LIKELIHOOD, saved).p_value for e in (-0.1, 0, 0.1))
        rounding = 0.5 * 10.0 ** -len(f"{theirs:g}".partition(".")[2])
        agrees = least <= theirs + rounding and (most >= theirs - rounding or math.isclose(theirs, 0.0001))
        yield Row(f"P of hypothesis {name}", f"{theirs:g}", f"{ours:.2g}", judged(agrees), note)
    adjusted = holm([p for _, _, p in HYPOTHESES.values()])[0]
    yield Row(
        "Hypothesis A after Holm's correction",
        "not rejected",
        f"{'rejected' if adjusted < LEVEL else 'not rejected'}, P = {adjusted:.2g}",
        judged(adjusted >= LEVEL),
        "From the printed P values, at 5%. Holm's method leaves the largest as it is; Bonferroni's would spare A.",
    )


def _draw(figure: "SubFigure", curves: Mapping[str, Curve]) -> None:
    drawn = [curves[name] for name in DRAWN]
    titles = [f"Fig. 2b: {each.village}" for each in drawn]
    titles += [f"Fig. 3a: {RATE_TITLES[0].lower()}", "Fig. 3b: by age (geometric mean)"]
    savanna, forest, by_burden, by_age = plots.panels(figure, titles, len(titles))
    forest.sharey(savanna)
    for axes, curve, colour in zip((savanna, forest), drawn, plots.COLOURS, strict=False):
        draw_burdens(axes, curve.shares, colour)
    savanna.set_ylim(0)
    savanna.legend(frameon=False, fontsize=7, loc="upper left")
    draw_rates(by_burden, by_age, drawn)
