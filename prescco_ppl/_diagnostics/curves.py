"""Kaplan–Meier under weights, clusters and delayed entry, beside the curve that a time model expects."""

import numpy as np

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import standard_errors
from .._models.law import Law
from .findings import Curves
from .score_tests import LEAST

_CURVE_ROWS = 20_000  # bounds the memory of the expected curve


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


def curves(law: Law, rows: Observations, exact: Mask, time: str, label: str) -> Curves:
    """Return Kaplan–Meier's curve and the model's, which averages the fitted hazard over those at risk.

    The plain mean of the fitted curves would drift from it whenever both times depend on a covariate. Under
    delayed entry both start once a few rows have entered, since one early event could end the curve.
    """
    start = min(rows.x.min(), 0.0)
    if rows.delayed:
        start = np.sort(rows.entry)[min(LEAST * len(rows) // rows.patients, len(rows) // 4)]
        exact, label = exact & (rows.x > start), f"{label}\n(of those followed at {start:.3g})"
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
    return Curves(time, label, t, observed, observed / reach, np.minimum(observed * reach, 1), expected)
