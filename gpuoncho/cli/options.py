"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gpuoncho.errors import InputError

if TYPE_CHECKING:
    from gpuoncho.engine.backend import BackendName
else:
    BackendName = str  # the engine checks it, and takes too long to import for --help

ScenarioName = Annotated[
    str,
    Argument(
        metavar="SCENARIO",
        help="The scenario: a TOML file, the name of a built-in scenario (`gpuoncho scenarios` lists them), or a "
        "results file or checkpoint that `run` wrote.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override one scenario key, as in --set run.replicates=50. The value is read as TOML, or else as plain "
        "text. May be repeated.",
    ),
]
Backend = Annotated[
    BackendName,
    Option(
        "--backend",
        metavar="auto|cpu|cuda",
        help="Where to simulate. The choice never changes a result. The default, auto, uses any GPUs for the work that "
        "they would finish sooner than the CPU, and goes back to the CPU if one fails.",
        show_default=False,
    ),
]
Threads = Annotated[
    int | None,
    Option(
        "--threads",
        metavar="N",
        help="The number of CPU threads, or the maximum number of GPUs. The default is every available core, or every "
        "GPU of one kind. It never changes a result.",
    ),
]
BatchSize = Annotated[
    int | None,
    Option(
        "--batch-size",
        metavar="N",
        help="The maximum number of replicates to simulate at once. The default suits the machine. It never changes a "
        "result.",
    ),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that already exist.")]
Debug = Annotated[bool, Option("--debug", help="Show the Python traceback of an error.")]
Csv = Annotated[
    str | None,
    Option(
        "--csv",
        metavar="FILE",
        help="Write a table to this CSV file, or to standard output if FILE is -. A name ending in .tsv gives "
        "tab-separated values, and one ending in .gz is compressed.",
    ),
]
Parquet = Annotated[
    str | None,
    Option(
        "--parquet",
        metavar="FILE",
        help='Write a table to this Parquet file. Needs the parquet extra: pip install ".[parquet]".',
    ),
]
Table = Annotated[
    str | None,
    Option(
        "--table",
        metavar="NAME",
        help="The table that --csv, --parquet and --plot write: surveys (the default), age, sex, age-sex, rounds, "
        "individuals, elimination, stopping, arms or cohort.",
    ),
]
Json = Annotated[str | None, Option("--json", metavar="FILE", help="Write the full results to this JSON file.")]
Plot = Annotated[
    str | None,
    Option(
        "--plot",
        metavar="FILE",
        help="Plot the trends over time, or the table that --table names, to this .png, .svg or .pdf file.",
    ),
]
Sites = Annotated[
    list[str] | None,
    Option(
        "--site", metavar="NAME", help="Use only the site with this name. May be repeated. The default is every site."
    ),
]
Districts = Annotated[
    list[str] | None,
    Option(
        "--district",
        metavar="NAME",
        help="Use only the sites in this district, or in any other area that the table names, such as a region. May "
        "be repeated.",
    ),
]
NorthOf = Annotated[
    float | None,
    Option(
        "--north-of",
        metavar="LATITUDE",
        help="Use only the sites at or north of this latitude, in degrees (negative south of the equator).",
    ),
]
SouthOf = Annotated[
    float | None,
    Option(
        "--south-of",
        metavar="LATITUDE",
        help="Use only the sites south of this latitude, in degrees (negative south of the equator).",
    ),
]
FitUntil = Annotated[
    str | None,
    Option(
        "--fit-until",
        metavar="DATE",
        help="Fit only to surveys up to this year or month, as in 1985 or 1985-06. A year is included whole. The "
        "default is every survey.",
    ),
]
FitPlot = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Plot the data and the fit to this .png, .svg or .pdf file.")
]
Map = Annotated[
    str | None,
    Option(
        "--map",
        metavar="FILE",
        help="Draw the map on a page of advice from this file: district outlines as GeoJSON in WGS 84, or a table of "
        "coordinates.",
    ),
]
SkippedFile = Annotated[
    str | None,
    Option(
        "--skipped",
        metavar="FILE",
        help="Write the input rows that were not used to this CSV file, with the reason for each.",
    ),
]


def output(metavar: str, help: str) -> Any:
    """The option -o, whose help says what the command writes, and where by default."""
    return Option("--output", "-o", metavar=metavar, help=help, show_default=False)


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from gpuoncho.scenario.overrides import parse_value

    parsed: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set has {setting!r}, but needs KEY=VALUE, as in --set run.replicates=50.")
        parsed.pop(key, None)  # so that a repeated key counts where it was last given
        parsed[key] = parse_value(value)
    return parsed
