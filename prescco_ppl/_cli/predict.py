"""`prescco predict`."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd

from .._errors import MissingValuesError, warn
from .._files.cells import fold
from .._fit.battery import Battery
from .._fit.fit import Fit
from .._fit.intervals import Intervals
from .._load import load
from . import tables
from .console import UsageError, say
from .flags import ROLES, given
from .models import centre, read_model_file, working_model
from .pages import write_pages

_PREFIX = "prescco_"


def _beside(cells: pd.DataFrame, intervals: pd.DataFrame) -> pd.DataFrame:
    """Put the intervals beside the file's own columns, prefixing all the new names if any is taken."""
    theirs, prefix = {fold(str(name)) for name in cells.columns}, ""
    while any(prefix + name in theirs for name in intervals.columns):
        prefix += _PREFIX
    if prefix:
        clash = next(name for name in intervals.columns if name in theirs)
        warn(f"The file already has a column {clash!r}, so the new columns' names start with {prefix!r}.")
    return pd.concat([cells, intervals.add_prefix(prefix)], axis=1)


def _predict(result: Intervals | Battery, arguments: Namespace) -> None:
    source = tables.read(arguments.file, arguments)
    try:
        intervals = result.predict(source.table, **given(arguments, ("missing", "extrapolate", "given")))
    except MissingValuesError as error:
        advice = "With --missing keep, they stay in the output without an interval."
        raise MissingValuesError(f"{error} {advice}") from None
    tables.write(_beside(source.cells, intervals), arguments.output, source)


def opened(arguments: Namespace) -> Intervals | Battery:
    """The saved fit, with any hand-written models that the flags name."""
    names = read_model_file(arguments.model)
    chosen = given(arguments, (f"{role}_model" for role in ROLES))
    if chosen and not names:
        raise UsageError("A model's name needs --model FILE.py, the file that defines it.")
    working = {field: working_model(text, names) for field, text in chosen.items()}
    return load(
        arguments.fit,
        model=replace(names["model"], **working) if names else None,
        center=arguments.center and centre(arguments.center, names),
    )


def run(arguments: Namespace) -> None:
    if arguments.file is None and (arguments.output or not (arguments.calculator or arguments.notices)):
        raise UsageError("Give NEW, the file of patients to predict for, or only --calculator or --notices.")
    result = opened(arguments)
    for name in filter(vars(arguments).get, ("population", "today")):
        if not isinstance(result, Fit | Battery):
            raise UsageError(
                f"--{name} is for a PRESCCO fit. A conformal one answers only the question that it was "
                "fitted for."
            )
        result = getattr(result, name)
    for notice in result.notices if arguments.notices else ():
        warn(f"When this was fitted: {notice}")
    if (count := len(result.notices)) and not arguments.notices:
        say(f"this fit has {count} notice{'s' if count > 1 else ''}, which --notices shows")
    if arguments.file is not None:
        _predict(result, arguments)
    write_pages(result, arguments)
