"""The gpuoncho program, and the list of its commands."""

import gc
import sys
from typing import Annotated

from typer import Context, Exit, Option, Typer

import gpuoncho
from gpuoncho.cli import advice, bench_and_doctor, campaigns, options, papers, runs, scenarios
from gpuoncho.cli.console import as_command

FITS = (papers.lifespan, papers.exposure, papers.establishment, papers.nodules, papers.mortality)
app = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpuoncho {gpuoncho.__version__}")
        raise Exit


@app.callback()
def gpuoncho_command(
    context: Context,
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version and exit.")] = False,
    debug: options.Debug = False,
) -> None:
    """Simulate onchocerciasis (river blindness), person by person and worm by worm.

    Each command has its own --help. Summaries go to standard output, and messages and progress to standard error.
    Give - as an output file's name to write it to standard output. The exit status is 0 for success, 1 if a run or a
    check failed, and 2 for bad input; Ctrl-C, SIGTERM and SIGHUP give 130, 143 and 129.

    \b
    Example:
      gpuoncho run folonzo
    """
    # So that --debug works before a command's name as well as after it.
    inherited = {"debug": debug}
    context.default_map = {context.invoked_subcommand or "": inherited | {fit.__name__: inherited for fit in FITS}}


for body in (
    *(runs.run, advice.forecast, runs.report, scenarios.scenarios, scenarios.init, scenarios.check, runs.export),
    *(advice.duration, campaigns.campaign, bench_and_doctor.doctor, bench_and_doctor.bench, papers.reproduce),
    *(scenarios.schema, campaigns.import_endgame),
):
    app.command()(as_command(body, **({"if_stopped": campaigns.IF_STOPPED} if body is campaigns.campaign else {})))
fit_commands = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Estimate a biological parameter from your own data.\n\nEach subcommand repeats the analysis of one "
    "published paper, and has built-in simulated data to try it on. It prints its estimates, and writes no file by "
    "default.\n\n\b\nExample:\n  gpuoncho fit nodules simulated-nodules",
)
for fit in FITS:
    fit_commands.command()(as_command(fit))
app.add_typer(fit_commands, name="fit")


def main() -> None:
    # A scenario's name may hold characters that the terminal's code page lacks.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    # Importing numba makes a great many objects that never die. Searching them for garbage, at the
    # usual rate and again on exit, would be a fifth of a short run.
    gc.set_threshold(200_000, 50, 100)
    try:
        app(prog_name="gpuoncho")
    finally:
        gc.freeze()
