"""The centres of many rows, under many values of the outcome model's parameters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._errors import ModelError
from .._models import law_kernels, rules
from .._models.law import Law
from .._models.program import Program
from .._models.tails import POINTS, Tail
from .._numerics.batches import sweep
from .._scores.score import Score
from .ranks import blocks

_MANY = 400  # censored rows with one value of z, from which a polynomial in the time is tried
_NODES, _CHECKS = 24, 20
_AGREEMENT = 1e-9  # as a share of the centres' size
_THETAS, _POINTS = 8, 2048  # in a batch


def _mean_kernel(
    program: Program, thetas: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array
) -> tuple[jax.Array, ...]:
    """The paper's m₀(x, z, β) = E(Y | x, z, β), from which section 2 builds each centre.

    Takes thetas (fits, p), x (points,) and z (points, covariates). Returns the means (points, fits).
    """

    def mean(theta: jax.Array) -> jax.Array:
        return jnp.broadcast_to(rules.mean(program.distribution(theta, constants, x, z)), x.shape)

    return (jax.vmap(mean)(thetas).T,)


def _means(outcome: Law, thetas: Floats, x: Floats, z: Floats) -> Floats:
    """The mean at each point (first axis) under each theta."""
    if law_kernels.has_closed_form(law_kernels.mean, outcome.reduced.program):
        whole = outcome.whole_z(z, x)
        padded = thetas[np.minimum(np.arange(-(-len(thetas) // _THETAS) * _THETAS), len(thetas) - 1)]
        parts = [
            sweep(_mean_kernel, outcome.program, [batch, outcome.packed], [x, whole], _POINTS)[0]
            for batch in np.split(padded, len(padded) // _THETAS)
        ]
        means = np.hstack(parts)[:, : len(thetas)]
        if np.isfinite(means).all():
            return means
    return np.column_stack([outcome.at(theta).mean(z, x) for theta in thetas])  # this raises if it must


def _polynomial(exact: Callable[[Floats], Floats], w: Floats) -> Floats | None:
    """Approximate `exact(w)` by Chebyshev interpolation, which needs few calls of `exact`.

    The result is None unless it matches `exact` at test times spread over the range of w.
    """
    if not -np.inf < w.min() < w.max():
        return None
    middle, half = (w.max() + w.min()) / 2, np.ptp(w) / 2
    nodes, checks = chebyshev.chebpts1(_NODES), np.linspace(-1, 1, _CHECKS)
    fitted, expected = np.split(exact(middle + half * np.append(nodes, checks)), [_NODES])
    coefficients = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1), fitted)
    error = np.abs(chebyshev.chebvander(checks, _NODES - 1) @ coefficients - expected).max()
    if error > _AGREEMENT * np.abs(expected).max():
        return None
    return chebyshev.chebvander((w - middle) / half, _NODES - 1) @ coefficients


def centres_under(outcome: Law, thetas: Floats, time: Law | None, rows: Observations) -> Floats:
    """`Predictive.mean` of each row (first axis) under each of many thetas. Known rows need no `time`."""
    if time is None or not rows.censored.any():
        return _means(outcome, thetas, rows.x, rows.z)
    result, pending = np.empty((len(rows), len(thetas))), rows.censored.copy()
    if len(known := np.flatnonzero(~pending)):
        result[known] = _means(outcome, thetas, rows.x[known], rows.z[known])

    def averaged(w: Floats, which: Integers) -> Floats:
        some = replace(rows.take(np.broadcast_to(which, len(w))), x=w)
        tail = Tail.of(time, some)
        means = _means(outcome, thetas, tail.x.ravel(), np.repeat(some.z, tail.x.shape[1], axis=0))
        return np.einsum("ij,ijk->ik", tail.weight, means.reshape(*tail.x.shape, -1))

    for profile in np.flatnonzero(np.bincount(rows.profile[pending]) >= _MANY):
        alike = np.flatnonzero(pending & (rows.profile == profile))
        values = _polynomial(partial(averaged, which=alike[:1]), rows.x[alike])
        if values is not None:
            result[alike], pending[alike] = values, False
    rest = np.flatnonzero(pending)
    for block in blocks(len(rest), POINTS * len(thetas)):
        result[rest[block]] = averaged(rows.x[rest[block]], rest[block])
    return result


def trial_moves(size: int) -> Floats:
    """A fixed move in no special direction, and its opposite, with which to test a model's form."""
    return np.outer([1, -1], np.random.default_rng(0).uniform(1, 2, size) * (-1) ** np.arange(size))


class Centres:
    """Some rows' centres as a function of a move, which takes theta to the law's own + `axes` @ move.

    The axes are one standard error long. Where the centres prove to be affine in the move, `linear` is
    true and `slopes` gives them exactly. With no `score`, the rows must be known.
    """

    def __init__(self, outcome: Law, axes: Floats, score: Score | None, rows: Observations) -> None:
        self.outcome, self.axes, self.rows = outcome, axes, rows
        self.time = score.time if score else None
        self.told = score.predictive(rows).rows if score else rows
        size = axes.shape[1]
        units, trials = np.vstack([np.zeros(size), np.eye(size)]), 10 * trial_moves(size)
        try:
            values, self.linear = self._evaluate(np.vstack([units, trials])), True
        except ModelError:  # no mean as far away as the trials
            values, self.linear = self._evaluate(units), False
        self.base = values[:, 0].copy()
        self.slopes, found = np.split(values[:, 1:] - values[:, :1], [size], axis=1)
        if self.linear:
            allowed = 1e-8 * np.abs(found).max(initial=0) + 1e-12 * np.abs(self.base).max(initial=0)
            self.linear = bool(np.abs(found - self.slopes @ trials.T).max(initial=0) <= allowed)

    def _evaluate(self, moves: Floats, which: Integers | slice = slice(None)) -> Floats:
        thetas = self.outcome.theta + moves @ self.axes.T
        return centres_under(self.outcome, thetas, self.time, self.told.take(which))

    def at(self, moves: Floats, which: Integers) -> Floats:
        """The centres of the rows `which` (first axis) under each move."""
        if self.linear:
            return self.base[which, None] + self.slopes[which] @ moves.T
        distinct, back = np.unique(moves, axis=0, return_inverse=True)
        return self._evaluate(distinct, which)[:, back.ravel()]

    def paired(self, moves: Floats, which: Integers) -> Floats:
        """The centre of each of the rows `which` under a move of its own."""
        if self.linear:
            return self.base[which] + np.einsum("ij,ij->i", self.slopes[which], moves)
        return np.array([self.at(moves[[k]], which[[k]]).item() for k in range(len(which))])
