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


def normal_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal value that lies between two points."""
    mass = ndtr(high) - ndtr(low)
    wide = mass > 1e-5
    if not wide.any():
        return np.clip(0, low, high), np.zeros(low.shape)
    at_low, at_high = (normal_density(end) / np.where(wide, mass, 1) for end in (low, high))
    mean = np.where(wide, at_low - at_high, np.clip(0, low, high))
    return mean, np.where(wide, 1 + low * at_low - high * at_high - mean**2, 0)


def bandwidth(level: float, count: float) -> float:
    """Return how far to look on either side of a level to measure a quantile's slope.

    This is Hall and Sheather's bandwidth.
    """
    normal = float(ndtri(level))
    return float(1.5 * 1.96**2 * normal_density(normal) ** 2 / (2 * normal**2 + 1) / count) ** (1 / 3)


@dataclass(frozen=True, eq=False)
class ScoreSample:
    """The study's scores, held as the least cut-off ζ that covers each row.

    A tied outcome is covered gradually, as ζ goes from the low end of its span to the high end.
    """

    rows: Observations
    span: Span
    side: str

    @classmethod
    def of(cls, rows: Observations, scores: Span, side: str) -> "ScoreSample":
        low, high = scores
        span = {"upper": scores, "lower": Span(-high, -low)}.get(side) or Span(np.abs(low), np.abs(high))
        return cls(rows, span, side)

    @cached_property
    def tied(self) -> bool:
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

    @cached_property
    def _ends(self) -> list[tuple[Floats, Floats]]:
        """For each end of the spans, the share of the rows up to each value, and the values in order."""
        weight, orders = self.rows.weight / self.rows.weight.sum(), map(np.argsort, self.span)
        return [(weight[order].cumsum(), end[order]) for end, order in zip(self.span, orders, strict=True)]

    def covered(self, zeta: float) -> Floats:
        """Return 1 for each row that `zeta` covers and 0 for the others.

        A tied outcome gets the probability that its randomised rank is covered.
        """
        whole = (self.span.high <= zeta) * 1.0
        if not self.tied:
            return whole
        first, last = self._beyond
        with np.errstate(all="ignore"):
            return np.where(first > last, np.clip((first - ndtr(-zeta)) / (first - last), 0, 1), whole)

    def share(self, zeta: float) -> float:
        return float(np.average(self.covered(zeta), weights=self.rows.weight))

    def quantile(self, level: float) -> float:
        """Return the ζ that covers this share of the rows.

        If the rows are too few for so extreme a level, the most extreme row decides it.
        """
        if not self.tied:
            return float(np.interp(level, *self._sorted))
        edge = 0.5 / len(self.rows)
        level = float(np.clip(level, edge, 1 - edge))
        # It lies between the quantiles of the spans' two ends, which are equal unless it falls in a span.
        low, high = (np.clip(ends[shares.searchsorted(level)], -_FAR, _FAR) for shares, ends in self._ends)
        if self.share(low) >= level:
            return float(low)
        if self.share(high) <= level:
            return float(high)
        root = brentq(lambda zeta: self.share(zeta) - level, low, high, xtol=1e-10)
        # The share jumps at an untied score. Rounding must not decide on which side of it the root lies.
        nearest = self.span.high[np.abs(self.span.high - root).argmin()]
        return float(nearest if abs(nearest - root) < 1e-9 else root)

    def share_influence(self, level: float) -> Floats:
        """Each row's effect on the share that lies within the quantile."""
        zeta = self.quantile(level)
        covered = self.covered(zeta)
        if not self.tied and covered.all():  # the most extreme row is the quantile, and bears its error
            covered[np.argmax(self.span.high)] = 0.0
        return (covered - np.average(covered, weights=self.rows.weight)) / self.rows.weight.sum()

    def share_error(self, level: float) -> float:
        """Return the standard error of the share of rows that a cut-off at this level covers.

        It is the binomial one, widened for clusters and weights and narrowed for ties.
        """
        binomial = np.sqrt(level * (1 - level) / len(self.rows))
        if self.rows.plain and not self.tied:
            return float(binomial)
        least = float(binomial / 2 * np.sqrt(self.rows.patients / self.rows.effective))
        return max(float(standard_errors(self.share_influence(level), self.rows)), least)

    def _window(self, level: float) -> tuple[float, float]:
        edge, reach = 1 / (len(self.rows) + 1), bandwidth(level, self.rows.effective)
        reach = max(reach, 2 * edge)
        return float(np.clip(level - reach, edge, 1 - 2 * edge)), float(
            np.clip(level + reach, 2 * edge, 1 - edge)
        )

    def slope(self, level: float) -> float:
        """Estimate the derivative of the quantile with respect to the level.

        The difference is taken against normal quantiles, which removes most of the curvature in the tail.
        """
        shares, both = np.array([*self._window(level), level]), self.side == "both"
        low, high, here = ndtri((1 + shares) / 2 if both else shares)
        stretch = (self.quantile(shares[1]) - self.quantile(shares[0])) / (high - low)
        return float(stretch / normal_density(here) / (1 + both))

    def quantile_influence(self, level: float) -> Floats:
        return -self.slope(level) * self.share_influence(level)

    def pulls(self, level: float, scores: Span) -> Floats:
        """Return the quantile's derivative in each end of each row's `scores`, as (2, rows).

        Only the rows near the quantile move it.
        """
        first, last = map(self.quantile, self._window(level))
        near = self.rows.weight * (self.covered(last) - self.covered(np.nextafter(first, -np.inf)))
        shares = np.array([np.zeros(len(near)), np.ones(len(near))])
        if self.tied:  # the ends move the point between them in proportion, on the scale of probability
            zeta, (starts, ends) = self.quantile(level), self.span
            part, here = self.covered(zeta), normal_density(np.clip(zeta, starts, ends)) + 1e-300
            shares = np.array([(1 - part) * normal_density(starts), part * normal_density(ends)]) / here
        pulls = shares * near / (near.sum() or 1.0)
        return {"upper": pulls, "lower": -pulls[::-1]}.get(self.side, pulls * np.sign(scores.high))
