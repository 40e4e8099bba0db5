"""The columns that describe a study's design: clusters, sampling weights and times of entry."""

import re

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._errors import DataError
from .._files.cells import fold
from .columns import Column
from .frames import select


def read_clusters(column: Column) -> Integers:
    """A number for each row's cluster, counted from 0. A row that names none is a cluster by itself.

    Labels are compared as they are written, despite spacing and letter case, and never as rounded numbers:
    "3.1" and "3.10" are two patients.
    """
    dtype = column.series.dtype
    exact = 2.0 ** (24 if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4 else 53)
    codes, values = pd.factorize(
        column.series.mask(column.missing) if column.missing.any() else column.series
    )
    rounded = np.array([isinstance(value, float) and abs(value) > exact for value in values.tolist()], bool)
    if rounded.any():
        raise DataError(
            f"The identifiers in column {column.name!r} are too long to be kept as decimal numbers, in "
            f"{column.rows(rounded[codes] & ~column.missing)}, so patients may have been merged. Read that "
            "column as text."
        )
    labels = [re.sub(r"^(\d+)\.0$", r"\1", fold(str(value))) for value in values.tolist()]
    numbers = np.append(pd.factorize(np.array(labels, object))[0], -1)[codes]
    return np.where(codes < 0, len(codes) + np.arange(len(codes)), numbers)


def read_weights(column: Column) -> Floats:
    weights = column.finite()
    if (bad := weights < 0).any():
        raise DataError(
            f"The weights in column {column.name!r} are negative in {column.rows(bad)}. A sampling weight "
            "cannot be: correct them, or remove those rows."
        )
    if len(weights) and not weights.any():
        raise DataError(f"Every weight in column {column.name!r} is zero. Check that it is the right column.")
    return weights


def counted_rows(weights: Column | None, count: int) -> tuple[Mask, list[str]]:
    """The rows whose weight is not zero, and a notice of the others."""
    if weights is None or (counted := read_weights(weights) != 0).all():
        return np.ones(count, bool), []
    return counted, [
        f"Left out {(~counted).sum():,} of {count:,} rows, whose weight in column {weights.name!r} is zero. "
        f"See {weights.rows(~counted)}."
    ]


def read_entry(column: Column, time: Column) -> Floats:
    entry = column.finite()
    if (late := entry >= time.finite()).any():
        raise DataError(
            f"The entry in column {column.name!r} is at or after the exit in column {time.name!r}, in "
            f"{column.rows(late)}. Both are measured from the same origin, and a patient must be followed "
            "for some time: correct those rows, or remove them."
        )
    return entry


def known_entry(frame: pd.DataFrame, name: str, time: Floats) -> Floats | None:
    """Return new patients' times of entry, or None unless each has one before their `time`.

    Prediction does not need them, because a patient known to reach `time` has passed any entry.
    """
    try:
        entry = select(frame, [name])[name].finite()
    except DataError:
        return None
    return entry if (entry < time).all() else None
