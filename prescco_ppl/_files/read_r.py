"""R's data frames, from .rds and .RData files. No R code is run."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, warn
from .labels import apply_labels
from .libraries import ENCODING_ADVICE, library
from .limits import check_size
from .messages import name_values
from .read_formats import as_dates
from .read_sheets import choose_sheet


def read_r(content: bytes, sheet: str | int | None, encoding: str | None) -> pd.DataFrame:
    """Read the file's one data frame, or the one that `sheet` names."""
    classes = {
        "data.frame": lambda columns, attributes: partial(_frame, columns, attributes),  # built if chosen
        "factor": lambda codes, of: pd.Categorical([None, *of["levels"].tolist()])[np.ma.filled(codes, 0)],
        "Date": lambda days, _: as_dates(_unmasked(days) * 86400.0, "1970-01-01"),
        "POSIXct": lambda seconds, _: as_dates(_unmasked(seconds), "1970-01-01"),
        # bit64 keeps each whole number in the bits of a double, and the least one means missing.
        "integer64": lambda bits, _: pd.arrays.IntegerArray(bits.view("i8"), bits.view("i8") == -(2**63)),
        "haven_labelled": _labelled,
    }
    with library("rdata", "an R data file", ENCODING_ADVICE) as rdata:
        if not content.startswith((b"RD", b"A", b"B\n", b"X\n")):  # rdata would unpack it without a limit
            raise ValueError("it does not start as one does")
        makers = {
            name: partial(_expand, name, make) for name, make in rdata.parser.DEFAULT_ALTREP_MAP.items()
        }
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=makers)
        encoding = encoding or parsed.extra.encoding or "utf-8"
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
        objects = found if isinstance(found, Mapping) else {"data": found}
        frames = {str(name): value for name, value in objects.items() if isinstance(value, partial)}
        if not frames:
            raise DataError("The R file holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
        return frames[choose_sheet(list(frames), sheet, "data frame")]()


def _expand(name: bytes, make: Callable[[Any], Any], state: Any) -> Any:
    """R stores a sequence such as 1:n by its ends alone, so check its length before writing it out."""
    if name.startswith(b"compact"):
        check_size(size=8 * int(state.value[0]))
    return make(state)


def _unmasked(values: Any) -> Any:
    """A vector with NaN or None in place of R's missing values."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    return np.array(values.tolist(), float if values.dtype.kind in "biuf" else object)


def _labelled(values: np.ndarray, attributes: Mapping[str, Any]) -> pd.Series:
    """A column that haven took from a Stata, SAS or SPSS file, with its labels and its missing values."""
    column = pd.Series(_unmasked(values))
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"])))
    if hasattr(codes := attributes.get("labels", ()), "to_pandas"):  # a named vector
        column.attrs = {code: str(label) for label, code in codes.to_pandas().items()}
    return column


def _spread(columns: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each column with its name. A matrix gives one for each of its own, as in R's write.csv."""
    for name, values in columns.items():
        if len(shape := getattr(values, "shape", ())) == 1:
            yield str(name), values.values if hasattr(values, "coords") else _unmasked(values)
        elif len(shape) == 2:
            matrix = values.to_pandas() if hasattr(values, "coords") else pd.DataFrame(_unmasked(values))
            for label, column in matrix.items():
                suffix = label + 1 if isinstance(label, int) else label
                yield f"{name}.{suffix}" if matrix.shape[1] > 1 else str(name), column.to_numpy()
        else:
            warn(f"Left out {name_values([str(name)])}: a list cannot be read. Make it plain columns in R.")


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Build the frame by position. Row names in words become a column."""
    frame = pd.DataFrame(dict(parts := list(_spread(columns))))
    for names in (pd.Index(attributes["names"]), pd.Index([name for name, _ in parts])):
        if names.has_duplicates:
            raise DataError(
                f"Column '{names[names.duplicated()][0]}' appears more than once. Rename it in R."
            )
    if (row_names := np.asarray(attributes.get("row.names", []))).dtype.kind == "U":
        frame.insert(0, "rownames", row_names, allow_duplicates=True)
    for name, column in frame.items():
        if column.dtype.kind in "OS" and any(isinstance(value, bytes) for value in column):
            raise DataError(f"The text in column {name!r} cannot be decoded. {ENCODING_ADVICE}")
    apply_labels(frame, {name: column.attrs for name, column in parts if getattr(column, "attrs", None)})
    return frame
