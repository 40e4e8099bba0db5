"""The flags of the report and the calculator."""

from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from .._display.wording import columns_shown
from .._fit.battery import Battery
from .._fit.fit import Fit
from .._fit.intervals import Intervals
from .._progress import progress_bar
from .console import UsageError, say

_FOR_BOTH, _FOR_CALCULATOR = ("label", "unit"), ("range", "at")


def check_page_flags(arguments: Namespace) -> None:
    """Refuse, before any fitting, a flag that is misspelt or whose page was not asked for."""
    report = getattr(arguments, "report", None)
    for name in (*_FOR_BOTH, *_FOR_CALCULATOR):
        for text in getattr(arguments, name) or ():
            if arguments.calculator is None and (report is None or name in _FOR_CALCULATOR):
                other = " or --report REPORT.html" if name in _FOR_BOTH else ""
                raise UsageError(f"--{name} is for --calculator PAGE.html{other}.")
            if "=" not in text:
                raise UsageError(f"--{name} takes a column, an equals sign and a value, not {text!r}.")
            if name == "range":
                _range(text.rpartition("=")[2])
    for name in ("title", "about"):
        if getattr(arguments, name) is not None and arguments.calculator is None and report is None:
            raise UsageError(f"--{name} is for a page: --calculator or --report.")
    if getattr(arguments, "atypical", False) and report is None:
        raise UsageError("--atypical is for --report REPORT.html.")


def _range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise UsageError(f"--range takes two numbers, as in age=20:90, not {text!r}.") from None
    return low, high


def _by_column(columns: Sequence[str], flag: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Parse a flag's COLUMN=VALUE arguments into a mapping.

    Either side may hold an equals sign of its own, so the longest column name that fits is taken.
    """
    given = {}
    for text in texts or ():
        names = [name for name in columns if text.startswith(f"{name}=")]
        if not names:
            raise UsageError(
                f"{flag} {text!r} must begin with one of the model's columns: {', '.join(columns)}."
            )
        name = max(names, key=len)
        given[name] = text[len(name) + 1 :]
    return given


def _given(result: Intervals | Battery, arguments: Namespace, name: str) -> dict[str, str]:
    return _by_column(columns_shown(result), f"--{name}", getattr(arguments, name))


def write_pages(result: Intervals | Battery, rows: pd.DataFrame | None, arguments: Namespace) -> None:
    """Write the pages that were asked for. The report shows `rows`, or else the fit's own."""
    if getattr(arguments, "report", None):
        _write_report(result, rows, arguments)
    if arguments.calculator:
        _write_calculator(result, arguments)


def _write_report(result: Intervals | Battery, rows: pd.DataFrame | None, arguments: Namespace) -> None:
    with progress_bar("Writing the report"):
        from .._display.report import report  # matplotlib is slow to import

    report(
        result,
        arguments.report,
        data=rows,
        title=arguments.title,
        about=arguments.about,
        atypical=getattr(arguments, "atypical", False),
        labels=_given(result, arguments, "label"),
        units=_given(result, arguments, "unit"),
    )
    say(f"wrote {arguments.report}")


def _write_calculator(result: Intervals | Battery, arguments: Namespace) -> None:
    with progress_bar("Writing the calculator"):
        from .._display.calculator.page import calculator  # matplotlib is slow to import

    if not isinstance(result, Fit | Battery):
        raise UsageError("--calculator needs centiles, which a conformal fit lacks. Fit without --method.")
    calculator(
        result,
        arguments.calculator,
        title=arguments.title,
        about=arguments.about,
        labels=_given(result, arguments, "label"),
        units=_given(result, arguments, "unit"),
        ranges={name: _range(text) for name, text in _given(result, arguments, "range").items()},
        at=_given(result, arguments, "at"),
    )
    say(f"wrote {arguments.calculator}")
