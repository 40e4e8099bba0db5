"""Rows that are not patients: totals, averages and notes."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import DataError, warn
from .cells import fold, is_missing

NUMBER = re.compile(r"\s*[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")
_TOTALS = (
    r"(grand |sub ?-?|column |overall )?(totals?|totale|totaal|sums?|summe|gesamt|means?|averages?|avg"
    r"|mittelwert|moyenne|medians?|summary)"
)
# Among text, a summary's label must be no more than this. "Total hip replacement" is a value.
_LABEL = re.compile(rf"{_TOTALS}\W*(\(.*\)|n ?=.*|(of|all|for|patients)\b.*|sd|± ?sd)?\W*")
_LABEL_AMONG_NUMBERS = re.compile(
    rf"({_TOTALS}|all|overall|count|min|max|minimum|maximum|range|iqr|s\.?[de]|st\.? ?dev|std"
    r"|standard (deviation|error)|variance)\b(?![-_]\d).*|n|n ?=.*"
)
_FEWEST_ROWS = 5
_ENDS = 12  # the rows at the foot that may be notes or summaries


def without_total(cells: pd.DataFrame) -> pd.DataFrame:
    """Leave out a last row that is labelled as a total or a mean, if each of its numbers proves to be one."""
    if len(cells) <= _FEWEST_ROWS:
        return cells
    filled = [(j, cell) for j, cell in enumerate(cells.iloc[-1]) if not is_missing(cell)]
    if len(filled) < 2 or not _LABEL.fullmatch(fold(label := filled[0][1])):
        return cells
    for j, _ in filled[1:]:
        numbers = pd.to_numeric(cells.iloc[:, j].str.replace(",", "."), errors="coerce").astype(float)
        own, others = numbers.iloc[-1], numbers.iloc[:-1]
        # One patient may have a column's only value, or its usual one.
        if (others == own).any() or not np.isclose([others.sum(), others.mean()], own, 1e-6, 0).any():
            return cells
    warn(f"Row {cells.index[-1]}, {label!r}, was left out, since it holds the sums or means of the others.")
    return cells.iloc[:-1]


def refuse_other_rows(cells: pd.DataFrame) -> None:
    """Refuse a sheet of text cells with a labelled summary row, or with a note below the table."""
    if len(cells) < 2 or not cells.shape[1]:
        return
    foot = cells.iloc[-_ENDS:].map(str.strip).to_numpy()
    _refuse_summaries(cells, foot)
    _refuse_note(cells, foot)


def refuse_sums(numbers: Floats, index: pd.Index, names: list[str]) -> None:
    """Refuse a first or last row that holds the sums, or the means, of the others in two or more columns."""
    if len(numbers) <= _FEWEST_ROWS:
        return
    for row, others in ((-1, numbers[:-1]), (0, numbers[1:])):
        # R's missing value is a NaN on which arithmetic warns.
        own, known = np.where(np.isnan(numbers[row]), np.nan, numbers[row]), np.isfinite(others)
        others = np.where(known, others, 0)
        total = others.sum(axis=0)
        summed = np.isclose(own, total, rtol=1e-3, atol=0) & (abs(own) > 2 * abs(others).max(axis=0))
        mean = total / np.maximum(known.sum(axis=0), 1)
        # A patient may have the average of a rounded measurement, but not to many decimals.
        averaged = np.isclose(own, mean, rtol=1e-6, atol=0) & (own != np.round(own, 3))
        averaged &= ~np.isclose(others, own).any(axis=0)
        for what, found in (("sums", summed), ("means", averaged)):
            if found.sum() >= 2:
                first, second = (names[j] for j in np.flatnonzero(found)[:2])
                raise DataError(
                    f"Row {index[row]} holds the {what} of the other rows in columns {first!r} and "
                    f"{second!r}, so it seems to summarise them. Delete it."
                )


def _holds_numbers(column: pd.Series) -> bool:
    sample = [cell for cell in column.iloc[:200] if not is_missing(cell)]
    return sum(bool(NUMBER.fullmatch(cell)) for cell in sample) > 0.7 * len(sample)


def _refuse_summaries(cells: pd.DataFrame, foot: np.ndarray) -> None:
    """Refuse a row labelled as a total, a mean or the like.

    Labels are sought in the first column of every row, and in the first filled cell of each row at the foot.
    """
    first = cells.iloc[:, 0]
    worded = first.str.contains("(?i)total|mean|average|median|sum", regex=True).to_numpy(bool)
    places = [(i, 0) for i in np.flatnonzero(worded)[:_ENDS]]
    places += [(len(cells) - len(foot) + i, int(np.argmax(row != ""))) for i, row in enumerate(foot)]
    for i, j in places:
        column = cells.iloc[:, j]
        label = column.iloc[i]
        if not _LABEL_AMONG_NUMBERS.fullmatch(fold(label)):
            continue
        among_numbers = _holds_numbers(column[column != label]) and (column == label).mean() <= 0.5
        alone = i >= len(cells) - 3 and _LABEL.fullmatch(fold(label)) and (column == label).sum() == 1
        if (among_numbers and (column != label).any() and column[column != label].any()) or alone:
            raise DataError(
                f"Row {cells.index[i]} starts with {label!r}, so it seems to summarise the others. Delete it."
            )


def _refuse_note(cells: pd.DataFrame, foot: np.ndarray) -> None:
    sparse = (foot != "").sum(axis=1) <= min(2, cells.shape[1] // 2)
    count = int(np.argmin(sparse[::-1])) if not sparse.all() else len(foot) * (len(cells) > 2 * _ENDS)
    body = cells.iloc[: len(cells) - count]
    for i in range(len(body), len(cells)):
        row = foot[i - len(cells)]
        j = int(np.argmax(row != ""))
        text, above = row[j], body.iloc[-200:, j]
        if NUMBER.fullmatch(text) or is_missing(text) or (above == text).any():
            continue
        wordy = len(text.split()) > max(2, *(len(cell.split()) + 1 for cell in above)) or text.endswith(":")
        if wordy or (_holds_numbers(above) and not re.fullmatch(r"\W*[\d.,]+", text)):
            raise DataError(
                f"Row {cells.index[i]} holds little but {text[:60]!r}, so it seems to be a note below the "
                "table. Delete it, and any other notes."
            )
