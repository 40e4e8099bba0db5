"""The shape, mean and spread of the outcome model.

The tests use the patients whose time is known. Their ranks under the outcome model are uniform whatever the
time models are, so a wrong time model is never blamed on the outcome. An outcome that can tie stands for
a span of ranks, over which the tests average, so that nothing in them is drawn at random.
"""

from functools import partial

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.likelihood.rows import known_rows
from .._fit.analysis import Analysis
from .._numerics.special import unit_gauss_legendre
from .._scores.predictive import Predictive
from .._study.few_patients import in_effect
from . import plots
from .findings import Check, judged
from .remedies import Adviser
from .score_tests import (
    ALARM,
    LEAST,
    Moments,
    Variable,
    covariates_of,
    detectable,
    features,
    legendre,
    worst,
    z_scores,
)

NAMES = ("outcome shape", "outcome mean", "outcome spread")
_DEGREE = 6
_MEAN_SIZE = float(np.sqrt(2 / np.pi))  # of a standard normal value
_SIMULATED = 10_000  # rows, from which the covariance of the sums is taken
_UNPROTECTED = "The coverage relies on the outcome model being right, unless calibration='guarded'."
_GUARDED = "The calibration holds the overall level, but not that of each kind of patient."
# The slopes of the first two polynomials' means in a normal outcome's location and in the log of its sd, and
# the share of patients that is misplaced by a departure in shape of one standard deviation.
_OF_MEAN, _OF_SPREAD, _MISPLACED = 0.977, 1.233, 0.43


def _moments(analysis: Analysis, rows: Observations, columns: Floats) -> Moments:
    """Build the terms of the tests of the outcome's shape, mean and spread.

    In order, they are the model's scores, polynomials in the outcome's rank, the first polynomial times each
    of `columns` (for the mean), and the second times each (for the spread).
    """
    fitted = analysis.solution.estimates["outcome"]
    law, tied = fitted.law, fitted.law.recording.ties

    def polynomials(sample: Observations) -> Floats:
        high = law.cdf(sample.y, sample.z, sample.x)
        if not tied:
            return legendre(high, _DEGREE)
        low, (points, weights) = law.cdf_before(sample.y, sample.z, sample.x), unit_gauss_legendre(4)
        return weights @ legendre(low[:, None] + np.outer(high - low, points), _DEGREE)

    def terms(sample: Observations, shape: Floats, columns: Floats) -> Floats:
        scores = known_rows(law, sample)[1] @ fitted.optimum.directions
        return np.hstack([scores, shape, shape[:, :1] * columns, shape[:, 1:2] * columns])

    # The covariance comes from outcomes drawn from the model. The rows' own would reject far too often.
    which = np.tile(np.arange(len(rows)), -(-_SIMULATED // len(rows)))
    share = (np.random.default_rng(0).permutation(len(which)) + 0.5) / len(which)
    copies = rows.take(which)
    copies.y[:] = law.quantile(share, copies.z, copies.x, 1e-5)

    def covariance(shape: Floats) -> Floats:
        simulated = terms(copies, shape, columns[which])
        return (simulated.T * copies.weight) @ simulated * (len(rows) / len(which))

    untied = covariance(legendre(share, _DEGREE))
    expected, scores = covariance(polynomials(copies)) if tied else untied, fitted.optimum.directions.shape[1]
    return Moments(terms(rows, polynomials(rows), columns), rows, expected, scores, untied)


def _ranks(law: Predictive) -> Floats:
    """The cdf at each row's own outcome. One that can tie gets a seeded draw from its span of ranks."""
    high = law.cdf(law.rows.y)
    low = np.minimum(law.cdf(law.rows.y, before=True), high) if law.outcome.recording.ties else high
    return np.random.default_rng(0).uniform(low, high)


def _shape_words(analysis: Analysis, rows: Observations) -> tuple[str, str]:
    """The main way in which the residuals depart from the model, and its name for `Adviser`."""
    law = analysis.solution.estimates["outcome"].law
    scores = z_scores(_ranks(Predictive(law, analysis.solution.laws.time, rows)))
    points = np.quantile(scores, [0.025, 0.25, 0.5, 0.75, 0.975], weights=rows.weight, method="inverted_cdf")
    low, quartile, median, upper, high = points
    lean = (high + low - 2 * median) / (high - low)
    tails = (high - low) / (upper - quartile or np.nan) / (ndtri(0.975) / ndtri(0.75)) - 1
    if abs(lean) > abs(tails):
        return f"are more skewed to the {'right' if lean > 0 else 'left'}", "skewed"
    return ("have heavier tails", "heavy") if tails > 0 else ("are flatter or lumpier", "lumpy")


def outcome_checks(analysis: Analysis) -> list[Check]:
    study, solution = analysis.study, analysis.solution
    everyone, rows, time = solution.rows, solution.rows.known_rows, study.setting.schema.time
    shares = _ranks(Predictive(solution.laws.outcome, solution.laws.time, everyone))
    pit = partial(plots.pit, shares, everyone)
    if (count := round(rows.effective)) < LEAST:
        reason = f"Only {count} patients{in_effect(rows)} have a known time, and the test needs {LEAST}."
        return [Check(name, "skipped", reason, pit if name == NAMES[0] else None) for name in NAMES]

    variables = [Variable(time, rows.x), *covariates_of(study, rows)]
    columns = [features(variable, 3, rows) for variable in variables]
    columns[0] = np.hstack([columns[0], features(Variable("horizon", rows.event * 1.0), 1, rows)[:, :1]])
    widths = [block.shape[1] for block in columns]
    shape, *others = _moments(analysis, rows, np.hstack(columns)).blocks([_DEGREE, *widths, *widths])
    (in_mean, p_mean), (in_spread, p_spread) = worst(others[: len(widths)]), worst(others[len(widths) :])

    (words, departure), adviser = _shape_words(analysis, rows), Adviser(analysis, "outcome")
    scores, mean, spread = z_scores(shares[~everyone.censored]), variables[in_mean], variables[in_spread]
    stakes = _UNPROTECTED if analysis.options.calibration == "model" else _GUARDED
    auto = "" if study.setting.selection else " Or let prescco_ppl.auto choose the model."
    # A wrong mean looks like a wrong spread, and both look like a wrong shape, so a remedy mends those too.
    flagged = mean if p_mean < ALARM else None, spread if p_spread < ALARM else None
    remedies = [
        adviser.outcome(*flagged, departure),
        adviser.outcome(mean),
        adviser.outcome(flagged[0], spread),
    ]
    first = f" A fault in the {'mean' if flagged[0] else 'spread'} may be the cause." if any(flagged) else ""

    def advice(k: int, wanted: str) -> str:
        lacking = "" if remedies[k] or not adviser.family else " Look for a missing covariate or interaction."
        return f"{stakes} {wanted}.{'' if k else first}{lacking}{auto}"

    trend = detectable(count, 3, len(widths))
    return [
        judged(
            NAMES[0],
            pit,
            worst([shape])[1],
            remedies[0],
            sound="No fault was found in the residuals' shape",
            reach=f"a shape that misplaces {min(_MISPLACED * detectable(count, _DEGREE), 1):.0%} of patients",
            fault=f"The residuals {words} than the outcome model allows",
            advice=advice(0, "It needs a distribution that can take that shape"),
        ),
        judged(
            NAMES[1],
            partial(plots.trend, mean, "residual (z-score)", scores, 0.0, rows),
            p_mean,
            remedies[1],
            sound="No missed trend was found in the time or in a covariate",
            reach=f"one that moves the mean by {trend / _OF_MEAN:.2f} residual sds, in a typical patient",
            fault=f"The outcome model's mean misses a trend in {mean.name!r}",
            advice=advice(1, f"Its mean must be free to change with {mean.name!r}"),
        ),
        judged(
            NAMES[2],
            partial(plots.trend, spread, "size of residual (|z-score|)", np.abs(scores), _MEAN_SIZE, rows),
            p_spread,
            remedies[2],
            sound="No missed change in spread was found along the time or a covariate",
            reach=f"one of {np.expm1(trend / _OF_SPREAD):.0%}, in a typical patient",
            fault=f"The outcome's spread changes with {spread.name!r} in a way that its model misses",
            advice=advice(2, f"Its spread must be free to change with {spread.name!r}, under the rank score"),
        ),
    ]
