"""gpuoncho fit nodules."""

from typing import Annotated

from typer import Argument

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting
from gpuoncho.cli.fit_outputs import Plot, SkippedFile, fit_and_write


def nodules(
    data: Annotated[
        str, Argument(metavar="DATA", help="A table of each host's female_worms and nodules, or simulated-nodules.")
    ],
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate the chance that a female worm founds a nodule."""
    with reporting(debug, quiet):
        fit_and_write(lambda: gpuoncho.fit_nodules(data), data, json, plot, skipped, overwrite, quiet)
