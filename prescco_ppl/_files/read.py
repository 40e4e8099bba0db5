"""Read a study's file, whatever its format."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import DataError
from .._progress import reported
from . import limits, read_r, unpack
from .missing_values import NaValues, blank_codes, blank_words, codes_by_column
from .read_excel import OLD_WORKBOOK, read_xls, read_xlsx
from .read_formats import STATISTICAL, read_parquet, read_statistical
from .read_numbers import convert
from .read_text import read_text
from .summaries import refuse_sums

_UNSUPPORTED = {".xlsb", ".ods", ".numbers", ".json", ".pkl", ".tar", ".tgz", ".7z", ".rar", ".zst"}
_BY_PATH = {*STATISTICAL, ".parquet", ".pq"}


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


@reported("Reading")
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    na_values: NaValues | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or R file, compressed or not.

    The options are found from the file. Give one when a message asks for it.

    Parameters
    ----------
    path : str or path-like
        A local file. Its ending gives the format; an unknown ending means delimited text.
    encoding : str, optional
        The encoding of a text, Stata, SAS, SPSS or R file, such as ``"cp1250"``.
    delimiter : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text. The other mark may separate thousands.
    sheet : str or int, optional
        A workbook's sheet, or an .RData file's data frame, by name or by position from 0. Needed if
        several hold data.
    header_row : int, optional
        The row that names the columns, counted from 1 as a spreadsheet does.
    na_values : list or mapping, optional
        Numbers or words that mean a missing value: ``[9998, "unknown"]`` in every column, or
        ``{"age": [999]}`` by column.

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
        path,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        sheet=sheet,
        header_row=header_row,
        na_values=na_values,
    ).table


def read_source(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    na_values: NaValues | None = None,
) -> Source:
    """Read a file as `read_table` does, and keep its cells as they were written."""
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    _check_options(delimiter, decimal, header_row)
    file = Path(os.path.expanduser(path))
    name, content = _load(file, os.fspath(path))
    suffix = Path(name).suffix.lower()
    if suffix in _BY_PATH or suffix in read_r.ENDINGS:
        table = _read_typed(file, suffix, content, sheet, encoding)
        source = Source(blank_codes(table, codes_by_column(na_values, table.columns)), _as_written(table))
    else:
        cells, delimiter = _read_cells(
            suffix, content or b"", encoding, delimiter, decimal, sheet, header_row
        )
        codes = codes_by_column(na_values, cells.columns)
        table, decimal = convert(blank_words(cells, codes), decimal, expect_point=delimiter == ",")
        source = Source(blank_codes(table, codes), cells, delimiter, decimal)
    numbers = source.table.loc[:, [dtype.kind in "iuf" for dtype in source.table.dtypes]]
    refuse_sums(numbers.to_numpy(float, na_value=np.nan), numbers.index, list(numbers.columns))
    return source


def _load(file: Path, given: str) -> tuple[str, bytes | None]:
    """The name and content of the file, once unpacked. No content if a library will read it in place."""
    _check_ending(file.name)
    try:
        with file.open("rb") as stream:
            limits.check_bytes(os.fstat(stream.fileno()).st_size)
            if file.suffix.lower() in _BY_PATH:
                return file.name, None
            # A pipe has no size until it is read.
            content = stream.read(-1 if file.is_file() else limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {given!r}: {error.strerror}. Check the path.") from None
    limits.check_bytes(len(content))
    name, content = unpack.unpack(file.name, content)
    _check_ending(name)
    return name, content


def _check_ending(name: str) -> None:
    if (suffix := Path(name).suffix.lower()) in _UNSUPPORTED:
        raise DataError(f"Files ending in {suffix} cannot be read. Unpack or save {name!r} as CSV or xlsx.")


def _read_typed(
    file: Path, suffix: str, content: bytes | None, sheet: str | int | None, encoding: str | None
) -> pd.DataFrame:
    if content is None:
        return read_statistical(file, encoding) if suffix in STATISTICAL else read_parquet(file)
    if suffix in read_r.ENDINGS:
        return read_r.read_r(content, sheet, encoding)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder, f"table{suffix}")
        unpacked.write_bytes(content)
        return _read_typed(unpacked, suffix, None, sheet, encoding)


def _read_cells(
    suffix: str,
    content: bytes,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | int | None,
    header_row: int | None,
) -> tuple[pd.DataFrame, str]:
    """A sheet's cells as text, and its delimiter. Many programs give the ending .xls to plain text."""
    mark, between = (",", ";") if decimal == "," else (".", ",")
    if content.startswith(OLD_WORKBOOK) or (
        suffix == ".xls" and content.startswith(b"\x09") and b"\0" in content[:8]
    ):
        return read_xls(content, sheet, header_row, mark, encoding), between
    if suffix in (".xlsx", ".xlsm") or content.startswith(unpack.ZIP):
        return read_xlsx(content, sheet, header_row, mark), between
    if re.match(rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|meta)", content):
        raise DataError(
            "The file is a web page or XML. Open it in a spreadsheet, and save it as CSV or xlsx."
        )
    return read_text(content, encoding, delimiter, header_row)


def _as_written(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with dates that have no time of day shown without one."""
    cells = table.copy(deep=False)
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind == "M" and (known := table.iloc[:, j].dropna()).equals(known.dt.normalize()):
            cells.isetitem(j, table.iloc[:, j].dt.date.array)
    return cells


def _check_options(delimiter: str | None, decimal: str | None, header_row: int | None) -> None:
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise DataError(f"delimiter must be one character, such as ';', or 'tab', not {delimiter!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise DataError(f"header_row must be a row's number, counted from 1, not {header_row!r}.")
