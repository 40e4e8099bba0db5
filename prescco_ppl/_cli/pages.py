"""Writing a result's files: the saved fit, the report and the calculator."""

from argparse import Namespace
from typing import Any

import pandas as pd

import prescco_ppl as pp

from .._display.wording import columns_shown
from .._progress import progress_bar
from .console import UsageError, say
from .flags import given, span


def save_fit(result: Any, arguments: Namespace) -> None:
    if arguments.save:
        result.save(arguments.save)
        say(f"wrote {arguments.save}")


def write_pages(result: Any, arguments: Namespace, rows: pd.DataFrame | None = None) -> None:
    """Write the pages that were asked for. The report shows `rows`, or else the fit's own."""
    columns = columns_shown(result)

    def by_column(flag: str) -> dict[str, str]:
        """Either side of COLUMN=VALUE may hold an equals sign, so the longest name that fits is taken."""
        found = {}
        for text in getattr(arguments, flag) or ():
            if not (names := [name for name in columns if text.startswith(f"{name}=")]):
                raise UsageError(
                    f"--{flag} {text!r} must begin with one of the model's columns: {', '.join(columns)}."
                )
            name = max(names, key=len)
            found[name] = text.removeprefix(f"{name}=")
        return found

    words = given(arguments, ("title", "about"))
    words.update(labels=by_column("label"), units=by_column("unit"))
    if getattr(arguments, "report", None):
        with progress_bar("Drawing"):  # which covers the import of matplotlib
            pp.report(result, arguments.report, data=rows, **given(arguments, ["atypical"]), **words)
        say(f"wrote {arguments.report}")
    if arguments.calculator:
        ranges = {name: span(text) for name, text in by_column("range").items()}
        pp.calculator(result, arguments.calculator, ranges=ranges, at=by_column("at"), **words)
        say(f"wrote {arguments.calculator}")
