"""A time model's observed and expected events, in consecutive periods of follow-up."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._data.observations import Observations
from .._models.law import Law


class Period(NamedTuple):
    """The rows at risk as a period starts, with the events seen in it and the hazard that each row met."""

    share: float  # of all events, those before its middle
    middle: float
    at_risk: np.ndarray
    observed: np.ndarray
    expected: np.ndarray


def periods(law: Law, rows: Observations, exact: np.ndarray, count: int) -> Iterator[Period]:
    """Up to `count` periods that hold about equal numbers of the events that `exact` marks."""
    times = rows.x[exact]
    inner = np.unique(np.quantile(times, np.arange(1, count) / count, method="lower"))
    edges = [-np.inf, *inner[inner < times.max()], np.inf]
    spent = np.zeros(len(rows))
    for start, stop in pairwise(edges):
        at_risk = np.flatnonzero(rows.x > start)
        x = rows.x[at_risk]
        observed = exact[at_risk] & (x <= stop)
        # At the very end of a bounded support the cumulative hazard is infinite.
        hazard = np.minimum(-law.log_survival(np.minimum(x, stop), rows.z[at_risk]), 700.0)
        share = (np.sum(times <= start) + observed.sum() / 2) / len(times)
        expected = np.maximum(hazard - spent[at_risk], 0.0)
        yield Period(share, float(np.median(x[observed])), at_risk, observed, expected)
        spent[at_risk] = hazard
