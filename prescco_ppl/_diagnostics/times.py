"""The time-to-event and censoring models, against the events that were seen."""

import numpy as np
from scipy.stats import CensoredData, ecdf

from .._data.observations import Observations
from .._estimation.likelihood import Estimate
from .._fit.analysis import Analysis
from .._models.law import Law
from .._models.laws import TITLES
from .findings import Curves, Finding, judged
from .hazards import Period, periods
from .score_tests import LEAST, Moments, covariates_of, features, legendre, worst

NAMES = {"time": "time model", "censoring": "censoring model"}
_LABELS = {"time": "share free of the event", "censoring": "share not yet censored"}
_PERIODS = 20
_CURVE_ROWS = 20_000  # bounds the memory of the expected curve
_STEP = 1e-3  # standard errors


def _curves(law: Law, rows: Observations, exact: np.ndarray, time: str, label: str) -> Curves:
    """The expected curve averages the fitted hazard over those still at risk, as Kaplan–Meier does.

    The plain mean of the fitted curves would drift from it whenever both times depend on a covariate.
    """
    t = np.linspace(min(rows.x.min(), 0.0), rows.x.max(), 151)
    survival = ecdf(CensoredData.right_censored(rows.x, ~exact)).sf
    observed = survival.evaluate(t)
    order = np.sort(rows.x)
    seen, counts = np.unique(rows.x[exact], return_counts=True)
    at_risk = len(order) - np.searchsorted(order, seen)
    greenwood = np.append(0.0, np.cumsum(counts / (at_risk * np.maximum(at_risk - counts, 1))))
    reach = np.exp(1.96 * np.sqrt(greenwood[np.searchsorted(seen, t, "right")]))

    sample = rows.take(np.argsort(rows.x)[:: -max(1, len(rows) // _CURVE_ROWS)])
    fitted = np.maximum(law.log_survival(t[None, :], sample.profiles), -700.0)[sample.profile]
    steps = np.average(np.exp(np.diff(fitted)), 0, sample.x[:, None] >= t[:-1])
    expected = np.cumprod(np.append(np.exp(fitted[:, 0]).mean(), steps))
    return Curves(time, label, t, observed, observed / reach, np.minimum(observed * reach, 1), expected)


def _hazard_scores(fitted: Estimate, period: Period, z: np.ndarray) -> np.ndarray:
    """The slope of the log hazard in each parameter, in the middle of a period."""

    def log_hazard(law: Law) -> np.ndarray:
        return law.log_density(period.middle, z) - law.log_survival(period.middle, z)

    law, directions = fitted.law, fitted.optimum.directions.T
    moved = np.reshape([log_hazard(law.at(law.theta + _STEP * d)) for d in directions], (-1, len(z)))
    with np.errstate(invalid="ignore"):
        slopes = (moved - log_hazard(law)).T / _STEP
    return np.where(np.isfinite(slopes), slopes, 0.0)  # where the hazard is zero or infinite


def _p_values(
    fitted: Estimate, rows: Observations, exact: np.ndarray, columns: list[np.ndarray]
) -> list[float | None]:
    """Observed less expected events, weighted by polynomials in time, then by each covariate's columns."""
    total, covariance, widths = [], [], []
    for period in periods(fitted.law, rows, exact, min(_PERIODS, exact.sum() // 4)):
        along = np.tile(np.append(1.0, legendre(np.array([period.share]), 4)), (len(period.at_risk), 1))
        own = [block[period.at_risk] for block in columns]
        blocks = [along, *(np.hstack([block, block[:, :1] * along[:, 1:2]]) for block in own)]
        weights = np.hstack([_hazard_scores(fitted, period, rows.z[period.at_risk]), *blocks])
        total.append((period.observed - period.expected) @ weights)
        covariance.append((weights.T * period.expected) @ weights)
        widths = [block.shape[1] for block in blocks]
    return Moments(np.sum(total, 0), np.sum(covariance, 0), fitted.optimum.directions.shape[1]).blocks(widths)


def time_finding(analysis: Analysis, role: str) -> Finding:
    rows, fitted, name = analysis.solution.rows, analysis.solution.estimates.get(role), NAMES[role]
    if fitted is None:
        return Finding(name, "skipped", "No patient is censored, so there is no censoring model.")
    exact, time = rows.event if role == "time" else rows.censored, analysis.study.setting.schema.time
    curves = _curves(fitted.law, rows, exact, time, _LABELS[role])
    if exact.sum() < LEAST:
        what = "had the event" if role == "time" else "are censored"
        return Finding(
            name, "skipped", f"Only {exact.sum()} patients {what}; the test needs {LEAST}.", None, curves
        )

    variables = covariates_of(analysis.study, rows.z)
    k, p_value = worst(_p_values(fitted, rows, exact, [features(v, 2, exact) for v in variables]))
    gap = np.abs(curves.observed - curves.expected).max()
    if k:
        fault = f"misses part of the effect of {variables[k - 1].name!r}"
        remedy = (
            f"Add {variables[k - 1].name!r} or a spline in it to the formula, or to a formula for the shape."
        )
    else:
        fault = f"has the wrong shape over time, and lies up to {gap:.2f} from Kaplan–Meier"
        remedy = "Try another family, such as spline_hazard or piecewise_exponential."
    return judged(
        name,
        p_value,
        f"The {TITLES[role]} fits over time and across covariates",
        f"The {TITLES[role]} {fault}",
        remedy,
        curves,
    )
