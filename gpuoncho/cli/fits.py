"""The commands that fit the model to surveys."""

import math
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.console import reporting, show_outcome
from gpuoncho.cli.fit_outputs import Plot, SkippedFile, write_skipped
from gpuoncho.errors import InputError

Sites = Annotated[list[str] | None, Option("--site", metavar="NAME", help="Only this site. May be repeated.")]
Districts = Annotated[
    list[str] | None, Option("--district", metavar="NAME", help="Only this district or region. May be repeated.")
]
NorthOf = Annotated[float | None, Option("--north-of", metavar="LATITUDE", help="Only sites from this latitude up.")]
SouthOf = Annotated[float | None, Option("--south-of", metavar="LATITUDE", help="Only sites below this latitude.")]
FitUntil = Annotated[
    str | None, Option("--fit-until", metavar="DATE", help="Fit to no survey after this year or month.")
]
MOST_STEPS = 1000


def _grid(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = math.floor((last - first) / step + 1e-9)
        if not 0 <= steps <= MOST_STEPS:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise InputError(
            f"{option} is {text!r}, but must be FIRST:LAST:STEP or a list, as in 7:12:1 or 8,10,12."
        ) from None
    return [round(first + number * step, 6) for number in range(steps + 1)]


def lifespan(
    data: Annotated[str, Argument(metavar="DATA", help="A table of snips or prevalence, or simulated-villages.")],
    scenario: Annotated[
        str | None, Option("--scenario", metavar="SCENARIO", help="Whose biology to use; by default plaisier1991's.")
    ] = None,
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    means: Annotated[str | None, Option("--means", metavar="7:12:1", help="The grid's mean lifespans.")] = None,
    p95s: Annotated[str | None, Option("--p95s", metavar="9:20:0.5", help="The grid's 95th percentiles.")] = None,
    exponential: Annotated[bool, Option(help="Score the exponential lifespan as a rival.")] = True,
    control_start: Annotated[
        str, Option("--control-start", metavar="DATE", help="When control began, in the table's years.")
    ] = "0",
    fit_until: FitUntil = None,
    sites: Sites = None,
    districts: Districts = None,
    north_of: NorthOf = None,
    south_of: SouthOf = None,
    leave_out: Annotated[
        list[str] | None, Option("--leave-out", metavar="NAME", help="Score this village, but do not combine it.")
    ] = None,
    people: Annotated[int, Option("--people", metavar="N", help="People simulated at each point.")] = 40_000,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Estimate the worm's lifespan from surveys under vector control."""
    with reporting(debug, quiet):
        from gpuoncho.scenario.layers import parse_value

        outputs = {"--json": json, "--plot": plot, "--skipped": skipped}
        options.check_outputs([data, scenario or ""], outputs, None, overwrite)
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
        if json is not None:
            fit.to_json(json, overwrite=overwrite)
        if plot is not None:
            fit.plot(plot, overwrite=overwrite)
        write_skipped(skipped, fit.skipped, overwrite)
        if quiet:
            for note in fit.notes:
                print(f"Warning: {note}", file=sys.stderr)
        else:
            show_outcome(str(fit), outputs.values())


def forecast(
    scenario: Annotated[
        str, Argument(metavar="SCENARIO", help="The sites' history and future: a file or a shipped name.")
    ],
    surveys: Annotated[
        str, Option("--surveys", metavar="FILE", help="An ESPEN export, or a table of site,year,examined,positive.")
    ],
    csv: Annotated[
        str | None, Option("--csv", metavar="FILE", help="The forecast; NAME-forecast.csv unless --json is given.")
    ] = None,
    table: Annotated[
        str | None, Option("--table", metavar="NAME", help="years (the default), sites or surveys.")
    ] = None,
    json: options.Json = None,
    plot: Plot = None,
    skipped: SkippedFile = None,
    fit_until: FitUntil = None,
    sites: Sites = None,
    districts: Districts = None,
    north_of: NorthOf = None,
    south_of: SouthOf = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="List the surveys that would be used, and simulate nothing.")
    ] = False,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
    debug: options.Debug = False,
) -> None:
    """Fit each site to its surveys, and project it."""
    with reporting(debug, quiet):
        from gpuoncho.engine.backends import choose_backend
        from gpuoncho.fitting.forecast import fit, plots, result
        from gpuoncho.formats.sites import Choice
        from gpuoncho.scenario.layers import parse_value

        if csv is None and json is None:
            csv = f"{Path(scenario).stem}-forecast.csv"
        outputs = (
            {"--skipped": skipped} if dry_run else {"--csv": csv, "--json": json, "--plot": plot, "--skipped": skipped}
        )
        options.check_outputs([scenario, surveys], outputs, None if dry_run else table, overwrite)
        result.check_table(table or "years")
        chosen, choice = choose_backend(backend, threads), Choice(sites or (), districts or (), north_of, south_of)
        until = None if fit_until is None else parse_value(fit_until)
        plan = fit.make_plan(scenario, surveys, options.overrides(settings), until, choice)
        if plot is not None:
            plots.check_plot(plot, len(plan.sites))
        if dry_run:
            write_skipped(skipped, plan.skipped, overwrite)
            show_outcome(str(plan), outputs.values())
            return
        found = fit.carry_out(plan, chosen, progress=not quiet)
        if csv is not None:
            found.to_csv(csv, table or "years", overwrite=overwrite)
        if json is not None:
            found.to_json(json, overwrite=overwrite)
        if plot is not None:
            found.plot(plot, overwrite=overwrite)
        write_skipped(skipped, found.skipped, overwrite)
        if not quiet:
            show_outcome(str(found), outputs.values())
