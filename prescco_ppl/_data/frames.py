"""Find named columns in a pandas frame, a polars frame, a mapping or a file."""

import difflib
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .cells import fold
from .columns import Column, read_column
from .limits import check_rows
from .messages import name_values
from .read import read_table


def select(data: Any, names: Sequence[str], optional: Collection[str] = ()) -> dict[str, Column]:
    """Read the named columns, leaving out any optional one that is absent."""
    frame = _as_frame(data)
    check_rows(len(frame))
    headers = [str(header) for header in frame.columns]
    positions: dict[int, str] = {}
    for name in names:
        position = _find(name, headers)
        if position is None:
            if name in optional:
                continue
            raise _absent(name, headers)
        if position in positions:
            raise DataError(
                f"Column {headers[position]!r} would be used twice, as {positions[position]!r} and as "
                f"{name!r}. The outcome, the time, the event and each covariate need their own columns."
            )
        positions[position] = name
    return {name: read_column(name, _series(frame, position)) for position, name in positions.items()}


def _as_frame(data: Any) -> Any:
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
        return data
    if ("polars", "LazyFrame") in kinds:
        return data.collect()
    advice = " For one row of a frame, use frame.loc[[label]]." if isinstance(data, pd.Series) else ""
    raise DataError(
        "The data must be a pandas or polars DataFrame, a mapping from names to columns, "
        f"or a file's path, not {type(data).__name__}.{advice}"
    )


def _series(frame: Any, position: int) -> pd.Series:
    if isinstance(frame, pd.DataFrame):
        label = frame.columns[position]
        return frame[label] if frame.columns.is_unique else frame.iloc[:, position]
    # polars' own conversion to pandas needs pyarrow.
    column = frame.to_series(position)
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    series = pd.Series(values, dtype=values.dtype)
    return series.astype("category") if type(column.dtype).__name__ in ("Categorical", "Enum") else series


def _find(name: str, headers: list[str]) -> int | None:
    matches = [i for i, header in enumerate(headers) if header == name]
    matches = matches or [i for i, header in enumerate(headers) if fold(header) == fold(name)]
    if len(matches) > 1:
        raise DataError(
            f"Column {name!r} appears more than once, as columns {name_values([i + 1 for i in matches])} "
            "from the left. Rename or remove the duplicates."
        )
    return matches[0] if matches else None


def _absent(name: str, headers: list[str]) -> DataError:
    folded = {fold(header): header for header in headers}
    near = [repr(folded[match]) for match in difflib.get_close_matches(fold(name), folded, n=2)]
    suggestion = f" Did you mean {' or '.join(near)}?" if near else ""
    return DataError(
        f"The data have no column {name!r}.{suggestion} Their columns are {name_values(headers, 15)}."
    )
