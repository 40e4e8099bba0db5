"""Means in closed form."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..._numerics.special import log_between
from . import counts
from .probabilities import limits, log_open
from .supports import Gated, Truncated, bounds, forward, is_affine, is_discrete, stack, unwrap


def mean(d: Distribution) -> jax.Array:
    """The mean in closed form."""
    d = unwrap(d)
    if isinstance(d, dist.MixtureSameFamily):
        return jnp.sum(d.mixing_distribution.probs * mean(d.component_distribution), -1)
    if isinstance(d, dist.MixtureGeneral):
        return jnp.sum(d.mixing_distribution.probs * stack(map(mean, d.component_distributions)), -1)
    if type(d) is dist.TransformedDistribution and is_affine(d):
        return forward(d, mean(d.base_dist))
    if isinstance(d, Truncated):
        if type(d.base_dist) is not dist.Normal:
            raise NotImplementedError
        low, high = (jnp.exp(d.base_dist.log_prob(end) - log_between(*limits(d))) for end in bounds(d))
        return d.base_dist.loc + d.base_dist.scale**2 * (low - high)
    if isinstance(d, counts.Categorical):
        return counts.category_mean(d)
    if isinstance(d, Gated) and is_discrete(d):
        return jnp.exp(log_open(d)) * mean(d.base_dist)
    return d.mean


def lacks_mean(d: Distribution) -> jax.Array:
    """Whether the mean is infinite, for a distribution that says so itself."""
    if not hasattr(d := unwrap(d), "lacks_mean"):
        raise NotImplementedError
    return d.lacks_mean()
