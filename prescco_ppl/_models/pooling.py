"""Effects that share a scale, such as those of sites, and so are pooled.

The scale is estimated with the effects integrated out, and is then held. The effects are then ordinary
parameters, whose prior is a penalty under maximum likelihood too.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Floats, Integers
from .program import Layout, Program

FEWEST_EFFECTS = 3  # for each scale


@dataclass(frozen=True)
class Pool:
    """A parameter with one effect for each value of a column of z."""

    parameter: str
    column: int
    seen: tuple[float, ...] = ()  # the values in the study


@dataclass(frozen=True, eq=False)
class Pooling:
    """Which of a law's parameters are effects and scales, and what fitting found out about them."""

    effects: tuple[str, ...]  # parameters with independent normal priors
    scales: tuple[int, ...]  # positions in theta
    pools: tuple[Pool, ...] = ()
    weight: float = 1.0  # of the penalty: the rows that tell as much of an effect as one independent row
    tilt: Floats | None = None  # what integrating the effects out adds to the other parameters' score
    freedom: float = 0.0  # the number of free parameters that the effects are worth
    stretch: float = 1.0  # of a new patient's score, by the error in their site's effect
    at_zero: tuple[int, ...] = ()  # the scales whose estimate is zero


def positions(layout: Layout, names: tuple[str, ...]) -> Integers:
    """Where the named parameters lie in theta."""
    chosen = [name in names for name, _ in layout]
    return np.flatnonzero(np.repeat(chosen, [math.prod(shape) for _, shape in layout]))


def penalty_kernel(
    static: tuple[Program, tuple[str, ...], bool, bool],
    theta: jax.Array,
    constants: jax.Array,
    weight: jax.Array,
) -> tuple[jax.Array, ...]:
    """The effects' log prior times `weight`, with the other priors if asked; its gradient; its curvature."""
    program, effects, prior, jacobian = static

    def total(theta: jax.Array) -> jax.Array:
        trace = program.trace(theta, constants, jnp.ones(1), jnp.ones(len(program.covariates)))
        own = program.prior_of({name: trace[name] for name in effects})
        return (weight - 1) * own + program.log_prior(theta, constants, jacobian) if prior else weight * own

    (value, gradient), along = jax.linearize(jax.value_and_grad(total), theta)
    return value, gradient, -jax.vmap(along)(jnp.eye(len(theta)))[1]
