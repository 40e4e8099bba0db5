"""Smooth score tests that allow for fitted parameters (Neyman's C(α) tests)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrinc

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._errors import ConvergenceError
from .._study.study import Study
from .design_effects import chi_squared_p_value, patients_among, whitening
from .findings import ALARM, Variable

LEAST = 20  # patients or events, below which a chi-squared reference is not to be trusted
_FRESH = 0.1  # the share of a departure's variance that fitting and ties must leave, for it to be tested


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
        kept = [
            level
            for level in range(len(values))
            if all(
                2 * patients_among(rows, side & informative) >= LEAST
                for side in (which == level, which != level)
            )
        ]
        columns = (which[:, None] == np.array(kept, int)) * 1.0
    return columns - rows.weight @ columns / rows.weight.sum()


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
        scores = whitening(self.covariance[own, own])
        basis = whitening((self.covariance if self.untied is None else self.untied)[square])
        overlap = basis.T @ self.covariance[block, own] @ scores
        shares, vectors = np.linalg.eigh(basis.T @ self.covariance[square] @ basis - overlap @ overlap.T)
        if not (fresh := shares > _FRESH).any():
            return None
        terms = self.terms[:, block] @ basis - self.terms[:, own] @ (scores @ overlap.T)
        terms = terms @ (vectors[:, fresh] / np.sqrt(shares[fresh]))
        total = self.rows.weight @ terms
        if self.rows.plain:
            return float(chdtrc(len(total), total @ total))
        return chi_squared_p_value(total, terms, self.rows)

    def blocks(self, widths: Sequence[int]) -> list[float | None]:
        """The p-values of consecutive blocks of the sums that follow the scores."""
        if not (np.isfinite(self.terms).all() and np.isfinite(self.covariance).all()):
            raise ConvergenceError(
                "The fitted model is not finite at some of the values that the test needs."
            )
        stops = self.scores + np.cumsum(widths)
        return [
            self.p_value(np.arange(stop - width, stop)) for width, stop in zip(widths, stops, strict=True)
        ]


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
