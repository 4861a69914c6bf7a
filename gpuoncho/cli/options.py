"""Options that several commands share, and the checks on them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gpuoncho.errors import InputError
from gpuoncho.formats.text import expanded

ScenarioName = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML file, a shipped scenario's name, or a file that run wrote."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change one key, as in run.replicates=50. May be repeated."),
]
Backend = Annotated[str, Option("--backend", metavar="auto|cpu|cuda", help="auto takes a GPU if there is one.")]
Threads = Annotated[int | None, Option("--threads", metavar="N", help="CPU threads; by default every core.")]
BatchSize = Annotated[
    int | None,
    Option("--batch-size", metavar="N", help="Villages in a batch; by default what suits the machine."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Debug = Annotated[bool, Option("--debug", help="Show the traceback of an error.")]
Csv = Annotated[str | None, Option("--csv", metavar="FILE", help="Write a table as CSV; - is standard output.")]
Table = Annotated[
    str | None,
    Option(
        "--table",
        metavar="NAME",
        help="Which: surveys (the default), age, sex, age-sex, rounds, individuals, elimination, stopping, arms "
        "or cohort. A campaign also has runs, units, regions, country, sensitivity and draws.",
    ),
]
Json = Annotated[str | None, Option("--json", metavar="FILE", help="Write everything found, as JSON.")]
Plot = Annotated[str | None, Option("--plot", metavar="FILE", help="Draw the trends, as .png, .svg or .pdf.")]


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from gpuoncho.scenario.layers import parse_value

    parsed: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set has {setting!r}, but needs KEY=VALUE, as in --set run.replicates=50.")
        parsed.pop(key, None)  # so that a repeated key counts where it was last given
        parsed[key] = parse_value(value)
    return parsed


def check_outputs(sources: Sequence[str], outputs: dict[str, str | None], table: str | None, overwrite: bool) -> None:
    """Everything that could stop a file from being written, before any is."""
    from gpuoncho.results import files, plots

    if table is not None and outputs.get("--csv") is None:
        raise InputError(f"--table is {table}, but there is no --csv FILE to write it to. Add one.")
    taken = {Path(source).resolve(): "the input" for source in sources if Path(source).is_file()}
    for option, name in outputs.items():
        if name is None:
            continue
        if option == "--plot":
            plots.format_of(name)
        if option == "-o" and Path(name).suffix.lower() in (".csv", ".xlsx", ".toml", ".png", ".svg", ".pdf"):
            raise InputError(
                f"{name}: -o writes HDF5, so end its name in .h5. For a table use --csv; for a plot, --plot."
            )
        path = Path("-") if name in files.STANDARD_OUTPUT else expanded(name).resolve()
        if path in taken:
            raise InputError(f"{name}: is both {taken[path]} and {option}. Give each a name of its own.")
        files.check_writable(name, overwrite)
        taken[path] = option
