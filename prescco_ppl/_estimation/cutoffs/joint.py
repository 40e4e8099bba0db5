"""One p-value from several z-scores: the rarer of their largest and their sum.

Its law comes from fixed quasi-random normal draws, so a row's p-value depends on nothing but that row.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import count, islice

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._data.observations import Observations
from ..._scores.predictive import Span
from .calibration import guard
from .sample import ScoreSample

_DRAWS = 2**15
_HALF_WAY = 2  # patients beyond the cut-off, with whom it lies half way between the normal's and the sample's
_LEAST = 0.02  # eigenvalue of a correlation


@cache
def _normal_draws(columns: int) -> Floats:
    """Richtmyer's sequence: the fractional parts of multiples of the primes' square roots."""
    primes = islice((n for n in count(2) if all(n % k for k in range(2, n))), columns)
    return ndtri(np.outer(np.arange(1, _DRAWS + 1), np.sqrt(list(primes))) % 1)


def badness(z: Floats, signs: Floats) -> Floats:
    """z-scores turned so that high is worse. A sign of 0 counts both ways, and stays standard normal."""
    return np.where(signs == 0, -ndtri(np.minimum(2 * ndtr(-np.abs(z)), 1 - 1e-3)), signs * z)


def pairwise_correlation(z: Floats, weight: Floats) -> Floats:
    """The correlation about zero of columns that have gaps, made positive definite."""
    seen, z = ~np.isnan(z), np.nan_to_num(z)
    squares = (z.T**2 * weight) @ seen
    values, axes = np.linalg.eigh((z.T * weight) @ z / np.sqrt(squares * squares.T))
    matrix = axes * values.clip(_LEAST) @ axes.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


@dataclass(frozen=True, eq=False)
class JointLaw:
    """How the z-scores of a battery go together."""

    correlation: Floats
    correction: float = 0.0  # by the study's own rows, which is taken off the normal score of each p-value

    @classmethod
    def of(cls, z: Floats, signs: Floats, rows: Observations, level: float) -> "JointLaw":
        """Learn it from a study's z-scores, which have a column for each outcome."""
        joint, cutoff = cls(pairwise_correlation(z, rows.weight)), float(ndtri(level))
        scores = -ndtri(joint.p_values(z, signs))
        sample = ScoreSample(rows, Span(scores, scores), "upper")
        # Real scores are bad together more often than normal ones, so the study's own quantile leads.
        beyond = rows.effective * min(level, 1 - level)
        own = cutoff + (sample.quantile(level) - cutoff) * beyond / (beyond + _HALF_WAY)
        return replace(joint, correction=guard(sample, level, own).value - cutoff)

    def p_values(self, z: Floats, signs: Floats) -> Floats:
        """Each row's p-value, from those of its z-scores that are not NaN."""
        result = np.full(len(z), np.nan)
        patterns, pattern = np.unique(~np.isnan(z), axis=0, return_inverse=True)
        for number in np.flatnonzero(patterns.any(1)):
            seen, members = patterns[number], pattern.ravel() == number
            draws = _normal_draws(seen.sum()) @ np.linalg.cholesky(self.correlation[np.ix_(seen, seen)]).T
            bad = badness(np.vstack([draws, z[members][:, seen]]), signs[seen])
            both = np.array([bad.max(1), bad.sum(1)])
            drawn = both[:, :_DRAWS]
            scores = ((both.T - drawn.mean(1)) / drawn.std(1)).max(1)
            rarer = _DRAWS - np.searchsorted(np.sort(scores[:_DRAWS]), scores[_DRAWS:])
            result[members] = (rarer + 0.5) / (_DRAWS + 1)
        return ndtr(ndtri(result) + self.correction)
