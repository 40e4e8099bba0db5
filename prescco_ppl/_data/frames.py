"""Find named columns in a pandas frame, a polars frame, a mapping or a file."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import DataError
from .._files.headers import find, locate
from .._files.labels import codes_of
from .._files.limits import check_size
from .columns import Column, read_column
from .read import read_table

if TYPE_CHECKING:
    import polars as pl

# What the public functions take as a table.
Data: TypeAlias = Union[
    pd.DataFrame, "pl.DataFrame", "pl.LazyFrame", Mapping[str, ArrayLike], str, os.PathLike[str]
]


def select(data: Data | None, names: Sequence[str], optional: Collection[str] = ()) -> dict[str, Column]:
    """Read the named columns, leaving out any optional one that is absent."""
    frame = as_frame(data)
    check_size(rows=len(frame))
    headers = list(map(str, frame.columns))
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
        name: replace(read_column(name, frame.iloc[:, j]), codes=codes_of(frame, frame.columns[j]))
        for j, name in positions.items()
    }


def as_frame(data: Data | None) -> pd.DataFrame:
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
    if any(kind.__module__.startswith("polars.") for kind in type(data).__mro__) and hasattr(data, "lazy"):
        return pd.DataFrame(
            {column.name: _from_polars(column) for column in cast(Any, data).lazy().collect()}
        )
    advice = " For one row of a frame, use frame.loc[[label]]." if isinstance(data, pd.Series) else ""
    raise DataError(
        "The data must be a pandas or polars DataFrame, a mapping from names to columns, "
        f"or a file's path, not {type(data).__name__}.{advice}"
    )


def _from_polars(column: "pl.Series") -> pd.Series:
    """polars' own conversion needs pyarrow."""
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    series = pd.Series(values, dtype=None if values.dtype.kind == "M" else values.dtype)
    return series.astype("category") if type(column.dtype).__name__ in ("Categorical", "Enum") else series
