"""Special functions on the log scale, finite and differentiable in far tails.

A function ending in `_tails` returns the pair (log cdf, log survival). Inputs are clamped before a branch
is evaluated, because selecting afterwards would leave NaN in the gradients.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

Tails = tuple[jax.Array, jax.Array]

LOG_HALF = math.log(0.5)
LOG_2PI = math.log(2 * math.pi)
_TINY = 1e-290
FAR = 1e100  # stands for an open end where a number must be finite
NORMAL_DF = 1e12  # Student's t is normal from here on, and its gradient would soon underflow


def unit_gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def elementwise(function: Callable[..., Any], varying: int) -> Callable[..., Any]:
    """Make an elementwise function differentiable in reverse mode in its first `varying` arguments.

    JAX cannot reverse a loop of unknown length, but it can carry each partial derivative forward through it.
    """
    wrapped = jax.custom_jvp(function)

    def rule(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[Any, Any]:
        moving = [i for i in range(varying) if not isinstance(tangents[i], SymbolicZero)]

        def shifted(shifts: jax.Array) -> Any:
            arguments = list(primals)
            for position, i in enumerate(moving):
                arguments[i] = primals[i] + shifts[position]
            return function(*arguments)

        def combine(slopes: jax.Array) -> jax.Array:
            terms = (slopes[position] * tangents[i] for position, i in enumerate(moving))
            return sum(terms, jnp.zeros(slopes.shape[1:]))

        def along(direction: jax.Array) -> tuple[Any, Any]:
            return jax.jvp(shifted, (jnp.zeros(len(moving)),), (direction,))

        value, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(moving)))
        return value, jax.tree.map(combine, slopes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def stirling_error(x: jax.Array) -> jax.Array:
    """log Γ(x) less Stirling's formula (x − ½) log x − x + ½ log 2π, for x > 0."""
    small = jnp.minimum(x, 8.5)
    r = 1 / jnp.where(x < 8, x + 8, x)
    series: Any = 0.0
    for term in (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series * r * r + term
    shifted = small + 8
    product = math.prod((small + i) / shifted for i in range(1, 8))
    shift = (small + 0.5) * jnp.log(shifted / small) - jnp.log(product) - 8
    return series * r + jnp.where(x < 8, shift, 0.0)


def log_rising(a: ArrayLike, k: ArrayLike) -> jax.Array:
    """log Γ(a + k) − log Γ(a), which keeps its digits however large a is."""
    a, k = jnp.asarray(a, float), jnp.asarray(k, float)
    return (a - 0.5) * jnp.log1p(k / a) + k * (jnp.log(a + k) - 1) + stirling_error(a + k) - stirling_error(a)


def log1mexp(x: jax.Array) -> jax.Array:
    """log(1 − exp(x)) for x ≤ 0."""
    near = jnp.log(-jnp.expm1(jnp.clip(x, LOG_HALF - 1, -_TINY)))
    return jnp.where(x > LOG_HALF, near, jnp.log1p(-jnp.exp(jnp.minimum(x, LOG_HALF / 2))))


def from_smaller_tail(log_tail: jax.Array, is_upper: jax.Array) -> Tails:
    """Both tails from the smaller of the two."""
    rest = jnp.log1p(-jnp.exp(log_tail))
    return jnp.where(is_upper, rest, log_tail), jnp.where(is_upper, log_tail, rest)


def log_between(low: Tails, high: Tails) -> jax.Array:
    """The log probability between two points, taken in whichever tail loses no digits."""
    upper = low[1] < LOG_HALF
    large, small = jnp.where(upper, low[1], high[0]), jnp.where(upper, high[1], low[0])
    some = large > small
    large = jnp.where(some, large, 0.0)
    return jnp.where(some, large + log1mexp(jnp.where(some, small, -1.0) - large), -jnp.inf)


def _mills_coefficients() -> list[float]:
    """(x + 4) · S(x) · exp(x²/2) for the normal survival S and x ≥ 0, as a polynomial in (x − 4) / (x + 4).

    Its relative error is below 1e-13. Unlike the C library's erfc it vectorises, and never underflows.
    """
    fit = Chebyshev.interpolate(lambda t: 4 / (1 - t) * erfcx(math.sqrt(8) * (1 + t) / (1 - t)), 21)
    return [float(term) for term in fit.convert(kind=Polynomial).coef]


_MILLS = _mills_coefficients()


def _scaled_normal_tail(size: jax.Array) -> jax.Array:
    """S(size) · exp(size²/2), by Estrin's scheme."""
    terms: list[Any] = _MILLS
    power: Any = 1 - 8 / (size + 4)
    while len(terms) > 1:
        pairs = [low + high * power for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], power * power
    # XLA stores the result of a division, but would repeat a product's whole work wherever it is used.
    return terms[0] / (size + 4)


def normal_cdf(x: jax.Array) -> jax.Array:
    tail = _scaled_normal_tail(jnp.abs(x)) * jnp.exp(-x * x / 2)
    return jnp.where(x < 0, tail, 1 - tail)


@jax.custom_jvp
def _log_normal_tail(size: jax.Array) -> jax.Array:
    return jnp.log(_scaled_normal_tail(size)) - size * size / 2


@_log_normal_tail.defjvp
def _log_normal_tail_jvp(sizes: tuple[jax.Array], steps: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    (size,), (step,) = sizes, steps
    scaled = _scaled_normal_tail(size)
    return jnp.log(scaled) - size * size / 2, -step / (math.sqrt(2 * math.pi) * scaled)


def normal_tails(x: jax.Array) -> Tails:
    return from_smaller_tail(_log_normal_tail(jnp.where(x < 0, -x, x)), x >= 0)


def _normal_log_mass(low: jax.Array, high: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`normal_log_mass`, and the density at each end as a multiple of the mass."""
    flip = low + high < 0
    near, far = jnp.where(flip, -high, low), jnp.where(flip, -low, high)
    first, second = _scaled_normal_tail(jnp.abs(near)), _scaled_normal_tail(far)
    # Both tails are measured in units of exp(−scale), so that neither underflows.
    scale = jnp.maximum(near, 0.0) ** 2 / 2
    inner, outer = jnp.exp(scale - near * near / 2), jnp.exp(scale - far * far / 2)
    mass = jnp.where(near > 0, first, 1 - first * inner) - second * outer
    inner, outer = inner / math.sqrt(2 * math.pi), outer / math.sqrt(2 * math.pi)
    thin = (far - near) * (1 + jnp.abs(near)) < 1e-4
    mass = jnp.where(thin, jnp.maximum(far - near, 1e-30) * (inner + outer) / 2, mass)
    return jnp.log(mass) - scale, jnp.where(flip, outer, inner) / mass, jnp.where(flip, inner, outer) / mass


@jax.custom_jvp
def normal_log_mass(low: jax.Array, high: jax.Array) -> jax.Array:
    """The log of a standard normal's probability between two finite points, which is never −∞."""
    return _normal_log_mass(low, high)[0]


@normal_log_mass.defjvp
def _normal_log_mass_jvp(ends: Any, steps: Any) -> tuple[jax.Array, jax.Array]:
    value, low, high = _normal_log_mass(*ends)
    return value, high * steps[1] - low * steps[0]


def normal_inverse(tails: Tails) -> jax.Array:
    log_tail = jnp.minimum(*tails)

    def beyond_floats(size: jax.Array) -> jax.Array:
        far = jnp.clip(log_tail, -1e300, -600.0)
        square = -2 * far
        for _ in range(4):
            r = 1 / square
            log_mills = jnp.log1p(r * (-1 + r * (3 + r * (-15 + r * (105 - r * 945)))))
            square = -2 * far - LOG_2PI - jnp.log(square) + 2 * log_mills
        return jnp.where(log_tail < -600, jnp.sqrt(square), size)

    is_far = jnp.any((log_tail < -600) & (log_tail > -jnp.inf))
    size = jax.lax.cond(is_far, beyond_floats, lambda size: size, -special.ndtri(jnp.exp(log_tail)))
    size = jnp.where(log_tail == -jnp.inf, jnp.inf, size)
    return jnp.where(tails[1] < tails[0], size, -size)


def _student_log_scale(df: jax.Array) -> jax.Array:
    """The log of Student's t density at zero. For a large df the log gammas cancel: a series takes over."""
    small, r = jnp.minimum(df, 101.0), 1 / jnp.maximum(df, 99.0)
    direct = special.gammaln((small + 1) / 2) - special.gammaln(small / 2) - jnp.log(small * math.pi) / 2
    return jnp.where(df < 100, direct, r * (-1 / 4 + r * r * (1 / 24 - r * r / 20)) - LOG_2PI / 2)


def student_log_density(df: jax.Array, t: jax.Array) -> jax.Array:
    df = jnp.minimum(df, NORMAL_DF)
    return _student_log_scale(df) - (df + 1) / 2 * jnp.log1p(t * t / df)


def owens_t(h: jax.Array, a: jax.Array) -> jax.Array:
    """Owen's T function, to an absolute error near 1e-15."""
    h, size = jnp.abs(h), jnp.abs(a)
    steep = size > 1
    height, width = jnp.where(steep, size * h, h), jnp.where(steep, 1 / jnp.maximum(size, 1.0), size)
    total: Any = 0.0
    for node, weight in zip(*unit_gauss_legendre(14), strict=True):
        radius = 1 + (width * float(node)) ** 2
        total += float(weight) * jnp.exp(-height * height * radius / 2) / radius
    total *= width / (2 * math.pi)
    p, q = normal_cdf(-h), normal_cdf(-height)
    return jnp.sign(a) * jnp.where(steep, (p + q) / 2 - p * q - total, total)
