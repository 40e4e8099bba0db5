"""The time-to-event and censoring models, against the events that were seen."""

import numpy as np

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.likelihood.rows import Estimate
from .._fit.analysis import Analysis
from .._models.law import Law
from .._models.laws import TITLES
from .curves import curves
from .design_effects import patients_among
from .findings import Finding, judged
from .hazards import Period, periods
from .remedies import Adviser
from .score_tests import LEAST, Moments, covariates_of, detectable, features, legendre, worst

NAMES = {"time": "time model", "censoring": "censoring model"}
_LABELS = {"time": "share free of the event", "censoring": "share not yet censored"}
_PERIODS = 20
_STEP = 1e-3  # standard errors


def _hazard_scores(fitted: Estimate, period: Period, z: Floats) -> Floats:
    """The slope of the log hazard in each parameter, in the middle of a period. Entry does not change it."""

    def log_hazard(law: Law) -> Floats:
        return law.log_density(period.middle, z) - law.log_survival(period.middle, z)

    law, directions = fitted.law, fitted.optimum.directions.T
    moved = np.reshape([log_hazard(law.at(law.theta + _STEP * d)) for d in directions], (-1, len(z)))
    with np.errstate(invalid="ignore"):
        slopes = (moved - log_hazard(law)).T / _STEP
    return np.where(np.isfinite(slopes), slopes, 0.0)  # where the hazard is zero or infinite


def _p_values(fitted: Estimate, rows: Observations, exact: Mask, columns: list[Floats]) -> list[float | None]:
    """Test a time model by its observed minus expected events.

    The first p-value is for its shape over time, and there is one more for each covariate's block of
    `columns`.
    """
    scores, widths = fitted.optimum.directions.shape[1], [5, *(b.shape[1] + bool(b.size) for b in columns)]
    terms, covariance = np.zeros((len(rows), size := scores + sum(widths))), np.zeros((size, size))
    for period in periods(fitted.law, rows, exact, min(_PERIODS, patients_among(rows, exact) // 4)):
        along = np.tile(np.append(1.0, legendre(np.array([period.share]), 4)), (len(period.at_risk), 1))
        own = [block[period.at_risk] for block in columns]
        blocks = [along, *(np.hstack([block, block[:, :1] * along[:, 1:2]]) for block in own)]
        weights = np.hstack([_hazard_scores(fitted, period, rows.z[period.at_risk]), *blocks])
        terms[period.at_risk] += (period.observed - period.expected)[:, None] * weights
        covariance += (weights.T * (period.expected * rows.weight[period.at_risk])) @ weights
    return Moments(terms, rows, covariance, scores).blocks(widths)


def time_finding(analysis: Analysis, role: str) -> Finding:
    rows, fitted, name = analysis.solution.rows, analysis.solution.estimates.get(role), NAMES[role]
    if fitted is None:
        return Finding(name, "skipped", "No patient is censored, so there is no censoring model.")
    exact, time = rows.event if role == "time" else rows.censored, analysis.study.setting.schema.time
    drawn = curves(fitted.law, rows, exact, time, _LABELS[role])
    if (count := patients_among(rows, exact)) < LEAST:
        what = "had the event" if role == "time" else "are censored"
        return Finding(name, "skipped", f"Only {count} patients {what}; the test needs {LEAST}.", None, drawn)

    variables = covariates_of(analysis.study, rows)
    k, p_value = worst(_p_values(fitted, rows, exact, [features(v, 2, rows, exact) for v in variables]))
    gap = np.abs(drawn.observed - drawn.expected).max()
    if k:
        fault = f"misses part of the effect of {variables[k - 1].name!r}"
        advice = f"Its hazard must be free to change with {variables[k - 1].name!r}, early and late."
    else:
        fault = f"has the wrong shape over time, and lies up to {gap:.2f} from Kaplan–Meier"
        advice = "It needs a freer hazard."
    missed = np.exp(detectable(count, 4, 1 + len(variables)))
    return judged(
        name,
        p_value,
        drawn,
        sound=f"No fault was found in the {TITLES[role]}, over time or across covariates",
        reach=f"a hazard that is off by a factor of {missed:.2f}, in a typical patient",
        fault=f"The {TITLES[role]} {fault}",
        advice=advice,
        remedy=Adviser(analysis, role).time(variables[k - 1] if k else None),
    )
