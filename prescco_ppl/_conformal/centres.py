"""The centres of many rows, under many values of the outcome model's parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .._errors import ModelError
from .._estimation.observations import Observations
from .._estimation.tails import CENTRE_POINTS, tail_rule
from .._models.law import Law
from .ranks import blocks

_MANY = 400  # censored rows with one value of z, from which a polynomial in the time is tried
_NODES, _CHECKS = 24, 20
_AGREEMENT = 1e-9  # as a share of the centres' size


def _polynomial(exact: Callable[[np.ndarray], np.ndarray], w: np.ndarray) -> np.ndarray | None:
    """`exact(w)` by Chebyshev interpolation; None unless that reproduces it at times spread over w."""
    middle, half = (w.max() + w.min()) / 2, np.ptp(w) / 2
    if not half:
        return None
    nodes, checks = chebyshev.chebpts1(_NODES), np.linspace(-1, 1, _CHECKS)
    fitted, expected = np.split(exact(middle + half * np.append(nodes, checks)), [_NODES])
    coefficients = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), fitted)
    error = np.abs(chebyshev.chebvander(checks, _NODES - 1) @ coefficients - expected).max()
    if error > _AGREEMENT * np.abs(expected).max():
        return None
    return chebyshev.chebvander((w - middle) / half, _NODES - 1) @ coefficients


def centres_under(outcome: Law, thetas: np.ndarray, time: Law | None, rows: Observations) -> np.ndarray:
    """The centre of each row (first axis) under each theta. With no `time`, a censored time stands."""
    laws = [outcome.at(theta) for theta in thetas]
    result = np.empty((len(rows), len(laws)))
    pending = rows.censored & (time is not None)
    z, x = rows.z[~pending], rows.x[~pending]
    result[~pending] = np.column_stack([law.mean(z, x) for law in laws])
    if time is None or not pending.any():
        return result

    def averaged(w: np.ndarray, z: np.ndarray) -> np.ndarray:
        z = np.broadcast_to(z, (len(w), rows.z.shape[1]))
        tail = tail_rule(time, w, z, rows.horizon, CENTRE_POINTS)
        return np.column_stack([np.einsum("ij,ij->i", tail.weight, law.mean(z, tail.x)) for law in laws])

    for profile in np.flatnonzero(np.bincount(rows.profile[pending]) >= _MANY):
        alike = np.flatnonzero(pending & (rows.profile == profile))
        values = _polynomial(lambda w, first=alike[0]: averaged(w, rows.z[first]), rows.x[alike])  # type: ignore[misc]
        if values is not None:
            result[alike], pending[alike] = values, False
    rest = np.flatnonzero(pending)
    for block in blocks(len(rest), CENTRE_POINTS):
        result[rest[block]] = averaged(rows.x[rest[block]], rows.z[rest[block]])
    return result


def trial_moves(count: int, size: int) -> np.ndarray:
    """Fixed moves in no special direction, in pairs of opposite sign, by which a model's form is tested."""
    moves = np.random.default_rng(0).uniform(1, 2, (count // 2, size)) * (-1) ** np.arange(size)
    return np.vstack([moves, -moves])


class Centres:
    """Some rows' centres as a function of a move, which takes theta to the law's own + `axes` @ move.

    The axes are one standard error long. Where the centres prove to be affine in the move, `linear` is
    true and `slopes` gives them exactly.
    """

    def __init__(self, outcome: Law, axes: np.ndarray, time: Law | None, rows: Observations) -> None:
        self.outcome, self.axes, self.time, self.rows = outcome, axes, time, rows
        size = axes.shape[1]
        values = self._evaluate(np.vstack([np.zeros(size), np.eye(size)]), rows)
        self.base, self.slopes = values[:, 0], values[:, 1:] - values[:, :1]

    def _evaluate(self, moves: np.ndarray, rows: Observations) -> np.ndarray:
        return centres_under(self.outcome, self.outcome.theta + moves @ self.axes.T, self.time, rows)

    @cached_property
    def linear(self) -> bool:
        moves = 10 * trial_moves(2, self.axes.shape[1])
        try:
            found = self._evaluate(moves, self.rows) - self.base[:, None]
        except ModelError:  # no mean that far away
            return False
        rounding = 1e-12 * np.abs(self.base).max(initial=0)
        error = np.abs(found - self.slopes @ moves.T).max(initial=0)
        return bool(error <= 1e-8 * np.abs(found).max(initial=0) + rounding)

    def at(self, moves: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The centres of the rows `which` (first axis) under each move."""
        if self.linear:
            return self.base[which, None] + self.slopes[which] @ moves.T
        distinct, back = np.unique(moves, axis=0, return_inverse=True)
        return self._evaluate(distinct, self.rows.take(which))[:, back.ravel()]

    def paired(self, moves: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The centre of each of the rows `which` under a move of its own."""
        if self.linear:
            return self.base[which] + np.einsum("ij,ij->i", self.slopes[which], moves)
        return np.array(
            [self.at(move[None], row[None])[0, 0] for move, row in zip(moves, which, strict=True)]
        )
