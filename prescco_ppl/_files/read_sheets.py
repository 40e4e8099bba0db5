"""Delimited text and workbooks, as cells of text."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

import chardet
import pandas as pd

from .._errors import DataError, NoSuchSheetError, warn
from .cells import DATE, NUMBER, fold, is_missing
from .libraries import library
from .limits import check_size
from .messages import name_values

Row = tuple[int, list[str]]  # its number in the file, and its cells
# A table has too few letters to tell one old code page from another, so only the commonest is considered.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_FENCE = re.compile(r"\A(```|~~~)\w*[ \t]*(?=[\r\n])|(?<=[\r\n])(```|~~~)\s*\Z")  # Markdown's, around code
_ADVICE = "Save it as CSV in UTF-8, or name its encoding with read_table's encoding option."
_SAMPLE = 2**15  # characters from which the delimiter is found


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


def read_text(
    content: bytes, encoding: str | None, delimiter: str | None, header_row: int | None
) -> tuple[pd.DataFrame, str]:
    """Give a CSV or TSV file's cells as text, and its delimiter."""
    if declared := re.match(r'(?i)"?sep=(.)"?(?=[\r\n])', text := _decode(content, encoding)):
        text, delimiter = text[declared.end() :], delimiter or declared[1]  # the line that tells Excel
    text = _FENCE.sub("", text)
    check_size(rows=text.count("\n") - 1000)  # some lines may be titles or empty
    if delimiter is None:
        # A mark that the first line lacks, while another is in every line, only parts a list within a cell.
        marks = [mark for mark in ",;\t|" if all(mark in line for line in text[:_SAMPLE].splitlines()[:9])]
        with library("clevercsv", "delimited text") as clevercsv:
            dialect = clevercsv.Detector().detect(text[:_SAMPLE], delimiters=marks or list(",;\t| "))
        delimiter = (dialect and dialect.delimiter) or ","
    if re.search(rf'\\"(\w|"[\r\n{re.escape(delimiter)}])', text):
        text = text.replace('\\"', '""')  # R's way to write a quotation mark within a cell
    rows = _split(text, delimiter)
    top = list(islice(rows, 50))
    # R's write.table starts each row with a name, and gives that column no header. Without its quotation
    # marks, the extra cell might come from a decimal comma or a lost name.
    if re.match(r'".*\n"', text) and _has_row_names([row for row in top if row]):
        top[0].insert(0, "rownames")
    return tabulate(chain(top, rows), header_row), delimiter


def _has_row_names(top: list[list[str]]) -> bool:
    names = {row[0] for row in top if len(row) == len(top[0]) + 1}
    return len(names) == len(top) - 1 and len(top[0]) > 1 and any(row[-1].strip() for row in top[1:])


def _decode(content: bytes, given: str | None) -> str:
    encoding = given or chardet.detect(content, max_bytes=2**31, include_encodings=_ENCODINGS)["encoding"]
    try:
        text = content.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise DataError(f"{encoding!r} is not a known encoding. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} of the file is not text in {encoding or 'UTF-8'}. {_ADVICE}") from None
    if "\0" in text or re.match(r'\s*(<(\?xml|!doctype|html|table|meta)|\[?\s*\{\s*")', text, re.I):
        raise DataError("The file is not text in rows: it has NUL bytes, or is HTML or JSON. Save it as CSV.")
    if encoding == "Windows-1252" and not given:
        line = re.split(r"[^\0-\x7f]", text, maxsplit=1)[0].count("\n") + 1
        warn(f"Line {line} is not UTF-8, so the file was read as Windows-1252. {_ADVICE}")
    return text


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    def lines() -> Iterator[str]:
        # Unlike StringIO, this does not hold four bytes for each character.
        for line in io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=""):
            check_size(columns=line.count(delimiter) // 10)  # before splitting; cells may hold delimiters
            yield line.strip() if delimiter == " " else line

    spaced, done = delimiter == " " or f'{delimiter} "' in text, 0
    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=spaced, strict=True):
            done += 1
            yield row
    except csv.Error as error:
        raise DataError(
            f"Row {done + 1} cannot be split into cells ({error}). Look for a quotation mark that is not "
            "closed; inside a quoted cell, write a quotation mark twice."
        ) from None


def read_workbook(content: bytes, sheet: str | int | None, header_row: int | None, mark: str) -> pd.DataFrame:
    """Give one sheet's cells as text, with `mark` as the decimal mark of its numbers."""

    def text(value: object) -> str:
        return repr(value).removesuffix(".0").replace(".", mark) if isinstance(value, float) else str(value)

    with library("python_calamine", "a workbook") as calamine:
        if content.startswith(b"PK"):
            _check_parts(zipfile.ZipFile(io.BytesIO(content)))
        book = calamine.load_workbook(io.BytesIO(content))
        pages = [page for page in book.sheets_metadata if page.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [p.name for p in pages if sheet is not None or p.visible == calamine.SheetVisibleEnum.Visible]
        read = partial(book.get_sheet_by_name, load_merged_cells=False)
        if sheet is None and len(names) > 1:  # beside a table, a sheet with one column holds notes
            widths = {name: read(name).width for name in names}
            names = [name for name in names if widths[name] >= min(2, max(widths.values()))]
        page = read(choose_sheet(names, sheet))
        check_size(page.height - 1000, page.width)
        return tabulate((list(map(text, row)) for row in page.iter_rows() if page.width), header_row)


def _check_parts(archive: zipfile.ZipFile) -> None:
    check_size(size=sum(part.file_size for part in archive.infolist()))
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    if any(re.search(rb"v>#(DIV/0!|VALUE!|REF!|NUM!|NAME\?)<", sheet) for sheet in sheets):
        warn("The workbook has formulas that failed, such as #DIV/0! or #REF!. Their cells count as missing.")


def choose_sheet(names: Sequence[str], sheet: str | int | None, what: str = "sheet") -> str:
    """The name of the sheet that was asked for, or of the only one."""
    if sheet is None and len(names) > 1:
        raise DataError(f"The file has several {what}s: {name_values(names)}. Name one in the sheet option.")
    for position, name in enumerate(names):
        if sheet in (None, position, name) or (isinstance(sheet, str) and fold(sheet) == fold(name)):
            return name
    raise NoSuchSheetError(f"The file has no {what} {sheet!r}. Its {what}s are {name_values(names)}.")
