"""A time model's observed and expected events, in consecutive periods of follow-up."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._models.law import Law
from .design_effects import quantiles


class Period(NamedTuple):
    """The rows at risk in a period, with the events seen in it and the hazard that each row met."""

    share: float  # of all events, those before its middle
    middle: float
    at_risk: Integers
    observed: Mask
    expected: Floats


def periods(law: Law, rows: Observations, exact: Mask, count: int) -> Iterator[Period]:
    """Up to `count` periods that hold about equal numbers of the events that `exact` marks."""
    times, weight = rows.x[exact], rows.weight[exact]
    inner = np.unique(quantiles(times, np.arange(1, count) / count, rows.take(exact), "lower"))
    edges = [-np.inf, *inner[inner < times.max()], np.inf]
    spent = np.zeros(len(rows))
    for start, stop in pairwise(edges):
        at_risk = np.flatnonzero((rows.x > start) & (rows.entry < stop))
        x = rows.x[at_risk]
        observed = exact[at_risk] & (x <= stop)
        # At the very end of a bounded support the cumulative hazard is infinite.
        hazard = np.minimum(
            -law.log_survival(np.minimum(x, stop), rows.z[at_risk], rows.entry[at_risk]), 700.0
        )
        share = float(weight @ (times <= start) + rows.weight[at_risk] @ observed / 2) / weight.sum()
        expected = np.maximum(hazard - spent[at_risk], 0.0)
        yield Period(share, float(np.median(x[observed])), at_risk, observed, expected)
        spent[at_risk] = hazard
