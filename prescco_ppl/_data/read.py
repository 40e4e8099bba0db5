"""Read a study's file, whatever its format."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._errors import DataError
from .._files.cells import Value, key, parse_number, plain
from .._files.headers import locate
from .._files.labels import codes_of
from .._files.limits import check_size
from .._files.read_formats import STATISTICAL, read_parquet, read_statistical
from .._files.read_numbers import convert
from .._files.read_r import read_r
from .._files.read_sheets import read_text, read_workbook
from .._files.unpack import unpack
from .._progress import reported
from .checks.summaries import patients_only, refuse_sums

Codes: TypeAlias = Value | Iterable[Value]
# In a mapping, the key None gives codes for every column.
NaValues: TypeAlias = Codes | Mapping[str, Codes] | Mapping[str | None, Codes]


@dataclass(frozen=True)
class Source:
    """A file's `table` to compute with, and its `cells` and its marks as written, for writing it back."""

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
    return read_source(path, encoding, delimiter, decimal, sheet, header_row, na_values).table


def read_source(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    na_values: NaValues | None = None,
) -> Source:
    """Read a file as `read_table` does, and keep its cells as they were written."""
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and not (isinstance(delimiter, str) and re.fullmatch(r'[^"\r\n]', delimiter)):
        raise DataError(f"delimiter must be one character, such as ';', or 'tab', not {delimiter!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if header_row is not None and (not isinstance(header_row, int) or header_row < 1):
        raise DataError(f"header_row must be a row's number, counted from 1, not {header_row!r}.")
    ending, content = unpack(path)
    if ending in STATISTICAL:
        return _typed(read_statistical(content, ending, encoding), na_values)
    if ending in (".parquet", ".pq"):
        return _typed(read_parquet(content), na_values)
    if ending in (".rds", ".rda", ".rdata"):
        return _typed(read_r(content, sheet, encoding), na_values)
    # Many programs give the ending .xls to plain text, so an old workbook is known by its first bytes.
    if ending in (".xlsx", ".xlsm") or content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        cells = read_workbook(content, sheet, header_row, decimal or ".")
        delimiter = ";" if decimal == "," else ","
    else:
        cells, delimiter = read_text(content, encoding, delimiter, header_row)
    codes = _codes_by_column(na_values, cells.columns)
    # Codes in words go first, so that their columns are read as numbers.
    patients = patients_only(_blank_codes(cells, codes, words_only=True).fillna(""))
    table, decimal = convert(patients, decimal, expect_point=delimiter == ",")
    return Source(_checked(_blank_codes(table, codes)), cells.loc[table.index], delimiter, decimal)


def _typed(table: pd.DataFrame, na_values: NaValues | None) -> Source:
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    cells = table.copy(deep=False)
    for j, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "M" and column.dt.normalize().equals(column):
            cells.isetitem(j, column.dt.date.array)  # shown without a time of day
    return Source(_checked(_blank_codes(table, _codes_by_column(na_values, table.columns))), cells)


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    check_size(*table.shape)
    numbers = table.loc[:, [dtype.kind in "iuf" for dtype in table.dtypes]]
    refuse_sums(numbers.to_numpy(float, na_value=np.nan), table.index, list(numbers.columns))
    return table


def _codes_by_column(na_values: NaValues | None, headers: Iterable[object]) -> list[list[Value]]:
    names = [str(header) for header in headers]
    found: list[list[Value]] = [[] for _ in names]
    everywhere = {None: [] if na_values is None else na_values}
    for name, given in (na_values if isinstance(na_values, Mapping) else everywhere).items():
        codes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(np.isscalar(code) for code in codes):
            raise DataError(f"na_values takes numbers and text, or such codes by column, not {given!r}.")
        for j in range(len(names)) if name is None else [locate(str(name), names)]:
            found[j] += map(plain, codes)
    return found


def _blank_codes(table: pd.DataFrame, codes: list[list[Value]], words_only: bool = False) -> pd.DataFrame:
    """Make missing every cell that holds one of its column's codes, or the label of such a code."""
    table = table.copy(deep=False)
    for j, (name, column) in enumerate(table.items()):
        own = [code for code in codes[j] if not words_only or parse_number(str(code)) is None]
        if own and (found := _matches(column, own, codes_of(table, name))).any():
            table.isetitem(j, column.mask(found).array)
    return table


def _matches(column: pd.Series, codes: list[Value], labelled: Mapping[str, Value]) -> Mask:
    if column.dtype.kind in "iuf":
        numbers = [number for code in codes if (number := parse_number(str(code))) is not None]
        # Stata keeps 999.9 in single precision.
        single = [float(np.float32(number)) for number in numbers if not number.is_integer()]
        return column.isin(numbers + single).to_numpy(bool)
    wanted = set(map(key, codes))
    try:
        positions, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like, which no code can equal
        return np.zeros(len(column), bool)
    keys = [key(str(value).removesuffix(" 00:00:00")) for value in distinct.tolist()]
    return np.array([*(k in wanted or key(labelled.get(k, k)) in wanted for k in keys), False])[positions]
