"""gpuoncho fit mortality."""

from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting
from gpuoncho.cli.fit_outputs import Plot, SkippedFile, fit_and_write


def mortality(
    data: Annotated[str, Argument(metavar="DATA", help="A table of person-years and deaths, or simulated-cohort.")],
    form: Annotated[
        str, Option("--form", metavar="NAME", help="linear, hyperbolic, sigmoid, or best for the lowest AIC.")
    ] = "best",
    age_term: Annotated[bool, Option(help="Let the effect of a load depend on age.")] = True,
    snip_k: Annotated[
        float | None,
        Option("--snip-k", metavar="K", help="Correct for snip error with this k: 15 in the paper, inf for Poisson."),
    ] = None,
    snips: Annotated[int, Option("--snips", metavar="N", help="Snips behind each person's load, for --snip-k.")] = 2,
    load_sd: Annotated[float, Option("--load-sd", metavar="MF", help="What loads are divided by.")] = 40,
    age_sd_years: Annotated[float, Option("--age-sd-years", metavar="YEARS", help="What ages are divided by.")] = 24,
    factors: Annotated[
        list[str] | None,
        Option("--factor", metavar="COLUMN", help="Give each value of this column a baseline rate. May be repeated."),
    ] = None,
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate how the risk of death rises with mf load."""

    def fitting() -> "gpuoncho.Fit":
        return gpuoncho.fit_mortality(
            data,
            form,
            age_term=age_term,
            snip_k=snip_k,
            snips=snips,
            load_sd=load_sd,
            age_sd_years=age_sd_years,
            factors=factors or (),
        )

    with reporting(debug, quiet):
        fit_and_write(fitting, data, json, plot, skipped, overwrite, quiet)
