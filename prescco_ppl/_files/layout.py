"""Find the table among a sheet's rows: below any titles, and without the empty rows."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import pandas as pd

from .._errors import DataError
from .cells import DATE, NUMBER, is_missing
from .limits import check_size

Row = tuple[int, list[str]]  # its number in the file, and its cells


def tabulate(rows: Iterable[list[str]], header_row: int | None) -> pd.DataFrame:
    """Give the cells under the header, indexed by the row numbers that a spreadsheet shows."""
    filled = ((n, row) for n, row in enumerate(rows, 1) if re.search(r"[^\s\x1a]", "".join(row)))
    top = list(islice((entry for entry in filled if entry[0] >= (header_row or 1)), 100))
    if header_row and (not top or top[0][0] != header_row):
        raise DataError(f"Row {header_row} is empty. Set header_row to the row that names the columns.")
    if not top:
        raise DataError("The file is empty.")
    (number, names), *body = top[0 if header_row else _find_header(top) :]
    # The header, or else every other row, may end with a delimiter.
    named = max(j + 1 for j, name in enumerate(names) if name.strip())
    width = pd.Series([len(row) for _, row in body if len(row) >= named] or [named]).mode()[0]
    check_size(columns=width)
    frame = pd.concat(_blocks(chain(body, filled), (number, names), width)).rename_axis("row")
    used = [j for j, name in enumerate(names[:width]) if name.strip() or frame[j].str.strip().ne("").any()]
    return frame[used].set_axis([names[j] for j in used], axis=1)


def _find_header(top: list[Row]) -> int:
    """Choose the row with the most words, at or above the first row of data."""
    half = max(sum(bool(cell.strip()) for cell in row) for _, row in top) / 2
    numbers = [sum(bool(NUMBER.fullmatch(cell) or DATE.match(cell)) for cell in row) for _, row in top]
    words = [sum(not is_missing(cell) for cell in row) - numbers[k] for k, (_, row) in enumerate(top)]
    best = 0
    for k, (number, row) in enumerate(top):
        # A patient's row has a number, or shares a value with a row further down.
        below = (zip(row, other, strict=False) for _, other in top[k + 1 :] if other != row)
        is_data = numbers[k] or any(a == b and a.strip() for a, b in chain.from_iterable(below))
        if k and is_data and words[best] > half:
            break
        after_gap = k == best + 1 and number > top[best][0] + 1
        if words[k] > words[best] or (words[k] == words[best] and after_gap and not is_data):
            best = k
        if numbers[k] >= 2 and numbers[k] + words[k] > half:
            break
    if numbers[best] > words[best]:
        raise DataError(
            f"The file seems to have no header in row {top[best][0]}. Add one, or give header_row."
        )
    return best


def _blocks(rows: Iterator[Row], header: Row, width: int) -> Iterator[pd.DataFrame]:
    """The table in parts, so that a large file is never held as Python lists."""
    count = size = 0
    while block := dict(islice(rows, 1000)):
        for number, row in block.items():
            # A lost or an extra delimiter would move values into the wrong columns.
            if len(row) != width or "".join(row[len(header[1]) :]).strip():
                raise DataError(
                    f"Row {number} does not have as many cells as the header in row {header[0]}: {len(row)}, "
                    f"against {len(header[1])}. Remove any note below the table, and look for a lost or an "
                    "unquoted delimiter. If R's row names come first, name that column too, or write the "
                    "file with row.names=FALSE. Or give read_table's header_row or delimiter option."
                )
            count, size = count + 1, size + sum(map(len, row))
        check_size(rows=count, size=size)  # a workbook stores a repeated text once, however long it is
        yield pd.DataFrame(list(block.values()), list(block), dtype=str)
    if not count:
        yield pd.DataFrame(index=pd.RangeIndex(0), columns=range(width), dtype=str)
