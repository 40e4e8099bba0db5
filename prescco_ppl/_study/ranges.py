"""The range and the usual value of each number in a study, and the new values that it can speak for."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Floats
from .._data.covariates import Covariate
from .._data.extremes import rounded_range
from .._data.history import KNOWN
from .._data.schema import Schema, Table

Pair = tuple[float, float]
Ranges = dict[str, Pair]  # by column

FIRST_VISITS = KNOWN  # under history, the key of the range of the times of first visits

FAR = 3.0  # widths of a range, beyond which a value is a slip or is in other units
_MARGIN, _MOST_MARGIN = 0.1, 0.3  # of a range: for a single covariate, and for each of many
_LATE = 0.03  # of the range of visits; small, since the models cannot tell lateness from having a history
_MOST_CODES = 20  # a number with no more values than this may be a code


def numbers_in(schema: Schema, table: Table) -> Iterator[tuple[str, Floats]]:
    """The outcome, the time, the entry and each covariate that is not a category."""
    if table.y is not None:
        yield schema.outcome, table.y
    yield schema.time, table.w
    names = [covariate.name for covariate in schema.covariates]
    if schema.entry is not None and schema.entry not in names and table.entry is not None:
        yield schema.entry, table.entry
    for covariate, column in zip(schema.covariates, table.z.T, strict=True):
        if not (covariate.levels or covariate.values or covariate.derived):
            yield covariate.name, column


def ranges_of(schema: Schema, table: Table) -> Ranges:
    """The rounded range of each of `numbers_in`."""
    ranges = {name: rounded_range(values) for name, values in numbers_in(schema, table)}
    if schema.entry is not None and table.entry is not None:
        ranges.setdefault(schema.entry, rounded_range(table.entry))
    if table.earlier is not None and table.earlier.min() == 0:
        ranges[FIRST_VISITS] = rounded_range(schema.visits(table.z)[table.earlier == 0])
    return ranges


def _skewed(margin: float, skew: float) -> float:
    """A share of a range, taken on the shifted log scale that puts the median in the middle.

    The result is a share of the range in its own units, and at most all of it. It is for the end that is
    `skew` times as far from the median as the other end is.
    """
    return min((skew ** (2 * margin) - 1) / (1 - skew**-2), 1.0) if skew > 1.001 else margin


def _widened(ends: Pair, median: float, margin: float) -> Pair:
    """A range with a margin at each end. A long tail gets more, since its far values are real."""
    (low, high), width = ends, ends[1] - ends[0]
    if not width:
        return ends
    below, above = max(median - low, 1e-3 * width), max(high - median, 1e-3 * width)
    digits = 2 - math.floor(math.log10(width))
    return (
        round(low - width * _skewed(margin, below / above), digits),
        round(high + width * _skewed(margin, above / below), digits),
    )


def _two_values(values: Floats) -> bool:
    return bool(np.ptp(values) and np.isin(values, [values.min(), values.max()]).all())


@dataclass(frozen=True)
class Scope:
    """The new patients that a study can speak for."""

    served: Ranges = field(default_factory=dict)  # the values of each number that get a verdict
    codes: Ranges = field(default_factory=dict)  # of each covariate that had only two values
    limits: Pair = (-math.inf, math.inf)  # of the outcome, as they were stated or were read from its values
    steady: tuple[str, ...] = ()  # the covariates that never changed between a patient's visits

    @classmethod
    def of(
        cls, schema: Schema, columns: dict[str, Floats], ranges: Ranges, horizon: float | None, limits: Pair
    ) -> "Scope":
        """`columns` holds the study's numbers, or values that have the same medians."""
        covariates = {c.name for c in schema.inputs if c.name in ranges} - {schema.visit, schema.entry}
        codes = {
            name: (float(values.min()), float(values.max()))
            for name, values in columns.items()
            if name in covariates and _two_values(values)
        }
        # With many measurements, an ordinary patient is likelier to pass the range of one of them.
        margin, served = min(_MARGIN * math.sqrt(len(covariates) - len(codes) or 1), _MOST_MARGIN), {}
        for name in filter(ranges.__contains__, columns):
            low, high = ranges[name]
            served[name] = _widened(ranges[name], float(np.median(columns[name])), margin)
            if name == schema.outcome:  # to find unusual outcomes is what a fit is for
                served[name] = low - FAR * (high - low), high + FAR * (high - low)
            elif name == schema.time and horizon is not None and horizon <= high:  # later times are alike
                served[name] = served[name][0], 2 * high - low
        return cls(served, codes, limits)

    def cut(self, values: Floats) -> Floats:
        """Outcomes held within the limits. The open end of a one-sided interval stays open."""
        return np.where(np.isinf(values), values, np.clip(values, *self.limits))


def latest_first_visit(ranges: Ranges, schema: Schema) -> float:
    """The time beyond which a visit with no earlier one is unlike any in the study."""
    if FIRST_VISITS not in ranges or schema.visit not in ranges:
        return math.inf
    low, high = ranges[schema.visit]
    return ranges[FIRST_VISITS][1] + _LATE * (high - low)


def usual_value(covariate: Covariate, column: Floats, weight: Floats | None, is_code: bool) -> float:
    """The commonest level, or the median. A measurement's median is made round."""
    values, which = np.unique(column, return_inverse=True)
    mass = np.bincount(which, weight)
    usual = values[mass.argmax() if covariate.levels else np.searchsorted(mass.cumsum(), mass.sum() / 2)]
    if covariate.levels or covariate.values or is_code or len(values) <= _MOST_CODES:
        return usual
    return round(usual, 1 - int(np.floor(np.log10(min(np.ptp(values), abs(usual) or np.inf)))))


def typical_patient(schema: Schema, z: Floats, weight: Floats | None, sites: Collection[int]) -> Floats:
    """The usual value of each of `Schema.inputs`."""
    return np.array([usual_value(c, z[:, k], weight, k in sites) for k, c in enumerate(schema.inputs)], float)
