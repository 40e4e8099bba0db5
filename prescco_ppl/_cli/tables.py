"""The tables that commands read and write, and their JSON."""

import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.read import Source, read_source
from .._data.write import write_csv
from .._errors import DataError
from .flags import READING, given


def read(path: str, arguments: Namespace) -> Source:
    options = given(arguments, READING)
    try:
        return read_source(path, **options)
    except DataError as error:
        # A sheet may be named "2024", so a number is a position only if no sheet has that name.
        if not (str(error).startswith("The workbook has no sheet") and options["sheet"].isdecimal()):
            raise
    options["sheet"] = int(options["sheet"])
    return read_source(path, **options)


def write(frame: pd.DataFrame, path: str | None, delimiter: str = ",", decimal: str = ".") -> None:
    """Write to standard output or a file, whose ending overrules a delimiter that does not suit it."""
    ending = Path(path or "").suffix.lower()
    if ending == ".tsv":
        delimiter = "\t"
    elif ending == ".csv" and delimiter not in ",;":
        delimiter = ";" if decimal == "," else ","
    write_csv(frame, sys.stdout if path is None else path, delimiter=delimiter, decimal=decimal)


def _strict(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict | pd.Series):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def print_json(value: dict[str, Any]) -> None:
    """Print strict JSON: NaN and infinity are null, a Series is an object, and a frame is a list of rows."""
    print(json.dumps(_strict(value), indent=2, allow_nan=False))
