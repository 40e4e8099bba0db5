"""Read a study's file, whatever its format."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .._errors import DataError
from . import limits
from .read_formats import STATISTICAL, read_excel, read_parquet, read_statistical
from .read_numbers import convert
from .read_text import read_text

_UNSUPPORTED = {".xls", ".xlsb", ".ods", ".numbers", ".rds", ".rda", ".rdata", ".json", ".pkl", ".gz", ".zip"}


@dataclass(frozen=True)
class Source:
    """A file read twice over: `table` to compute with, and `cells` as they were written.

    The two frames have the same index and their columns in the same order. `delimiter` and `decimal`
    are the file's own, for writing it back.
    """

    table: pd.DataFrame
    cells: pd.DataFrame
    delimiter: str = ","
    decimal: str = "."


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS or SPSS file.

    The options are found from the file. Give one when a message asks for it.

    Parameters
    ----------
    path : str or path-like
        A local file. Its ending gives the format; an unknown ending means delimited text.
    encoding : str, optional
        The encoding of a text, Stata, SAS or SPSS file, such as ``"cp1250"``.
    delimiter : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text. The other mark may separate thousands.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    header_row : int, optional
        The row that names the columns, counted from 1 as a spreadsheet does.

    Returns
    -------
    pandas.DataFrame
        The table, without title rows and empty rows. Its index is each row's number in the file.

    Raises
    ------
    DataError
        If the file cannot be read, is ambiguous or is too large.
    """
    return read_source(
        path, encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, header_row=header_row
    ).table


def read_source(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> Source:
    """Read a file as `read_table` does, and keep its cells as they were written."""
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    _check_options(delimiter, decimal, header_row)
    file = Path(os.path.expanduser(path))
    suffix = file.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise DataError(
            f"Files ending in {suffix} cannot be read. Unpack or save {file.name!r} as CSV or xlsx."
        )
    typed = suffix in STATISTICAL or suffix in (".parquet", ".pq")
    try:
        with file.open("rb") as stream:
            limits.check_bytes(os.fstat(stream.fileno()).st_size)
            # A pipe has no size until it is read.
            content = b"" if typed else stream.read(-1 if file.is_file() else limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {os.fspath(path)!r}: {error.strerror}. Check the path.") from None
    limits.check_bytes(len(content))
    if typed:
        table = read_statistical(file, encoding) if suffix in STATISTICAL else read_parquet(file)
        return Source(table, table.copy(deep=False))
    if suffix in (".xlsx", ".xlsm") or content.startswith(b"PK\x03\x04"):
        cells = read_excel(content, sheet, header_row, decimal or ".")
        delimiter = ";" if decimal == "," else ","
    else:
        cells, delimiter = read_text(content, encoding, delimiter, header_row)
    table, decimal = convert(cells, decimal, expect_point=delimiter == ",")
    return Source(table, cells, delimiter, decimal)


def _check_options(delimiter: str | None, decimal: str | None, header_row: int | None) -> None:
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise DataError(f"delimiter must be one character, such as ';', or 'tab', not {delimiter!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise DataError(f"header_row must be a row's number, counted from 1, not {header_row!r}.")
