"""R's data frames, from .rds and .RData files. No R code is run."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import DataError, warn
from .cells import Value
from .labels import apply_labels
from .libraries import library, reading, silenced
from .limits import check_bytes, check_columns, check_rows
from .messages import name_values
from .read_excel import choose_sheet
from .read_formats import ENCODING_ADVICE, as_dates, numbered

ENDINGS = (".rds", ".rda", ".rdata")

_LABELS, _LEFT_OUT = "labels", "left_out"  # what a frame carries until it is the one chosen

Attributes = Mapping[str, np.ndarray]


def read_r(content: bytes, sheet: str | int | None, encoding: str | None) -> pd.DataFrame:
    """Read the file's one data frame, or the one that `sheet` names."""
    rdata = library("rdata", "stats")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _frame,
        "factor": _factor,
        "ordered": _factor,
        "Date": lambda values, _: as_dates(_floats(values) * 86400, "1970-01-01"),
        "POSIXct": lambda values, _: as_dates(_floats(values), "1970-01-01"),
        "haven_labelled": _labelled,
        "integer64": _long_integers,
    }
    # It warns of each class that it has no special reader for, such as a tibble.
    with reading("an R data file", ENCODING_ADVICE), silenced("rdata"):
        parsed = rdata.parser.parse_data(
            content, altrep_constructor_dict=_limited(rdata.parser.DEFAULT_ALTREP_MAP)
        )
        found = rdata.conversion.convert(
            parsed, classes, default_encoding=encoding or parsed.extra.encoding or "utf-8"
        )
    objects = found if isinstance(found, Mapping) else {"data": found}
    frames = {str(name): value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    frame = list(frames.values())[choose_sheet(list(frames), lambda _: True, sheet, "data frame")]
    check_rows(len(frame))
    check_columns(frame.shape[1])
    for name in frame.columns:
        if frame[name].dtype == object and any(isinstance(value, bytes) for value in frame[name]):
            raise DataError(f"The text in column {name!r} cannot be decoded. {ENCODING_ADVICE}".strip())
    apply_labels(frame, frame.attrs.pop(_LABELS, {}))
    if left_out := frame.attrs.pop(_LEFT_OUT, None):
        warn(
            f"Left out {name_values(left_out)}: a column of lists or tables cannot be read. To use one, turn "
            "it into plain columns in R."
        )
    return numbered(frame)


def _limited(expanders: Mapping[bytes, Callable[[Any], Any]]) -> dict[bytes, Callable[[Any], Any]]:
    """R stores a sequence such as 1:n by its ends alone, so check its length before writing it out."""

    def sequence(name: bytes, state: Any) -> Any:
        check_bytes(8 * int(state.value[0]))
        return expanders[name](state)

    return {
        **expanders,
        **{name: partial(sequence, name) for name in (b"compact_intseq", b"compact_realseq")},
    }


def _long_integers(values: np.ndarray, _: Attributes) -> np.ndarray:
    """The package bit64 keeps each whole number in the bits of a double, and the least one means missing."""
    whole = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    missing = whole == np.iinfo(np.int64).min
    return np.where(missing, None, whole.astype(object)) if missing.any() else whole  # type: ignore[call-overload]


def _spread(name: str, values: Any) -> dict[str, object]:
    """A column by its name. A matrix becomes one column, or one for each of its own as in R's write.csv."""
    if isinstance(values, list | Mapping | pd.DataFrame) or np.ndim(values) != 2:
        return {name: values}
    matrix = values if isinstance(values, np.ndarray) else np.asarray(values)
    labels = values.coords.get(values.dims[1]) if hasattr(values, "coords") else None
    labels = range(1, matrix.shape[1] + 1) if labels is None else labels.values.tolist()
    return {f"{name}.{label}" if len(labels) > 1 else name: matrix[:, j] for j, label in enumerate(labels)}


def _floats(values: object) -> Floats:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _factor(values: np.ndarray, attributes: Attributes) -> pd.Categorical:
    levels = np.array([None, *np.asarray(attributes["levels"]).tolist()], object)
    return pd.Categorical(levels[np.nan_to_num(_floats(values)).astype(int)])


def _labelled(values: np.ndarray, attributes: Attributes) -> pd.Series:
    """A column that haven took from a Stata, SAS or SPSS file, with its labels and its missing values."""
    column = pd.Series(_column(values))
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", [])).tolist()))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"])))
    # A named vector arrives with its names as the coordinate of its one dimension.
    codes = attributes.get("labels")
    names = next(iter(getattr(codes, "coords", {}).values()), None)
    if names is not None:
        column.attrs = dict(zip(np.asarray(codes).tolist(), np.asarray(names).tolist(), strict=True))
    return column


def _column(values: object) -> np.ndarray | pd.Categorical | pd.Series:
    if isinstance(values, pd.Categorical | pd.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return _floats(values) if values.dtype.kind in "biuf" else np.array(values.tolist(), object)
    if isinstance(values, list | Mapping | pd.DataFrame) or np.ndim(values) != 1:  # type: ignore[arg-type]
        return np.array([], object)
    return np.asarray(values)


def _frame(columns: object, attributes: Attributes) -> pd.DataFrame:
    """Build the frame by position. Row names in words become a column; lists are left out."""
    named = columns if isinstance(columns, Mapping) else {}
    names = [str(name) for name in np.asarray(attributes.get("names", [])).tolist()]
    if repeated := [name for name in named if names.count(name) > 1]:
        raise DataError(f"Column {str(repeated[0])!r} appears more than once. Rename the duplicates in R.")
    parts = [part for name, values in named.items() for part in _spread(str(name), values).items()]
    if len(read := {name: _column(values) for name, values in parts}) < len(parts):
        raise DataError("A matrix's column has the name of another column. Rename one of them in R.")
    rows = max(map(len, read.values()), default=0)
    row_names = np.asarray(attributes.get("row.names", []))
    first = {"rownames": row_names} if row_names.dtype.kind == "U" and len(row_names) == rows else {}
    labels: dict[str, Mapping[Value, str]] = {
        name: column.attrs  # type: ignore[misc]
        for name, column in read.items()
        if isinstance(column, pd.Series) and column.attrs
    }
    kept = {name: getattr(column, "values", column) for name, column in read.items() if len(column) == rows}
    frame = pd.DataFrame(first | kept)
    frame.attrs |= {_LABELS: labels, _LEFT_OUT: [name for name in read if name not in kept]}
    return frame
