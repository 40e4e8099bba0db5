"""Smooth score tests that allow for fitted parameters (Neyman's C(α) tests)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._errors import ConvergenceError
from .._study.study import Study
from .findings import Variable

LEAST = 20  # rows or events, below which a chi-squared reference is not to be trusted
_FRESH = 0.1  # the share of a departure's variance that fitting must leave, for it to be tested


def legendre(share: np.ndarray, degree: int) -> np.ndarray:
    """The orthonormal polynomials of degree 1 and up on [0, 1]. They are bounded, so no row dominates."""
    scale = np.sqrt(2 * np.arange(degree + 1) + 1)
    return (np.polynomial.legendre.legvander(2 * share - 1, degree) * scale)[..., 1:]


def ranks(values: np.ndarray) -> np.ndarray:
    return (rankdata(values) - 0.5) / len(values)


def covariates_of(study: Study, z: np.ndarray) -> list[Variable]:
    return [Variable(c.name, z[:, j], c.levels) for j, c in enumerate(study.setting.schema.covariates)]


def features(variable: Variable, degree: int, informative: np.ndarray | None = None) -> np.ndarray:
    """Centred columns along which a model might err: polynomials in the rank, or a category's levels.

    A level with fewer than ten `informative` rows gets no column.
    """
    values, which = np.unique(variable.values, return_inverse=True)
    if variable.levels is None and len(values) > 2:
        columns = legendre(ranks(variable.values), degree)
    else:
        counts = np.bincount(which, informative)
        kept = (counts >= LEAST / 2) & (counts.sum() - counts >= LEAST / 2)
        columns = (which[:, None] == np.flatnonzero(kept)) * 1.0
    return columns - columns.mean(0)


def whitening(gram: np.ndarray) -> np.ndarray:
    """Combinations that are uncorrelated with unit variance, leaving out those that do not vary."""
    scale = 1 / np.sqrt(np.where(np.diag(gram) > 1e-18, np.diag(gram), np.inf))
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 1e-9
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


class Moments(NamedTuple):
    """Sums with mean zero under the model, and their covariance. The model's own scores come first."""

    total: np.ndarray
    covariance: np.ndarray
    scores: int

    def p_value(self, block: np.ndarray) -> float | None:
        """Of the sums at these positions, less what the scores explain; None if they explain nearly all."""
        if not (np.isfinite(self.total).all() and np.isfinite(self.covariance).all()):
            raise ConvergenceError(
                "The fitted model is not finite at some of the values that the test needs."
            )
        own = slice(self.scores)
        scores, basis = whitening(self.covariance[own, own]), whitening(self.covariance[np.ix_(block, block)])
        overlap = basis.T @ self.covariance[block, own] @ scores
        total = self.total[block] @ basis - overlap @ (self.total[own] @ scores)
        shares, vectors = np.linalg.eigh(np.eye(len(overlap)) - overlap @ overlap.T)
        if not (fresh := shares > _FRESH).any():
            return None
        return float(chdtrc(fresh.sum(), np.sum((total @ vectors[:, fresh]) ** 2 / shares[fresh])))

    def blocks(self, widths: Sequence[int]) -> list[float | None]:
        """The p-values of consecutive blocks of the sums that follow the scores."""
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
