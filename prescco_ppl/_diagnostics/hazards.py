"""A time model's observed and expected events: in periods of follow-up, and as curves of survival."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import standard_errors
from .._models.law import Law
from .score_tests import LEAST, quantiles

_CURVE_ROWS = 20_000  # bounds the memory of the expected curve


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
        hazard = -law.log_survival(np.minimum(x, stop), rows.z[at_risk], rows.entry[at_risk]).clip(-700.0)
        share = float(weight @ (times <= start) + rows.weight[at_risk] @ observed / 2) / weight.sum()
        expected = np.maximum(hazard - spent[at_risk], 0.0)
        yield Period(share, float(np.median(x[observed])), at_risk, observed, expected)
        spent[at_risk] = hazard


def _weight_from(times: Floats, weight: Floats, at: Floats) -> Floats:
    """The weight of the rows whose time is at least each of `at`."""
    order = np.argsort(times)
    return np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)[np.searchsorted(times[order], at)]


def kaplan_meier(rows: Observations, exact: Mask, t: Floats) -> tuple[Floats, Floats]:
    """The curve at t, and the standard error of its log, which in a plain study is Greenwood's."""
    seen, which = np.unique(rows.x[exact], return_inverse=True)
    events = np.bincount(which, rows.weight[exact])
    at_risk = _weight_from(rows.x, rows.weight, seen) - _weight_from(rows.entry, rows.weight, seen)
    left = np.maximum(at_risk - events, 0.0)
    curve = np.append(1.0, np.cumprod(left / at_risk))[np.searchsorted(seen, t, "right")]

    left = np.where(left > 1e-9 * at_risk, left, np.inf)  # once the curve is zero, it has no band
    greenwood, own = np.append(0.0, np.cumsum(events / at_risk / left)), np.zeros(len(rows))
    own[exact] = 1 / left[which]
    first, last = (np.searchsorted(seen, end, "right") for end in (rows.entry, rows.x))
    errors = [
        standard_errors(greenwood[last.clip(max=k)] - greenwood[first.clip(max=k)] - own * (last <= k), rows)
        for k in np.searchsorted(seen, t, "right")
    ]
    return curve, np.array(errors)


def curves(law: Law, rows: Observations, exact: Mask) -> pd.DataFrame:
    """By time, Kaplan–Meier with its 95% band, and the fitted hazard's curve averaged over those at risk.

    The plain mean of the fitted curves would drift from it whenever both times depend on a covariate. Under
    delayed entry both start once a few rows have entered, since one early event could end the curve.
    """
    start = min(rows.x.min(), 0.0)
    if rows.delayed:
        start = np.sort(rows.entry)[min(LEAST * len(rows) // rows.patients, len(rows) // 4)]
        exact = exact & (rows.x > start)
    t = np.linspace(start, rows.x.max(), 151)
    observed, error = kaplan_meier(rows, exact, t)
    reach = np.exp(1.96 * error)

    sample = rows.take(np.argsort(rows.x)[:: -max(1, len(rows) // _CURVE_ROWS)])
    fitted = law.log_survival(t[None, :], sample.profiles.z, sample.profiles.entry)
    fitted = np.maximum(fitted, -700.0)[sample.profile]
    at_risk = sample.weight[:, None] * (sample.x[:, None] >= t[:-1]) * (sample.entry[:, None] <= t[:-1])
    steps = 1 + np.sum(at_risk * np.expm1(np.diff(fitted)), 0) / np.maximum(at_risk.sum(0), 1e-300)
    first = 1.0 if rows.delayed else np.average(np.exp(fitted[:, 0]), weights=sample.weight)
    expected = np.cumprod(np.append(first, steps))
    band = {"lower": observed / reach, "upper": np.minimum(observed * reach, 1)}
    return pd.DataFrame({"observed": observed, **band, "expected": expected}, t)
