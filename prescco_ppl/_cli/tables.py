"""The tables that commands read and write, and their JSON."""

import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._data.checks.doubts import is_accepted
from .._data.dates import duration
from .._data.read import Source, read_source
from .._errors import NoSuchSheetError
from .._files.headers import find
from .._files.write import write_csv
from .._progress import reported
from .console import UsageError, say
from .flags import given


def accepted(arguments: Namespace, in_use: Collection[str] = ()) -> list[str]:
    """The columns of --accept, less the dates of each --duration unless they are also `in_use`."""
    dates = [name for _, *names, _ in arguments.duration or [] for name in names]
    return [n for n in arguments.accept or [] if not is_accepted(n, dates) or is_accepted(n, in_use)]


@reported("Reading")
def read(path: str, arguments: Namespace) -> Source:
    """The file, with a column for each --duration."""
    if arguments.command in ("predict", "adapt") and (others := accepted(arguments)):
        raise UsageError(f"Here --accept names only the dates of a --duration, and {others[0]!r} is not one.")
    options = given(arguments, ("encoding", "delimiter", "decimal", "sheet", "header_row"))
    options["na_values"] = _by_column(arguments.na_values or [])
    try:
        source = read_source(path, **options)
    except NoSuchSheetError:
        # A sheet may be named "2024", so a number is a position only if no sheet has that name.
        if not options["sheet"].isdecimal():
            raise
        options["sheet"] = int(options["sheet"])
        source = read_source(path, **options)
    for name, start, end, unit in arguments.duration or []:
        if find(name, [str(header) for header in source.table.columns]) is not None:
            raise UsageError(f"--duration would replace the file's column {name!r}. Choose another name.")
        table, cells = source.table.copy(deep=False), source.cells.copy(deep=False)
        accept = [column for column in (start, end) if is_accepted(column, arguments.accept or [])]
        table[name] = cells[name] = duration(table, start, end, unit, arguments.dayfirst, accept=accept)
        source = replace(source, table=table, cells=cells)
    return source


def _by_column(words: list[str]) -> dict[str | None, list[str]]:
    """The codes that --na-values gives as COLUMN=CODE, and under None those for every column."""
    codes: dict[str | None, list[str]] = {}
    for word in words:
        column, _, code = word.rpartition("=")
        if re.fullmatch(r"-?[\d.]+(,-?[\d.]+)+", code):
            raise UsageError(
                f"--na-values takes codes with spaces between them and a decimal point, not {word!r}."
            )
        codes.setdefault(column or None, []).append(code)
    return codes


def write(frame: pd.DataFrame, path: str | None, like: Source | None = None, remark: str = "") -> None:
    """Write to standard output or a file, with the marks of `like` unless the ending overrules them."""
    delimiter, decimal = (like.delimiter, like.decimal) if like else (",", ".")
    ending = Path(path or "").suffix.lower()
    if ending == ".tsv":
        delimiter = "\t"
    elif ending == ".csv" and delimiter not in ",;":
        delimiter = ";" if decimal == "," else ","
    write_csv(frame, sys.stdout if path is None else path, delimiter=delimiter, decimal=decimal)
    if path:
        say(f"wrote {path}{remark}")


def _strict(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict | pd.Series):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def print_json(value: Mapping[str, object]) -> None:
    """Print strict JSON: NaN and infinity are null, a Series is an object, and a frame is a list of rows."""
    print(json.dumps(_strict(value), indent=2, allow_nan=False))
