"""Write CSV that a spreadsheet opens without running any of it."""

import csv
import io
import os
import re
from typing import TextIO

import numpy as np
import pandas as pd

from .atomic import write_atomically

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@－＋＝＠]")
_SIGNED_NUMBER = re.compile(r"[-+][.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+]?\d+)?")
# A spreadsheet set to another delimiter starts a new cell or row after these.
_INNER_FORMULA = re.compile(r"""[,;\t\r\n](?=[ "]*(?:[=@]|[-+][^,;\t\r\n]*[(|!]))""")


def write_csv(
    frame: pd.DataFrame,
    destination: str | os.PathLike[str] | TextIO,
    *,
    delimiter: str = ",",
    decimal: str = ".",
) -> None:
    """Write the frame's columns, without its index, to a path (atomically) or to an open stream.

    Text that would start a formula gets an apostrophe in front. Numbers keep every digit, and missing
    values are empty. A file with letters beyond ASCII gets the byte-order mark that Excel needs.
    """
    buffer = io.StringIO()
    # Both line-end characters are named so that the writer quotes a cell holding either.
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n")
    writer.writerow([_defuse(str(name), delimiter) for name in frame.columns])
    columns = [_cells(frame.iloc[:, j], delimiter, decimal) for j in range(frame.shape[1])]
    writer.writerows(zip(*columns, strict=True))
    text = buffer.getvalue()
    if isinstance(destination, str | os.PathLike):
        write_atomically(destination, text if text.isascii() else "\ufeff" + text)
    else:
        destination.write(text.replace("\r\n", "\n"))  # A text stream supplies its platform's line ends.


def _cells(column: pd.Series, delimiter: str, decimal: str) -> list[str]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else _cell(value, delimiter, decimal) for value, missing in pairs]


def _cell(value: object, delimiter: str, decimal: str) -> str:
    if isinstance(value, float | np.floating):
        return repr(float(value)).replace(".", decimal)
    return _defuse(str(value), delimiter)


def _defuse(text: str, delimiter: str) -> str:
    if _SIGNED_NUMBER.fullmatch(text.strip(" ")):
        return text
    guarded = _INNER_FORMULA.sub(lambda split: split[0] if split[0] == delimiter else split[0] + "'", text)
    return "'" + guarded if _FORMULA.match(text) and text.strip() not in ("-", "+") else guarded
