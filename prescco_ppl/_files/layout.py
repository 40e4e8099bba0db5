"""Find the table among a sheet's rows: below any titles, and without the empty rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from .._errors import DataError, warn
from .cells import is_missing
from .labels import says_unknown
from .limits import check_bytes, check_columns, check_rows
from .messages import name_values
from .summaries import NUMBER, refuse_other_rows, without_total

Row = tuple[int, list[str]]

_DATE = re.compile(r"\s*\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{2,4}\b")
_DASHES = re.compile(r"[-–—=\s]+")
_MOST_UNIT_ROWS = 2
_TOP_ROWS = 100
_CELLS_PER_CHUNK = 100_000


def tabulate(rows: Iterable[list[str]], header_row: int | None, *, pad: bool = False) -> pd.DataFrame:
    """Give the cells under the header as text, indexed by the row numbers a spreadsheet shows.

    With `pad`, rows may differ in length. Without it that is an error, since a lost or an extra
    delimiter moves values into the wrong columns.
    """
    filled = ((number, row) for number, row in enumerate(rows, 1) if "".join(row).strip(" \t\r\n\xa0\x1a"))
    if header_row is not None:
        filled = (entry for entry in filled if entry[0] >= header_row)
    top = list(islice(filled, _TOP_ROWS))
    if header_row is not None and (not top or top[0][0] != header_row):
        raise DataError(f"Row {header_row} is empty. Set header_row to the row that names the columns.")
    if not top:
        raise DataError("The file is empty.")
    start = 0 if header_row is not None else _find_header(top)
    header, body = top[start], top[start + 1 :]
    body = _below_dashes(body)
    body = body[_rows_of_units(body) :]
    width = max(len(row) for _, row in top[start:]) if pad else _usual_width(header[1], body)
    check_columns(width)
    names = (header[1] + [""] * width)[:width]
    frame = _collect(_aligned(chain(body, filled), header, width, pad), width)
    used = [j for j, name in enumerate(names) if name.strip() or (frame[j].str.strip() != "").any()]
    frame = frame[used].set_axis([names[j] for j in used], axis=1)
    refuse_other_rows(frame := without_total(frame))
    return frame


def _find_header(top: list[Row]) -> int:
    """Choose the row with the most words, at or above the first row of data."""
    width = max(sum(bool(cell.strip()) for cell in row) for _, row in top)
    best, most = 0, 0
    for position, (number, row) in enumerate(top):
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in row)
        words = sum(not is_missing(cell) for cell in row) - numbers
        is_data = numbers >= 2 and 2 * (numbers + words) > width
        set_apart = position == best + 1 and number > top[best][0] + 1 and numbers == 0
        has_header = 2 * most > width
        if (words > most and not (has_header and (is_data or _is_like_rest(row, top[position + 1 :])))) or (
            words == most and set_apart
        ):
            best, most = position, words
        if is_data:
            break
    number, row = top[best]
    if sum(bool(NUMBER.fullmatch(cell)) for cell in row) > most:
        raise DataError(
            f"The file seems to have no header: row {number} holds mostly numbers. Add a row that names "
            "the columns, or give its number as read_table's header_row option."
        )
    return best


def _is_like_rest(row: list[str], below: list[Row]) -> bool:
    """Whether a row of words is a patient's: it has a date, or shares a value with a row further down."""
    return any(_DATE.match(cell) for cell in row) or any(
        other != row and any(a == b and a.strip() for a, b in zip(row, other, strict=False))
        for _, other in below
    )


def _below_dashes(body: list[Row]) -> list[Row]:
    """Leave out a first row that has only dashes, as databases write to underline the header."""
    if len(body) < 2 or not _DASHES.fullmatch("".join(body[0][1])):
        return body
    warn(f"Row {body[0][0]} was left out, since it holds only dashes. If it is a patient's, fill it in.")
    return body[1:]


def _rows_of_units(body: list[Row]) -> int:
    """Count the rows under the header that hold units or descriptions, and warn of each.

    Such a row has no number or date, and has words above columns of numbers.
    """
    numbered = (any(NUMBER.fullmatch(cell) or _DATE.match(cell) for cell in row) for _, row in body)
    count = next((k for k, found in enumerate(numbered) if found), 0)
    columns = [
        [cell for cell in column if not is_missing(cell)]
        for column in zip(*(row for _, row in body[count:]), strict=False)
    ]
    numeric = [j for j, cells in enumerate(columns) if len(cells) > 2 and all(map(NUMBER.fullmatch, cells))]
    if count > _MOST_UNIT_ROWS or len(numeric) < 2:
        return 0
    for k, (number, row) in enumerate(body[:count]):
        words = [cell for j, cell in enumerate(row) if j in numeric and not is_missing(cell)]
        if not words or any(says_unknown(word) or re.match(r"\s*[<>≤≥]", word) for word in words):
            return k
        warn(
            f"Row {number} was left out, since it seems to hold units or a second header: it has "
            f"{name_values(words, 3)} above columns of numbers. If it is a patient's, correct those cells."
        )
    return count


def _usual_width(header: list[str], body: list[Row]) -> int:
    """Count a row's cells, allowing for a delimiter at the end of the header or of every other row."""
    named = max(j + 1 for j, name in enumerate(header) if name.strip())
    lengths = Counter(len(row) for _, row in body if len(row) >= named)
    return lengths.most_common(1)[0][0] if lengths else named


def _aligned(rows: Iterable[Row], header: Row, width: int, pad: bool) -> Iterator[Row]:
    columns = width if pad else min(width, len(header[1]))
    for number, row in rows:
        if (len(row) != width and not pad) or (len(row) > columns and "".join(row[columns:]).strip()):
            raise DataError(
                f"Row {number} has {len(row)} cell{'s' * (len(row) != 1)}, but the header in row {header[0]} "
                f"has {len(header[1])}. Remove any note below the table, and look for a lost delimiter or "
                "an unquoted one inside a cell. If the header or the delimiter was misjudged, use "
                "read_table's header_row or delimiter option."
            )
        yield number, row if len(row) == width else (row + [""] * width)[:width]


def _collect(rows: Iterator[Row], width: int) -> pd.DataFrame:
    """Build the frame in chunks, so that a large file is never held as Python lists."""
    chunks, count, size = [], 0, 0
    while chunk := list(islice(rows, max(1000, _CELLS_PER_CHUNK // width))):
        count += len(chunk)
        check_rows(count)
        # A workbook stores a repeated text once, however long it is.
        check_bytes(size := size + sum(sum(map(len, row)) for _, row in chunk))
        block = np.array([row for _, row in chunk], dtype=object)
        chunks.append(pd.DataFrame(block, index=np.array([number for number, _ in chunk]), dtype=str))
    empty = pd.DataFrame(index=pd.Index([], dtype="int64"), columns=range(width), dtype=str)
    return (pd.concat(chunks) if chunks else empty).rename_axis("row")
