"""The user's own codes for a missing value."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Mask
from .._errors import DataError
from .._files.cells import Value, key, parse_number, plain
from .._files.headers import locate
from .._files.labels import codes_of

Codes: TypeAlias = Value | Iterable[Value]
# In a mapping, the key None gives codes for every column.
NaValues: TypeAlias = Codes | Mapping[str, Codes] | Mapping[str | None, Codes]


def codes_by_column(na_values: NaValues | None, headers: Iterable[object]) -> list[list[Value]]:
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


def blank_codes(table: pd.DataFrame, codes: list[list[Value]], words_only: bool = False) -> pd.DataFrame:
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
