"""Turn a file's text cells into numbers, with a decimal point or a decimal comma."""

import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from .._errors import DataError
from .cells import TRUTH, fold, is_missing, parse_number, plain, tidy

_SWAP = str.maketrans(".,", ",.")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?")
_CODE = re.compile(r"^\s*(0\d+|\d{16,})\s*$", re.M)  # leading zeros, or more digits than a float keeps


def convert(cells: pd.DataFrame, decimal: str | None, expect_point: bool) -> tuple[pd.DataFrame, str]:
    """Give the table with numbers as numbers and tidy headers, and the decimal mark that it uses."""
    columns = [pd.factorize(column) for _, column in cells.items()]
    decimal = decimal or _find_mark(cells, [distinct for _, distinct in columns], expect_point)
    values = {j: _convert(distinct.tolist(), decimal)[codes] for j, (codes, distinct) in enumerate(columns)}
    names = [tidy(name) or f"Unnamed: {j}" for j, name in enumerate(cells.columns)]
    return pd.DataFrame(values, cells.index).set_axis(names, axis=1), decimal


def _parse(text: str, decimal: str) -> float | None:
    """Read a number with the given decimal mark, and perhaps with its thousands in groups."""
    text = text.translate(_SWAP) if decimal == "," else text
    if (number := parse_number(text)) is None and (grouped := _GROUPED.fullmatch(tidy(text))):
        return parse_number(grouped[0].replace(grouped[1], ""))
    return number


def _find_mark(cells: pd.DataFrame, columns: list[pd.Index], expect_point: bool) -> str:
    """Judge the decimal mark by the cells that allow only one, and refuse to guess at 1,234."""
    votes: list[Counter[str]] = [Counter() for _ in columns]
    doubtful: list[tuple[int, str]] = []
    for j, distinct in enumerate(columns):
        for text in islice((text for text in distinct if "." in text or "," in text), 500):
            if len(marks := [mark for mark in ".," if _parse(text, mark) is not None]) == 2:
                doubtful.append((j, text))
            else:
                votes[j].update(marks)
    total = sum(votes, Counter[str]())
    mark = "," if total[","] > total["."] else "."
    # Reading a mark as a thousands separator takes more proof than reading it as the decimal mark.
    agreed = all(own.most_common(1)[0][0] == mark for own in votes if own)
    sure = total[mark] >= 5 and agreed and not (expect_point and mark == ",")
    for j, text in doubtful:
        if (mark not in text and not sure) or not (total or expect_point):
            raise DataError(
                f"{text!r} in column {cells.columns[j]!r}, row {cells.iloc[:, j].eq(text).idxmax()}, could "
                f"mean {_parse(text, '.'):g} or {_parse(text, ','):g}. Give the file's decimal mark with "
                'read_table\'s option decimal="." or decimal=",".'
            )
    return mark


def _convert(texts: list[str], decimal: str) -> np.ndarray:
    """Convert a column's distinct cells: to numbers if all are, else to booleans or tidy text."""
    numbers = np.array([_parse(text, decimal) for text in texts], float)
    words = [texts[i] for i in np.flatnonzero(np.isnan(numbers)) if not is_missing(texts[i])]
    if any(parse_number(word) is not None for word in words):
        # This column has decimal points among decimal commas, so none of its points can separate thousands.
        numbers[["." in text for text in texts]] = np.nan
    whole = numbers == numbers.round()
    if not words and not ((whole | np.isnan(numbers)).all() and _CODE.search("\n".join(texts))):
        return numbers.astype(np.int64) if (whole & (abs(numbers) < 2**53)).all() else numbers
    if all(fold(text) in TRUTH for text in texts):
        return np.array([TRUTH[fold(text)] for text in texts])
    tidied = np.array([None if is_missing(text) else tidy(text) for text in texts], object)
    for i in np.flatnonzero(~np.isnan(numbers)):
        if parse_number(texts[i]) != numbers[i]:
            tidied[i] = str(plain(numbers[i]))
    return tidied
