"""The options and the ending that the fit commands share."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gpuoncho.cli import options
from gpuoncho.cli.console import say, show_outcome

if TYPE_CHECKING:
    from gpuoncho.fitting.estimates import Fit
    from gpuoncho.formats.skipped import Skipped

Plot = Annotated[str | None, Option("--plot", metavar="FILE", help="Draw the fit, as .png, .svg or .pdf.")]
SkippedFile = Annotated[str | None, Option("--skipped", metavar="FILE", help="List the rows not used, as CSV.")]


def write_skipped(name: str | None, skipped: "Sequence[Skipped]", overwrite: bool) -> None:
    from gpuoncho.formats.skipped import Skipped
    from gpuoncho.results.text_files import write_csv

    if name is not None:
        write_csv(name, Skipped._fields, skipped, overwrite)


def fit_and_write(
    fitting: Callable[[], "Fit"],
    data: str,
    json: str | None,
    plot: str | None,
    skipped: str | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    outputs = {"--json": json, "--plot": plot, "--skipped": skipped}
    options.check_outputs([data], outputs, None, overwrite)
    fit = fitting()
    if json is not None:
        fit.to_json(json, overwrite=overwrite)
    if plot is not None:
        fit.plot(plot, overwrite=overwrite)
    write_skipped(skipped, fit.skipped, overwrite)
    if quiet:
        for caution in fit.cautions():
            say(f"Warning: {caution}")
    else:
        show_outcome(str(fit), outputs.values())
