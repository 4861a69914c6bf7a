"""What each paper's module hands back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

Verdict = Literal["agrees", "differs", "cannot be checked"]


class Row(NamedTuple):
    figure: str  # what is compared, with its unit
    published: str
    ours: str  # empty if it cannot be checked
    verdict: Verdict
    note: str  # the rule that agreement was judged by, or why there is none


class Findings(NamedTuple):
    rows: list[Row]
    draw: Callable[["SubFigure"], None]  # into a strip of 12 by 3.4 inches, which already has a title


def judged(agrees: bool) -> Verdict:
    return "agrees" if agrees else "differs"
