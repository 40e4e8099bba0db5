"""Turn a file's text cells into numbers, with a decimal point or a decimal comma."""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import DataError
from .cells import TRUTH, fold, is_missing, parse_number, plain, tidy
from .messages import name_rows

_SWAP = str.maketrans(".,", ",.")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?")
# Leading zeros, or more digits than a float keeps.
_CODE = re.compile(r"^\s*(0\d+|\d{16,})\s*$", re.M)
_OTHER = {".": ",", ",": "."}
_SAMPLE = 500
_ENOUGH_EVIDENCE = 5


def convert(cells: pd.DataFrame, decimal: str | None, expect_point: bool) -> tuple[pd.DataFrame, str]:
    """Give the table with numbers as numbers and tidy headers, and the decimal mark that it uses."""
    columns = [pd.factorize(cells.iloc[:, j]) for j in range(cells.shape[1])]
    decimal = decimal or _find_mark(cells, [distinct for _, distinct in columns], expect_point)
    table = pd.DataFrame(
        {j: _convert(distinct.tolist(), decimal)[codes] for j, (codes, distinct) in enumerate(columns)},
        index=cells.index,
    )
    names = [tidy(name) or f"Unnamed: {j}" for j, name in enumerate(cells.columns)]
    return table.set_axis(names, axis=1), decimal


def parse_written(text: str, decimal: str) -> float | None:
    """Read a number with the given decimal mark, and perhaps with its thousands in groups."""
    text = text.translate(_SWAP) if decimal == "," else text
    number = parse_number(text)
    if number is None and (grouped := _GROUPED.fullmatch(tidy(text))):
        return parse_number(grouped[0].replace(grouped[1], ""))
    return number


def _find_mark(cells: pd.DataFrame, columns: list[pd.Index], expect_point: bool) -> str:
    """Judge the decimal mark by the cells that allow only one, and refuse to guess at 1,234."""
    evidence: Counter[str] = Counter()
    leading: set[str] = set()  # the marks that prevail in some column
    doubtful: dict[str, tuple[int, str]] = {}  # by the mark in the cell
    for j, distinct in enumerate(columns):
        marked = islice((text for text in distinct if "." in text or "," in text), _SAMPLE)
        votes: Counter[str] = Counter()
        for text in marked:
            marks = [mark for mark in ".," if parse_written(text, mark) is not None]
            if len(marks) == 2:
                doubtful.setdefault("." if "." in text else ",", (j, text))
            elif marks:
                votes[marks[0]] += 1
        evidence += votes
        leading.update(mark for mark, _ in votes.most_common(1))
    mark = "," if evidence[","] > evidence["."] else "."
    # Reading a mark as a thousands separator takes more proof than reading it as the decimal mark.
    sure = evidence[mark] >= _ENOUGH_EVIDENCE and leading == {mark} and not (expect_point and mark == ",")
    doubt = None if sure else doubtful.get(_OTHER[mark])
    if doubt is None and not evidence and not expect_point:
        doubt = doubtful.get(mark)
    if doubt is not None:
        j, text = doubt
        row = name_rows(cells.index, np.arange(len(cells)) == np.argmax(cells.iloc[:, j] == text))
        raise DataError(
            f"{text!r} in column {cells.columns[j]!r}, {row}, could mean {parse_written(text, '.'):g} or "
            f"{parse_written(text, ','):g}. Give the file's decimal mark with read_table's option "
            'decimal="." or decimal=",".'
        )
    return mark


def _convert(texts: list[str], decimal: str) -> np.ndarray:
    """Convert a column's distinct cells: to numbers if all are, else to booleans or tidy text."""
    numbers = _parse_all(texts, decimal)
    unread = np.flatnonzero(np.isnan(numbers))
    words = [i for i in unread if not is_missing(texts[i])]
    if decimal == "," and any(parse_number(texts[i]) is not None for i in words):
        # This column has decimal points after all, so none of its points can separate thousands.
        numbers[["." in text for text in texts]] = np.nan
        words = [i for i in np.flatnonzero(np.isnan(numbers)) if not is_missing(texts[i])]
    whole = (numbers == np.round(numbers)) & np.isfinite(numbers)
    is_code = whole.sum() + len(unread) == len(texts) and _CODE.search("\n".join(texts))
    if not words and not is_code:
        return numbers.astype(np.int64) if whole.all() and (abs(numbers) < 2**53).all() else numbers
    if len(texts) < 20 and all(fold(text) in TRUTH for text in texts):
        return np.array([TRUTH[fold(text)] for text in texts])
    tidied = np.array([None if is_missing(text) else tidy(text) for text in texts], dtype=object)
    for i in np.flatnonzero(~np.isnan(numbers)):
        if parse_number(texts[i]) != numbers[i]:
            tidied[i] = str(plain(numbers[i]))
    return tidied


def _parse_all(texts: list[str], decimal: str) -> Floats:
    joined = "".join(texts)
    if "_" not in joined and _OTHER[decimal] not in joined:
        with suppress(ValueError):
            pointed = texts if decimal == "." else [text.replace(",", ".") for text in texts]
            return np.array(list(map(float, pointed)), dtype=np.float64)
    return np.array([parse_written(text, decimal) for text in texts], dtype=np.float64)
