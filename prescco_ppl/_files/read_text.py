"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import pandas as pd

from .._errors import DataError, warn
from .layout import tabulate
from .limits import check_columns, check_rows
from .summaries import NUMBER

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A table that was copied from Markdown. The first line's end is kept, so that rows keep their numbers.
_FENCED = re.compile(r"(```|~~~)\w*[ \t]*([\r\n].*[\r\n])\1\s*", re.S)
_SAMPLE = 2**16
_SPARE_LINES = 1000
_MARKS_A_CELL = 10  # delimiters allowed for each cell of the widest row, since text may hold them


def read_text(
    content: bytes, encoding: str | None, delimiter: str | None, header_row: int | None
) -> tuple[pd.DataFrame, str]:
    """Give a CSV or TSV file's cells as text, and its delimiter."""
    text = _decode(content, encoding).lstrip("\ufeff")
    check_rows((text.count("\n") or text.count("\r")) - _SPARE_LINES)
    if fenced := _FENCED.fullmatch(text):
        text = fenced[2]
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.I):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    sample = text[:_SAMPLE]
    delimiter = delimiter or _find_delimiter(sample)
    spaced = delimiter == " " or re.search(re.escape(delimiter) + ' +"', sample) is not None
    if '\\"' in text and not _splits(text, delimiter, spaced):
        text = text.replace('\\"', '""')  # R marks a quotation mark within a cell with a backslash.
    if _has_row_names(text, delimiter, spaced):
        text = f'"rownames"{delimiter}{text}'
    # Unlike StringIO, this does not hold four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    return tabulate(_rows(lines, delimiter, spaced), header_row), delimiter


def _has_row_names(text: str, delimiter: str, spaced: bool) -> bool:
    """Recognise R's write.table, which starts each row with a name and gives that column no header."""
    lines = text[:_SAMPLE].splitlines()[: -1 if len(text) > _SAMPLE else None]
    try:
        header, *rows = filter(None, islice(_rows(iter(lines), delimiter, spaced), 50))
    except (DataError, ValueError):
        return False
    names = [row[0] for row in rows]
    if {len(row) for row in rows} != {len(header) + 1} or len(set(names)) < len(rows) or len(header) < 2:
        return False
    if not any(row[-1].strip() for row in rows) or any(map(NUMBER.fullmatch, header)):
        return False
    if lines[0].startswith('"') and lines[1].startswith('"'):
        return True
    # Without R's quotation marks, the extra cell might come from a decimal comma or a lost name.
    if delimiter == "," or not all(name.isdecimal() for name in names):
        return False
    warn(
        "The header is one cell short, so the first column was read as R's row names. If a column's name "
        "was lost instead, every name is on the wrong column: add the name to the header."
    )
    return True


def _splits(text: str, delimiter: str, spaced: bool) -> bool:
    try:
        deque(_rows(io.StringIO(text, newline=""), delimiter, spaced), maxlen=0)
    except DataError:
        return False
    return True


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"{encoding!r} is not a known encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        advice = "Save the file as UTF-8, or name its encoding with read_table's encoding option."
        if encoding is None and b"\0" in content:
            raise _not_text() from None
        if encoding is None:
            with suppress(UnicodeDecodeError):
                text = content.decode("cp1252")
                warn(
                    f"Line {line} of the file is not UTF-8, so the file was read as Windows-1252. Numbers "
                    f"are unaffected, but letters outside English may be wrong. {advice}"
                )
                return text
        raise DataError(f"Line {line} of the file is not {encoding or 'UTF-8'} text. {advice}") from None
    if "\0" in text:
        raise _not_text()
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and delimiters leave every other byte zero.
    even, odd = content[0:_SAMPLE:2], content[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _not_text() -> DataError:
    return DataError(
        "The file is not text. Save it as CSV, or give it the ending of its format: "
        ".parquet, .dta, .sas7bdat, .xpt, .sav or .rds. If it is text, use read_table's encoding option."
    )


def _find_delimiter(sample: str) -> str:
    """Choose the delimiter that leaves the most whole numbers in cells, and then splits the most rows."""

    def score(delimiter: str) -> tuple[int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
        rows = [row for row in rows[:200] if len(row) > 1]
        return sum(bool(NUMBER.fullmatch(cell)) for cell in chain.from_iterable(rows)), len(rows)

    if re.match(r'"[^"\r\n]+"( "[^"\r\n]+")+[\r\n]', sample):
        return " "
    best = max("\t;,|", key=score)
    if score(best)[0] == 0 and score(" ")[0] > 0 and score(best)[1] < score(" ")[1] / 2:
        return " "
    return best if score(best)[1] else ","


def _rows(lines: Iterator[str], delimiter: str, spaced: bool) -> Iterator[list[str]]:
    count = marks = 0

    def source() -> Iterator[str]:
        nonlocal marks
        for line in lines:
            marks += line.count(delimiter)
            check_columns(marks // _MARKS_A_CELL)  # before the row is split, which is what takes room
            yield line.strip() if delimiter == " " else line

    try:
        for row in csv.reader(source(), delimiter=delimiter, skipinitialspace=spaced, strict=True):
            count, marks = count + 1, 0
            yield row
    except csv.Error as error:
        raise DataError(
            f"Row {count + 1} cannot be split into cells ({error}). Look for a quotation mark that is not "
            "closed; inside a quoted cell, write a quotation mark twice."
        ) from None
