"""The columns that describe a study's design: clusters, sampling weights and times of entry."""

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._errors import DataError
from .cells import key
from .columns import Column


def read_clusters(column: Column) -> Integers:
    """A number for each row's cluster. Spellings of one label are one cluster."""
    codes, values = column.distinct()
    # Whole numbers too long for a float, such as hospital numbers, must not be merged by rounding.
    if column.series.dtype.kind in "iu":
        return codes
    labels = [
        value.casefold() if str(value).isdecimal() and isinstance(value, str) else key(value)
        for value in values
    ]
    return pd.factorize(np.array(labels, object))[0][codes]


def read_weights(column: Column) -> Floats:
    weights = column.finite()
    if (bad := weights <= 0).any():
        raise DataError(
            f"The weights in column {column.name!r} are zero or negative in {column.rows(bad)}. A sampling "
            "weight is positive: correct them, or remove those rows."
        )
    return weights


def read_entry(column: Column, time: Column) -> Floats:
    entry = column.finite()
    if (late := entry >= time.finite()).any():
        raise DataError(
            f"The entry in column {column.name!r} is at or after the exit in column {time.name!r}, in "
            f"{column.rows(late)}. Both are measured from the same origin, and a patient must be followed "
            "for some time: correct those rows, or remove them."
        )
    return entry
