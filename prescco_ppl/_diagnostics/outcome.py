"""The shape, mean and spread of the outcome model.

The tests use the patients whose time is known. Their ranks under the outcome model are uniform whatever the
time models are, so a wrong time model is never blamed on the outcome.
"""

import numpy as np
from scipy.special import ndtri

from .._data.observations import Observations
from .._estimation.likelihood import known_rows
from .._fit.analysis import Analysis
from .._models.law import Law
from .findings import Finding, Pit, Trend, Variable, judged
from .predictive import Predictive
from .score_tests import LEAST, Moments, covariates_of, features, legendre, worst

NAMES = ("outcome shape", "outcome mean", "outcome spread")
_DEGREE = 6
_SIMULATED = 10_000  # rows, from which the covariance of the sums is taken
_UNPROTECTED = "ζ relies on the outcome model being right."


def _moments(analysis: Analysis, rows: Observations, columns: np.ndarray) -> Moments:
    """The scores; polynomials in the rank; and the first and the second of those times each column."""
    fitted = analysis.solution.estimates["outcome"]

    def terms(sample: Observations, share: np.ndarray, columns: np.ndarray) -> np.ndarray:
        shape = legendre(share, _DEGREE)
        scores = known_rows(fitted.law, sample)[1] @ fitted.optimum.directions
        return np.hstack([scores, shape, shape[:, :1] * columns, shape[:, 1:2] * columns])

    # The covariance comes from outcomes drawn from the model. The rows' own would reject far too often.
    which = np.tile(np.arange(len(rows)), -(-_SIMULATED // len(rows)))
    share = (np.random.default_rng(0).permutation(len(which)) + 0.5) / len(which)
    copies = rows.take(which)
    copies.y[:] = fitted.law.quantile(share, copies.z, copies.x, 1e-5)
    simulated = terms(copies, share, columns[which])
    return Moments(
        terms(rows, fitted.law.cdf(rows.y, rows.z, rows.x), columns).sum(0),
        simulated.T @ simulated * (len(rows) / len(which)),
        fitted.optimum.directions.shape[1],
    )


def z_scores(share: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(share, 1e-15, 1 - 1e-15))


def _shape_words(law: Law, rows: Observations) -> tuple[str, str]:
    """The main way in which the residuals depart from the model, and what to try."""
    share = law.cdf(rows.y, rows.z, rows.x)
    low, quartile, median, upper, high = np.quantile(z_scores(share), [0.025, 0.25, 0.5, 0.75, 0.975])
    lean = (high + low - 2 * median) / (high - low)
    tails = (high - low) / (upper - quartile or np.nan) / (ndtri(0.975) / ndtri(0.75)) - 1
    if abs(lean) > abs(tails):
        side = "right" if lean > 0 else "left"
        return f"are more skewed to the {side}", "skew_normal, lognormal or gamma, or transform the outcome"
    if tails > 0:
        return "have heavier tails", "student_t, or a mixture written in NumPyro"
    return "are flatter or lumpier", "a bounded family or a mixture, or look for a missing covariate"


def outcome_findings(analysis: Analysis) -> list[Finding]:
    study, solution = analysis.study, analysis.solution
    everyone, rows, time = solution.rows, solution.rows.known_rows, study.setting.schema.time
    pit = Pit(Predictive(everyone, solution.laws).cdf(everyone.y), everyone.censored)
    if len(rows) < LEAST:
        reason = f"Only {len(rows)} patients have a known time, and the test needs {LEAST}."
        return [Finding(name, "skipped", reason, None, pit if name == NAMES[0] else None) for name in NAMES]

    variables = [Variable(time, rows.x), *covariates_of(study, rows.z)]
    columns = [features(variable, 3) for variable in variables]
    columns[0] = np.hstack([columns[0], features(Variable("horizon", rows.event), 1)[:, :1]])
    widths = [block.shape[1] for block in columns]
    shape, *others = _moments(analysis, rows, np.hstack(columns)).blocks([_DEGREE, *widths, *widths])
    (in_mean, p_mean), (in_spread, p_spread) = worst(others[: len(widths)]), worst(others[len(widths) :])

    departure, families = _shape_words(solution.estimates["outcome"].law, rows)
    scores, mean, spread = z_scores(pit.values[~everyone.censored]), variables[in_mean], variables[in_spread]
    term = f"{mean.name!r}" if mean.levels else f"a spline in {mean.name!r}, with cr() or bs(),"
    step = ", or step=True for those beyond the horizon" if not in_mean and not rows.event.all() else ""
    return [
        judged(
            NAMES[0],
            worst([shape])[1],
            "The residuals have the shape that the outcome model gives them",
            f"The residuals {departure} than the outcome model allows",
            f"{_UNPROTECTED} Try {families}. Mend the mean and the spread first, if they are flagged too.",
            pit,
        ),
        judged(
            NAMES[1],
            p_mean,
            "The residuals show no trend in the time or in a covariate",
            f"The outcome model's mean misses a trend in {mean.name!r}",
            f"{_UNPROTECTED} Put {term} in its formula{step}.",
            Trend(mean, "residual (z-score)", scores, 0.0),
        ),
        judged(
            NAMES[2],
            p_spread,
            "The residuals' spread is as modelled along the time and each covariate",
            f"The outcome's spread changes with {spread.name!r} in a way that its model misses",
            f"{_UNPROTECTED} Give its scale a formula in {spread.name!r}, as with a family's sigma=.",
            Trend(spread, "size of residual (|z-score|)", np.abs(scores), float(np.sqrt(2 / np.pi))),
        ),
    ]
