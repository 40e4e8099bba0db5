"""The range of each number that a study held, and new patients who lie far outside it."""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Floats
from .._data.schema import Schema, Table, name_rows

Ranges = dict[str, tuple[float, float]]  # by column

_FAR = 1 / 3  # of a range's width


def rounded_range(values: Floats) -> tuple[float, float]:
    """Rounded outward to two digits of its width, so that it tells of no patient."""
    low, high = float(values.min()), float(values.max())
    digits = 1 - math.floor(math.log10(high - low or abs(high) or 1.0))
    unit = 10.0**-digits
    return round(math.floor(low / unit) * unit, digits), round(math.ceil(high / unit) * unit, digits)


def _numbers(schema: Schema, table: Table) -> Iterator[tuple[str, Floats]]:
    yield schema.time, table.w
    for covariate, column in zip(schema.covariates, table.z.T, strict=True):
        if not (covariate.levels or covariate.values):
            yield covariate.name, column


def ranges_of(schema: Schema, table: Table) -> Ranges:
    """Of the time and of each covariate that is not a category."""
    return {name: rounded_range(values) for name, values in _numbers(schema, table)}


def range_notices(ranges: Ranges, schema: Schema, table: Table) -> list[str]:
    notices = []
    for name, values in _numbers(schema, table):
        low, high = ranges.get(name, (-np.inf, np.inf))
        margin = _FAR * (high - low)
        if (far := (values < low - margin) | (values > high + margin)).any():
            notices.append(
                f"Column {name!r} is far outside the study's range, about {low:g} to {high:g}, in "
                f"{name_rows(table.index, far)} (the first is {values[far][0]:g}). The study says little "
                "about such patients. Check for a wrong unit, a slip, or a code for a missing value."
            )
    return notices
