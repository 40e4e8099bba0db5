"""The incomplete beta and gamma functions on the log scale, from one continued fraction.

JAX's own test each term for convergence, which costs microseconds a value. Here the number of terms is known
beforehand, so the fraction is summed from its far end in straight-line code that the processor vectorises.
The relative error of a tail, however small, is below 1e-11 for shapes up to a million.
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from .special import (
    FAR,
    LOG_2PI,
    NORMAL_DF,
    Tails,
    elementwise,
    from_smaller_tail,
    log_rising,
    stirling_error,
    student_log_density,
)

_BLOCK = 2  # terms in each turn of the loop
_MOST_TERMS = 1e5  # enough for shapes up to 1e12
_VAST = 1e30  # with this as its second shape, a beta law is a gamma law to every digit


def _turns(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return how many turns of the continued fraction's loop are enough for every element.

    The bound is an empirical fit at the point of slowest convergence, where the two tails swap.
    """
    smaller, most, least = (
        jnp.max(jnp.where(jnp.isnan(part), -jnp.inf, part), initial=-_VAST)
        for part in (jnp.minimum(a, b), a, -b)
    )
    smaller, most, least = jnp.maximum(smaller, 0.0), jnp.maximum(most, 0.0), jnp.maximum(-least, 0.0)
    peaked = jnp.minimum(3 + 3.2 * jnp.sqrt(smaller), 8.6 * jnp.cbrt(smaller))
    skewed = jnp.minimum(4 + 66 / (1 + least), 8 + 4.6 * jnp.sqrt(most))
    return jnp.ceil(jnp.clip(jnp.maximum(peaked, skewed), 12, _MOST_TERMS) / _BLOCK).astype(int)


def _fraction(a: jax.Array, b: jax.Array, odds: jax.Array) -> jax.Array:
    """xᵃ (1 − x)ᵇ / B(a, b) over the beta cdf, at the x with these odds, for odds ≤ (a + 1) / (b + 1).

    This is the contracted form of DiDonato and Morris (1992), in which nothing cancels when a shape is vast.
    """
    y = 1 / (1 + odds)
    x = odds * y
    gap, turns = a * y - b * x + 1, _turns(*jax.lax.stop_gradient((a, b)))

    def turn(i: jax.Array, rest: jax.Array) -> jax.Array:
        last = (_BLOCK * (turns - i)).astype(float)
        above = a + (2 * last + 1)
        for m in (last - j for j in range(_BLOCK)):
            # The term is multiplied through by both of its denominators, so that it takes one division.
            below = a + (2 * m - 1)
            u = m * ((b - m) * x)
            top = (a + (m - 1)) * ((a + b + (m - 1)) * x) * u * above
            bottom = ((m + rest) * below + u) * above + (a + m) * below * (gap + m * (1 + y))
            rest, above = top / (bottom * below), below
        return rest

    return a * gap / (a + 1) + jax.lax.fori_loop(0, turns, turn, jnp.zeros_like(gap))


_differentiable_fraction = elementwise(_fraction, 3)


def _tails(a: jax.Array, b: jax.Array, x: jax.Array, y: jax.Array, log_front: jax.Array) -> Tails:
    """The beta law's tails where the odds are x to y, given the log of xᵃ yᵇ / B(a, b)."""
    upper = x * (b + 1) > y * (a + 1)
    odds = jnp.where(upper, y, x) / jnp.where(upper, x, y)
    fraction = _differentiable_fraction(jnp.where(upper, b, a), jnp.where(upper, a, b), odds)
    return from_smaller_tail(jnp.minimum(log_front - jnp.log(fraction), -1e-16), upper)


def _log_ratio(ratio: jax.Array, excess: jax.Array) -> jax.Array:
    """The log of a ratio, given also the ratio less one, which has more digits when it is small."""
    near = jnp.abs(excess) < 0.5
    lost = jnp.where(near, excess - (ratio - 1), 0.0) / jnp.where(near, ratio, 1.0)
    return jnp.log(jnp.maximum(ratio, 1e-305)) + jax.lax.stop_gradient(lost)


def beta_tails(a: ArrayLike, b: ArrayLike, x: ArrayLike, rest: ArrayLike | None = None) -> Tails:
    """The tails of the beta law at x; `rest` is 1 − x, where the caller knows it to more digits."""
    a, b, x = (jnp.asarray(part, float) for part in (a, b, x))
    y, total = 1 - x if rest is None else jnp.asarray(rest, float), a + b
    gap = a * y - b * x
    errors = stirling_error(total) - stirling_error(a) - stirling_error(b)
    peak = (jnp.log(a / total * b) - LOG_2PI) / 2 + errors
    fall = a * _log_ratio(x * (total / a), -gap / a) + b * _log_ratio(y * (total / b), gap / b)
    return _tails(a, b, x, y, peak + fall)


def _log_gamma_front(shape: jax.Array, x: jax.Array) -> jax.Array:
    """The log of x^shape · exp(−x) / Γ(shape)."""
    peak = (jnp.log(shape) - LOG_2PI) / 2 - stirling_error(shape)
    return peak + shape * _log_ratio(x / shape, (x - shape) / shape) - (x - shape)


def gamma_tails(shape: ArrayLike, x: ArrayLike) -> Tails:
    """The tails of the gamma law with rate 1."""
    shape, x, vast = (jnp.asarray(part, float) for part in (shape, x, _VAST))
    return _tails(shape, vast, x, vast, _log_gamma_front(shape, x))


def _student_parts(df: ArrayLike, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether t is far out, its log density, and a probability as a multiple of that density.

    The probability is that beyond t if t is far out, and otherwise that between zero and t. Both come from
    the beta law of t² / (df + t²), whose front is |t| times the density.
    """
    df, size = jnp.minimum(jnp.asarray(df, float), NORMAL_DF), jnp.where(t < 0, -t, t)
    far, square = t * t * (df + 2) > 3 * df, t * t
    odds = jnp.where(far, df, square) / jnp.where(far, square, df)
    fraction = _differentiable_fraction(jnp.where(far, df / 2, 0.5), jnp.where(far, 0.5, df / 2), odds)
    return far, student_log_density(df, t), size / (2 * fraction)


def student_cdf(df: ArrayLike, t: jax.Array) -> jax.Array:
    """The cdf of Student's t, which takes fewer logarithms than its tails do."""
    far, log_density, share = _student_parts(df, jnp.clip(t, -FAR, FAR))
    part = share * jnp.exp(log_density)
    tail = jnp.where(far, part, 0.5 - part)
    return jnp.where(t < 0, tail, 1 - tail)


def student_tails(df: ArrayLike, t: jax.Array) -> Tails:
    far, log_density, share = _student_parts(df, t)
    log_share = jnp.log(jnp.where(far, share, 0.5 - share * jnp.exp(log_density)))
    return from_smaller_tail(log_share + jnp.where(far, log_density, 0.0), t >= 0)


def _power(exponent: jax.Array, log_base: jax.Array) -> jax.Array:
    """The log of a power, in which zero to the power of zero is one."""
    return exponent * jnp.where(jnp.isinf(log_base) & (exponent == 0), 0.0, log_base)


def _log_gamma(x: jax.Array) -> jax.Array:
    return (x - 0.5) * jnp.log(x) - x + LOG_2PI / 2 + stirling_error(x)


def beta_log_density(a: ArrayLike, b: ArrayLike, x: jax.Array) -> jax.Array:
    a, b = jnp.asarray(a, float), jnp.asarray(b, float)
    small, large = jnp.where(a < b, a, b), jnp.where(a < b, b, a)
    log_scale = log_rising(large, small) - _log_gamma(small)
    return _power(a - 1, jnp.log(x)) + _power(b - 1, jnp.log1p(-x)) + log_scale


def gamma_log_density(shape: ArrayLike, rate: ArrayLike, x: jax.Array) -> jax.Array:
    shape = jnp.asarray(shape, float)
    return _power(shape - 1, jnp.log(x)) - rate * x + (shape * jnp.log(rate) - _log_gamma(shape))
