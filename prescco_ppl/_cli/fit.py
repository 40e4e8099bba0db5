"""`prescco fit`."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd

from .._conformal.fitting import conformal
from .._conformal.result import Conformal
from .._errors import warn
from .._fit.fit import Fit
from .._fit.fitting import fit
from .._fit.intervals import rule_of
from . import tables
from .console import UsageError, say
from .flags import given
from .models import build_model, fit_options, read_model_file
from .paths import check_outputs
from .printing import complete_rows, patients_text, result_json

# Full conformal and jackknife+ predict from the study's rows, which a saved file never holds.
_ONLY_FOR = {
    "correction": ["prescco"],
    "folds": ["prescco"],
    "calibration": ["prescco"],
    "train": ["split"],
    "save": ["prescco", "split"],
}


def check_destinations(arguments: Namespace, inputs: list[str | None]) -> None:
    check_outputs({"--save": (arguments.save, ".json"), "--report": (arguments.report, ".html")}, inputs)


def deliver(result: Fit | Conformal, data: pd.DataFrame, method: str, arguments: Namespace) -> None:
    """Save, print and report a result. The quick steps come first, so that a later failure loses least."""
    if arguments.save:
        result.save(arguments.save)
        say(f"wrote {arguments.save}")
    description = rule_of(result).describe()
    for notice in description.notices:
        warn(notice)
    used = complete_rows(result, data)
    shown = used.head(arguments.show)
    intervals = result.predict(shown) if len(shown) else pd.DataFrame()
    if arguments.json:
        tables.print_json(result_json(result, method, intervals, description.notices))
    else:
        print(replace(description, notices=()).text())
        if len(intervals):
            print(f"\n{patients_text(shown, intervals)}")
    if arguments.report:
        from .._display.report import report  # matplotlib is slow to import

        report(result, arguments.report, data=None if method == "prescco" else used)
        say(f"wrote {arguments.report}")


def _check_method(arguments: Namespace) -> None:
    """Refuse a flag that the method would have to ignore."""
    for name, methods in _ONLY_FOR.items():
        if getattr(arguments, name) is not None and arguments.method not in methods:
            raise UsageError(f"--{name} is for --method {' or '.join(methods)}, not {arguments.method}.")
    if arguments.score == "rank" and arguments.method not in ("prescco", "split"):
        raise UsageError(f"--score rank is for --method prescco or split, not {arguments.method}.")


def run(arguments: Namespace) -> None:
    _check_method(arguments)
    check_destinations(arguments, [arguments.file, arguments.model])
    names = read_model_file(arguments.model)
    model, options = build_model(arguments, names, vars(arguments)), fit_options(arguments, names)
    data = tables.read(arguments.file, arguments).table
    method, options = arguments.method, options | given(arguments, ("train",))
    result = (
        fit(model, data, **options)
        if method == "prescco"
        else conformal(model, data, method=method, **options)
    )
    deliver(result, data, method, arguments)
