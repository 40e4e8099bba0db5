"""Quantiles: in closed form, by search among whole numbers, or by Newton's method inside a kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..._numerics.inversion import from_line, to_line
from ..._numerics.special import Tails, log_between, normal_inverse
from . import counts
from .means import mean
from .probabilities import limits, log_density, tails
from .supports import Derived, Truncated, bounds, forward, is_discrete, is_users, oriented, unwrap

_CLOSED_FORMS: dict[Any, Callable[..., Any]] = {
    dist.Normal: lambda d, at: d.loc + d.scale * normal_inverse(at),
    dist.Logistic: lambda d, at: d.loc + d.scale * (at[0] - at[1]),
    dist.Uniform: lambda d, at: d.low + (d.high - d.low) * jnp.exp(at[0]),
    dist.Exponential: lambda d, at: -at[1] / d.rate,
    dist.Weibull: lambda d, at: d.scale * (-at[1]) ** (1 / d.concentration),
    dist.Gompertz: lambda d, at: jnp.log1p(-at[1] / d.concentration) / d.rate,
}
_TIE = 1e-11  # tails that differ by less than this share are taken to be equal
_LAST_STEP = 1e-7  # in normal scores; the step that is taken from here squares the error
_TRUSTED_STEPS = 12  # after these, every other step halves the bracket, whatever Newton's method proposes
_MOST_STEPS = 300
_NARROW = 1e-14  # a bracket this narrow has reached the resolution of floating point


class _Search(NamedTuple):
    step: jax.Array
    s: jax.Array  # the current point on the line
    left: jax.Array
    right: jax.Array
    done: jax.Array


def _score(tails: Tails) -> tuple[jax.Array, jax.Array]:
    """Return a cheap approximation to the normal score, and a weight for its slope.

    The slope in the value is that weight times the density, divided by the product of the two tails.
    """
    below, above = (jnp.sqrt(1 - 2 * tail) for tail in tails)
    return 1.1 * (above - below), 1.1 * (jnp.exp(tails[0]) / above + jnp.exp(tails[1]) / below)


def _guess(d: Distribution) -> tuple[jax.Array, jax.Array]:
    """A point in the body of the law, and a scale. Either may be NaN."""
    if hasattr(d, "loc") and hasattr(d, "scale"):
        return jnp.asarray(d.loc, float), jnp.asarray(d.scale, float)
    try:
        centre = jnp.asarray(mean(d), float)
    except NotImplementedError:
        return jnp.asarray(jnp.nan), jnp.asarray(jnp.nan)
    try:
        return centre, jnp.sqrt(d.variance)
    except NotImplementedError:
        return centre, jnp.minimum(0.4 * jnp.exp(-log_density(d, centre)), 1e3 * (1 + jnp.abs(centre)))


def _newton(d: Distribution, at: Tails, tolerance: jax.Array | float) -> jax.Array:
    """Find quantiles by Newton's method inside a bracket, giving NaN where that fails.

    The support is first mapped to the whole line, so that no step can leave it.
    """
    shape = jnp.broadcast_shapes(d.batch_shape, jnp.shape(at[0]))
    (low, high), (centre, scale) = bounds(d), _guess(d)
    whole = jnp.isinf(low) & jnp.isinf(high)
    usable = (centre > low) & (centre < high) & (scale > 0) & (scale < jnp.inf)
    centre, scale = jnp.where(usable, centre, from_line(0.0, low, high, jnp)), jnp.where(usable, scale, 1.0)
    origin, stretch = jax.jvp(lambda v: to_line(v, low, high, jnp), (centre,), (jnp.ones_like(centre),))
    unit = jnp.where(whole, scale, jnp.where(usable, jnp.minimum(scale * stretch, 3.0), 1.0))

    def value(s: jax.Array) -> jax.Array:
        return from_line(origin + unit * jnp.where(whole, jnp.sinh(s), s), low, high, jnp)

    first, last = (at[1] == 0) & (at[0] < -600), at[1] == -jnp.inf
    target = jnp.broadcast_to(jnp.where(first | last, 0.0, _score(at)[0]), shape)

    def advance(search: _Search) -> _Search:
        step, s = search.step, search.s
        point, speed = jax.jvp(value, (s,), (jnp.ones_like(s),))
        here = tails(d, point)
        score, weight = _score(here)
        gap = score - target
        move = -gap / (weight * speed * jnp.exp(log_density(d, point) - here[0] - here[1]))
        left, right = jnp.where(gap < 0, s, search.left), jnp.where(gap < 0, search.right, s)
        reach = 2.0 ** jnp.minimum(step + 1, 40)
        close = jnp.abs(gap) <= jnp.maximum(tolerance, _LAST_STEP)
        sound = (s + move > left) & (s + move < right)
        trusted = sound & (close | (step < _TRUSTED_STEPS) | (step % 2 == 0))
        halved = jnp.where(jnp.isfinite(right - left), (left + right) / 2, s - jnp.sign(gap) * reach)
        moved = jnp.where(trusted, s + jnp.clip(move, -reach, reach), jnp.where(close, s, halved))
        done = close | (right - left <= _NARROW * (1 + jnp.abs(s))) | jnp.isnan(gap)
        moved = jnp.where(search.done, s, jnp.where(jnp.isnan(gap), jnp.nan, moved))
        return _Search(step + 1, moved, left, right, search.done | done)

    start, far = jnp.where(whole, jnp.arcsinh(target), jnp.clip(target, -8, 8)), jnp.full(shape, jnp.inf)
    found = jax.lax.while_loop(
        lambda search: (search.step < _MOST_STEPS) & ~search.done.all(),
        advance,
        _Search(jnp.asarray(0), start, -far, far, jnp.zeros(shape, bool)),
    )
    return jnp.where(first, low, jnp.where(last, high, jnp.where(found.done, value(found.s), jnp.nan)))


def _discrete_inverse(d: Distribution, at: Tails) -> jax.Array:
    def reached(k: jax.Array) -> jax.Array:
        below, above = tails(d, k)
        return jnp.where(at[0] < at[1], below >= at[0] - _TIE, ~(above > at[1] + _TIE))

    shape = jnp.broadcast_shapes(d.batch_shape, jnp.shape(at[0]))
    low, high = (jnp.broadcast_to(end, shape) for end in bounds(d))
    low, high = jnp.where(at[1] == -jnp.inf, high, low), jnp.where(at[1] == 0, low, high)
    return counts.search(reached, low, high)


def quantile(d: Distribution, at: Tails, tolerance: jax.Array | float | None) -> jax.Array:
    """The least value at which the log cdf and log survival reach `at`, for any distribution.

    `tolerance` is that of Newton's method, in normal scores. Its result is NaN where the cdf is undefined,
    and has no derivative.
    """
    d = unwrap(d)
    exact = None if tolerance is None else 0.0  # a window or a step may be a small part of the base's scores
    if isinstance(d, Derived):
        return d.from_base(quantile(d.base_dist, d.to_base(at), exact))
    if isinstance(d, dist.TransformedDistribution):
        return forward(d, quantile(d.base_dist, oriented(d, at), tolerance))
    if isinstance(d, Truncated):
        low, high = limits(d)
        mass = log_between(low, high)
        at = jnp.logaddexp(low[0], at[0] + mass), jnp.logaddexp(high[1], at[1] + mass)
        return jnp.clip(quantile(d.base_dist, at, exact), *bounds(d))
    for kind, closed_form in _CLOSED_FORMS.items():
        if isinstance(d, kind):
            return closed_form(d, at)
    if hasattr(d, "at_log_tails"):
        with suppress(NotImplementedError):
            return d.at_log_tails(at)
    if is_discrete(d):
        return _discrete_inverse(d, at)
    if tolerance is None:
        raise NotImplementedError
    # Rows that differ only in their location and scale can share one search.
    shift, scale = 0.0, 1.0
    if type(d) is dist.StudentT:
        d, shift, scale = dist.StudentT(d.df, validate_args=False), d.loc, d.scale
    elif hasattr(d, "standardised") and not is_users(d):
        d, shift, scale = d.standardised()
    return _newton(d, at, tolerance) * scale + shift


def inverse(d: Distribution, at: Tails) -> jax.Array:
    """The quantile, if it can be had without Newton's method."""
    return quantile(d, at, None)
