"""What a law computes in compiled code, a batch of rows at a time."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from .._numerics.batches import Kernel, our_settings
from .._numerics.special import log1mexp
from . import rules
from .dependence import placeholders
from .program import Program


def _elementwise(rule: Callable[[Distribution, jax.Array], Sequence[jax.Array]]) -> Kernel:
    @wraps(rule, updated=())
    def kernel(
        program: Program, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array, value: jax.Array
    ) -> tuple[jax.Array, ...]:
        parts = rule(program.distribution(theta, constants, x, z), value)
        return tuple(jnp.broadcast_to(part, x.shape) for part in parts)

    return kernel


@_elementwise
def log_density(d: Distribution, value: jax.Array) -> Sequence[jax.Array]:
    return [rules.log_density(d, value)]


@_elementwise
def log_survival(d: Distribution, value: jax.Array) -> Sequence[jax.Array]:
    return [rules.tails(d, value)[1]]


@_elementwise
def inverse(d: Distribution, log_sf: jax.Array) -> Sequence[jax.Array]:
    return [rules.inverse(d, (log1mexp(log_sf), log_sf))]


@_elementwise
def mean(d: Distribution, _: jax.Array) -> Sequence[jax.Array]:
    return [rules.mean(d)]


@_elementwise
def lacks_mean(d: Distribution, _: jax.Array) -> Sequence[jax.Array]:
    return [rules.lacks_mean(d)]


@_elementwise
def bounds(d: Distribution, _: jax.Array) -> Sequence[jax.Array]:
    return rules.bounds(d)


def inverse_survival(
    program: Program, theta: jax.Array, constants: jax.Array, *rest: jax.Array
) -> tuple[jax.Array]:
    tolerance, x, z, log_sf = rest
    d = program.distribution(theta, constants, x, z)
    return (jnp.broadcast_to(rules.quantile(d, (log1mexp(log_sf), log_sf), tolerance), x.shape),)


USUAL: tuple[Kernel, ...] = bounds, log_density, log_survival, inverse_survival


def any_usual(program: Program, theta: jax.Array, constants: jax.Array, *rest: jax.Array) -> tuple[Any, ...]:
    """The kernel at a given place in `USUAL`, for laws that are asked all four. One result comes twice."""
    place, tolerance, *rows = rest

    def answer(kernel: Kernel) -> tuple[jax.Array, ...]:
        found = kernel(program, theta, constants, *([tolerance] if kernel is inverse_survival else []), *rows)
        return found[0].astype(float), found[-1].astype(float)

    return jax.lax.switch(place, [partial(answer, kernel) for kernel in USUAL])


def same_quantile(program: Program, *arguments: jax.Array) -> tuple[jax.Array]:
    """`inverse_survival` at one log survival, which comes before x and z."""
    *shared, log_sf, x, z = arguments
    return inverse_survival(program, *shared, x, z, log_sf)


def differentiable(
    program: Program, function: Callable[[jax.Array, jax.Array], Any], theta: jax.Array, z: jax.Array
) -> tuple[Callable[[tuple[jax.Array, jax.Array]], Any], tuple[jax.Array, jax.Array]]:
    """`function(theta, z)` as a function of the pair in which `Law.scores` needs derivatives, and that pair.

    A family's z holds its linear predictors. A hand-written model's is data, so it stays out of the pair.
    """
    if program.is_family:
        return lambda pair: function(*pair), (theta, z)
    return lambda pair: function(pair[0], z), (theta, jnp.zeros(0))


@lru_cache(maxsize=512)
def has_closed_form(kernel: Kernel, program: Program) -> bool:
    with our_settings():
        arguments = placeholders(program)
        try:
            jax.eval_shape(partial(kernel, program), *arguments, arguments[2])
        except NotImplementedError:
            return False
    return True


def reported(program: Program, constants: jax.Array, thetas: jax.Array) -> tuple[jax.Array, ...]:
    def flatten(theta: jax.Array) -> jax.Array:
        return jnp.concatenate([jnp.ravel(value) for value in program.reported(theta, constants).values()])

    return (jax.vmap(flatten)(thetas),)
