"""Excel workbooks, new and old, as cells of text."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING

import pandas as pd

from .._errors import DataError, NoSuchSheetError
from .cells import fold
from .layout import tabulate
from .libraries import library, reading, silenced
from .limits import check_bytes
from .messages import name_values

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from xlrd.sheet import Cell

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STYLES = "xl/styles.xml"


def read_xlsx(content: bytes, sheet: str | int | None, header_row: int | None, decimal: str) -> pd.DataFrame:
    """Give one sheet's cells as text, with `decimal` as the mark in its numbers."""
    library("openpyxl", "excel")
    # openpyxl warns of styles and extensions that have no bearing on the values.
    with reading("an Excel workbook"), silenced("openpyxl"), closing(_open_xlsx(content)) as book:
        pages = book.worksheets
        for page in pages:
            page.reset_dimensions()  # Some programs record the wrong extent.

        def has_data(i: int) -> bool:
            values = (value for row in pages[i].iter_rows(values_only=True) for value in row)
            return pages[i].sheet_state == "visible" and any(value is not None for value in values)

        rows = pages[choose_sheet([page.title for page in pages], has_data, sheet)].iter_rows()
        return tabulate(([_xlsx_text(c, decimal) for c in row] for row in rows), header_row, pad=True)


def read_xls(
    content: bytes, sheet: str | int | None, header_row: int | None, decimal: str, encoding: str | None
) -> pd.DataFrame:
    """Do what `read_xlsx` does, for the format of Excel 2003 and before."""
    xlrd = library("xlrd", "excel")

    def text(cell: "Cell") -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError, ValueError):
                return _text(xlrd.xldate_as_datetime(cell.value, book.datemode), decimal)
            return "#VALUE!"
        whole = isinstance(cell.value, float) and cell.value.is_integer() and abs(cell.value) < 1e16
        return _text(int(cell.value) if whole else cell.value, decimal)

    with reading("an Excel workbook"):
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), encoding_override=encoding, ragged_rows=True
        )
        pages = book.sheets()
        page = pages[
            choose_sheet(book.sheet_names(), lambda i: pages[i].nrows and not pages[i].visibility, sheet)
        ]
        rows: Iterator[list[str]] = ([text(cell) for cell in row] for row in page.get_rows())
        return tabulate(rows, header_row, pad=True)


def choose_sheet(
    titles: Sequence[str], has_data: Callable[[int], bool], sheet: str | int | None, what: str = "sheet"
) -> int:
    """The position of the sheet that was asked for, or of the only one with data."""
    if sheet is None:
        filled = [i for i in range(len(titles)) if has_data(i)]
        if len(filled) > 1:
            raise DataError(
                f"The file has several {what}s: {name_values([titles[i] for i in filled])}. "
                "Name the one with the data in read_table's sheet option."
            )
        return (filled or [0])[0]
    if sheet in titles:
        return titles.index(sheet)
    for position, title in enumerate(titles):
        if sheet == position or (isinstance(sheet, str) and fold(sheet) == fold(title)):
            return position
    raise NoSuchSheetError(f"The file has no {what} {sheet!r}. Its {what}s are {name_values(titles)}.")


def _open_xlsx(content: bytes) -> "Workbook":
    load = library("openpyxl", "excel").load_workbook
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        try:
            return load(io.BytesIO(content), read_only=True, data_only=True)
        except (TypeError, ValueError, IndexError, KeyError):
            if _STYLES not in archive.namelist():
                raise
        # Other programs write fonts and fills that openpyxl refuses. Only number formats bear on values.
        mended = io.BytesIO()
        with zipfile.ZipFile(mended, "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                copy.writestr(name, _number_formats(part) if name == _STYLES else part)
    return load(mended, read_only=True, data_only=True)


def _number_formats(styles: bytes) -> bytes:
    custom = b"".join(b"<numFmt %s/>" % found for found in re.findall(rb"<(?:\w+:)?numFmt (.*?)/?>", styles))
    cells = re.search(rb"cellXfs.*cellXfs>", styles, re.S)
    used = re.findall(rb"<(?:\w+:)?xf\b[^>]*>", cells[0] if cells else b"")
    numbers = [found[0] if (found := re.search(rb'numFmtId="\d+"', style)) else b"" for style in used]
    return (
        b'<styleSheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        b"<numFmts>%s</numFmts><cellXfs>%s</cellXfs></styleSheet>"
    ) % (custom, b"".join(b"<xf %s/>" % number for number in numbers))


def _xlsx_text(cell: "ReadOnlyCell", decimal: str) -> str:
    if type(cell.value) is int:
        with suppress(IndexError, KeyError):  # The cell may name a style that the workbook lacks.
            if re.fullmatch("00+", cell.number_format or ""):
                return str(cell.value).zfill(len(cell.number_format))
    return _text(cell.value, decimal)


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return "" if value is None else str(value)
