"""Quantiles in closed form, or by search among whole numbers."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..._numerics import special
from ..._numerics.special import Tails, log_between
from . import counts
from .probabilities import limits, tails
from .supports import Derived, Truncated, bounds, forward, is_discrete, oriented, unwrap

_TIE = 1e-11  # tails that differ by less than this share are taken to be equal


@singledispatch
def inverse(d: Distribution, at: Tails) -> jax.Array:
    """The least value at which the log cdf and log survival reach `at`."""
    if hasattr(d, "at_log_tails"):
        return d.at_log_tails(at)
    if isinstance(d, Derived):
        return d.from_base(inverse(d.base_dist, d.to_base(at)))
    if is_discrete(d):
        return _discrete_inverse(d, at)
    raise NotImplementedError


def _discrete_inverse(d: Distribution, at: Tails) -> jax.Array:
    def reached(k: jax.Array) -> jax.Array:
        below, above = tails(d, k)
        return jnp.where(at[0] < at[1], below >= at[0] - _TIE, ~(above > at[1] + _TIE))

    shape = jnp.broadcast_shapes(d.batch_shape, jnp.shape(at[0]))
    low, high = (jnp.broadcast_to(end, shape) for end in bounds(d))
    low, high = jnp.where(at[1] == -jnp.inf, high, low), jnp.where(at[1] == 0, low, high)
    return counts.search(reached, low, high)


def untruncated(d: Distribution, at: Tails) -> Tails:
    """The tails under a truncated distribution's base, at the value whose own tails are `at`."""
    low, high = limits(d)
    mass = log_between(low, high)
    return jnp.logaddexp(low[0], at[0] + mass), jnp.logaddexp(high[1], at[1] + mass)


_INVERSES: dict[Any, Callable[..., Any]] = {
    dist.Normal: lambda d, at: d.loc + d.scale * special.normal_inverse(at),
    dist.Logistic: lambda d, at: d.loc + d.scale * (at[0] - at[1]),
    dist.Uniform: lambda d, at: d.low + (d.high - d.low) * jnp.exp(at[0]),
    dist.Exponential: lambda d, at: -at[1] / d.rate,
    dist.Weibull: lambda d, at: d.scale * (-at[1]) ** (1 / d.concentration),
    dist.Gompertz: lambda d, at: jnp.log1p(-at[1] / d.concentration) / d.rate,
    dist.TransformedDistribution: lambda d, at: forward(d, inverse(unwrap(d.base_dist), oriented(d, at))),
    Truncated: lambda d, at: jnp.clip(inverse(d.base_dist, untruncated(d, at)), *bounds(d)),
}
for _type, _rule in _INVERSES.items():
    inverse.register(_type, _rule)
