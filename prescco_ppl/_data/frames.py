"""Find named columns in a pandas frame, a polars frame, a mapping or a file."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, Union, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arrays import Mask
from .._errors import DataError
from .._files.headers import find, locate
from .._files.labels import codes_of
from .._files.limits import check_size
from .columns import Column, read_column
from .read import read_table

if TYPE_CHECKING:
    import polars as pl

Frame: TypeAlias = Union[pd.DataFrame, "pl.DataFrame"]
# What the public functions take as a table.
Data: TypeAlias = Union[Frame, "pl.LazyFrame", Mapping[str, ArrayLike], str, os.PathLike[str]]


def select(data: Data | None, names: Sequence[str], optional: Collection[str] = ()) -> dict[str, Column]:
    """Read the named columns, leaving out any optional one that is absent."""
    frame = as_frame(data)
    check_size(rows=len(frame))
    headers = [str(header) for header in frame.columns]
    positions: dict[int, str] = {}
    for name in names:
        position = find(name, headers) if name in optional else locate(name, headers)
        if position is None:
            continue
        if position in positions:
            raise DataError(
                f"Column {headers[position]!r} would be used twice, as {positions[position]!r} and as "
                f"{name!r}. The outcome, the time, the event and each covariate need their own columns."
            )
        positions[position] = name
    return {
        name: replace(read_column(name, series_at(frame, j)), codes=codes_of(frame, frame.columns[j]))
        for j, name in positions.items()
    }


def find_series(frame: Frame, name: str) -> pd.Series:
    """Return the named column as a Series, without interpreting its values."""
    return series_at(frame, locate(name, [str(header) for header in frame.columns]))


def as_frame(data: Data | None) -> Frame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, Mapping):
        try:
            one_row = bool(data) and all(np.ndim(column) == 0 for column in data.values())
            return pd.DataFrame([dict(data)] if one_row else dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns must be one-dimensional and of equal length: {error}") from None
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(data).__mro__}
    if ("polars", "DataFrame") in kinds:
        return cast("pl.DataFrame", data)
    if ("polars", "LazyFrame") in kinds:
        return cast("pl.LazyFrame", data).collect()
    advice = " For one row of a frame, use frame.loc[[label]]." if isinstance(data, pd.Series) else ""
    raise DataError(
        "The data must be a pandas or polars DataFrame, a mapping from names to columns, "
        f"or a file's path, not {type(data).__name__}.{advice}"
    )


def rows_of(frame: Frame, rows: Mask) -> Frame:
    return frame[rows] if isinstance(frame, pd.DataFrame) else frame.filter(rows)


def series_at(frame: Frame, position: int) -> pd.Series:
    if isinstance(frame, pd.DataFrame):
        label = frame.columns[position]
        return frame[label] if frame.columns.is_unique else frame.iloc[:, position]
    # polars' own conversion to pandas needs pyarrow.
    column = frame.to_series(position)
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    series = pd.Series(values, dtype=None if values.dtype.kind == "M" else values.dtype)
    return series.astype("category") if type(column.dtype).__name__ in ("Categorical", "Enum") else series
