"""Jones and Pewsey's sinh-arcsinh family, of an outcome or of its Box–Cox transform."""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, TransformedDistribution, constraints
from numpyro.distributions.transforms import ExpTransform

from ...._arrays import Floats
from ...._numerics import special
from ...formulas.rows import Rows, Weighted
from ...formulas.transforms import Array
from ..family import Coefficients, Family, Given, defines
from ..kind import OUTCOME, Kind, Link, Parameter, Settings, Start
from .location import LOC, SIGMA
from .powers import POWER, BoxCox, positive_part, transform_for_start

_MOST_SKEWNESS, _MOST_LOG_TAIL = 3.0, math.log(5)
_SKEWNESS = Link("link_", lambda xp, eta: _MOST_SKEWNESS * xp.tanh(eta / _MOST_SKEWNESS), (-10, 10))
_TAIL = Link("link_", lambda xp, eta: xp.exp(_MOST_LOG_TAIL * xp.tanh(eta / _MOST_LOG_TAIL)), (0.1, 10))
_SHAPES = Parameter("skewness", _SKEWNESS), Parameter("tail", _TAIL)


def _sinh_cosh(xp: ModuleType, x: Array) -> tuple[Array, Array]:
    rising = xp.exp(xp.where(x < 0, -x, x))  # at least 1, so that the reciprocal's gradient cannot overflow
    return xp.where(x < 0, -0.5, 0.5) * (rising - 1 / rising), (rising + 1 / rising) / 2


def _arcsinh(xp: ModuleType, x: Array) -> tuple[Array, Array]:
    """arcsinh(x) and √(1 + x²), for x cut where its square would overflow."""
    size = xp.minimum(xp.where(x < 0, -x, x), 1e100)
    root = xp.sqrt(1 + size * size)
    return xp.where(x < 0, -1.0, 1.0) * xp.log(size + root), root


def _normal_score(xp: ModuleType, u: Array, skewness: Array, tail: Array) -> tuple[Array, Array]:
    """The normal score of a standardised value, and the log of its slope in that value."""
    sinh, cosh = _sinh_cosh(xp, skewness)
    angle, root = _arcsinh(xp, u * (tail * cosh) + sinh)
    score, slope = _sinh_cosh(xp, xp.clip((angle - skewness) / tail, -100.0, 100.0))
    return score, xp.log(slope * cosh / root)


class SinhArcsinh(Distribution):
    """The law of loc + sigma · (sinh(tail · arcsinh Z + skewness) − sinh skewness) / (tail · cosh skewness).

    Z is standard normal. Written so, `loc` is the median and `sigma` is the slope in Z there, whatever the
    shape, which keeps the four parameters nearly independent in a fit.
    """

    pytree_data_fields = ("loc", "sigma", "skewness", "tail")
    support = constraints.real

    def __init__(self, loc: jax.Array, sigma: jax.Array, skewness: jax.Array, tail: jax.Array) -> None:
        self.loc, self.sigma, self.skewness, self.tail = loc, sigma, skewness, tail
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (loc, sigma, skewness, tail))))

    def _score(self, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _normal_score(jnp, (value - self.loc) / self.sigma, self.skewness, self.tail)

    def log_prob(self, value: jax.Array) -> jax.Array:
        score, log_slope = self._score(value)
        return log_slope - score * score / 2 - jnp.log(self.sigma * math.sqrt(2 * math.pi))

    def log_tails(self, value: jax.Array) -> special.Tails:
        return special.normal_tails(self._score(value)[0])

    def cdf(self, value: jax.Array) -> jax.Array:
        return special.normal_cdf(self._score(value)[0])

    def at_log_tails(self, at: special.Tails) -> jax.Array:
        angle = self.tail * _arcsinh(jnp, special.normal_inverse(at))[0] + self.skewness
        sinh, cosh = _sinh_cosh(jnp, self.skewness)
        value = self.loc + self.sigma / (self.tail * cosh) * (_sinh_cosh(jnp, angle)[0] - sinh)
        return jnp.where(at[0] == -jnp.inf, -jnp.inf, jnp.where(at[1] == -jnp.inf, jnp.inf, value))

    @property
    def mean(self) -> jax.Array:
        # The mean of cosh(tail · a) for a = arcsinh Z, by the trapezium rule, which is exact to rounding.
        angles = 0.125 * jnp.arange(-28, 29)
        score, slope = _sinh_cosh(jnp, angles)
        weights = slope * jnp.exp(-score * score / 2)
        excess = jnp.exp(jnp.asarray(self.tail)[..., None] * angles) @ weights / weights.sum() - 1
        return self.loc + self.sigma / self.tail * jnp.tanh(self.skewness) * excess


def _build(
    is_log: int, power: jax.Array | None = None, reference: jax.Array | None = None, **shape: jax.Array
) -> Distribution:
    if power is None or reference is None:
        return SinhArcsinh(**shape)
    if is_log:  # nothing is truncated, which makes the kernels a third of the size
        shape["loc"] += jnp.log(reference)
        return TransformedDistribution(SinhArcsinh(**shape), ExpTransform())
    return BoxCox(SinhArcsinh(**shape), reference, power)


def _support(settings: Settings) -> tuple[float, float]:
    return -math.inf if settings.get("power") is None else 0.0, math.inf


def _reference(settings: Settings, role: str, rows: Rows) -> dict[str, float]:
    """Return the constants of the Box–Cox transform: the outcome's divisor, and whether it is a log.

    The divisor is the geometric mean. It is 1 if the user fixes the location or the scale, since those
    numbers need a known unit.
    """
    if settings.get("power") is None:
        return {"is_log": False}
    known = positive_part(rows)
    has_number = any(isinstance(settings.get(key), float) for key in ("loc", "sigma"))
    is_fixed = has_number or settings.get("coef") is not None
    reference = 1.0 if known is None or is_fixed else math.exp(known.map(np.log).mean())
    return {"reference": reference, "is_log": settings.get("power") == 0}


def _shape_starts(settings: Settings, sample: Weighted) -> dict[str, Start]:
    """Start the scale and the shape at the point of a coarse grid that best fits the whole sample."""

    def candidates(name: str, grid: list[float]) -> list[float]:
        return [fixed] if isinstance(fixed := settings.get(name), float) else grid

    median, sd = float(sample.quantile(0.5)), sample.sd() or 1.0
    grids = (
        1.5 ** -np.arange(10.0),
        candidates("skewness", [0.0, 0.4, -0.4, 0.8, -0.8, 1.4, -1.4]),
        candidates("tail", [1.0, 0.7, 1.4, 2.0, 2.8]),
    )
    sigma, skewness, tail = (grid.reshape(-1, 1) for grid in np.meshgrid(*grids))
    points = (sample.quantile(np.linspace(0, 1, 200)) - median) / sd
    score, log_slope = _normal_score(np, points / sigma, skewness, tail)
    best = np.argmax(np.sum(log_slope - score * score / 2 - np.log(sigma), 1))
    starts = {"loc": Start(median, sd), "sigma": Start(math.log(sd * sigma[best, 0]))}
    shapes = (
        ("skewness", skewness[best, 0], _MOST_SKEWNESS),
        ("tail", math.log(tail[best, 0]), _MOST_LOG_TAIL),
    )
    return starts | {
        name: Start(most * math.atanh(value / most)) for name, value, most in shapes if abs(value) < most
    }


def _starts(settings: Settings, rows: Rows, constants: Mapping[str, Floats]) -> dict[str, Start]:
    known = positive_part(rows) if "reference" in constants else rows.known()
    if known is None:
        return {}
    if "reference" not in constants:
        return _shape_starts(settings, known)
    power, transformed = transform_for_start(settings, known.map(lambda y: y / constants["reference"]))
    return _shape_starts(settings, transformed) | {"power": power}


@defines(
    Kind(
        OUTCOME,
        (LOC, SIGMA, *_SHAPES, replace(POWER, optional=True)),
        _build,
        _support,
        constants=_reference,
        takes=("reference",),
        static=("is_log",),
        starts=_starts,
    )
)
def sinh_arcsinh(
    formula: str | None = None,
    *,
    loc: Given = None,
    sigma: Given = None,
    skewness: Given = None,
    tail: Given = None,
    power: Given | bool = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """An outcome of any sign, with its own skewness and tail weight. The formula gives the median, `loc`.

    `skewness=0, tail=1` is the normal with sd `sigma`. A fitted `skewness` lies within ±3, and is positive
    for a long right tail. A fitted `tail` lies between 0.2 and 5, and is above 1 for heavy tails.

    With `power`, the law is that of ((y / g)^power − 1) / power for a positive outcome y. Give a number, a
    formula, or True to fit it. g is the outcome's geometric mean, or 1 if `loc`, `coef` or `sigma` is fixed.
    """
    settings = {"loc": loc, "sigma": sigma, "skewness": skewness, "tail": tail, "power": power}
    return Family.make("sinh_arcsinh", formula=formula, coef=coef, step=step, **settings)
