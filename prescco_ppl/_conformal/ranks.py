"""Conformity scores, and the order statistics that give a finite-sample guarantee."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations

SIGNS = {"both": {"lower": -1, "upper": 1}, "lower": {"lower": -1}, "upper": {"upper": 1}}  # of the bounds
_CELLS = 1 << 20  # of a matrix of patients by study rows, which bounds memory
_DUST = 1e-12  # taken off a share, since in floating point 0.55 × 100 is above 55


def rank_for(level: float, count: int) -> int:
    """Return the rank, among `count` scores, of the one that is the half-length.

    A rank above `count` means that no score is large enough, and the interval is infinite.
    """
    return math.ceil(level * (count + 1) * (1 - _DUST))


def rows_needed(level: float) -> int:
    """The fewest scores that give a finite interval."""
    return math.ceil(level / (1 - level) - 1e-6)


def _weightings(rows: Observations) -> list[Floats]:
    """The rows' weights, and those shared among each patient's rows, in multiples of the heaviest patient."""
    own = [rows.weight, rows.weight / np.bincount(rows.patient)[rows.patient]]
    return [weight / np.bincount(rows.patient, weight).max(initial=0) for weight in own]


def worth(rows: Observations) -> int:
    """What takes the place of the sample size, when patients have several rows or unequal weights."""
    return int(min(weight.sum() for weight in _weightings(rows)) + 1e-6)


def half_length(scores: Floats, rows: Observations, level: float) -> float:
    """Return the least cut-off that covers `level` of new patients' rows, and also of new patients.

    For separate patients of equal weight it is the score of `rank_for`. Otherwise it is conformal risk
    control: the new patient is taken to weigh as much as the heaviest one, and to be missed in every row.
    """
    order = np.argsort(scores)
    place = max(
        int(np.searchsorted(np.cumsum(weight[order]), level * (weight.sum() + 1) * (1 - _DUST)))
        for weight in _weightings(rows)
    )
    return float(np.append(scores[order], np.inf)[place])


def score(residual: Floats, side: str) -> Floats:
    """The least ζ whose interval holds each residual."""
    return np.abs(residual) if side == "both" else -residual if side == "lower" else residual


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` patients into slices that fit in memory, if each patient needs `width` numbers."""
    step = max(1, _CELLS // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def ranked(values: Floats, ranks: Sequence[int]) -> Floats:
    """The given order statistics along the last axis, counting from 1."""
    return np.sort(values, axis=-1)[..., np.array(ranks) - 1]


def ranked_affine(
    offsets: Floats, slopes: Floats, points: Floats, ranks: Sequence[int], absolute: bool = False
) -> Floats:
    """`ranked(offsets + points @ slopes.T)`, or of its absolute values, without forming most of it.

    Over the box that holds the points, each column stays within a range. A column whose range is wholly
    below or above those of the ranks sought needs only to be counted.
    """
    first, last = points.min(0), points.max(0)
    middle, reach = offsets + slopes @ (first + last) / 2, np.abs(slopes) @ (last - first) / 2
    middle = np.abs(middle) if absolute else middle
    low, high = middle - reach, middle + reach
    below = high < ranked(low, [min(ranks)])
    near = ~below & (low <= ranked(high, [max(ranks)]))
    result, within = np.empty((len(points), len(ranks))), [rank - int(below.sum()) for rank in ranks]
    for block in blocks(len(points), int(near.sum())):
        values = offsets[near] + points[block] @ slopes[near].T
        result[block] = ranked(np.abs(values) if absolute else values, within)
    return result
