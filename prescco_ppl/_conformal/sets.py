"""The outcomes that full conformal prediction accepts for a patient: exactly, or by search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._errors import ConvergenceError
from .._numerics.inversion import invert
from .ranks import SIGNS

# Candidate outcomes, in half-lengths from the centre. The far ones are tried while the set still goes on.
_NEAR = np.array([0.5, 0.8, 0.95, 1.05, 1.2, 1.5, 2.0, 3.0])
_FAR = np.array([6.0, 20.0, 100.0])
_EDGE = 1e-3  # half-lengths; the nearest that a candidate comes to an end of the outcome's support


class Hull(NamedTuple):
    """The least interval that holds each patient's set, and whether the set has gaps."""

    lower: Floats
    upper: Floats
    gaps: Mask


def _ends(inside: Mask) -> tuple[Integers, Integers, Mask]:
    """The first and last true entry of each row, and whether any between them is false."""
    if not inside.any(1).all():
        raise ConvergenceError(
            "Full conformal prediction accepts no outcome for a patient. Their time or covariates may be far "
            "from the study's; method='jackknife+' always gives an interval."
        )
    first, last = inside.argmax(1), inside.shape[1] - 1 - inside[:, ::-1].argmax(1)
    return first, last, inside.sum(1) <= last - first


def exact_set(residuals: Floats, pulls: Floats, rank: int, side: str) -> Hull:
    """Find exactly which values t of a new patient's residual are accepted, under least squares.

    Adding the patient makes the study's residuals `residuals` − t · `pulls`, with a row of `pulls` for each.
    A study row's score crosses the patient's at two values of t at most, so counting between the sorted
    crossings finds every t at which fewer than `rank` scores are smaller.
    """
    pulls = np.where(np.abs(pulls) == 1, pulls * (1 + 1e-15), pulls)
    crossings = residuals / (pulls + 1)
    if side == "both":
        other, turn = residuals / (pulls - 1), np.where(np.abs(pulls) < 1, -1, 1)
        crossings = np.hstack([np.minimum(crossings, other), np.maximum(crossings, other)])
        changes = np.hstack([turn, -turn])
    else:
        changes = turn = np.where((pulls > -1) == (side == "upper"), 1, -1)
    order = np.argsort(crossings, axis=1)
    start = (turn < 0).sum(1, keepdims=True)
    smaller = np.hstack([start, np.take_along_axis(changes, order, 1)]).cumsum(1)
    edges = np.pad(np.sort(crossings, axis=1), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    first, last, _ = _ends(smaller < rank)
    rows = np.arange(len(pulls))
    lower, upper = edges[rows, first], edges[rows, last + 1]
    between = (edges[:, :-1] >= lower[:, None]) & (edges[:, 1:] <= upper[:, None])
    missed = between & (smaller >= rank) & (edges[:, :-1] < edges[:, 1:])
    return Hull(lower, upper, np.asarray(missed.any(1)))


def searched_set(excess: Callable[[Floats, Integers], Floats], low: Floats, high: Floats, side: str) -> Hull:
    """The set of t in (low, high) where `excess(t, patients)` is at most zero; t is in half-lengths."""
    count, outward = len(low), np.append(_NEAR, _FAR)
    grid = np.concatenate([-outward[::-1], [0.0], outward])
    grid = np.clip(grid, low[:, None] + _EDGE, high[:, None] - _EDGE)
    inside, far = np.zeros(grid.shape, bool), len(_FAR)

    def test(patients: Integers, columns: Integers) -> None:
        if len(patients):
            inside[patients, columns] = excess(grid[patients, columns], patients) <= 0

    near = np.arange(far, grid.shape[1] - far)
    test(np.repeat(np.arange(count), len(near)), np.tile(near, count))
    signs = SIGNS[side].values()
    for sign in signs:
        for column in near[0 if sign < 0 else -1] + sign * np.arange(1, far + 1):
            going = np.flatnonzero(inside[:, column - sign] | ~inside.any(1))
            test(going, np.full(len(going), column))
    first, last, gaps = _ends(inside)
    ends = {-1: low.copy(), 1: high.copy()}
    for sign in signs:
        column = first if sign < 0 else last
        crossed = np.flatnonzero((column + sign >= 0) & (column + sign < grid.shape[1]))
        if len(crossed):
            bracket = np.sort([grid[crossed, column[crossed] + step] for step in (0, sign)], axis=0)

            def rising(t: Floats, which: Integers, sign: int = sign, rows: Integers = crossed) -> Floats:
                return sign * excess(t, rows[which])

            ends[sign][crossed] = invert(rising, np.zeros(len(crossed)), bracket[0], bracket[1], 1e-6)
    return Hull(ends[-1], ends[1], gaps)
