"""Duerr 2002, parts A1, A2 and B1: nodules, and worm burden by age."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from gpuoncho.charts.style import SubFigure, add_legend, look_of, panels
from gpuoncho.engine.backend import Backend
from gpuoncho.papers.duerr2002.engine_against_theory import (
    CASES,
    STANDARD_ERRORS,
    Comparison,
    compare,
    growing_exposure,
)
from gpuoncho.papers.findings import Findings, Row, verdict_of
from gpuoncho.progress import progress_bar
from gpuoncho.theory.age_intensity import Processes, age_profile, mean_field_equilibrium
from gpuoncho.theory.nodules import (
    Chances,
    count_distribution,
    log_chance_of_count,
    size_distribution,
    waring_distribution,
)

HOSTS = 40_000
SETTLED_YEARS = 500
CAMPAIGNS, SEED = 200, 1  # simulated, for each of A2's two
FALL = 0.15  # about what A2's forest totals need; it serves only a note
LAST_DIGIT = "Must be within 1 in the last printed digit."
PARTITIONS_OF_7 = (1, 6, 5, 10, 4, 12, 4, 3, 6, 3, 3, 2, 2, 2, 1)  # A1's Table 1
DEVIATIONS = {  # A1's Table 3, in units of 0.0001, for chances from 0.1 to 0.9
    10: (1444, 510, 646, 587, 450, 374, 288, 195, 99),
    50: (559, 303, 197, 140, 98, 79, 59, 40, 20),
    100: (320, 158, 101, 71, 50, 40, 30, 20, 10),
}
BETAS = {"forest": (6.35, 9.47), "savanna": (11.80, 19.80), "both": (7.60, 11.74)}  # A2's Table 3
TOTALS = {"forest": (200, 5116, 1969), "savanna": (87, 2092, 809)}  # A2's Table 1: hosts, females, nodules


def reproduce(backend: Backend, progress: bool) -> Findings:
    comparisons = {}
    person_months = {name: 12 * case.oldest_years * HOSTS for name, case in CASES.items()}
    with progress_bar("Duerr's six processes", sum(person_months.values()), progress) as report:
        for name, case in CASES.items():
            comparisons[name] = compare(case, backend, HOSTS)
            report(person_months[name])
    rows = [*printed_figures(), *(_engine_row(*each) for each in comparisons.items())]
    return Findings(rows, partial(_draw, comparisons))


def printed_figures() -> list[Row]:
    return [*_aggregation(), *_nodulectomies(), *_age_profiles()]


def partitions(females: int) -> Counter[tuple[int, ...]]:
    """A1's probability tree: each set of nodule sizes, with the number that multiplies its powers of q and 1 − q."""
    weights: Counter[tuple[int, ...]] = Counter({(1,): 1})
    for _ in range(females - 1):
        earlier, weights = weights, Counter()
        for sizes, weight in earlier.items():
            weights[1, *sizes] += weight
            for joined in range(len(sizes)):
                grown = sorted(size + (place == joined) for place, size in enumerate(sizes))
                weights[tuple(grown)] += weight / len(sizes)  # type: ignore[assignment]
    return weights


def _to_last_digit(figure: str, published: Sequence[str], ours: Sequence[float], note: str = "") -> Row:
    places = [len(each.partition(".")[2]) for each in published]
    agrees = all(abs(value - float(each)) <= 10.0**-n for each, value, n in zip(published, ours, places, strict=True))
    shown = ", ".join(f"{value:.{n + 1}f}" for value, n in zip(ours, places, strict=True))
    return Row(figure, ", ".join(published), shown, verdict_of(agrees), f"{LAST_DIGIT} {note}".strip())


def _aggregation() -> Iterator[Row]:
    tree = partitions(7)
    numbers = [tree[sizes] for sizes in sorted(tree, key=lambda sizes: (-len(sizes), sizes))]
    yield Row(
        "A1 Table 1: partition numbers for 7 worms",
        " ".join(map(str, PARTITIONS_OF_7)),
        " ".join(f"{number:g}" for number in numbers),
        verdict_of(np.allclose(numbers, PARTITIONS_OF_7)),
        "Must match exactly. Ours are computed from the paper's probability tree.",
    )

    def deviation(females: int, chance: float) -> float:
        geometric = waring_distribution(females, chance)
        return float(np.abs(np.cumsum(size_distribution(females, chance) - geometric / geometric.sum())).max())

    found = np.array([[deviation(females, tenths / 10) for tenths in range(1, 10)] for females in DEVIATIONS])
    matching = np.abs(found - np.array(list(DEVIATIONS.values())) / 1e4) <= 1e-4
    yield Row(
        "A1 Table 3: distance of nodule sizes from the geometric",
        f"{matching.size} values, 0.1444 to 0.0010",
        f"{matching.sum()} match, {found.max():.4f} to {found.min():.4f}",
        verdict_of(matching.all()),
        f"{LAST_DIGIT} The distance is between cumulative distributions.",
    )

    alpha, beta = BETAS["both"]
    pooled = size_distribution(100_000, alpha / (alpha + beta), alpha + beta)
    published, ours = 1 + beta / (alpha - 1), float(pooled @ np.arange(len(pooled)))
    by_host, by_nodule = simulated_nodule_sizes(alpha, beta)
    yield Row(
        "A1 equation 10: females per nodule in the Waring limit",
        f"{published:.2f}",
        f"{ours:.2f}",
        verdict_of(abs(ours - published) <= 0.01),
        f"{LAST_DIGIT} Ours is the limit of the paper's partition distribution, which pools all hosts' nodules; its "
        "equation 10 weights hosts equally instead. Simulated hosts with very many females give "
        f"{by_nodule:.2f} when their nodules are pooled, and {by_host:.2f} when each host's mean counts once.",
    )


def simulated_nodule_sizes(alpha: float, beta: float) -> tuple[float, float]:
    """Females per nodule in very heavily infected hosts: the mean of the hosts' means, and that of all nodules."""
    random, females = np.random.default_rng(SEED), 100_000
    nodules = 1 + random.binomial(females - 1, random.beta(alpha, beta, 1_000_000))
    return float(np.mean(females / nodules)), float(females / nodules.mean())


def fitted_less_pooled(strain: str, fall_per_doubling: float = 0) -> Chances:
    """In simulated campaigns: the fitted mean founding chance, less the one that the totals give.

    In A2's model the chance does not fall as the burden doubles.
    """
    (hosts, total, _), random = TOTALS[strain], np.random.default_rng(SEED)

    def gap() -> float:
        females = random.geometric(hosts / total, hosts)
        chances = random.beta(*BETAS[strain], hosts) * (1 - fall_per_doubling) ** np.log2(females * hosts / total)
        nodules = 1 + random.binomial(females - 1, np.minimum(chances, 1))
        pooled = (nodules - 1).sum() / (females - 1).sum()
        fit = optimize.minimize(
            lambda point: -log_chance_of_count(nodules, females, point[0], math.exp(point[1])).sum(),
            [pooled, math.log(sum(BETAS[strain]))],
            bounds=[(0.01, 0.99), (0, 12)],
        )
        return float(fit.x[0] - pooled)

    return np.array([gap() for _ in range(CAMPAIGNS)])


def _nodulectomies() -> Iterator[Row]:
    yield _to_last_digit(
        "A2 Table 3: mean founding chance (forest, savanna, both)",
        ["0.40", "0.37", "0.39"],
        [alpha / (alpha + beta) for alpha, beta in BETAS.values()],
        "Ours are computed from the paper's α and β.",
    )
    yield _to_last_digit(
        "A2 Table 3: variance of that chance",
        ["0.014", "0.007", "0.012"],
        [a * b / ((a + b) ** 2 * (a + b + 1)) for a, b in BETAS.values()],
        "Ours has αβ in the numerator of equation 4, where the paper misprints α + β.",
    )
    for strain, (hosts, females, nodules) in TOTALS.items():
        (alpha, beta), mean = BETAS[strain], females / hosts
        chance, variance = alpha / (alpha + beta), 0.0
        for burden in range(1, math.ceil(20 * mean)):
            squares = (np.arange(burden + 1) - 1 - (burden - 1) * chance) ** 2
            given_burden = float(squares @ count_distribution(burden, chance, alpha + beta))
            variance += (1 - 1 / mean) ** (burden - 1) / mean * given_burden
        ours, error = 1 + (mean - 1) * chance, math.sqrt(variance / hosts)
        agrees, pooled = abs(ours - nodules / hosts) <= 2 * error, (nodules - hosts) / (females - hosts)
        note = (
            "Ours is what the paper's own α and β predict, and must be within 2 standard errors of its count. The "
            f"standard error is {error:.2f}. The paper's totals give a "
            f"founding chance of {pooled:.2f}, and its fit {chance:.2f}."
        )
        if not agrees:
            note += (
                f" That is not sampling error: in {CAMPAIGNS} campaigns simulated from its model the two are at most "
                f"{np.abs(fitted_less_pooled(strain)).max():.2f} apart. A chance that falls {FALL:.0%} as the burden "
                f"doubles puts them {fitted_less_pooled(strain, FALL).mean():.2f} apart, but without the counts for "
                "each host the cause is unknown."
            )
        yield Row(
            f"A2 Table 1: nodules per host, {strain}", f"{nodules / hosts:.1f}", f"{ours:.1f}", verdict_of(agrees), note
        )
    yield Row(
        "A2 Table 3 and Figures 3 to 5: the fit of α and β",
        "7.60 and 11.74",
        "",
        "cannot be checked",
        "The counts for each host are not published. `fit nodules` is tested on simulated ones.",
    )
    yield Row(
        "A2 Figure 6: worm burden from a count of nodules",
        "a chart",
        "",
        "cannot be checked",
        "The paper prints no values. `burden_distribution` implements its equation 7.",
    )


def _age_profiles() -> Iterator[Row]:
    yield _to_last_digit(
        "B1 Figure 11: age at 95% of full exposure, years",
        ["15"],
        [optimize.brentq(lambda age: growing_exposure(age) - 0.95, 0, 60)],
    )
    yield _to_last_digit(
        "B1: % of hosts killed by age 20 at α = 0.01, and by 70 at 0.0005",
        ["97", "60"],
        [
            100 * (1 - float(age_profile(Processes(host_death_rate=rate), age).survival))
            for rate, age in ((0.01, 20), (5e-4, 70))
        ],
    )
    feedbacks = [
        Processes(worms_per_year=first, burden_limit=last / first, burden_slope=0.05)
        for first, last in ((0.1, 5.0), (5.9, 1.1))
    ]
    yield _to_last_digit(
        "B1 Figure 8: worms at equilibrium, with rising and falling establishment",
        ["30", "30"],
        [float(age_profile(each, SETTLED_YEARS).mean) for each in feedbacks],
        "Ours come from the master equation. Equation 23 gives "
        f"{' and '.join(f'{mean_field_equilibrium(each):.1f}' for each in feedbacks)} once its first λ0 is read as λ∞.",
    )
    yield _to_last_digit(
        "B1 Figure 10: variance-to-mean ratio at equilibrium, by heterogeneity and by clumps",
        ["31", "31"],
        [
            float(age_profile(each, SETTLED_YEARS).variance_to_mean)
            for each in (Processes(exposure_shape=1), Processes(clump_mean=1, clump_shape=0.017))
        ],
        "Equation 17 is misprinted, but right at equilibrium for packages of mean 1.",
    )
    ages = np.arange(71)
    peaks = [
        int(age_profile(Processes(host_death_rate=5e-4, **more), ages).mean.argmax())
        for more in ({"exposure_shape": 1}, {"clump_mean": 1, "clump_shape": 0.017})
    ]
    yield Row(
        "B1 Figure 10: the mean under host mortality, with heterogeneity and with clumps",
        "peaks, levels off",
        ", ".join(f"peaks at {age}" if age < ages[-1] else "levels off" for age in peaks),
        verdict_of(peaks[0] < ages[-1] == peaks[1]),
        "The paper prints no values, so the curves' shapes up to age 70 are compared.",
    )


def _engine_row(name: str, comparison: Comparison) -> Row:
    measures = comparison.mean, comparison.variance_to_mean
    worst = max(each.errors_beyond_step for each in measures)
    steps = " and ".join(f"{np.max(each.step_error / each.theory):.1%}" for each in measures)
    return Row(
        f"B1 theory and engine, {name.lower()}: mean, variance-to-mean ratio at age {comparison.ages_years[-1]:.0f}",
        ", ".join(f"{each.theory[-1]:.2f}" for each in measures),
        ", ".join(f"{each.engine[-1]:.2f}" for each in measures),
        verdict_of(worst <= STANDARD_ERRORS),
        f"The simulation of {HOSTS:,} hosts must match the theory in each of {len(comparison.ages_years)} age bands, "
        f"to within {STANDARD_ERRORS} standard errors (the worst is {worst:.1f}) plus the error of monthly time steps "
        f"(at most {steps}, for the mean and the ratio).",
    )


def _draw(comparisons: Mapping[str, Comparison], figure: SubFigure) -> None:
    titles = ["Mean females: theory (lines) and engine (dots)", "Variance-to-mean ratio, ± 2 standard errors", ""]
    means, ratios, key = panels(figure, titles, 3)
    for number, (name, comparison) in enumerate(comparisons.items()):
        processes, oldest = CASES[name]
        (colour, style), ages = look_of(number), np.linspace(0, oldest, 121)
        profile = age_profile(processes, ages)
        for axes, curve, measure in (
            (means, profile.mean, comparison.mean),
            (ratios, profile.variance_to_mean, comparison.variance_to_mean),
        ):
            axes.plot(ages, curve, style, color=colour, linewidth=1.2, label=name)
            axes.errorbar(
                comparison.ages_years, measure.engine, 2 * measure.standard_error, fmt="o", color=colour, ms=3
            )
    for axes in (means, ratios):
        axes.set(xlabel="Age, years", ylim=(0, None))
    key.axis("off")
    add_legend(key, *means.get_legend_handles_labels(), loc="center left")
