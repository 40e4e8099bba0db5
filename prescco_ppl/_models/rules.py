"""Density, tails, quantiles and mean of any NumPyro distribution of one number.

NumPyro has no survival function and loses its cdfs in the tails, so each common distribution gets a stable
rule here. Truncation, transformation and mixing are rules on the rules, and anything else falls back on its
own `cdf`. A distribution of ours may bring its own rules, as the methods `log_tails(value)` or
`log_survival(value)`, and `at_log_tails(at)`. `inverse` and `mean` raise NotImplementedError where there is
no closed form.

A discrete distribution lives on whole numbers. Its density is its mass, its tails are P(Y ≤ v) and P(Y > v)
at any real v, and its own `log_tails` is asked only about whole numbers from its least to below its greatest.
"""

import math
from collections.abc import Callable, Iterable
from functools import singledispatch
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.nn import log_sigmoid, log_softmax, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, discrete, truncated
from numpyro.distributions.transforms import AffineTransform

from .._numerics import incomplete, special
from .._numerics.special import Tails, log1mexp, log_between
from . import counts

Truncated = (
    dist.LeftTruncatedDistribution
    | dist.RightTruncatedDistribution
    | dist.TwoSidedTruncatedDistribution
    | truncated.LeftTruncatedGamma
    | truncated.RightTruncatedGamma
    | truncated.TwoSidedTruncatedGamma
)
Mixture = dist.MixtureSameFamily | dist.MixtureGeneral
Gated = discrete.ZeroInflatedProbs | discrete.HurdleProbs
_TIE = 1e-11  # tails that differ by less than this share are taken to be equal
_RESOLVED = 1e-12  # the smallest survival that 1 − cdf still gives to four digits


class Derived(Distribution):
    """The law of a monotone change to `base_dist`. Its own rules hold outside its support too."""

    base_dist: Distribution
    support = dist.constraints.real

    def bounds(self) -> tuple[jax.Array, jax.Array]:
        raise NotImplementedError

    def log_tails(self, value: jax.Array) -> Tails:
        raise NotImplementedError

    def to_base(self, at: Tails) -> Tails:
        """The tails under the base of the quantile that has tails `at` here."""
        return at

    def from_base(self, value: jax.Array) -> jax.Array:
        """The quantile here, from the base's."""
        raise NotImplementedError


def is_discrete(d: Distribution) -> bool:
    if isinstance(d, dist.MixtureGeneral):
        return all(map(is_discrete, d.component_distributions))
    return bool(d.support.is_discrete)


def unwrap(d: Distribution) -> Distribution:
    """The distribution beneath plates and `to_event`."""
    while isinstance(d, dist.ExpandedDistribution | dist.Independent):
        d = d.base_dist
    return d


def _rising(d: Distribution) -> jax.Array | bool:
    return math.prod(transform.sign for transform in d.transforms) > 0


def forward(d: Distribution, value: jax.Array) -> jax.Array:
    for transform in d.transforms:
        value = transform(value)
    return value


def _backward(d: Distribution, value: jax.Array) -> jax.Array:
    for transform in reversed(d.transforms):
        value = transform.inv(value)
    return value


def oriented(d: Distribution, pair: Tails) -> Tails:
    return jnp.where(_rising(d), *pair), jnp.where(_rising(d), pair[1], pair[0])


def _is_affine(d: Distribution) -> bool:
    return all(isinstance(transform, AffineTransform) for transform in d.transforms)


def bounds(d: Distribution) -> tuple[jax.Array, jax.Array]:
    """The ends of the support, infinite where there is none."""
    d = unwrap(d)
    if isinstance(d, Derived):
        return d.bounds()
    if d.support is dist.constraints.boolean:
        return jnp.zeros(()), jnp.ones(())
    if isinstance(d, Gated):
        low, high = bounds(d.base_dist)
        return jnp.minimum(low, 0.0), high
    if isinstance(d, dist.TransformedDistribution):
        # NumPyro reports the last transform's whole codomain, which for an affine one is the whole line.
        pair = _stack([forward(d, end) for end in bounds(d.base_dist)])
        pair = jax.lax.stop_gradient(jnp.where(jnp.abs(pair) < 1e-290, 0.0, pair))
        return pair.min(-1), pair.max(-1)
    if isinstance(d, dist.MixtureGeneral):
        lows, highs = zip(*map(bounds, d.component_distributions), strict=True)
        return _stack(lows).min(-1), _stack(highs).max(-1)
    if isinstance(d, dist.MixtureSameFamily):
        low, high = (jnp.atleast_1d(end) for end in bounds(d.component_distribution))
        return low.min(-1), high.max(-1)
    ends = getattr(d.support, "lower_bound", -jnp.inf), getattr(d.support, "upper_bound", jnp.inf)
    return jnp.asarray(ends[0], float), jnp.asarray(ends[1], float)


def inside(d: Distribution, value: jax.Array, usable: jax.Array) -> jax.Array:
    """`value` where it is usable, and some point inside the support elsewhere."""
    low, high = jax.lax.stop_gradient(bounds(d))
    interior = jnp.where(
        jnp.isinf(low),
        jnp.where(jnp.isinf(high), 0.0, high - 1),
        jnp.where(jnp.isinf(high), low + 1, (low + high) / 2),
    )
    return jnp.where(usable, value, jnp.floor(interior) if is_discrete(d) else interior)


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
    if type(d) is dist.Normal:
        return special.normal_cdf((value - d.loc) / d.scale)
    return jnp.exp(tails(d, value)[0])


def _stack(parts: Iterable[jax.Array]) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(*parts), -1)


def _mix(d: Distribution, rule: Callable[..., jax.Array], value: jax.Array) -> jax.Array:
    """The log of the mixture's weighted sum of exp(rule(component, value))."""
    if isinstance(d, dist.MixtureSameFamily):
        parts = rule(d.component_distribution, jnp.asarray(value)[..., None])
    else:
        parts = _stack([rule(component, value) for component in d.component_distributions])
    return logsumexp(parts + log_softmax(d.mixing_distribution.logits), -1)


def _limits(d: Distribution) -> tuple[Tails, Tails]:
    low, high = bounds(d)
    return tails(d.base_dist, low), tails(d.base_dist, high)


def _log_density(d: Distribution, value: jax.Array) -> jax.Array:
    if isinstance(d, Truncated):
        low, high = _limits(d)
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
    if type(d) is dist.TransformedDistribution and _is_affine(d):
        stretch = jnp.abs(math.prod(transform.scale for transform in d.transforms))
        inner = jnp.clip(_backward(d, value), *bounds(d.base_dist))
        return log_density(d.base_dist, inner) - jnp.log(stretch)
    if isinstance(d, Gated) and is_discrete(d):
        mass = _log_open(d) + log_density(d.base_dist, value)
        gate = log_sigmoid(d.gate_logits) if hasattr(d, "gate_logits") else jnp.log(d.gate)
        zero = gate if isinstance(d, discrete.HurdleProbs) else jnp.logaddexp(gate, mass)
        return jnp.where(value == 0, zero, mass)
    return counts.log_mass(d, value) if is_discrete(d) else d.log_prob(value)


def _log_open(d: Distribution) -> jax.Array:
    """The log of the factor on the base's probabilities above zero, under zero inflation or a hurdle."""
    passed = log_sigmoid(-d.gate_logits) if hasattr(d, "gate_logits") else jnp.log1p(-d.gate)
    if isinstance(d, discrete.HurdleProbs):
        return passed - log1mexp(log_density(d.base_dist, 0.0))
    return passed


def _gated_tails(d: Distribution, value: jax.Array) -> Tails:
    if not is_discrete(d):
        raise NotImplementedError
    return _from_log_survival(_log_open(d) + tails(d.base_dist, value)[1])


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
    return oriented(d, tails(d.base_dist, _backward(d, value)))


def _truncated_tails(d: Distribution, value: jax.Array) -> Tails:
    (low, high), here = _limits(d), tails(d.base_dist, value)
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
    low, high = _limits(d)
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


def mean(d: Distribution) -> jax.Array:
    """The mean in closed form."""
    d = unwrap(d)
    if isinstance(d, dist.MixtureSameFamily):
        return jnp.sum(d.mixing_distribution.probs * mean(d.component_distribution), -1)
    if isinstance(d, dist.MixtureGeneral):
        return jnp.sum(d.mixing_distribution.probs * _stack(map(mean, d.component_distributions)), -1)
    if type(d) is dist.TransformedDistribution and _is_affine(d):
        return forward(d, mean(d.base_dist))
    if isinstance(d, Truncated):
        if type(d.base_dist) is not dist.Normal:
            raise NotImplementedError
        low, high = (jnp.exp(d.base_dist.log_prob(end) - log_between(*_limits(d))) for end in bounds(d))
        return d.base_dist.loc + d.base_dist.scale**2 * (low - high)
    if isinstance(d, counts.Categorical):
        return counts.category_mean(d)
    if isinstance(d, Gated) and is_discrete(d):
        return jnp.exp(_log_open(d)) * mean(d.base_dist)
    return d.mean
