"""Whether censoring depends on the outcome, which the method rules out.

Among patients still followed, with the same covariates, the outcome must say nothing of who is censored next.
Each period has its own baseline and covariate effects, so the test leans little on any working model.
"""

import numpy as np

from .._arrays import Floats
from .._fit.analysis import Analysis
from .design_effects import patients_among
from .findings import Finding, Trend, Variable, judged
from .hazards import periods
from .score_tests import LEAST, Moments, covariates_of, detectable, features, legendre, ranks, worst

NAME = "independent censoring"


def _residual(values: Floats, design: Floats, weight: Floats) -> Floats:
    root = np.sqrt(weight)[:, None]
    return values - design @ np.linalg.lstsq(root * design, root * values, rcond=1e-8)[0]


def dependence_finding(analysis: Analysis) -> Finding:
    rows, law = analysis.solution.rows, analysis.solution.laws.censoring
    count = patients_among(rows, rows.censored)
    if rows.informative:
        return Finding(
            NAME, "skipped", "The model's dropout_hazard supposes that censoring is not independent."
        )
    if law is None or count < LEAST:
        return Finding(NAME, "skipped", f"{count} patients are censored; the test needs {LEAST}.")
    columns = [features(variable, 3, rows) for variable in covariates_of(analysis.study, rows)]
    design = np.hstack([np.ones((len(rows), 1)), *columns])
    residual = _residual(ranks(rows.y, rows.weight)[:, None], design, rows.weight)[:, 0]
    outcome = legendre(ranks(residual.round(10), rows.weight), 2)  # rounded, so that ties stay ties

    terms, covariance, standing = np.zeros((len(rows), 2)), np.zeros((2, 2)), np.zeros(len(rows))
    for period in periods(law, rows, rows.censored, int(np.clip(count // (10 * design.shape[1]), 2, 20))):
        weight = rows.weight[period.at_risk]
        expected = period.expected * (weight @ period.observed) / (weight @ period.expected or 1.0)
        excess = _residual(outcome[period.at_risk], design[period.at_risk], weight * expected)
        terms[period.at_risk] += (period.observed - expected)[:, None] * excess
        covariance += (excess.T * (weight * expected)) @ excess
        standing[period.at_risk[period.observed]] = excess[period.observed, 0]

    k, p_value = worst(Moments(terms, rows, covariance, 0).blocks([1, 1]))
    which = [("low", "high"), ("middling", "extreme")][k][int(rows.weight @ terms[:, k] > 0)]
    stakes = (
        "PRESCCO's equation assumes that this does not happen, and no choice of family repairs it, but "
        "calibration='guarded' holds the overall level."
        if analysis.options.calibration == "model"
        else "The calibration holds the overall level regardless, but the fitted parameters may be biased."
    )
    schema = analysis.study.setting.schema
    return judged(
        NAME,
        p_value,
        Trend(
            Variable(f"{schema.time} at censoring", rows.x[rows.censored]),
            "rank among those at risk (SD)",
            standing[rows.censored],
            0.0,
            rows.censored_rows,
        ),
        sound="No sign was found that the outcome predicts who is censored next, given the covariates",
        reach=f"a hazard ratio of {np.exp(detectable(count, 1, 2)):.2f} for each sd of the outcome's rank",
        fault=f"Patients with {which} values of {schema.outcome!r} are censored sooner than similar others",
        advice=f"{stakes} Add the covariates that explain why follow-up ends, or count a competing event as "
        "the event.",
    )
