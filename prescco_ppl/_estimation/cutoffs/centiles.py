"""The distribution function of a score, tabulated and made monotone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._errors import ConvergenceError
from ..grids.terms import Group
from .equations import Equation

_SMALLEST = 1e-7  # tail probability that the table resolves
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
        span = self.residuals[-1] - self.residuals[0]
        dense = np.concatenate([
            [self.residuals[0] - 100 * span],
            np.linspace(self.residuals[:-1], self.residuals[1:], 200, endpoint=False).T.ravel(),
            self.residuals[-1] + np.array([0, 100 * span]),
        ])  # fmt: skip
        return np.interp(ndtri(probability), self.z_score(dense), dense)


def tabulate(equation: Equation, group: Group, spread: float) -> CentileTable:
    """Tabulate the score's distribution function in a group, from the estimating equation.

    It starts from a few thresholds, and adds more until both tails are reached and the curve interpolates
    well.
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

    at(0.0)
    for sign in (-1, 1):
        for step in range(1, 25):
            share = at(sign * spread * 2 * float(np.sinh(step / 3)))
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
