"""gpuoncho fit exposure."""

from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting
from gpuoncho.cli.fit_outputs import Plot, SkippedFile, fit_and_write


def exposure(
    data: Annotated[str, Argument(metavar="DATA", help="A table of age, sex and mf_per_mg, or simulated-exposure.")],
    country: Annotated[
        str, Option("--country", metavar="NAME", help="Whose flies: cameroon, guatemala or venezuela.")
    ] = "cameroon",
    aggregation: Annotated[
        str | None, Option("--aggregation", metavar="FORM", help="k by age: logistic or lognormal; else the country's.")
    ] = None,
    zero_inflation: Annotated[
        float, Option("--zero-inflation", metavar="PSI", help="Lower means more zeros; 1 is no inflation.")
    ] = 0.7,
    snip_mg: Annotated[float, Option("--snip-mg", metavar="MG", help="A snip's weight, for mf_per_snip.")] = 2.84,
    bootstrap: Annotated[int, Option("--bootstrap", metavar="N", help="Resamples for the intervals.")] = 500,
    seed: Annotated[int, Option("--seed", metavar="N", help="For the resampling.")] = 1,
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate exposure to flies by age and sex from mf loads before control."""

    def fitting() -> "gpuoncho.Fit":
        return gpuoncho.fit_exposure(
            data,
            country,
            aggregation=aggregation,
            zero_inflation=zero_inflation,
            snip_mg=snip_mg,
            bootstrap=bootstrap,
            seed=seed,
        )

    with reporting(debug, quiet):
        fit_and_write(fitting, data, json, plot, skipped, overwrite, quiet)
