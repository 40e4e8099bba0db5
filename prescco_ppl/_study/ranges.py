"""The range of each number that a study held, and new patients who lie far outside it."""

import math
from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Mask
from .._data.history import KNOWN
from .._data.schema import Schema, Table, name_rows

Ranges = dict[str, tuple[float, float]]  # by column

FIRST_VISITS = KNOWN  # under history, the key of the range of the times of first visits

_FAR = 1 / 3  # of a range's width
_FAR_OUTCOME = 3.0
_LATE = (
    0.03  # of the range of visits. It is small, since the models cannot tell lateness from having a history.
)
_BATCH, _MOST = 5, 0.8  # so many outcomes outside the range, and this share of all, suggest another unit


def rounded_range(values: Floats) -> tuple[float, float]:
    """Return the values' range, rounded outward to two digits of its width to hide patients' values."""
    low, high = float(values.min()), float(values.max())
    digits = 1 - math.floor(math.log10(high - low or abs(high) or 1.0))
    unit = 10.0**-digits
    return round(math.floor(low / unit) * unit, digits), round(math.ceil(high / unit) * unit, digits)


def _numbers(schema: Schema, table: Table) -> Iterator[tuple[str, Floats]]:
    if table.y is not None:
        yield schema.outcome, table.y
    yield schema.time, table.w
    for covariate, column in zip(schema.covariates, table.z.T, strict=True):
        if not (covariate.levels or covariate.values or covariate.derived):
            yield covariate.name, column


def ranges_of(schema: Schema, table: Table) -> Ranges:
    """Return the rounded range of the outcome, the time and each covariate that is not a category."""
    ranges = {name: rounded_range(values) for name, values in _numbers(schema, table)}
    if schema.entry is not None and table.entry is not None:
        ranges.setdefault(schema.entry, rounded_range(table.entry))
    if table.earlier is not None and table.earlier.min() == 0:
        ranges[FIRST_VISITS] = rounded_range(schema.visits(table.z)[table.earlier == 0])
    return ranges


def _far_outcomes(y: Floats, low: float, high: float) -> Mask:
    """Mark the outcomes that suggest an error in the data.

    Finding unusual outcomes is what a fit is for, so one counts only if it is far outside the study's range,
    or if most of the batch is outside it.
    """
    outside, margin = (y < low) | (y > high), _FAR_OUTCOME * (high - low)
    if outside.sum() >= max(_BATCH, _MOST * np.isfinite(y).sum()):
        return outside
    return (y < low - margin) | (y > high + margin)


def range_notices(ranges: Ranges, schema: Schema, table: Table, horizon: float | None) -> list[str]:
    notices = []
    for name, values in _numbers(schema, table):
        low, high = ranges.get(name, (-np.inf, np.inf))
        margin = _FAR * (high - low)
        # Times past a horizon are all treated alike, so a merely long one does no harm.
        is_cut = name == schema.time and horizon is not None and horizon <= high
        beyond = (values < low - margin) | (values > high + (high - low if is_cut else margin))
        if (far := _far_outcomes(values, low, high) if name == schema.outcome else beyond).any():
            notices.append(
                f"Column {name!r} is far outside the study's range, about {low:g} to {high:g}, in "
                f"{name_rows(table.index, far)} (the first is {values[far][0]:g}). The study says little "
                "about such patients. Check for a wrong unit, a slip, or a code for a missing value."
            )
    return notices


def latest_first_visit(ranges: Ranges, schema: Schema) -> float:
    """The time beyond which a visit with no earlier one is unlike any in the study."""
    if FIRST_VISITS not in ranges or schema.visit not in ranges:
        return math.inf
    low, high = ranges[schema.visit]
    return ranges[FIRST_VISITS][1] + _LATE * (high - low)


def late_first_visits(ranges: Ranges, schema: Schema, table: Table) -> list[str]:
    """A notice if patients come with no history at a time when all those of the study had some."""
    if table.earlier is None:
        return []
    late = (table.earlier == 0) & (schema.visits(table.z) > latest_first_visit(ranges, schema))
    return [
        f"No earlier outcome was given for {name_rows(table.index, late)}, though every patient of the "
        f"study had one that late in {schema.visit!r}. Add the earlier visits as rows, or judge those rows "
        "by fit.population (--population on the command line)."
    ] * bool(late.any())
