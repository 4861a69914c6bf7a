"""The commands that answer a programme's questions."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting, show_outcome


def duration(
    scenario: options.ScenarioName,
    probability: Annotated[float, Option("--probability", help="Of elimination, as a fraction.")] = 0.99,
    most_years: Annotated[int, Option("--most-years", metavar="N", help="The longest programme to try.")] = 60,
    json: options.Json = None,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Find how long the last programme must go on."""
    with reporting(debug, quiet):
        loaded = gpuoncho.load(scenario, options.overrides(settings))
        options.check_outputs([scenario], {"--json": json}, None, overwrite)
        found = gpuoncho.duration(
            loaded, probability, most_years=most_years, backend=backend, threads=threads, progress=not quiet
        )
        if json is not None:
            found.to_json(json, overwrite=overwrite)
        if not (quiet and json):
            show_outcome(str(found), [json])


def report(
    results: Annotated[
        list[str], Argument(metavar="RESULTS...", help="A campaign's folder, a results file, or several to compare.")
    ],
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE.html", help="By default the first file's name, with .html.")
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Write one self-contained page to send on."""
    with reporting(debug, quiet):
        output = f"{Path(results[0]).resolve().stem}.html" if output is None else output
        options.check_outputs(results, {"--output": output}, None, overwrite)
        gpuoncho.report(results, output, overwrite=overwrite)
        if not quiet:
            show_outcome(None, [output])
