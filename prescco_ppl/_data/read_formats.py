"""Excel, Parquet, Stata, SAS and SPSS files, through optional libraries."""

import datetime
import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import DataError
from .cells import fold
from .layout import tabulate
from .limits import check_bytes, check_columns, check_rows
from .messages import name_values

STATISTICAL = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}


def read_excel(content: bytes, sheet: str | int | None, header_row: int | None, decimal: str) -> pd.DataFrame:
    """Give one sheet's cells as text, with `decimal` as the mark in its numbers."""
    openpyxl = _library("openpyxl", "excel")
    with _reading("an Excel workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            for page in book.worksheets:
                page.reset_dimensions()  # Some programs record the wrong extent.
            rows = _choose_sheet(book.worksheets, sheet).iter_rows()
            return tabulate(([_as_text(cell, decimal) for cell in row] for row in rows), header_row, pad=True)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file; a named pandas index in it becomes a column."""
    parquet = _library("pyarrow.parquet", "parquet")
    with _reading("Parquet"), parquet.ParquetFile(path) as file:
        about = file.metadata
        check_rows(about.num_rows)
        check_columns(about.num_columns)
        check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        frame = file.read().to_pandas(integer_object_nulls=True)
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return _numbered(frame.reset_index(named) if named else frame)


def read_statistical(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a Stata, SAS or SPSS file. A column whose values all have labels becomes a category."""
    read = getattr(_library("pyreadstat", "stats"), STATISTICAL[path.suffix.lower()])
    with _reading("a Stata, SAS or SPSS file"):
        _, about = read(str(path), metadataonly=True, encoding=encoding)
        check_rows(about.number_rows or 0)
        check_columns(about.number_columns)
        frame, about = read(str(path), encoding=encoding)
    check_rows(len(frame))
    for name, labels in about.variable_value_labels.items():
        if frame[name].dropna().isin(list(labels)).all():
            frame[name] = frame[name].map(labels).astype("category")
    return _numbered(frame)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _choose_sheet(pages: list[Any], sheet: str | int | None) -> Any:
    titles = [page.title for page in pages]
    if sheet is None:
        filled = [
            page
            for page in pages
            if page.sheet_state == "visible"
            and any(value is not None for row in page.iter_rows(values_only=True) for value in row)
        ]
        if len(filled) > 1:
            raise DataError(
                f"The workbook has several sheets: {name_values([page.title for page in filled])}. "
                "Name the one with the data in read_table's sheet option."
            )
        return (filled or pages)[0]
    for position, title in enumerate(titles):
        if sheet == position or (isinstance(sheet, str) and fold(sheet) == fold(title)):
            return pages[position]
    raise DataError(f"The workbook has no sheet {sheet!r}. Its sheets are {name_values(titles)}.")


def _as_text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return "" if value is None else str(value)


def _library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(
            f"Reading this file needs {package}, from the package's {extra!r} extra. "
            f"Run `pip install {package}`, or save the file as CSV."
        ) from None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library has many errors of its own for a damaged file.
        raise DataError(
            f"The file cannot be read as {kind} ({error}). It may be damaged, protected by a password, "
            "or in another format. Export it again."
        ) from error
