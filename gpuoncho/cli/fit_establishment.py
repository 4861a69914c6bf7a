"""gpuoncho fit establishment."""

from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting
from gpuoncho.cli.fit_outputs import Plot, SkippedFile, fit_and_write


def establishment(
    data: Annotated[
        str, Argument(metavar="DATA", help="A table of village,strain,age,female_worms, or simulated-nodulectomies.")
    ],
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    correction: Annotated[
        bool, Option(help="Allow for palpation and for who was operated on. Not if everyone was examined.")
    ] = True,
    tests: Annotated[bool, Option(help="Test whether strains and villages can share parameters.")] = True,
    histories: Annotated[
        int, Option("--histories", metavar="N", help="Life histories simulated for each village.")
    ] = 300_000,
    seed: Annotated[int, Option("--seed", metavar="N", help="Of the life histories.")] = 1,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate how the worm burden changes establishment, from nodulectomies."""
    with reporting(debug, quiet):
        fit_and_write(
            lambda: gpuoncho.fit_establishment(
                data,
                correction=correction,
                tests=tests,
                histories=histories,
                seed=seed,
                backend=backend,
                threads=threads,
                progress=not quiet,
            ),
            data,
            json,
            plot,
            skipped,
            overwrite,
            quiet,
        )
