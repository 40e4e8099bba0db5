"""Smooth score tests that allow for fitted parameters (Neyman's C(α) tests), clusters and weights.

A test takes its variance from the model, as if each row's weight were a count of independent patients. The
rows themselves supply only the ratio by which the design changes that variance (Rao and Scott's method).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrinc, ndtri

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._errors import ConvergenceError
from .._estimation.errors.variance import patient_sums
from .._study.study import Study

ALARM = 0.01  # about ten checks are tests, so about one sound study in ten gets a warning from any of them
LEAST = 20  # patients or events, below which a chi-squared reference is not to be trusted
_FRESH = 0.1  # the share of a departure's variance that fitting and ties must leave, for it to be tested


class Variable(NamedTuple):
    """The time or a covariate. With `levels`, the values are positions among them."""

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None


def patients_among(rows: Observations, members: Mask) -> int:
    """The number of patients in these rows, allowing for their weights."""
    if np.ptp(rows.weight):
        return round(rows.take(members).effective)
    return len(np.unique(rows.patient[members]))


def quantiles(
    values: Floats, shares: Floats, rows: Observations, plain: Literal["lower", "linear"]
) -> Floats:
    """Return weighted quantiles. Without clusters or weights they are NumPy's, by the method `plain`."""
    if rows.plain:
        return np.quantile(values, shares, method=plain)
    # A share that falls exactly on a step must not be left to rounding.
    return np.quantile(values, shares * (1 - 1e-9), weights=rows.weight, method="inverted_cdf")


def bands_of(values: Floats, rows: Observations, count: int) -> dict[str, Mask]:
    """Up to `count` bands of about equal weight, by their ranges."""
    edges = np.unique(quantiles(values, np.linspace(0, 1, count + 1), rows, "linear"))
    which = np.searchsorted(edges[1:-1], values)
    digits = next((d for d in range(3, 17) if len({f"{e:.{d}g}" for e in edges}) == len(edges)), 17)
    ends = [np.format_float_positional(e, digits, fractional=False, trim="-") for e in edges]
    return {f"{ends[k]} to {ends[k + 1]}": which == k for k in range(len(ends) - 1)}


def z_scores(share: Floats) -> Floats:
    return ndtri(np.clip(share, 1e-15, 1 - 1e-15))


def legendre(share: Floats, degree: int) -> Floats:
    """The orthonormal polynomials of degree 1 and up on [0, 1]. They are bounded, so no row dominates."""
    scale = np.sqrt(2 * np.arange(degree + 1) + 1)
    return (np.polynomial.legendre.legvander(2 * share - 1, degree) * scale)[..., 1:]


def ranks(values: Floats, weight: Floats) -> Floats:
    """Weighted mid-ranks, between 0 and 1."""
    which = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(which, weight)
    return (np.cumsum(mass) - mass / 2)[which] / mass.sum()


def covariates_of(study: Study, rows: Observations) -> list[Variable]:
    """Return the variables to test a model along: the covariates, and the time of entry if there is one.

    No working model may depend on the entry unless it is a covariate.
    """
    schema = study.setting.schema
    variables = [Variable(c.name, rows.z[:, j], c.levels) for j, c in enumerate(schema.covariates)]
    if schema.entry is not None and schema.entry not in [variable.name for variable in variables]:
        variables.append(Variable(schema.entry, rows.entry))
    return variables


def features(variable: Variable, degree: int, rows: Observations, informative: Mask | bool = True) -> Floats:
    """Centred columns along which a model might err: polynomials in the rank, or a category's levels.

    A level with fewer than ten patients among the `informative` rows gets no column.
    """
    values, which = np.unique(variable.values, return_inverse=True)
    if variable.levels is None and len(values) > 2:
        columns = legendre(ranks(variable.values, rows.weight), degree)
    else:
        levels = (which == level for level in range(len(values)))
        sizes = [min(patients_among(rows, side & informative) for side in (own, ~own)) for own in levels]
        columns = (which[:, None] == np.flatnonzero(np.array(sizes) >= LEAST / 2)) * 1.0
    return columns - rows.weight @ columns / rows.weight.sum()


def _whitening(gram: Floats) -> Floats:
    """Return combinations of variables with covariance `gram` that are uncorrelated with unit variance.

    Combinations that do not vary are left out.
    """
    scale = 1 / np.sqrt(np.where(np.diag(gram) > 1e-18, np.diag(gram), np.inf))
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 1e-9
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def _design_effects(terms: Floats, rows: Observations) -> Floats:
    """Return the factors by which clusters and weights multiply the variance of the sums of `terms`.

    `terms` is (rows, sums), and there is one factor for each principal direction.
    """
    terms = terms - np.average(terms, 0, rows.weight)
    sums = patient_sums(terms @ _whitening((terms.T * rows.weight) @ terms), rows)
    return np.linalg.eigvalsh(sums.T @ sums) if sums.size else np.ones(1)


def count_effect(terms: Floats, rows: Observations, members: Mask) -> float:
    """Return the design effect for a count of outcomes outside their intervals.

    Few such outcomes are seen, so it is kept at least as large as the effect of the weights alone.
    """
    if rows.plain:
        return 1.0
    weight = rows.weight[members]
    return float(max(_design_effects(terms[:, None], rows)[0], weight @ weight / weight.sum()))


class Moments(NamedTuple):
    """Terms with mean zero under the model, and the covariance that it gives their weighted sums.

    The model's own scores come first.
    """

    terms: Floats  # (rows, sums)
    rows: Observations
    covariance: Floats
    scores: int
    untied: Floats | None = None  # the covariance that the sums would have if no outcomes tied

    def p_value(self, block: Integers) -> float | None:
        """Test the sums at the positions `block`, after removing what the model's own scores explain.

        The result is None if the scores explain nearly all of them.
        """
        own, square = slice(self.scores), np.ix_(block, block)
        scores = _whitening(self.covariance[own, own])
        basis = _whitening((self.covariance if self.untied is None else self.untied)[square])
        overlap = basis.T @ self.covariance[block, own] @ scores
        shares, vectors = np.linalg.eigh(basis.T @ self.covariance[square] @ basis - overlap @ overlap.T)
        if not (fresh := shares > _FRESH).any():
            return None
        terms = self.terms[:, block] @ basis - self.terms[:, own] @ (scores @ overlap.T)
        terms = terms @ (vectors[:, fresh] / np.sqrt(shares[fresh]))
        total = self.rows.weight @ terms
        effects = np.ones(1) if self.rows.plain else _design_effects(terms, self.rows)
        scale = effects @ effects / effects.sum()  # Satterthwaite's approximation
        return float(chdtrc(len(total) * effects.mean() / scale, total @ total / scale))

    def blocks(self, widths: Sequence[int]) -> list[float | None]:
        """The p-values of consecutive blocks of the sums that follow the scores."""
        if not (np.isfinite(self.terms).all() and np.isfinite(self.covariance).all()):
            raise ConvergenceError("The fitted model is not finite at some values that the test needs.")
        edges = self.scores + np.cumsum([0, *widths])
        return [self.p_value(np.arange(start, stop)) for start, stop in pairwise(edges)]


def worst(p_values: Sequence[float | None]) -> tuple[int, float]:
    """Which test is the most extreme, and its p-value by Bonferroni's rule. With no test, that is 1."""
    made = {k: p for k, p in enumerate(p_values) if p is not None}
    if not made:
        return 0, 1.0
    k = min(made, key=made.__getitem__)
    return k, min(1.0, len(made) * made[k])


def detectable(count: float, degrees: int = 1, tests: int = 1) -> float:
    """The departure, in standard deviations of one patient's term, that is found four times in five.

    That is by one of `tests` chi-squared tests, which share the chance of a false alarm.
    """
    return float(np.sqrt(chndtrinc(chdtri(degrees, ALARM / max(tests, 1)), degrees, 0.2) / count))


def coverage_reach(count: float, level: float, tests: int = 1) -> str:
    """The shortfall in a share of patients that would usually be found. A shortfall widens the binomial."""
    gap = spread = np.sqrt(level * (1 - level))
    alarm = np.sqrt(chdtri(1, ALARM / max(tests, 1)))
    for _ in range(8):
        share = np.clip(min(level, 1 - level) + gap, 0, 0.5)
        gap = (alarm * spread + 0.84 * np.sqrt(share * (1 - share))) / np.sqrt(count)
    return f"{100 * gap:.{int(gap < 0.03)}f} percentage points"
