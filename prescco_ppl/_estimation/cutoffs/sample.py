"""The scores that a study's own rows show: their shares and quantiles, whatever the models say."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._data.observations import Observations
from ..._scores.predictive import Span
from ..errors.variance import standard_errors

_FAR = 38.0  # a normal score that stands for the end of the line


def normal_density(x: Floats | float) -> Floats:
    return np.exp(-np.square(x) / 2) / np.sqrt(2 * np.pi)


def bandwidth(level: float, count: float) -> float:
    """Hall and Sheather's: how far to either side of a level to look, to measure a quantile's slope."""
    normal = float(ndtri(level))
    return float(1.5 * 1.96**2 * normal_density(normal) ** 2 / (2 * normal**2 + 1) / count) ** (1 / 3)


@dataclass(frozen=True, eq=False)
class ScoreSample:
    """For each row, the least ζ that covers it. A tied outcome is covered gradually, from `low` to `high`."""

    rows: Observations
    span: Span
    side: str

    @classmethod
    def of(cls, rows: Observations, scores: Span, side: str) -> "ScoreSample":
        low, high = scores
        span = {"upper": scores, "lower": Span(-high, -low)}.get(side) or Span(np.abs(low), np.abs(high))
        return cls(rows, span, side)

    @cached_property
    def _tied(self) -> bool:
        return bool((self.span.low < self.span.high).any())

    @cached_property
    def _beyond(self) -> Span:
        return Span(ndtr(-self.span.low), ndtr(-self.span.high))

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        """The share of new patients expected below each score, k / (n + 1) if unweighted; and the scores."""
        rows, order = self.rows, np.lexsort([self.rows.patient, self.span.high])
        scores, mean = self.span.high[order], rows.weight.sum() / rows.patients
        # A patient's equal scores are one point.
        first = np.r_[True, (scores[1:] != scores[:-1]) | (np.diff(rows.patient[order]) != 0)]
        weight = np.add.reduceat(rows.weight[order], np.flatnonzero(first))
        return (np.cumsum(weight) + (mean - weight) / 2) / (weight.sum() + mean), scores[first]

    def covered(self, zeta: float) -> Floats:
        """The indicator h of each row; with ties, its mean over the randomised rank."""
        whole = (self.span.high <= zeta) * 1.0
        if not self._tied:
            return whole
        first, last = self._beyond
        with np.errstate(all="ignore"):
            return np.where(first > last, np.clip((first - ndtr(-zeta)) / (first - last), 0, 1), whole)

    def share(self, zeta: float) -> float:
        return float(np.average(self.covered(zeta), weights=self.rows.weight))

    def quantile(self, level: float) -> float:
        """The ζ that covers this share; where the rows are too few for it, that of the most extreme row."""
        if not self._tied:
            return float(np.interp(level, *self._sorted))
        edge = 0.5 / len(self.rows)
        level = float(np.clip(level, edge, 1 - edge))
        if not self.share(-_FAR) < level < self.share(_FAR):
            return _FAR if level > 0.5 else -_FAR
        return float(brentq(lambda zeta: self.share(zeta) - level, -_FAR, _FAR, xtol=1e-10))

    def share_influence(self, level: float) -> Floats:
        """Each row's effect on the share that lies within the quantile."""
        zeta = self.quantile(level)
        covered = self.covered(zeta)
        if not self._tied and covered.all():  # the most extreme row is the quantile, and bears its error
            covered[np.argmax(self.span.high)] = 0.0
        return (covered - np.average(covered, weights=self.rows.weight)) / self.rows.weight.sum()

    def share_error(self, level: float) -> float:
        """The binomial standard error, widened for clusters and weights and narrowed for ties."""
        binomial = np.sqrt(level * (1 - level) / len(self.rows))
        if self.rows.plain and not self._tied:
            return float(binomial)
        return max(float(standard_errors(self.share_influence(level), self.rows)), binomial / 2)

    def _window(self, level: float) -> tuple[float, float]:
        edge, reach = 1 / (len(self.rows) + 1), bandwidth(level, self.rows.patients)
        reach = max(reach, 2 * edge)
        return float(np.clip(level - reach, edge, 1 - 2 * edge)), float(
            np.clip(level + reach, 2 * edge, 1 - edge)
        )

    def slope(self, level: float) -> float:
        """Of the quantile in the level.

        Measuring it against a normal score's removes most of the tail's curve.
        """
        shares, both = np.array([*self._window(level), level]), self.side == "both"
        low, high, here = ndtri((1 + shares) / 2 if both else shares)
        stretch = (self.quantile(shares[1]) - self.quantile(shares[0])) / (high - low)
        return float(stretch / normal_density(here) / (1 + both))

    def quantile_influence(self, level: float) -> Floats:
        return -self.slope(level) * self.share_influence(level)

    def pulls(self, level: float, scores: Span) -> Floats:
        """The quantile's slope in each end of each row's `scores`, (2, rows). It follows the rows near it."""
        first, last = map(self.quantile, self._window(level))
        near = self.rows.weight * (self.covered(last) - self.covered(np.nextafter(first, -np.inf)))
        shares = np.array([np.zeros(len(near)), np.ones(len(near))])
        if self._tied:  # the ends move the point between them in proportion, on the scale of probability
            zeta, (starts, ends) = self.quantile(level), self.span
            part, here = self.covered(zeta), normal_density(np.clip(zeta, starts, ends)) + 1e-300
            shares = np.array([(1 - part) * normal_density(starts), part * normal_density(ends)]) / here
        pulls = shares * near / (near.sum() or 1.0)
        return {"upper": pulls, "lower": -pulls[::-1]}.get(self.side, pulls * np.sign(scores.high))
