"""Parquet, Stata, SAS and SPSS files, whose columns have types."""

import io
import re

import numpy as np
import pandas as pd

from .._arrays import Floats
from .cells import words_of
from .labels import apply_labels
from .libraries import ENCODING_ADVICE, library
from .limits import check_size

_DAY = 86400
# The formats that show a number as a date, with the seconds in the number's unit.
_STATA = {r"%-?t?d": _DAY, r"%-?tc": 0.001}
_SPSS = {r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR": 1.0}
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601(D[TNXZ]|LX)|NLDATM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|EURDFDT": 1.0,
    r"DATE|DDMMYY|MM(DD)?YY|YYM(M|ON)|YYQ|MONYY|WEEKDAT|WORDDAT|JULIAN|EURDF(D[DE]|MY|W[DK]X)|MINGUO|NENGO"
    r"|(E|B|IS)8601DA|NLDATE": _DAY,
}
# For each ending: pyreadstat's reader, the formats of dates, and the day from which those count.
STATISTICAL = {
    ".dta": ("read_dta", _STATA, "1960-01-01"),
    ".sas7bdat": ("read_sas7bdat", _SAS, "1960-01-01"),
    ".xpt": ("read_xport", _SAS, "1960-01-01"),
    ".sav": ("read_sav", _SPSS, "1582-10-14"),
    ".zsav": ("read_sav", _SPSS, "1582-10-14"),
}


def read_parquet(content: bytes) -> pd.DataFrame:
    """Read a Parquet file; a named pandas index in it becomes a column."""
    with library("pyarrow.parquet", "Parquet") as parquet:
        # In nanoseconds, the times that Spark and Hive write would overflow outside the years 1677 to 2262.
        file, size = parquet.ParquetFile(io.BytesIO(content), coerce_int96_timestamp_unit="us"), 0
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        for batch in file.iter_batches(1024):  # a repeated value is stored once, so only unpacking can tell
            check_size(size=(size := size + batch.nbytes))
        frame = file.read().to_pandas(integer_object_nulls=True)
        return frame.reset_index([name for name in frame.index.names if name not in (None, *frame.columns)])


def read_statistical(content: bytes, ending: str, encoding: str | None) -> pd.DataFrame:
    """Read a Stata, SAS or SPSS file. A column whose values all have labels becomes a category."""
    reader, formats, origin = STATISTICAL[ending]
    with library("pyreadstat", "a Stata, SAS or SPSS file", ENCODING_ADVICE) as pyreadstat:
        read = getattr(pyreadstat, reader)
        about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)[1]
        rows = about.number_rows or 0
        check_size(rows, about.number_columns, rows * sum(about.variable_storage_width.values()))
        # The library's own conversion rounds days, wraps durations at 24 hours and stops at one bad date.
        frame, about = read(io.BytesIO(content), encoding=encoding, disable_datetime_conversion=True)
    apply_labels(frame, about.variable_value_labels)
    for name, shown in about.original_variable_types.items():
        units = [unit for pattern, unit in formats.items() if re.match(pattern, shown or "", re.I)]
        if units and pd.api.types.infer_dtype(frame[name]) in ("integer", "floating", "mixed-integer-float"):
            years = (seconds := frame[name].astype(float) * units[0]) / (365.25 * _DAY)
            # Values that start at the calendar's origin are measurements, unless the name suggests a date.
            is_dated = re.search(r"date|birth|born|\bdo[bd]\b|dt\b", words_of(name))
            if is_dated or not (abs(years.min()) < 1 and years.median() < 20):
                frame[name] = as_dates(seconds.to_numpy(), origin)
    return frame


def as_dates(seconds: Floats, origin: str) -> np.ndarray:
    """Seconds since an origin as dates. One outside the years 1 to 9999 is missing."""
    ticks = np.round(np.where(abs(seconds) < 1e15, seconds, np.nan) * 1000).astype("timedelta64[ms]")
    dates = np.datetime64(origin, "ms") + ticks
    dates[(dates < np.datetime64("0001-01-01")) | (dates > np.datetime64("9999-12-31"))] = "NaT"
    return dates
