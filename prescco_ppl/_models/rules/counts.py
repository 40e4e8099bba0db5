"""Masses and tails of NumPyro's discrete distributions, at whole numbers inside their support."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.nn import log_softmax, softplus
from numpyro.distributions import Distribution

from ..._numerics import special
from ..._numerics.incomplete import beta_tails, gamma_tails
from ..._numerics.special import Tails, log_rising

Categorical = dist.CategoricalProbs | dist.CategoricalLogits
_TINY = 1e-300
_POISSON_SIZE = 1e25  # a negative binomial is Poisson from here on, and its tails would later overflow


def _from_sums(below: jax.Array, above: jax.Array) -> Tails:
    """Return the log tails from the masses below and above a point, which need not sum to one."""
    upper = above < below
    smaller = jnp.where(upper, above, below) / (below + above)
    return special.from_smaller_tail(jnp.log(jnp.maximum(smaller, _TINY)), upper)


def _category_logits(d: Distribution) -> jax.Array:
    """The log mass of each category, on the last axis."""
    if isinstance(d, dist.OrderedLogistic):  # NumPyro's differences of probabilities vanish in the tails
        cuts = d.cutpoints - d.predictor[..., None]
        zero = jnp.zeros((*cuts.shape[:-1], 1))
        gaps = special.log1mexp(-jnp.diff(cuts, axis=-1))
        parts = (-softplus(-cuts), zero), (zero, -softplus(cuts)), (zero, gaps, zero)
        first, second, third = (jnp.concatenate(part, -1) for part in parts)
        return first + second + third
    return log_softmax(d.logits) if isinstance(d, dist.CategoricalLogits) else d.logits


def _category_tails(d: Distribution, k: jax.Array) -> Tails:
    masses = jnp.exp(_category_logits(d))
    below = jnp.arange(masses.shape[-1]) <= k[..., None]
    return _from_sums(jnp.sum(jnp.where(below, masses, 0.0), -1), jnp.sum(jnp.where(below, 0.0, masses), -1))


def category_mean(d: Distribution) -> jax.Array:
    masses = jnp.exp(_category_logits(d))
    return jnp.sum(masses * jnp.arange(masses.shape[-1]), -1)


def log_mass(d: Distribution, k: jax.Array) -> jax.Array:
    """The log mass. NumPyro's is rounding error once a fitted dispersion runs off to its limit."""
    if isinstance(d, Categorical):
        logits = _category_logits(d)
        return jnp.sum(jnp.where(jnp.arange(logits.shape[-1]) == k[..., None], logits, 0.0), -1)
    if isinstance(d, dist.GammaPoisson) and type(d).__module__.startswith("numpyro."):
        ways = log_rising(d.concentration, k) - log_rising(1.0, k)
        return ways - d.concentration * jnp.log1p(1 / d.rate) - k * jnp.log1p(d.rate)
    if type(d) is dist.BetaBinomial:
        a, b, n = d.concentration1, d.concentration0, jnp.asarray(d.total_count, float)
        ways = log_rising(n - k + 1, k) - log_rising(1.0, k)
        return ways + log_rising(a, k) + log_rising(b, n - k) - log_rising(a + b, n)
    try:
        return d.log_prob(k)
    except (TypeError, ValueError, IndexError):  # it looks its masses up by position
        return d.log_prob(k.astype(int))


def _trips(count: Any) -> int | jax.Array:
    """A loop's length: a plain number where it is known, because only then can JAX reverse the loop."""
    with jax.ensure_compile_time_eval():
        most = jnp.max(jnp.asarray(count)).astype(int)
    return most if isinstance(most, jax.core.Tracer) else int(most)


def summed_tails(d: Distribution, k: jax.Array) -> Tails:
    """The tails of any distribution on a finite range of whole numbers."""
    low, high = d.support.lower_bound, d.support.upper_bound
    zero = jnp.zeros(jnp.broadcast_shapes(d.batch_shape, k.shape))

    def add(i: jax.Array, sums: Tails) -> Tails:
        j = jnp.asarray(low + i, float)
        mass = jnp.where(j <= high, jnp.exp(log_mass(d, jnp.minimum(j, high))), 0.0)
        return sums[0] + jnp.where(j <= k, mass, 0.0), sums[1] + jnp.where(j <= k, 0.0, mass)

    return _from_sums(*jax.lax.fori_loop(0, _trips(high - low + 1), add, (zero, zero)))


def _beta_binomial_sums(a: jax.Array, b: jax.Array, n: jax.Array, k: jax.Array) -> Tails:
    """Sum the beta-binomial's masses up to k and beyond it, computing each from the one before."""

    def add(j: jax.Array, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        log, below, above = state
        mass, left = jnp.where(j <= n, jnp.exp(log), 0.0), jnp.maximum(n - j, 1.0)
        log += jnp.log(left * (j + a) / ((j + 1) * (left - 1 + b)))
        return log, below + jnp.where(j <= k, mass, 0.0), above + jnp.where(j <= k, 0.0, mass)

    first = log_rising(b, n) - log_rising(a + b, n)
    zero = jnp.zeros(jnp.broadcast_shapes(first.shape, k.shape))
    return jax.lax.fori_loop(0, jnp.max(n).astype(int) + 1, add, (first, zero, zero))[1:]


def _beta_binomial_tails(d: dist.BetaBinomial, k: jax.Array) -> Tails:
    a, b, n = (jnp.asarray(v, float) for v in (d.concentration1, d.concentration0, d.total_count))
    return _from_sums(*_differentiable_sums(a, b, n, k))


_differentiable_sums = special.elementwise(_beta_binomial_sums, 2)


def _negative_binomial_tails(d: dist.GammaPoisson, k: jax.Array) -> Tails:
    size = jnp.minimum(d.concentration, _POISSON_SIZE)
    rate = d.rate * (size / d.concentration)
    return beta_tails(size, k + 1, rate / (1 + rate), 1 / (1 + rate))


def _binomial_tails(d: dist.BinomialProbs | dist.BinomialLogits, k: jax.Array) -> Tails:
    failure = jax.nn.sigmoid(-d.logits) if isinstance(d, dist.BinomialLogits) else 1 - d.probs
    return beta_tails(jnp.maximum(d.total_count - k, 1.0), k + 1, failure, d.probs)


def _geometric_tails(d: dist.GeometricProbs | dist.GeometricLogits, k: jax.Array) -> Tails:
    log_sf = -(k + 1) * softplus(d.logits)
    return special.log1mexp(log_sf), log_sf


TAILS: dict[Any, Callable[..., Tails]] = {
    dist.Poisson: lambda d, k: gamma_tails(k + 1, jnp.maximum(d.rate, _TINY))[::-1],
    dist.GammaPoisson: _negative_binomial_tails,
    dist.BinomialProbs | dist.BinomialLogits: _binomial_tails,
    dist.BetaBinomial: _beta_binomial_tails,
    dist.BernoulliProbs | dist.BernoulliLogits: lambda d, _: (-softplus(d.logits), -softplus(-d.logits)),
    dist.GeometricProbs | dist.GeometricLogits: _geometric_tails,
    Categorical: _category_tails,
}


def search(reached: Callable[[jax.Array], jax.Array], low: jax.Array, high: jax.Array) -> jax.Array:
    """The least whole number in [low, high] that is `reached`, by doubling and then halving.

    The arrays share one shape. The answer is infinite if no number that a float holds exactly is reached.
    """

    def middle(short: jax.Array, enough: jax.Array) -> jax.Array:
        reach = jnp.minimum(jnp.maximum(jnp.abs(short), 4.0), jnp.floor((enough - short) / 2))
        return jnp.where(jnp.isinf(short), jnp.minimum(2 * enough - 4, 0.0), short + reach)

    def open_(ends: Tails) -> jax.Array:
        return (ends[1] - ends[0] > 1) & (jnp.abs(middle(*ends)) < 2.0**52)

    def narrow(ends: Tails) -> Tails:
        k = middle(*ends)
        there, moving = reached(k), open_(ends)
        return jnp.where(moving & ~there, k, ends[0]), jnp.where(moving & there, k, ends[1])

    return jax.lax.while_loop(lambda ends: open_(ends).any(), narrow, (low - 1, high))[1]
