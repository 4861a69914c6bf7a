"""gpuoncho reproduce."""

from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting, show_outcome


def reproduce(
    paper: Annotated[
        str | None, Argument(metavar="[PAPER]", help="plaisier, filipe, duerr, walker or epioncho; by default all.")
    ] = None,
    csv: options.Csv = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw the main figures, as .png, .svg or .pdf.")
    ] = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Show the papers' figures beside ours."""
    with reporting(debug, quiet):
        options.check_outputs([], {"--csv": csv, "--plot": plot}, None, overwrite)
        found = gpuoncho.reproduce(paper, backend=backend, threads=threads, progress=not quiet)
        if csv is not None:
            found.to_csv(csv, overwrite=overwrite)
        if plot is not None:
            found.plot(plot, overwrite=overwrite)
        if not quiet or (csv is None and plot is None):
            show_outcome(str(found), (csv, plot))
