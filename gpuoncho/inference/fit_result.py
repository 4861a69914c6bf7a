"""What the fits of exposure, nodules, establishment and mortality return."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from gpuoncho.charts.figures import save_or_show
from gpuoncho.charts.style import Figure
from gpuoncho.formats.csv_and_json import write_json
from gpuoncho.formats.notebook import Shown
from gpuoncho.formats.safe_writing import FileName
from gpuoncho.formats.table_reading.skipped import Skipped
from gpuoncho.formats.text_table import text_table
from gpuoncho.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """A best estimate and its 95% confidence interval. A limit is None where the data do not set one."""

    best: float
    lower: float | None
    upper: float | None

    @property
    def identified(self) -> bool:
        return self.lower is not None and self.upper is not None


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test. A small `p_value` rejects the simpler model, which `hypothesis` names."""

    hypothesis: str
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """A maximum-likelihood fit, from `fit_exposure`, `fit_establishment`, `fit_nodules` or `fit_mortality`.

    Printing it gives a summary, the estimates, the tests and any cautions. Each of those functions names its own
    estimates, tests and details.

    Attributes:
        kind: `exposure`, `establishment`, `nodules` or `mortality`.
        summary: Text that says what was fitted to which data, and how the intervals were calculated.
        estimates: The estimates by name. Each has `best`, the `lower` and `upper` limits of a 95% confidence interval,
            and `identified`. A limit is `None` where the data do not set one, and `identified` is then false.
        log_likelihood: The log-likelihood at the best estimates.
        converged: Whether the search for the maximum converged.
        tests: Likelihood-ratio tests, each with `hypothesis`, `statistic`, `degrees_of_freedom` and `p_value`. A small
            P value rejects the simpler model that `hypothesis` names.
        notes: Reasons for caution that are particular to this kind of fit. `cautions` gives the full list.
        details: The further entries of the JSON, which depend on the kind of fit.
        skipped: The input rows that were not used, each with `row`, `site`, `reason` and `detail`.
    """

    kind: str
    summary: str
    estimates: Mapping[str, Estimate]
    log_likelihood: float
    converged: bool
    tests: Sequence[RatioTest]
    notes: Sequence[str]
    details: Mapping[str, Any]
    skipped: Sequence[Skipped]
    _draw: Callable[[Figure], None]

    def _facts(self) -> dict[str, object]:
        return {"name": self.kind, "estimates": len(self.estimates), "converged": self.converged}

    def _details(self) -> str:
        return str(self)

    def __str__(self) -> str:
        rows = [("", "best", "lower", "upper", " ")]
        for name, each in self.estimates.items():
            ends = ("none" if end is None else _digits(end) for end in (each.lower, each.upper))
            rows.append((name, _digits(each.best), *ends, "" if each.identified else "not identified"))  # type: ignore[arg-type]
        parts = [self.summary, text_table(rows, left=(0, 4))]
        if self.tests:
            tests = [
                (each.hypothesis, f"{each.statistic:.1f}", str(each.degrees_of_freedom), f"{each.p_value:.2g}")
                for each in self.tests
            ]
            parts.append(text_table([("Simpler model", "χ²", "df", "P"), *tests]))
        return "\n\n".join([*parts, *self.cautions()])

    def cautions(self) -> list[str]:
        """Returns every reason for caution: a search that did not converge, parameters not identified, then `notes`."""
        loose = [name for name, each in self.estimates.items() if not each.identified]
        return [
            *([] if self.converged else ["The search did not converge, so these values may not be the best."]),
            *([f"The data cannot identify: {', '.join(loose)}."] if loose else []),
            *self.notes,
        ]

    def to_dict(self) -> dict[str, Any]:
        """Returns the fit as a dictionary of plain values.

        Its keys are `kind`, `format_version` (1), `gpuoncho` (the release), `summary`, `converged`, `log_likelihood`,
        `estimates`, `tests`, `notes` (all of `cautions`), `rows_skipped` (a count) and the keys of `details`. Infinite
        and undefined numbers become `None`.
        """
        content = {
            "kind": f"gpuoncho fit {self.kind}",
            "format_version": FORMAT_VERSION,
            "gpuoncho": __version__,
            "summary": self.summary,
            "converged": self.converged,
            "log_likelihood": self.log_likelihood,
            "estimates": {
                name: asdict(each) | {"identified": each.identified} for name, each in self.estimates.items()
            },
            "tests": [asdict(each) for each in self.tests],
            "notes": self.cautions(),
            "rows_skipped": len(self.skipped),
            **self.details,
        }
        return dict(_plain(content))

    def to_json(self, path: FileName, *, overwrite: bool = False) -> None:
        """Writes the contents of `to_dict` as JSON.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file.
        """
        write_json(path, self.to_dict(), overwrite)

    def plot(self, path: FileName | None = None, *, overwrite: bool = False) -> Figure:
        """Plots the data and the fit, and returns the matplotlib figure.

        Args:
            path: A .png, .svg or .pdf file to save the figure in. Without one, `matplotlib.pyplot.show()` shows it.
            overwrite: Whether to replace an existing file.
        """
        return save_or_show(self._draw, path, overwrite)


def _digits(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def _plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and none of NumPy's types."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
