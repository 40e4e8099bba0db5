"""The log density and the two log tails."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.nn import log_sigmoid, log_softmax, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, discrete

from ..._numerics import incomplete, special
from ..._numerics.special import Tails, log1mexp, log_between
from . import counts
from .supports import (
    Derived,
    Gated,
    Mixture,
    Truncated,
    backward,
    bounds,
    inside,
    is_affine,
    is_discrete,
    is_users,
    oriented,
    stack,
    unwrap,
)

_RESOLVED = 1e-12  # the smallest survival that 1 − cdf still gives to four digits


def log_density(d: Distribution, value: ArrayLike) -> jax.Array:
    """The log density, and −∞ outside the support."""
    d, value = unwrap(d), jnp.asarray(value, float)
    if isinstance(d, Derived):
        return d.log_prob(value)
    if type(d) is dist.StudentT:  # NumPyro's is rounding error once a fitted df runs off to infinity
        return special.student_log_density(d.df, _standard(d, value)) - jnp.log(d.scale)
    if d.support is dist.constraints.real and not isinstance(d, dist.TransformedDistribution | Mixture):
        return d.log_prob(value)
    low, high = bounds(d)
    usable = (value >= low) & (value <= high)
    if is_discrete(d):
        usable &= jnp.isfinite(value) & (value == jnp.floor(value))
    return jnp.where(usable, _log_density(d, inside(d, value, usable)), -jnp.inf)


def tails(d: Distribution, value: ArrayLike) -> Tails:
    """The log cdf and the log survival, at any value."""
    d, value = unwrap(d), jnp.asarray(value, float)
    if isinstance(d, Derived):
        return d.log_tails(value)
    low, high = bounds(d)
    if is_discrete(d):
        value, low = jnp.floor(value + 1e-9), low - 1
    below, above = value <= low, value >= high
    log_cdf, log_sf = _tails(d, inside(d, value, ~(below | above)))
    return (
        jnp.where(below, -jnp.inf, jnp.where(above, 0.0, log_cdf)),
        jnp.where(above, -jnp.inf, jnp.where(below, 0.0, log_sf)),
    )


def cdf(d: Distribution, value: jax.Array) -> jax.Array:
    """The cdf, by the cheapest route that is accurate in absolute terms."""
    d = unwrap(d)
    if is_gaussian(d):
        return special.normal_cdf(normal_score(d, value))
    if type(d) is dist.StudentT:
        return incomplete.student_cdf(d.df, _standard(d, value))
    if hasattr(d, "quick_cdf") and not is_users(d):
        return d.quick_cdf(value)
    return jnp.exp(tails(d, value)[0])


def is_gaussian(d: Distribution) -> bool:
    """Whether `normal_score` serves it, which is far quicker than its log tails."""
    return type(d) in (dist.Normal, dist.LogNormal)


def normal_score(d: Distribution, value: jax.Array) -> jax.Array:
    """Φ⁻¹ of the cdf of a normal or lognormal law."""
    if type(d) is dist.Normal:
        return _standard(d, value)
    return jnp.where(value <= 0, -special.FAR, _standard(d, jnp.log(jnp.where(value <= 0, 1.0, value))))


def _mix(d: Distribution, rule: Callable[..., jax.Array], value: jax.Array) -> jax.Array:
    """The log of the mixture's weighted sum of exp(rule(component, value))."""
    if isinstance(d, dist.MixtureSameFamily):
        parts = rule(d.component_distribution, jnp.asarray(value)[..., None])
    else:
        parts = stack([rule(component, value) for component in d.component_distributions])
    return logsumexp(parts + log_softmax(d.mixing_distribution.logits), -1)


def limits(d: Distribution) -> tuple[Tails, Tails]:
    low, high = bounds(d)
    return tails(d.base_dist, low), tails(d.base_dist, high)


def _log_density(d: Distribution, value: jax.Array) -> jax.Array:
    if isinstance(d, Truncated):
        low, high = limits(d)
        mass = log_between(low, high)
        # A window this remote or this narrow leaves only rounding error, which an optimiser would climb.
        resolved = (mass > -1e7) & (mass - jnp.minimum(low[1], high[0]) > -16)
        return jnp.where(resolved, log_density(d.base_dist, value) - mass, -jnp.inf)
    if isinstance(d, Mixture):
        return _mix(d, log_density, value)
    if type(d) is dist.Beta:
        return incomplete.beta_log_density(d.concentration1, d.concentration0, value)
    if type(d) is dist.Gamma:
        return incomplete.gamma_log_density(d.concentration, d.rate, value)
    if type(d) is dist.TransformedDistribution and is_affine(d):
        stretch = jnp.abs(math.prod(transform.scale for transform in d.transforms))
        inner = jnp.clip(backward(d, value), *bounds(d.base_dist))
        return log_density(d.base_dist, inner) - jnp.log(stretch)
    if isinstance(d, Gated) and is_discrete(d):
        mass = log_open(d) + log_density(d.base_dist, value)
        gate = log_sigmoid(d.gate_logits) if hasattr(d, "gate_logits") else jnp.log(d.gate)
        zero = gate if isinstance(d, discrete.HurdleProbs) else jnp.logaddexp(gate, mass)
        return jnp.where(value == 0, zero, mass)
    return counts.log_mass(d, value) if is_discrete(d) else d.log_prob(value)


def log_open(d: Distribution) -> jax.Array:
    """The log of the factor on the base's probabilities above zero, under zero inflation or a hurdle."""
    passed = log_sigmoid(-d.gate_logits) if hasattr(d, "gate_logits") else jnp.log1p(-d.gate)
    if isinstance(d, discrete.HurdleProbs):
        return passed - log1mexp(log_density(d.base_dist, 0.0))
    return passed


def _gated_tails(d: Distribution, value: jax.Array) -> Tails:
    if not is_discrete(d):
        raise NotImplementedError
    return _from_log_survival(log_open(d) + tails(d.base_dist, value)[1])


@singledispatch
def _tails(d: Distribution, value: jax.Array) -> Tails:
    if hasattr(d, "log_tails"):
        return d.log_tails(value)
    if hasattr(d, "log_survival"):
        return _from_log_survival(d.log_survival(value))
    if is_discrete(d):
        if hasattr(d.support, "upper_bound"):
            return counts.summed_tails(d, value)
        probability = jnp.clip(d.cdf(value), 1e-300, 1.0)
        return jnp.log(probability), jnp.log1p(-probability)
    probability = d.cdf(value)
    # Past the digits of the cdf, a tail is its density over the slope of its log density.
    density, slope = jax.jvp(d.log_prob, (value,), (jnp.ones_like(value),))
    far = jnp.minimum(density - jnp.log(jnp.maximum(jnp.abs(slope), 1e-100)), math.log(_RESOLVED))
    upper = probability > 0.5
    tail = jnp.where(upper, 1 - probability, probability)
    log_tail = jnp.where(tail < _RESOLVED, far, jnp.log(jnp.maximum(tail, _RESOLVED)))
    return special.from_smaller_tail(log_tail, upper)


def _from_log_survival(log_sf: jax.Array) -> Tails:
    return log1mexp(log_sf), log_sf


def _standard(d: Distribution, value: jax.Array) -> jax.Array:
    return (value - d.loc) / d.scale


def _laplace_tails(u: jax.Array) -> Tails:
    return special.from_smaller_tail(special.LOG_HALF - jnp.where(u < 0, -u, u), u >= 0)


def _transformed_tails(d: Distribution, value: jax.Array) -> Tails:
    return oriented(d, tails(d.base_dist, backward(d, value)))


def _window_tails(d: Distribution, value: jax.Array) -> Tails:
    """A truncated normal's tails, from the odds of its two parts, which take few logarithms."""
    low, high = (
        jnp.where(is_open, side * special.FAR, _standard(d.base_dist, jnp.where(is_open, 0.0, end)))
        for side, end in zip((-1, 1), bounds(d), strict=True)
        for is_open in [jnp.isinf(end)]
    )
    here = _standard(d.base_dist, value)
    odds = special.normal_log_mass(low, here) - special.normal_log_mass(here, high)
    return log_sigmoid(odds), log_sigmoid(-odds)


def _truncated_tails(d: Distribution, value: jax.Array) -> Tails:
    if type(d.base_dist) is dist.Normal:
        return _window_tails(d, value)
    (low, high), here = limits(d), tails(d.base_dist, value)
    below, above = log_between(low, here), log_between(here, high)
    return special.from_smaller_tail(jnp.minimum(below, above) - log_between(low, high), above < below)


def _mixture_tails(d: Distribution, value: jax.Array) -> Tails:
    below, above = (_mix(d, lambda c, v, side=side: tails(c, v)[side], value) for side in (0, 1))
    return special.from_smaller_tail(jnp.minimum(below, above), above < below)


_TAILS: dict[Any, Callable[..., Any]] = {
    dist.Normal: lambda d, v: special.normal_tails(_standard(d, v)),
    dist.StudentT: lambda d, v: incomplete.student_tails(d.df, _standard(d, v)),
    dist.Logistic: lambda d, v: (log_sigmoid(_standard(d, v)), log_sigmoid(-_standard(d, v))),
    dist.Laplace: lambda d, v: _laplace_tails(_standard(d, v)),
    dist.Exponential: lambda d, v: _from_log_survival(-d.rate * v),
    dist.Weibull: lambda d, v: _from_log_survival(-((v / d.scale) ** d.concentration)),
    dist.Gompertz: lambda d, v: _from_log_survival(-d.concentration * jnp.expm1(d.rate * v)),
    dist.Gamma: lambda d, v: incomplete.gamma_tails(d.concentration, d.rate * v),
    dist.Beta: lambda d, v: incomplete.beta_tails(d.concentration1, d.concentration0, v),
    dist.TransformedDistribution: _transformed_tails,
    Truncated: _truncated_tails,
    Mixture: _mixture_tails,
    Gated: _gated_tails,
    **counts.TAILS,
}
for _type, _rule in _TAILS.items():
    _tails.register(_type, _rule)
