"""Quantiles of the outcome's law averaged over nodes of the unseen time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import Floats
from .._errors import ConvergenceError
from .._models.law import Law
from .._models.program import Program
from .._numerics.batches import sweep
from .ties import spread_tail

_CLOSE = 1e-5  # on the log odds; the last Newton step then leaves about its square
_CLOSE_WITH_TIES = 1e-10  # the same where the cdf has corners, at which that step may gain nothing
_NEWTON_STEPS = 8  # after these, every other step halves the bracket
_STEPS = 300
_ROW_BATCH, _GRID_BATCH = 128, 16

_Search = tuple[Array, Array, Array, Array, Array]  # the point, its bracket, whether it is found, and a count


def _quantile_kernel(
    static: tuple[Program, bool], theta: Array, constants: Array, *rows: Array
) -> tuple[Array]:
    """Newton's method on the log odds, inside the bracket that the nodes' own quantiles give.

    z is (rows, covariates); x, mass and own are (rows, nodes); t, the normal score sought, is (rows,). The
    result is (rows, 1), or if `nested` (rows, nodes), for the mixtures of each node with all those after it.
    """
    program, nested = static
    close = _CLOSE if program.recording is None else _CLOSE_WITH_TIES

    def row(z: Array, x: Array, mass: Array, own: Array, t: Array) -> Array:
        d = program.distribution(theta, constants, x, z)
        weight = jnp.triu(jnp.broadcast_to(mass, (len(x), len(x)))) if nested else mass[None]
        weight /= weight.sum(1, keepdims=True)
        upper, share = t > 0, jax.scipy.special.ndtr(-jnp.abs(t))
        goal = jnp.log(share / (1 - share))

        def step(search: _Search) -> _Search:
            value, left, right, found, count = search
            parts = spread_tail(d, program.recording, value[:, None], upper)
            tail, density = (jnp.sum(jnp.where(weight > 0, weight * part, 0.0), 1) for part in parts)
            tail = jnp.minimum(tail, 1.0)
            gap = jnp.where(upper, -1, 1) * (jnp.log(tail / (1 - tail)) - goal)
            left, right = jnp.where(gap < 0, value, left), jnp.where(gap < 0, right, value)
            newton = value - gap * tail * (1 - tail) / density
            inside = (newton >= left) & (newton <= right)
            done = (jnp.abs(gap) < close) | (right - left <= 1e-14 * jnp.abs(value)) | jnp.isnan(gap)
            trusted = inside & (done | (count < _NEWTON_STEPS) | (count % 2 == 0))
            following = jnp.where(trusted, newton, jnp.where(done, value, _middle(left, right)))
            following = jnp.where(jnp.isnan(gap), jnp.nan, following)
            return jnp.where(found, value, following), left, right, found | done, count + 1

        left = jnp.where(weight > 0, own, jnp.inf).min(1)
        right = jnp.where(weight > 0, own, -jnp.inf).max(1)
        start = jnp.clip(jnp.sum(jnp.where(weight > 0, weight * own, 0.0), 1), left, right)
        value, _, _, found, _ = jax.lax.while_loop(
            lambda search: ~search[3].all() & (search[4] < _STEPS),
            step,
            (start, left, right, left == right, jnp.zeros((), int)),
        )
        return jnp.where(found, value, jnp.nan)

    return (jax.vmap(row)(*rows),)


def _middle(left: Array, right: Array) -> Array:
    """Of a bracket; on the log scale if it is positive, since it may span many powers of ten."""
    return jnp.where(left > 0, jnp.sqrt(left) * jnp.sqrt(right), (left + right) / 2)


def mixture_quantiles(
    law: Law, t: Floats, z: Floats, x: Floats, mass: Floats, own: Floats, nested: bool
) -> Floats:
    """The quantiles at the normal scores t, given each node's `own`. The kernel describes the shapes."""
    size = _ROW_BATCH if not nested else _GRID_BATCH if z.shape[1] else 1
    (values,) = sweep(_quantile_kernel, (law.program, nested), law.arguments, [z, x, mass, own, t], size)
    if np.isnan(values).any():
        raise ConvergenceError(
            "A censored patient's quantile could not be found. Check that the outcome model is defined at "
            "every time that the time-to-event model allows, or set a horizon."
        )
    return values
