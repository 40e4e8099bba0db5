"""Rows that are not patients: units, totals, averages and notes."""

import re

import numpy as np
import pandas as pd

from ..._arrays import Floats, Mask
from ..._errors import DataError, warn
from ..._files.cells import DATE, NUMBER, fold, is_missing
from ..._files.labels import says_unknown

_TOTAL = (
    r"(grand |sub ?-?|column |overall )?"
    r"((total|sum|mean|average|median)s?|totale|totaal|summe|gesamt|avg|mittelwert|moyenne|summary)"
)
# Among text, a summary's label must be no more than this. "Total hip replacement" is a value.
_LABEL = re.compile(rf"{_TOTAL}\W*(\(.*\)|n ?=.*|(of|all|for|patients)\b.*|sd|± ?sd)?\W*")
_LABEL_AMONG_NUMBERS = re.compile(
    rf"({_TOTAL}|all|overall|count|min|max|minimum|maximum|range|iqr|s\.?[de]|st\.? ?dev|std"
    r"|standard (deviation|error)|variance)\b(?![-_]\d).*|n|n ?=.*"
)
_FEWEST_ROWS = 6  # in which a sum or a mean is no coincidence
_FOOT = 12  # the last rows, which may be notes or summaries


def patients_only(cells: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows of units and a proven total, and refuse any other row that is not a patient's."""
    sample = [[cell for cell in column if not is_missing(cell)] for column in cells.iloc[:200].to_numpy().T]
    numeric = np.array([sum(bool(NUMBER.fullmatch(c)) for c in col) > 0.6 * len(col) for col in sample])
    for _ in range(2):
        if len(cells) > 2 and _is_units(cells.iloc[0].tolist(), numeric):
            warn(f"Row {cells.index[0]} was left out, since it holds only dashes, units or a second header.")
            cells = cells.iloc[1:]
    if len(cells) >= _FEWEST_ROWS and _ends_in_total(cells):
        warn(f"Row {cells.index[-1]} was left out, since it holds the sums or means of the others.")
        cells = cells.iloc[:-1]
    _refuse_summaries_and_notes(cells, numeric)
    return cells


def _refuse_summaries_and_notes(cells: pd.DataFrame, numeric: Mask) -> None:
    """Judge each row at the foot, and each that may be a subtotal, by its first filled cell."""
    foot = cells.iloc[1:].tail(_FOOT)
    sparse = (np.char.strip(foot.to_numpy(str)) != "").sum(axis=1) <= min(2, cells.shape[1] // 2)
    below = foot.index[np.logical_and.accumulate(sparse[::-1])[::-1]]
    subtotals = cells.index[cells.iloc[:, 0].str.contains("(?i)total|mean|average|median|sum")]
    for number in subtotals[:_FOOT].union(foot.index):
        j = int(np.argmax(cells.loc[number].str.strip() != ""))
        text, column = cells.loc[number].iloc[j], cells.iloc[:, j]
        if re.fullmatch(r"\W*[\d.,]+\s*", text) or is_missing(text):
            continue
        alone = column.eq(text).sum() == 1
        if numeric[j]:
            is_summary, is_note = bool(_LABEL_AMONG_NUMBERS.fullmatch(fold(text))), not NUMBER.fullmatch(text)
        else:
            is_summary = alone and number in cells.index[-3:] and bool(_LABEL.fullmatch(fold(text)))
            longest = max((len(cell.split()) for cell in column.drop(below).tail(200)), default=0)
            is_note = text.endswith(":") or len(text.split()) > max(2, longest + 1)
        if is_summary or (is_note and alone and number in below):
            what = "summarise the others" if is_summary else "be a note below the table"
            raise DataError(f"Row {number} starts with {text[:60]!r}, so it seems to {what}. Delete it.")


def _is_units(row: list[str], numeric: Mask) -> bool:
    """Whether a row is all dashes, or has no number or date but has words above columns of numbers."""
    if numeric.sum() < 2 or any(NUMBER.fullmatch(cell) or DATE.match(cell) for cell in row):
        return False
    words = [row[j] for j in np.flatnonzero(numeric) if not is_missing(row[j])]
    is_patient = not words or any(says_unknown(word) or re.match(r"\s*[<>≤≥]", word) for word in words)
    return not is_patient or bool(re.fullmatch(r"[-–—=\s]+", "".join(row)))


def _ends_in_total(cells: pd.DataFrame) -> bool:
    """Whether the last row is labelled as a total or a mean, and each of its numbers proves to be one."""
    filled = cells.loc[:, [not is_missing(cell) for cell in cells.iloc[-1]]]
    if filled.shape[1] < 2 or not _LABEL.fullmatch(fold(str(filled.iloc[-1, 0]))):
        return False
    numbers = filled.iloc[:, 1:].apply(lambda c: pd.to_numeric(c.str.replace(",", "."), errors="coerce"))
    own, others = numbers.to_numpy(float)[-1], numbers.iloc[:-1].astype(float)
    adds_up = np.isclose([others.sum(), others.mean()], own, 1e-6, 0).any(axis=0)
    # One patient may have a column's only value, or its usual one.
    return bool(adds_up.all() and not (others.to_numpy() == own).any())


def refuse_sums(numbers: Floats, index: pd.Index, names: list[str]) -> None:
    """Refuse a first or last row that holds the sums, or the means, of the others in two or more columns."""
    if len(numbers) < _FEWEST_ROWS:
        return
    numbers = np.where(known := np.isfinite(numbers), numbers, 0)
    for row, rest in ((-1, slice(-1)), (0, slice(1, None))):
        own, others, total = numbers[row], numbers[rest], numbers[rest].sum(axis=0)
        summed = np.isclose(own, total, 1e-3, 0) & (abs(own) > 2 * abs(others).max(axis=0))
        # A patient may have the average of a rounded measurement, but not to many decimals.
        averaged = np.isclose(own * known[rest].sum(axis=0), total, 1e-6, 0) & (own != own.round(3))
        for what, found in (("sums", summed), ("means", averaged & ~np.isclose(others, own).any(axis=0))):
            if found.sum() >= 2:
                raise DataError(
                    f"Row {index[row]} holds the {what} of the other rows, as in column "
                    f"{names[found.argmax()]!r}, so it seems to summarise them. Delete it."
                )
