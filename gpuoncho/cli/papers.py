"""A command for each paper's fit, and `reproduce`."""

import math
from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import say
from gpuoncho.cli.output_files import OutputFiles
from gpuoncho.errors import InputError, check_choice

MAX_STEPS = 1000


def _grid(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = math.floor((last - first) / step + 1e-9)
        if not 0 <= steps <= MAX_STEPS:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{option} is {text!r}, but must be FIRST:LAST:STEP or a list, as in 7:12:1 or 8,10,12."
        ) from None
    return [round(first + number * step, 6) for number in range(steps + 1)]


def lifespan(
    data: Annotated[
        str,
        Argument(
            metavar="DATA",
            help="A table of skin-snip counts or prevalence surveys, or simulated-villages for the built-in simulated "
            "data.",
        ),
    ],
    scenario: Annotated[
        str | None,
        Option(
            "--scenario",
            metavar="SCENARIO",
            help="The scenario whose biology and vector control to assume. The default is the plaisier1991 preset, "
            "with complete control.",
        ),
    ] = None,
    csv: options.Csv = None,
    table: Annotated[
        str | None,
        Option(
            "--table",
            metavar="NAME",
            help="The table that --csv and --plot write: grid (the default), trends or histograms.",
        ),
    ] = None,
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    means: Annotated[
        str | None,
        Option(
            "--means",
            metavar="GRID",
            help="The mean lifespans to try, in years, as FIRST:LAST:STEP or a list such as 8,10,12. The default is "
            "7:12:1.",
        ),
    ] = None,
    p95s: Annotated[
        str | None,
        Option(
            "--p95s",
            metavar="GRID",
            help="The 95th percentiles of lifespan to try, in years, as FIRST:LAST:STEP or a list. The default is "
            "9:20:0.5.",
        ),
    ] = None,
    exponential: Annotated[
        bool,
        Option(
            help="Also score an exponentially distributed lifespan, for comparison. On by default.", show_default=False
        ),
    ] = True,
    control_start: Annotated[
        str,
        Option(
            "--control-start",
            metavar="DATE",
            help="The date on which vector control began, on the same scale as the table's years. The default, 0, is "
            "for years counted from the start of control.",
            show_default=False,
        ),
    ] = "0",
    fit_until: options.FitUntil = None,
    sites: options.Sites = None,
    districts: options.Districts = None,
    north_of: options.NorthOf = None,
    south_of: options.SouthOf = None,
    leave_out: Annotated[
        list[str] | None,
        Option(
            "--leave-out",
            metavar="NAME",
            help="Score this village, but leave it out of the combined estimate. May be repeated.",
        ),
    ] = None,
    people: Annotated[
        int,
        Option(
            "--people",
            metavar="N",
            help="The number of people to simulate at each point of the grid. The default is 40,000.",
            show_default=False,
        ),
    ] = 40_000,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Estimate the adult worm's lifespan (Plaisier 1991).

    Scores a grid of lifespans against the decline of infection in villages under vector control. It prints the
    estimates, and writes no file by default.

    \b
    Example:
      gpuoncho fit lifespan simulated-villages --json fit.json --plot fit.png
    """
    from gpuoncho.papers.plaisier1991.result import TABLES
    from gpuoncho.scenario.overrides import parse_value

    check_choice("table", table or "grid", TABLES)
    outputs = OutputFiles([data, scenario or ""], overwrite, table, csv=csv, json=json, plot=plot, skipped=skipped)
    fit = gpuoncho.fit_lifespan(
        data,
        scenario,
        options.overrides(settings),
        means=_grid("--means", means),
        p95s=_grid("--p95s", p95s),
        exponential=exponential,
        control_start=parse_value(control_start),
        fit_until=None if fit_until is None else parse_value(fit_until),
        sites=sites or (),
        districts=districts or (),
        north_of=north_of,
        south_of=south_of,
        leave_out=leave_out or (),
        people=people,
        backend=backend,
        threads=threads,
        progress=not quiet,
    )
    _finish(fit, outputs, quiet)


def exposure(
    data: Annotated[
        str,
        Argument(
            metavar="DATA",
            help="A table with a row per person and the columns age, sex and mf_per_mg, or simulated-exposure for the "
            "built-in simulated data.",
        ),
    ],
    country: Annotated[
        str,
        Option(
            "--country",
            metavar="NAME",
            help="The country whose fly biology and exposure of small children to assume: cameroon (the default), "
            "guatemala or venezuela.",
            show_default=False,
        ),
    ] = "cameroon",
    aggregation: Annotated[
        str | None,
        Option(
            "--aggregation",
            metavar="FORM",
            help="How the aggregation k of mf loads varies with age: logistic or lognormal. The default is logistic "
            "for cameroon, and lognormal for the others.",
        ),
    ] = None,
    zero_inflation: Annotated[
        float,
        Option(
            "--zero-inflation",
            metavar="PSI",
            help="The power to which the probability of a zero count is raised. Lower values give more zeros, and 1 "
            "gives the plain negative binomial. The default is 0.7.",
            show_default=False,
        ),
    ] = 0.7,
    snip_mg: Annotated[
        float,
        Option(
            "--snip-mg",
            metavar="MG",
            help="The weight of a skin snip in mg, used to convert a column mf_per_snip. The default is 2.84.",
            show_default=False,
        ),
    ] = 2.84,
    bootstrap: Annotated[
        int,
        Option(
            "--bootstrap",
            metavar="N",
            help="The number of bootstrap resamples for the confidence intervals. The default is 500.",
            show_default=False,
        ),
    ] = 500,
    seed: Annotated[
        int,
        Option("--seed", metavar="N", help="The random seed for the bootstrap. The default is 1.", show_default=False),
    ] = 1,
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Estimate exposure to flies by age and sex (Filipe 2005).

    Fits a deterministic model to people's loads of microfilariae (mf) in a survey made before any control. It
    prints the estimates, and writes no file by default.

    \b
    Example:
      gpuoncho fit exposure simulated-exposure --bootstrap 50 --plot fit.png
    """
    outputs = OutputFiles([data], overwrite, json=json, plot=plot, skipped=skipped)
    settings = {"zero_inflation": zero_inflation, "snip_mg": snip_mg}
    fit = gpuoncho.fit_exposure(data, country, aggregation=aggregation, bootstrap=bootstrap, seed=seed, **settings)
    _finish(fit, outputs, quiet)


def establishment(
    data: Annotated[
        str,
        Argument(
            metavar="DATA",
            help="A table with a row per person and the columns village, strain, age and female_worms, or "
            "simulated-nodulectomies for the built-in simulated data.",
        ),
    ],
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    correction: Annotated[
        bool,
        Option(
            help="Correct for nodules missed by palpation and for who was chosen for surgery. On by default; turn it "
            "off if everyone's worms were counted.",
            show_default=False,
        ),
    ] = True,
    tests: Annotated[
        bool,
        Option(
            help="Run likelihood-ratio tests of whether strains and villages can share parameters. On by default.",
            show_default=False,
        ),
    ] = True,
    histories: Annotated[
        int,
        Option(
            "--histories",
            metavar="N",
            help="The number of life histories to simulate for each village, at least 1,000. The default is 300,000.",
            show_default=False,
        ),
    ] = 300_000,
    seed: Annotated[
        int,
        Option(
            "--seed",
            metavar="N",
            help="The random seed for the simulated life histories. The default is 1.",
            show_default=False,
        ),
    ] = 1,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Estimate the establishment of new worms (Duerr 2002).

    Fits the rate at which new worms establish, as a function of the worms already present, to the worm counts from
    nodulectomies. It prints the estimates, and writes no file by default.

    \b
    Example:
      gpuoncho fit establishment simulated-nodulectomies --plot fit.png
    """
    outputs = OutputFiles([data], overwrite, json=json, plot=plot, skipped=skipped)
    fit = gpuoncho.fit_establishment(
        data,
        correction=correction,
        tests=tests,
        histories=histories,
        seed=seed,
        backend=backend,
        threads=threads,
        progress=not quiet,
    )
    _finish(fit, outputs, quiet)


def nodules(
    data: Annotated[
        str,
        Argument(
            metavar="DATA",
            help="A table with a row per host and the columns female_worms and nodules, or simulated-nodules for the "
            "built-in simulated data.",
        ),
    ],
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Estimate how often a female starts a nodule (Duerr 2002).

    Fits the probability that a female worm forms a new nodule rather than joining one, and its variation between
    hosts. It prints the estimates, and writes no file by default.

    \b
    Example:
      gpuoncho fit nodules simulated-nodules --plot fit.png
    """
    outputs = OutputFiles([data], overwrite, json=json, plot=plot, skipped=skipped)
    _finish(gpuoncho.fit_nodules(data), outputs, quiet)


def mortality(
    data: Annotated[
        str,
        Argument(
            metavar="DATA",
            help="A table with a row per stratum and the columns age, mf_per_snip, person_years and deaths, or "
            "simulated-cohort for the built-in simulated data.",
        ),
    ],
    form: Annotated[
        str,
        Option(
            "--form",
            metavar="NAME",
            help="The form of the relation between load and risk: linear, hyperbolic or sigmoid. The default, best, "
            "takes the one with the lowest AIC.",
            show_default=False,
        ),
    ] = "best",
    age_term: Annotated[
        bool, Option(help="Let the effect of mf load depend on age. On by default.", show_default=False)
    ] = True,
    snip_k: Annotated[
        float | None,
        Option(
            "--snip-k",
            metavar="K",
            help="Correct for measurement error in skin snips, with this negative binomial k: 15 in the paper, or inf "
            "for Poisson error. The default is no correction.",
        ),
    ] = None,
    snips: Annotated[
        int,
        Option(
            "--snips",
            metavar="N",
            help="The number of skin snips taken from each person, used with --snip-k. The default is 2.",
            show_default=False,
        ),
    ] = 2,
    load_sd: Annotated[
        float,
        Option(
            "--load-sd",
            metavar="MF",
            help="Divide loads by this many mf per snip before fitting. It rescales the coefficients but not the "
            "fitted curve. The default is 40.",
            show_default=False,
        ),
    ] = 40,
    age_sd_years: Annotated[
        float,
        Option(
            "--age-sd-years",
            metavar="YEARS",
            help="Divide ages by this many years before fitting. It rescales the coefficients but not the fitted "
            "curve. The default is 24.",
            show_default=False,
        ),
    ] = 24,
    factors: Annotated[
        list[str] | None,
        Option(
            "--factor",
            metavar="COLUMN",
            help="Fit a separate baseline death rate for each value of this column. May be repeated.",
        ),
    ] = None,
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Estimate how mortality rises with mf load (Walker 2012).

    Fits a cohort's death rates to its loads of microfilariae (mf). It prints the estimates and a [mortality] table
    to copy into a scenario, and writes no file by default.

    \b
    Example:
      gpuoncho fit mortality simulated-cohort --plot fit.png
    """
    outputs = OutputFiles([data], overwrite, json=json, plot=plot, skipped=skipped)
    fit = gpuoncho.fit_mortality(
        data,
        form,
        age_term=age_term,
        snip_k=snip_k,
        snips=snips,
        load_sd=load_sd,
        age_sd_years=age_sd_years,
        factors=factors or (),
    )
    _finish(fit, outputs, quiet)


def reproduce(
    paper: Annotated[
        str | None,
        Argument(
            metavar="[PAPER]",
            help="The paper to reproduce: plaisier, filipe, duerr, walker or epioncho. The default is all of them.",
        ),
    ] = None,
    csv: options.Csv = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Plot the main figures to this .png, .svg or .pdf file.")
    ] = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Compare gpuoncho's results with published ones.

    Recomputes the results of the papers that the model is based on, and prints each beside the published value. It
    writes no file by default.

    \b
    Example:
      gpuoncho reproduce filipe --plot filipe.png
    """
    outputs = OutputFiles([], overwrite, csv=csv, plot=plot)
    found = gpuoncho.reproduce(paper, backend=backend, threads=threads, progress=not quiet)
    outputs.write(found, None if quiet and (csv or plot) else found)


def _finish(fit: "gpuoncho.Fit | gpuoncho.LifespanFit", outputs: OutputFiles, quiet: bool) -> None:
    outputs.write(fit, None if quiet else fit)
    if quiet:
        for caution in fit.cautions() if isinstance(fit, gpuoncho.Fit) else fit.notes:
            say(f"Warning: {caution}")
