"""The distribution function of a score, tabulated and made monotone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError
from ..grids.terms import Group
from .equations import Equation
from .sample import ScoreSample, normal_density

KNOTS = np.arange(-14, 15) / 4  # the normal scores of the centiles that are taken from a sample
_HALF_WAY = 2  # rows beyond a centile, with which it lies half way between the normal's and the sample's
_SMALLEST = 1e-7  # tail probability that the table resolves
_STEPS = 2 * np.sinh(np.arange(25) / 3)  # the thresholds, in standard deviations of the score
# Those that are tried first. The equation remembers the inner two from the search for a 90% interval.
_FIRST = np.array([-_STEPS[4], -ndtri(0.95), 0.0, ndtri(0.95), _STEPS[4]])
_STRAIGHT = 0.01  # the share by which the normal score's slope may change from one stretch to the next
_CLEARANCE = 0.05  # in normal scores, around a pin


@dataclass(frozen=True, eq=False)
class CentileTable:
    """Normal scores at rising values of a score, joined by a monotone cubic and extended by lines."""

    residuals: Floats
    scores: Floats

    def z_score(self, residual: Floats) -> Floats:
        from scipy.interpolate import PchipInterpolator

        t, z = self.residuals, self.scores
        inside = np.clip(residual, t[0], t[-1])
        slope = np.where(residual < t[0], (z[1] - z[0]) / (t[1] - t[0]), (z[-1] - z[-2]) / (t[-1] - t[-2]))
        return PchipInterpolator(t, z)(inside) + slope * (residual - inside)

    def residual(self, probability: Floats) -> Floats:
        """Return the value of the score at each cumulative probability."""
        return self.at_z_score(ndtri(probability))

    def at_z_score(self, z_score: Floats) -> Floats:
        """The inverse of `z_score`."""
        span = self.residuals[-1] - self.residuals[0]
        dense = np.concatenate([
            [self.residuals[0] - 100 * span],
            np.linspace(self.residuals[:-1], self.residuals[1:], 200, endpoint=False).T.ravel(),
            self.residuals[-1] + np.array([0, 100 * span]),
        ])  # fmt: skip
        return np.interp(z_score, self.z_score(dense), dense)


def z_scores_of(tables: Sequence[CentileTable], group: Integers, scores: Floats) -> Floats:
    """Each row's z-score under its group's table. The rows are along the last axis of `scores`."""
    result = np.empty(np.shape(scores))
    for number, table in enumerate(tables):
        result[..., group == number] = table.z_score(scores[..., group == number])
    return result


def scores_at(tables: Sequence[CentileTable], group: Integers, z_scores: Floats) -> Floats:
    """The inverse of `z_scores_of`. An infinite z-score stays infinite."""
    result = np.empty(np.shape(z_scores))
    for number, table in enumerate(tables):
        result[..., group == number] = table.at_z_score(z_scores[..., group == number])
    return np.where(np.isinf(z_scores), z_scores, result)


def tabulate(equation: Equation, group: Group, spread: float) -> CentileTable:
    """Tabulate the score's distribution function in a group, from the estimating equation.

    Each threshold costs a pass over the study. Five are enough if they show a normal score, as a rank nearly
    always is. Otherwise more are added, until both tails are reached and the curve interpolates well.
    """
    from scipy.optimize import isotonic_regression

    size = equation.size(group)
    found: dict[float, float] = {}

    def at(threshold: float) -> float:
        found[threshold] = equation.below(threshold, group) / size
        return found[threshold]

    def table() -> CentileTable:
        thresholds = np.array(sorted(found))
        shares = isotonic_regression([found[t] for t in thresholds]).x
        kept = (shares > _SMALLEST) & (shares < 1 - _SMALLEST)
        # Thresholds that the isotonic fit pooled become one point, at their mean.
        values, pool = np.unique(shares[kept], return_inverse=True)
        if len(values) < 2:
            raise ConvergenceError(
                "The score's distribution could not be tabulated. The group may be too small."
            )
        return CentileTable(np.bincount(pool, thresholds[kept]) / np.bincount(pool), ndtri(values))

    first = spread * _FIRST
    slopes = np.diff(ndtri(np.clip([*map(at, first)], 1e-15, 1 - 1e-15))) / np.diff(first)
    if (np.abs(np.diff(slopes)) < _STRAIGHT * slopes.min()).all():
        points = spread * np.r_[-_STEPS[5:0:-1], _STEPS[:6]]
        return CentileTable(points, table().z_score(points))
    found.clear()
    at(0.0)
    for sign in (-1, 1):
        for step in _STEPS[1:]:
            share = at(sign * spread * step)
            if (share if sign < 0 else 1 - share) < 2e-5:
                break
    thresholds = sorted(found)
    gaps = list(pairwise(thresholds))
    for _ in range(5):
        current, unsettled = table(), []
        for low, high in gaps:
            middle = (low + high) / 2
            if (
                abs(found[high] - found[low]) > 2e-3
                and abs(at(middle) - ndtr(current.z_score(np.array(middle)))) > 3e-4
            ):
                unsettled += [(low, middle), (middle, high)]
        gaps = unsettled
    return table()


def sample_table(sample: ScoreSample) -> CentileTable:
    """Tabulate a sample of scores: as normal, but nearer its own quantiles the more rows lie beyond each."""
    count = len(sample.rows)
    knots = KNOTS[np.abs(KNOTS) <= max(-ndtri(min(1 / count, 0.5)), 1.0)]
    own = np.array([sample.quantile(share) for share in ndtr(knots)])
    spread, centre = np.polyfit(knots, own, 1, w=np.sqrt(normal_density(knots)))
    spread, beyond = max(spread, 1e-6), count * ndtr(-np.abs(knots))
    normal = centre + spread * knots
    values = np.sort(normal + (own - normal) * beyond / (beyond + _HALF_WAY))
    # The tails go on as they ran over the last unit, but no thinner than the normal's.
    below, above = max(values[4] - values[0], spread), max(values[-1] - values[-5], spread)
    return pinned(
        np.r_[values[0] - below, values, values[-1] + above], np.r_[knots[0] - 1, knots, knots[-1] + 1]
    )


def pinned(values: Floats, scores: Floats, pins: Sequence[tuple[float, float]] = ()) -> CentileTable:
    """Build a table through rising points that also passes exactly through each pin.

    A pin is a value with its normal score. Points that crowd a pin, or are out of order with it, are dropped.
    """
    for value, score in pins:
        kept = (np.abs(scores - score) > _CLEARANCE) & ((values - value) * (scores - score) > 0)
        kept |= np.isin(scores, [other for _, other in pins]) & (scores != score)
        place = np.searchsorted(scores[kept], score)
        values, scores = np.insert(values[kept], place, value), np.insert(scores[kept], place, score)
    distinct, pool = np.unique(values, return_inverse=True)
    if len(distinct) < 2:
        raise ConvergenceError("The score's distribution could not be tabulated. The group may be too small.")
    return CentileTable(distinct, np.sort(np.bincount(pool, scores) / np.bincount(pool)))
