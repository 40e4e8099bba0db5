"""The shape, mean and spread of the outcome model.

The tests use the patients whose time is known. Their ranks under the outcome model are uniform whatever the
time models are, so a wrong time model is never blamed on the outcome. An outcome that can tie stands for
a span of ranks, over which the tests average, so that nothing in them is drawn at random.
"""

import numpy as np
from scipy.special import ndtri

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.likelihood.rows import known_rows
from .._fit.analysis import Analysis
from .._numerics.special import unit_gauss_legendre
from .._scores.predictive import Predictive
from .._study.few_patients import in_effect
from .findings import Finding, Pit, Trend, Variable, judged
from .score_tests import LEAST, Moments, covariates_of, features, legendre, worst

NAMES = ("outcome shape", "outcome mean", "outcome spread")
_DEGREE = 6
_SIMULATED = 10_000  # rows, from which the covariance of the sums is taken
_UNPROTECTED = "The coverage relies on the outcome model being right, unless calibration='guarded'."
_GUARDED = "The calibration holds the overall level, but not that of each kind of patient."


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
    return Moments(
        terms(rows, polynomials(rows), columns),
        rows,
        covariance(polynomials(copies)) if tied else untied,
        fitted.optimum.directions.shape[1],
        untied,
    )


def z_scores(share: Floats) -> Floats:
    return ndtri(np.clip(share, 1e-15, 1 - 1e-15))


def _ranks(law: Predictive) -> Floats:
    """The cdf at each row's own outcome. One that can tie gets a seeded draw from its span of ranks."""
    high = law.cdf(law.rows.y)
    low = np.minimum(law.cdf(law.rows.y, before=True), high) if law.outcome.recording.ties else high
    return np.random.default_rng(0).uniform(low, high)


def _shape_words(analysis: Analysis, rows: Observations) -> tuple[str, str]:
    """The main way in which the residuals depart from the model, and what to try."""
    law = analysis.solution.estimates["outcome"].law
    scores = z_scores(_ranks(Predictive(law, analysis.solution.laws.time, rows)))
    shares = [0.025, 0.25, 0.5, 0.75, 0.975]
    low, quartile, median, upper, high = np.quantile(
        scores, shares, weights=rows.weight, method="inverted_cdf"
    )
    lean = (high + low - 2 * median) / (high - low)
    tails = (high - low) / (upper - quartile or np.nan) / (ndtri(0.975) / ndtri(0.75)) - 1
    if abs(lean) > abs(tails):
        departure = f"are more skewed to the {'right' if lean > 0 else 'left'}"
        families = "sinh_arcsinh, a Box–Cox family, skew_normal, lognormal or gamma, with score='rank'"
    elif tails > 0:
        departure, families = "have heavier tails", "student_t, or a mixture written in NumPyro"
    else:
        departure = "are flatter or lumpier"
        families = "outcome_limits and outcome_step for a recorded score, a mixture, or a missing covariate"
    if law.is_discrete:
        families = "negative_binomial, beta_binomial or ordinal, or zero inflation"
    return departure, families


def outcome_findings(analysis: Analysis) -> list[Finding]:
    study, solution = analysis.study, analysis.solution
    everyone, rows, time = solution.rows, solution.rows.known_rows, study.setting.schema.time
    pit = Pit(_ranks(Predictive(solution.laws.outcome, solution.laws.time, everyone)), everyone)
    if (count := round(rows.effective)) < LEAST:
        reason = f"Only {count} patients{in_effect(rows)} have a known time, and the test needs {LEAST}."
        return [Finding(name, "skipped", reason, None, pit if name == NAMES[0] else None) for name in NAMES]

    variables = [Variable(time, rows.x), *covariates_of(study, rows)]
    columns = [features(variable, 3, rows) for variable in variables]
    columns[0] = np.hstack([columns[0], features(Variable("horizon", rows.event * 1.0), 1, rows)[:, :1]])
    widths = [block.shape[1] for block in columns]
    shape, *others = _moments(analysis, rows, np.hstack(columns)).blocks([_DEGREE, *widths, *widths])
    (in_mean, p_mean), (in_spread, p_spread) = worst(others[: len(widths)]), worst(others[len(widths) :])

    departure, families = _shape_words(analysis, rows)
    stakes = _UNPROTECTED if analysis.options.calibration == "model" else _GUARDED
    auto = "" if study.setting.selection else " Or let prescco_ppl.auto choose the model."
    scores, mean, spread = z_scores(pit.values[~everyone.censored]), variables[in_mean], variables[in_spread]
    term = f"{mean.name!r}" if mean.levels else f"a spline in {mean.name!r}, with cr() or bs(),"
    step = ", or step=True for those beyond the horizon" if not in_mean and not rows.event.all() else ""
    return [
        judged(
            NAMES[0],
            worst([shape])[1],
            "The residuals have the shape that the outcome model gives them",
            f"The residuals {departure} than the outcome model allows",
            f"{stakes} Mend the mean and the spread first, if they are flagged too. Then try "
            f"{families}.{auto}",
            pit,
        ),
        judged(
            NAMES[1],
            p_mean,
            "The residuals show no trend in the time or in a covariate",
            f"The outcome model's mean misses a trend in {mean.name!r}",
            f"{stakes} Put {term} in its formula{step}.{auto}",
            Trend(mean, "residual (z-score)", scores, 0.0, rows),
        ),
        judged(
            NAMES[2],
            p_spread,
            "The residuals' spread is as modelled along the time and each covariate",
            f"The outcome's spread changes with {spread.name!r} in a way that its model misses",
            f"{stakes} Give its scale a formula in {spread.name!r}, as with a family's sigma=, and use "
            f"score='rank' so that the intervals follow it.{auto}",
            Trend(spread, "size of residual (|z-score|)", np.abs(scores), float(np.sqrt(2 / np.pi)), rows),
        ),
    ]
