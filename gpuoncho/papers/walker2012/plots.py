"""The dose-response and the data, like Walker's Figure 2."""

import numpy as np
from scipy import special

from gpuoncho.arrays import Floats
from gpuoncho.charts.style import ACCENT, LINE, Axes, Figure, add_legend, panels, set_up
from gpuoncho.formats.input_tables.mortality_strata import LOADS_FROM, group_of
from gpuoncho.papers.walker2012.dose_response import Doses, Model
from gpuoncho.papers.walker2012.regression import Z_95, Regression

ADULT_YEARS = 20
HIGHEST_RISK_SHOWN = 1000


def draw_fit(figure: Figure, title: str, regression: Regression, model: Model, point: Floats) -> None:
    set_up(figure, (7.5, 4.8))
    [axes] = panels(figure, [title], 1)
    draw_response(axes, regression, model, point)
    add_legend(axes, loc="upper left")
    figure.supxlabel(
        "Dots are deaths relative to those expected with no mf. "
        "Lines are the fit, averaged over the ages at each load.\n"
        "Bars and bands are 95% intervals; the bars assume Poisson counts.",
        fontsize=8,
    )


def draw_response(axes: Axes, regression: Regression, model: Model, point: Floats, truth: Floats | None = None) -> None:
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    strata, baseline = regression.strata, regression.baseline_deaths(point)
    loads = np.expm1(np.linspace(0, np.log1p(strata.mf_per_snip.max()), 100))
    young, shown = strata.age < ADULT_YEARS, [0.8, 2.0]
    for group, label, colour, marker in ((young, "Under {}", ACCENT, "s"), (~young, "{} and over", LINE, "o")):
        if not group.any():
            continue
        members = np.unique(group_of(strata.mf_per_snip[group], LOADS_FROM), return_inverse=True)[1]
        deaths, expected, load = (
            np.bincount(members, each[group]) for each in (strata.deaths, baseline, baseline * strata.mf_per_snip)
        )
        # (load, stratum): the heavily infected are older, so each load takes its ages from the classes beside it.
        nearness = np.array([np.interp(loads, load / expected, row) for row in np.eye(len(load))])
        mix = nearness[members].T * baseline[group] / expected[members]
        doses = [Doses(np.full(group.sum(), each), strata.age[group], *regression.scales) for each in loads]
        log_risk, slopes = _averaged(doses, mix, point)
        reach = Z_95 * regression.standard_errors(model, point, slopes)
        axes.plot(loads, _risk(log_risk), color=colour)
        axes.fill_between(loads, _risk(log_risk - reach), _risk(log_risk + reach), color=colour, alpha=0.15, lw=0)
        if truth is not None:
            name = "Truth" if colour == LINE else ""
            axes.plot(loads, _risk(_averaged(doses, mix, truth)[0]), "--", color="#222222", linewidth=1, label=name)

        deaths, expected, load = (each[deaths > 0] for each in (deaths, expected, load))
        ends = np.array([special.gammaincinv(deaths, 0.025), special.gammaincinv(deaths + 1, 0.975)])
        risks, bars = deaths / expected, np.abs(ends - deaths) / expected
        label = label.format(ADULT_YEARS)
        axes.errorbar(load / expected, risks, bars, fmt=marker, color=colour, markersize=4, linewidth=1, label=label)
        shown += [*risks]
    axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    top = min(2 * max(shown), HIGHEST_RISK_SHOWN)
    axes.set(xlabel="Mf per snip", ylabel="Relative risk of death", xlim=(-0.1, None))
    axes.set_yscale("log", base=2)
    axes.set_ylim(min(shown) / 1.3, top)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def _averaged(doses: list[Doses], mix: Floats, point: Floats) -> tuple[Floats, Floats]:
    """At each load: the log of the mean risk over a mix of ages, and its derivatives."""
    risks = mix * [_risk(each.log_risk(point)) for each in doses]
    slopes = [row @ each.slopes(point) / row.sum() for row, each in zip(risks, doses, strict=True)]
    return np.log(risks.sum(axis=1)), np.array(slopes)


def _risk(log_risk: Floats) -> Floats:
    return np.exp(log_risk.clip(-20, 20))
