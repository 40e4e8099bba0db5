"""`prescco fit`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import prescco_ppl as pp

from .._conformal.result import Conformal
from .._data.encoding import read_clusters
from .._data.frames import select
from .._errors import ModelError, warn
from .._fit.fit import Fit
from .._fit.intervals import rule_of
from .._fit.joining import directions
from .._models.model import Model
from .._progress import progress_bar
from .._study.refusals import chosen, refuse
from . import tables
from .console import UsageError, say
from .flags import given
from .models import build_model, fit_options, read_model_file
from .pages import save_fit, write_pages
from .printing import complete_rows, patients_text, result_json, selection_text

_OF_A_METHOD = "correction", "folds", "calibration", "each_status", "history", "calculator", "train", "save"


def _intervals(result: Fit | Conformal, used: pd.DataFrame, shown: pd.DataFrame) -> pd.DataFrame:
    """The intervals of the first rows. Under history, their patients' earlier visits may be further down."""
    if not result.history:
        return result.predict(shown, extrapolate=True)
    patient = read_clusters(select(used, [name := str(result.model.cluster)])[name])
    return result.predict(used[np.isin(patient, patient[: len(shown)])], extrapolate=True).head(len(shown))


def deliver(result: Fit | Conformal, data: pd.DataFrame, method: str, arguments: Namespace) -> None:
    """Save, print and report a result. The quick steps come first, so that a later failure loses least."""
    save_fit(result, arguments)
    used = complete_rows(result, data)
    shown = None if method == "prescco" else used
    try:
        _print(result, used, method, arguments)
    except BrokenPipeError:  # a reader who has seen enough, as with `| head`, still gets the pages
        write_pages(result, arguments, shown)
        raise
    write_pages(result, arguments, shown)


def _print(result: Fit | Conformal, used: pd.DataFrame, method: str, arguments: Namespace) -> None:
    with progress_bar("Summarising"):
        description = rule_of(result).describe()
        warn(*description.notices)
        shown = used.head(arguments.show)
        intervals = _intervals(result, used, shown) if len(shown) else pd.DataFrame()
    if arguments.json:
        tables.print_json(result_json(result, method, intervals, description.notices))
        return
    if isinstance(result, Fit) and (candidates := result.selection) is not None:
        print(f"{selection_text(candidates)}\n")
    print(replace(description, notices=()).text())
    if len(intervals):
        print(f"\n{patients_text(shown, intervals)}")


def _as_flag(choice: str) -> str:
    return "--" + choice.replace("_", "-").replace("=", " ").replace("'", "")


def _check_method(arguments: Namespace) -> None:
    """Refuse a flag that the method would have to ignore."""
    try:
        for choice in [*given(arguments, (*_OF_A_METHOD, "auto")), f"score={arguments.score!r}"]:
            refuse({f"method={arguments.method!r}", choice}, _as_flag)
    except ModelError as error:
        raise UsageError(str(error)) from None
    if arguments.each_status and arguments.calibration == "model":
        raise UsageError("--each-status is a guard, so it needs --calibration guarded or empirical.")
    if arguments.workers is not None and not arguments.auto:
        raise UsageError("--workers is for --auto, which fits several models.")


def _fitted(model: Model, data: pd.DataFrame, options: dict[str, Any], arguments: Namespace) -> Fit:
    if not arguments.auto:
        return pp.fit(model, data, **options)
    refuse(chosen(center=arguments.center, each_status=arguments.each_status), _as_flag)
    # It always guards each status under a guard.
    return pp.auto(model, data, **{name: value for name, value in options.items() if name != "each_status"})


def _battery(model: Model, data: pd.DataFrame, options: dict[str, Any], arguments: Namespace) -> None:
    """Fit each outcome to the rows that have it, and join the fits."""
    names, fits = arguments.outcomes, []
    if arguments.method != "prescco":
        raise UsageError("--method takes one outcome, and not a battery.")
    if len(set(names)) < len(names):
        raise UsageError("--outcome names a column twice.")
    pairs = (text.rpartition("=") for text in arguments.worse or ())
    worse = directions(names, {name or way: way for name, _, way in pairs})
    for name, column in select(data, names).items():
        accept = [other for other in model.accept if other == name or other not in names]
        say(f"fitting {name}, which {(~column.missing).sum():,} of the {len(data):,} rows have")
        fits.append(
            _fitted(replace(model, outcome=name, accept=accept), data[~column.missing], options, arguments)
        )
    result = pp.battery(fits, data, worse=worse)
    save_fit(result, arguments)
    write_pages(result, arguments)
    if arguments.json:
        own = {
            name: result_json(one, "prescco", pd.DataFrame(), one.notices)
            for name, one in result.fits.items()
        }
        tables.print_json({"method": "battery", "level": result.level, "worse": result.worse, "fits": own})
    else:
        print(replace(result.describe(), notices=()).text())


def run(arguments: Namespace) -> None:
    _check_method(arguments)
    arguments.outcome, *others = arguments.outcomes or [None]
    if arguments.worse and not others:
        raise UsageError("--worse is for a battery, which has several names after --outcome.")
    names = read_model_file(arguments.model)
    model, options = build_model(arguments, names, vars(arguments)), fit_options(arguments, names)
    data = tables.read(arguments.file, arguments).table
    method, options = arguments.method, options | given(arguments, ("train", "workers"))
    if others:
        _battery(model, data, options, arguments)
    elif method == "prescco":
        deliver(_fitted(model, data, options, arguments), data, method, arguments)
    else:
        deliver(pp.conformal(model, data, method=method, **options), data, method, arguments)
