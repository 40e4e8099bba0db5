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
from .._numerics.special import normal_cdf
from .._numerics.triangle import Triangle
from .ties import recorded_tail, spread_tail

_CLOSE = 1e-5  # on the log odds; the last Newton step then leaves about its square
_CLOSE_ON_GRID = 2e-3  # the equation only sums such quantiles' probabilities
_CLOSE_WITH_TIES = 1e-10  # the same where the cdf has corners, at which that step may gain nothing
_NEWTON_STEPS = 8  # after these, every other step halves the bracket
_STEPS = 300
_WALKED = 80  # steps of a lattice; over more of them, Newton's method is quicker than a walk
_ROW_BATCH, _GRID_BATCH = 128, 64

_Bracketed = tuple[
    Array, Array, Array, Array, Array
]  # the point, its bracket, whether it is found, and a count


def _quantile_kernel(
    static: tuple[Program, bool], theta: Array, constants: Array, *rows: Array
) -> tuple[Array]:
    """Newton's method on the log odds, inside the bracket that the nodes' own quantiles give.

    z is as `Law.placed` gives it; x and mass are (rows, nodes); t, the normal score sought, is (rows,). The
    start, its bracket and the result are (rows, 1), or if `nested` (rows, nodes), for the mixtures of each
    node with all those after it.
    """
    program, nested = static
    recording = program.recording(constants)
    close = _CLOSE_WITH_TIES if recording.ties else _CLOSE_ON_GRID if nested else _CLOSE

    def row(z: Array, x: Array, mass: Array, t: Array, start: Array, left: Array, right: Array) -> Array:
        pairs = Triangle(len(x))  # a row for each mixture, and a column for each node

        def spread(values: Array) -> Array:
            return pairs.of_rows(values) if nested else values

        def sums(terms: Array) -> Array:
            return pairs.row_sums(terms) if nested else terms.sum(keepdims=True)

        if nested:
            x, mass, z = x[pairs.column], mass[pairs.column], z[pairs.column] if z.ndim == 2 else z
        d, weight = program.distribution(theta, constants, x, z), mass / spread(sums(mass))
        upper, share = t > 0, normal_cdf(-jnp.abs(t))
        goal, sign = jnp.log(share / (1 - share)), jnp.where(upper, -1, 1)

        def step(search: _Bracketed) -> _Bracketed:
            value, left, right, found, count = search
            parts = spread_tail(d, recording, spread(value), upper)
            tail, density = (sums(jnp.where(weight > 0, weight * part, 0.0)) for part in parts)
            tail = jnp.minimum(tail, 1.0)
            gap = sign * (jnp.log(tail / (1 - tail)) - goal)
            left, right = jnp.where(gap < 0, value, left), jnp.where(gap < 0, right, value)
            shortfall = gap * tail * (1 - tail)
            if recording.rounds:  # the cdf is straight within a step
                shortfall = jnp.where(jnp.abs(gap) < 1, sign * (tail - share), shortfall)
            newton = value - shortfall / density
            inside = (newton >= left) & (newton <= right)
            done = (jnp.abs(gap) < close) | (right - left <= 1e-14 * jnp.abs(value)) | jnp.isnan(gap)
            trusted = inside & (done | (count < _NEWTON_STEPS) | (count % 2 == 0))
            following = jnp.where(trusted, newton, jnp.where(done, value, _middle(left, right)))
            following = jnp.where(jnp.isnan(gap), jnp.nan, following)
            return jnp.where(found, value, following), left, right, found | done, count + 1

        value, _, _, found, _ = jax.lax.while_loop(
            lambda search: ~search[3].all() & (search[4] < _STEPS),
            step,
            (start, left, right, left == right, jnp.zeros((), int)),
        )
        return jnp.where(found, value, jnp.nan)

    return (jax.vmap(row)(*rows),)


def _walking_kernel(program: Program, theta: Array, constants: Array, *rows: Array) -> tuple[Array]:
    """The nested mixtures' quantiles on a lattice, by a walk up it from `first` for so many `steps`.

    At each point one probability for each node serves all of a row's mixtures. Each step adds the part of
    itself that lies below the quantile. z, x, mass and t are as in `_quantile_kernel`.
    """
    z, x, mass, t, first, steps = rows
    step, onward = program.recording(constants).step, jnp.tri(x.shape[1])
    sign, share = jnp.where(t > 0, -1, 1)[:, None], normal_cdf(-jnp.abs(t))[:, None]

    def row(z: Array, x: Array, value: Array, upper: Array) -> Array:
        d = program.distribution(theta, constants, x, z)
        return recorded_tail(d, jnp.broadcast_to(value, x.shape), upper)

    def advance(k: Array, walk: tuple[Array, Array]) -> tuple[Array, Array]:
        before, walked = walk
        tails = jax.vmap(row)(z, x, first + k * step, t > 0)
        here = jnp.where(mass > 0, mass * tails, 0.0) @ onward / (mass @ onward)
        part = sign * (share - before) / jnp.maximum(jnp.abs(here - before), 1e-300)
        return here, jnp.where(k > 0, walked + jnp.clip(part, 0, 1), 0.0)

    walked = jax.lax.fori_loop(0, steps.max() + 1, advance, (jnp.zeros_like(x),) * 2)[1]
    return (first[:, None] + step * walked,)


def _middle(left: Array, right: Array) -> Array:
    """Return the midpoint of a bracket.

    For a positive bracket it is the geometric mean, since the ends may be many powers of ten apart.
    """
    return jnp.where(left > 0, jnp.sqrt(left) * jnp.sqrt(right), (left + right) / 2)


def _brackets(mass: Floats, own: Floats, nested: bool) -> list[Floats]:
    """The mean, the least and the greatest of the nodes' own quantiles in each mixture."""

    def over(combine: np.ufunc, values: Floats) -> Floats:
        if nested:
            return combine.accumulate(values[:, ::-1], 1)[:, ::-1]
        return combine.reduce(values, 1, keepdims=True)

    mean = over(np.add, mass * np.where(mass > 0, own, 0.0)) / over(np.add, mass)
    left = over(np.minimum, np.where(mass > 0, own, np.inf))
    right = over(np.maximum, np.where(mass > 0, own, -np.inf))
    return [np.clip(mean, left, right), left, right]


def mixture_quantiles(
    law: Law, t: Floats, z: Floats, x: Floats, mass: Floats, own: Floats, nested: bool
) -> Floats:
    """Return the mixtures' quantiles at the normal scores t.

    `own` holds the same quantile under each node alone. `_quantile_kernel` describes the shapes.
    """
    size = _ROW_BATCH if not nested else _GRID_BATCH if len(z) > 1 else 1
    (start, left, right), lattice = _brackets(mass, own, nested), law.recording
    if nested and (right[:, 0] - left[:, 0] < _WALKED * lattice.step).all():
        first = lattice.floor(np, left[:, 0])
        arrays = [z, x, mass, t, first, np.ceil((right[:, 0] - first) / lattice.step).astype(int)]
        (values,) = sweep(_walking_kernel, law.program, law.arguments, arrays, size)
    else:
        arrays = [z, x, mass, t, start, left, right]
        (values,) = sweep(_quantile_kernel, (law.program, nested), law.arguments, arrays, size)
    if np.isnan(values).any():
        raise ConvergenceError(
            "A censored patient's quantile could not be found. Check that the outcome model is defined at "
            "every time that the time-to-event model allows, or set a horizon."
        )
    return values
