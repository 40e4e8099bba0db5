"""The distribution of z-scores at a new clinic, from a few of its patients."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._arrays import Floats
from ..._data.observations import Observations
from ..._scores.predictive import Span
from ..errors.variance import patient_sums
from .centiles import KNOTS, CentileTable, pinned
from .sample import ScoreSample, normal_moments

_WILD = 3.0  # local sds, at which a z-score is winsorised
_HALF_WAY = 4  # rows beyond a centile, with which it lies half way between Student's and the sample's
_ROUNDS, _SETTLED = 200, 1e-6


class LocalScores(NamedTuple):
    """The mean and sd of some z-scores, and the number of independent rows that each of those is worth."""

    mean: float
    sd: float
    for_mean: float
    for_sd: float

    @classmethod
    def of(cls, rows: Observations, ends: Floats) -> "LocalScores":
        """Fit a normal law by EM. `ends` holds the finite span that each outcome stands for, as (2, rows).

        If the spans do not settle the sd, as when nearly all outcomes are at a floor, it is returned as zero.
        """
        weight, middle = rows.weight, normal_moments(*ends)[0]
        mean, sd = float(np.median(middle)), float(middle.std()) or 1.0
        for _ in range(_ROUNDS):
            values, unknown = normal_moments(*((ends - mean) / sd))
            values = values.clip(-_WILD, _WILD)
            move = float(np.average(values, weights=weight))
            factor = float(np.sqrt(np.average((values - move) ** 2 + unknown, weights=weight)))
            mean, sd = mean + sd * move, max(sd * factor, _SETTLED)
            if abs(move) + abs(factor - 1) < _SETTLED:
                break
        if abs(factor - 1) > 100 * _SETTLED:
            return cls(mean, 0.0, 0.0, 0.0)
        # Kish's design effect, from the correlation of a patient's rows. Their squares have its square.
        pairs, products = (
            np.sum(patient_sums(x, rows) ** 2) - np.sum((weight * x) ** 2)
            for x in (np.ones(len(rows)), values)
        )
        correlation = float(np.clip(products / pairs, 0, 1)) if rows.patients < len(rows) else 0.0
        total = weight.sum() ** 2 * (1 - np.average(unknown, weights=weight))
        return cls(
            mean, sd, *(float(total / (weight @ weight + r * pairs)) for r in (correlation, correlation**2))
        )

    def table(self, rows: Observations, ends: Floats, prior: float = 0.0) -> CentileTable:
        """A new patient's z-score: Student's t, drawn toward the sample's quantiles where rows lie beyond.

        `prior` is the number of rows that the standard normal law is worth beside these.
        """
        count, freedom = self.for_mean + prior, self.for_sd - 1 + prior
        variance = (self.for_mean * self.sd**2 + prior) / (count - 1) * (1 + 1 / count)
        values = self.mean * self.for_mean / count + np.sqrt(variance) * stdtrit(freedom, ndtr(KNOTS))
        beyond = self.for_mean * ndtr(-np.abs(KNOTS))
        seen, sample = beyond >= 1, ScoreSample(rows, Span(*((ends - self.mean) / self.sd)), "upper")
        own = self.mean + self.sd * np.array([sample.quantile(share) for share in ndtr(KNOTS[seen])])
        pulls = (own - values[seen]) * beyond[seen] / (beyond[seen] + _HALF_WAY + prior / 2)
        return pinned(np.sort(values + np.interp(KNOTS, KNOTS[seen], pulls)), KNOTS)
