"""What a check finds, and how that is put into words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from matplotlib.figure import Figure, FigureBase

from .._figures import RED, blank_figure
from .._text import printable
from .remedies import Changes, line_of
from .score_tests import ALARM

Plot = Callable[[FigureBase], None]  # draws a check's evidence


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One check of a fit.

    Attributes
    ----------
    name
        What was checked.
    verdict
        "ok"; "note" for something to know that is no fault; "warning"; or "skipped" if the data are too few.
    p_value
        Adjusted for the comparisons within the check; None if it is not a test.
    """

    name: str
    verdict: Literal["ok", "note", "warning", "skipped"]
    _text: str
    _plot: Plot | None = None
    p_value: float | None = None
    _changes: Changes = field(default_factory=dict)

    @property
    def remedy(self) -> str | None:
        """A line of Python that mends `fit`, where `pp` is this package; None if there is none to offer."""
        return line_of(self._changes)

    @property
    def message(self) -> str:
        """What was found and, after a warning, what to do. It ends with any remedy."""
        return self._text + (f" Try {self.remedy}" if self.remedy else "")

    def plot(self) -> Figure | None:
        """A new figure of the evidence, or None if the check has nothing to draw."""
        return None if self._plot is None else plot_checks([self])

    def __repr__(self) -> str:
        return printable(f"{self.name}: {self.verdict}. {self.message}")


def plot_checks(checks: Sequence[Check]) -> Figure:
    """A panel for each check that has a plot, three to a row."""
    drawn = [(check, check._plot) for check in checks if check._plot]
    columns = min(3, len(drawn))
    rows = -(-len(drawn) // columns)
    figure = blank_figure((6.4, 3.8) if len(drawn) == 1 else (4.8 * columns, 3.4 * rows))
    for part, (check, plot) in zip(figure.subfigures(rows, columns, squeeze=False).flat, drawn, strict=False):
        plot(part)
        part.suptitle(f"{check.name}: {check.verdict}", color=RED if check.verdict == "warning" else None)
    return figure


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def judged(
    name: str, plot: Plot, p_value: float, remedy: Changes, *, sound: str, reach: str, fault: str, advice: str
) -> Check:
    """A test's result: a warning with `fault`, `advice` and `remedy`, or else "ok" with `sound`.

    `reach` is a fault that the test would find four times in five.
    """
    if p_value < ALARM:
        return Check(name, "warning", f"{fault} ({p_text(p_value)}). {advice}", plot, p_value, remedy)
    hint = ", though there is a hint of one" if p_value < 5 * ALARM else ""
    text = f"{sound} ({p_text(p_value)}){hint}. The check would usually find {reach}."
    return Check(name, "ok", text, plot, p_value)
