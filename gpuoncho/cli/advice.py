"""The commands that answer a programme's questions."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gpuoncho
from gpuoncho.cli import options
from gpuoncho.cli.output_files import OutputFiles
from gpuoncho.errors import InputError


def duration(
    scenario: options.ScenarioName,
    probability: Annotated[
        float,
        Option(
            "--probability",
            metavar="P",
            help="The required probability of elimination, as a fraction. The default is 0.99.",
            show_default=False,
        ),
    ] = 0.99,
    most_years: Annotated[
        int,
        Option(
            "--most-years",
            metavar="N",
            help="The longest programme to try, in years. The default is 60.",
            show_default=False,
        ),
    ] = 60,
    json: options.Json = None,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Find how long treatment must last to eliminate infection.

    Lengthens or shortens the treatment programme that starts last (or the last vector control, if there is no
    treatment) to find the shortest that reaches the required probability of elimination. It ignores any stopping
    rule. It prints the answer for each arm with a 95% confidence interval, and writes no file by default.

    \b
    Example:
      gpuoncho duration ivermectin-annual --probability 0.9
    """
    loaded = gpuoncho.load(scenario, options.overrides(settings))
    outputs = OutputFiles([scenario], overwrite, json=json)
    found = gpuoncho.duration(
        loaded, probability, most_years=most_years, backend=backend, threads=threads, progress=not quiet
    )
    outputs.write(found, None if quiet and json else found)


def forecast(
    scenario: Annotated[
        str,
        Argument(
            metavar="SCENARIO",
            help="The scenario that gives the biology and the strategies to compare: a TOML file or the name of a "
            "built-in scenario. It needs no biting rate, since each site's is fitted.",
        ),
    ],
    surveys: Annotated[
        str | None,
        Option(
            "--surveys",
            metavar="FILE",
            help="Read the surveys from this file: an ESPEN export, or a table with the columns site, year, examined "
            "and positive.",
        ),
    ] = None,
    history: Annotated[
        list[str] | None,
        Option(
            "--history",
            metavar="FILE",
            help="Read each place's past treatment rounds and vector control from this file, or from every table in "
            "this folder. Advice on stopping needs a history. May be repeated.",
        ),
    ] = None,
    units: Annotated[
        str | None,
        Option(
            "--units",
            metavar="FILE",
            help="Read the districts' mapped baseline prevalences, populations and coordinates from this table.",
        ),
    ] = None,
    workbook: Annotated[
        str | None,
        Option(
            "--workbook",
            metavar="FILE",
            help="Read the surveys, history and units from the sheets of one Excel workbook. made-up-programme is a "
            "built-in fictional example.",
        ),
    ] = None,
    probability: Annotated[
        float,
        Option(
            "--probability",
            metavar="P",
            help="The probability of elimination that a place must reach before it can stop, as a fraction. The "
            "default is 0.9.",
            show_default=False,
        ),
    ] = 0.9,
    output: Annotated[
        str | None,
        options.output("FILE.h5", "Store the forecast in this HDF5 file, which `report` and `export` can read later."),
    ] = None,
    report: Annotated[
        str | None,
        Option(
            "--report", metavar="FILE.html", help="Write the forecast and its advice to this self-contained HTML page."
        ),
    ] = None,
    map: options.Map = None,
    csv: Annotated[
        str | None,
        Option(
            "--csv",
            metavar="FILE",
            help="Write a table to this CSV file, or to standard output if FILE is -. The endings .tsv and .gz give "
            "tabs and compression. The default is NAME-forecast.csv, unless -o, --report or --json is given.",
        ),
    ] = None,
    table: Annotated[
        str | None,
        Option(
            "--table",
            metavar="NAME",
            help="The table that --csv and --plot write: years (the default), sites or surveys. With a history there "
            "are also advice, district-advice, models, districts and no-advice.",
        ),
    ] = None,
    json: options.Json = None,
    plot: options.FitPlot = None,
    skipped: options.SkippedFile = None,
    fit_until: options.FitUntil = None,
    sites: options.Sites = None,
    districts: options.Districts = None,
    north_of: options.NorthOf = None,
    south_of: options.SouthOf = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="List the surveys that would be used, and simulate nothing.")
    ] = False,
    settings: options.Settings = None,
    backend: options.Backend = "auto",
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Fit sites to their surveys and advise when to stop MDA.

    Fits the model to each site's surveys and projects its prevalence. Given each place's treatment history, it also
    estimates when each district can stop mass drug administration (MDA), and at what cost. It prints a summary, and
    writes a table to NAME-forecast.csv (NAME is the scenario's) unless -o, --report, --csv or --json is given.

    \b
    Example:
      gpuoncho forecast made-up-programme --workbook made-up-programme --report advice.html
    """
    from gpuoncho.advice.forecasting import run_forecast
    from gpuoncho.engine.backend_choice import MAX_TILE_SIZE, choose_backend
    from gpuoncho.formats.input_tables.outlines import read_map
    from gpuoncho.formats.input_tables.sites import SiteFilter
    from gpuoncho.inference.forecast import inputs, plots, result
    from gpuoncho.scenario.overrides import parse_value
    from gpuoncho.simulation.fallback import with_fallback

    if (csv, json, output, report) == (None, None, None, None):
        csv = f"{Path(scenario).stem}-forecast.csv"
    if map is not None and report is None:
        raise InputError(f"--map is {map}, but there is no --report FILE to draw it in. Add one.")
    files = [each for each in (scenario, surveys, units, workbook, map, *(history or ())) if each]
    wanted = {} if dry_run else {"results": output, "csv": csv, "json": json, "plot": plot, "report": report}
    outputs = OutputFiles(files, overwrite, None if dry_run else table, **wanted, skipped=skipped)
    result.check_table(table or "years", has_history=True)
    if map is not None:
        read_map(map)  # so that a bad one is found before the work
    if workbook is not None:
        has_surveys, has_units = inputs.sheets_in(workbook)
        surveys, units = surveys or (workbook if has_surveys else None), units or (workbook if has_units else None)
        history = [workbook, *(history or ())]
    chosen = choose_backend(backend, threads, MAX_TILE_SIZE)
    choice = SiteFilter(tuple(sites or ()), tuple(districts or ()), north_of, south_of)
    until = None if fit_until is None else parse_value(fit_until)
    read = inputs.read_inputs(
        scenario, surveys, history, units, options.overrides(settings), until, choice, probability
    )
    result.check_table(table or "years", read.records.has_history)
    if plot is not None and table in (None, "years"):
        plots.check_plot(plot, sum(len(each.sites) for each in read.records.districts))
    if dry_run:
        outputs.write(read, read)
        return
    found = with_fallback(chosen, lambda backend: run_forecast(read, backend, progress=not quiet))
    outputs.write(found, None if quiet else found, map=map)
