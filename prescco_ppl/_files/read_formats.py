"""Parquet, Stata, SAS and SPSS files, whose columns have types."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .cells import words_of
from .labels import apply_labels
from .libraries import library, reading
from .limits import check_bytes, check_columns, check_rows

STATISTICAL = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
ENCODING_ADVICE = (
    "If its text is in a rare or wrongly declared character set, name that with read_table's encoding "
    'option (--encoding), such as "latin1". '
)
_DAY = 86400
_SPSS = [(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1.0)]
_SAS = [
    (
        r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601(D[TNXZ]|LX)|NLDATM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|EURDFDT",
        "1960-01-01",
        1.0,
    ),
    (
        r"DATE|DDMMYY|MM(DD)?YY|YYM(M|ON)|YYQ|MONYY|WEEKDAT|WORDDAT|JULIAN|EURDF(D[DE]|MY|W[DK]X)|MINGUO|NENGO"
        r"|(E|B|IS)8601DA|NLDATE",
        "1960-01-01",
        _DAY,
    ),
]
# For each reader: the formats that show a number as a date, its origin, and the seconds in its unit.
_CALENDARS: dict[str, list[tuple[str, str, float]]] = {
    "read_dta": [(r"%-?t?d", "1960-01-01", _DAY), (r"%-?tc", "1960-01-01", 0.001)],
    "read_sav": _SPSS,
    "read_sas7bdat": _SAS,
    "read_xport": _SAS,
}
_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8, "BYTE_ARRAY": 0}
_DATE_NAME = re.compile(r"date|birth|born|\bdo[bd]\b|dt\b")


def _check_unpacked(file: Any) -> None:
    """Refuse a Parquet file whose repeated values fill more than the limit, without holding them."""
    about, total = file.metadata, 0
    for j in range(about.num_columns):
        column = file.schema.column(j)
        chunks = [about.row_group(i).column(j) for i in range(about.num_row_groups)]
        total += sum(chunk.num_values for chunk in chunks) * _WIDTHS.get(column.physical_type, column.length)
        check_bytes(total)
        if column.physical_type == "BYTE_ARRAY" and chunks:
            longest = max(1, *(chunk.total_uncompressed_size for chunk in chunks))  # no value can be longer
            for batch in file.iter_batches(int(np.clip(2**26 // longest, 64, 2**16)), columns=[column.path]):
                check_bytes(total := total + batch.nbytes)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file; a named pandas index in it becomes a column."""
    parquet = library("pyarrow.parquet", "parquet")
    # In nanoseconds, the times that Spark and Hive write would overflow outside the years 1677 to 2262.
    with reading("Parquet"), parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
        about = file.metadata
        check_rows(about.num_rows)
        check_columns(about.num_columns)
        check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        _check_unpacked(file)
        frame = file.read().to_pandas(integer_object_nulls=True)
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return numbered(frame.reset_index(named) if named else frame)


def read_statistical(path: Path, encoding: str | None) -> pd.DataFrame:
    """Read a Stata, SAS or SPSS file. A column whose values all have labels becomes a category."""
    reader = STATISTICAL[path.suffix.lower()]
    read = getattr(library("pyreadstat", "stats"), reader)
    with reading("a Stata, SAS or SPSS file", ENCODING_ADVICE):
        _, about = read(str(path), metadataonly=True, encoding=encoding)
        check_rows(about.number_rows or 0)
        check_columns(about.number_columns)
        if path.suffix.lower() == ".zsav":
            check_bytes((about.number_rows or 0) * sum(about.variable_storage_width.values()))
        # The library's own conversion rounds days, wraps durations at 24 hours and stops at one bad date.
        frame, about = read(str(path), encoding=encoding, disable_datetime_conversion=True)
    check_rows(len(frame))
    apply_labels(frame, about.variable_value_labels)
    for name, shown in about.original_variable_types.items():
        for formats, origin, seconds in _CALENDARS[reader]:
            if re.match(formats, shown or "", re.I) and _holds_numbers(frame[name]):
                if not _is_measurement(name, frame[name].astype(float) * seconds):
                    frame[name] = as_dates(frame[name].to_numpy(float, na_value=np.nan) * seconds, origin)
                break
    return numbered(frame)


def as_dates(seconds: Floats, origin: str) -> np.ndarray:
    """Seconds since an origin as dates. One outside the years 1 to 9999 is missing."""
    start = np.datetime64(origin, "ms")
    first, last = ((np.datetime64(day, "ms") - start).astype(float) for day in ("0001-01-01", "9999-12-31"))
    ticks = np.round(np.clip(seconds, -1e15, 1e15) * 1000)
    possible = (ticks >= first) & (ticks <= last)
    dates = start + np.where(possible, ticks, 0).astype("int64").astype("timedelta64[ms]")
    return np.where(possible, dates, np.datetime64("NaT", "ms"))


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _holds_numbers(column: pd.Series) -> bool:
    # Stata's whole numbers come as objects if any is missing.
    return pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float")


def _is_measurement(name: str, seconds: pd.Series) -> bool:
    """Tell whether a column with a date's format is really a plain number.

    The signs are values that start at the calendar's origin, and a name that does not suggest a date.
    """
    years = seconds / (365.25 * _DAY)
    return abs(years.min()) < 1 and years.median() < 20 and not _DATE_NAME.search(words_of(name))
