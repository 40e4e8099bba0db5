"""Families on the whole line, whose formula gives the mean."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints

from ...._numerics import special
from ..family import Coefficients, Family, Given, defines
from ..kind import EITHER, IDENTITY, LOG, OUTCOME, Kind, Link, Parameter, sigmoid, whole_line

LOC = Parameter("loc", IDENTITY, lambda s: s.mean, lambda s: s.sd)
SIGMA = Parameter("sigma", LOG, lambda s: np.log(s.sd))
# A fitted df stays between 1, below which there is no mean, and 501, where the law is as good as normal.
DF = Parameter(
    "df", Link("link_", lambda xp, eta: 1 + 500 * sigmoid(xp, eta - np.log(500)), (1, np.inf)), lambda s: 2.0
)
_SKEWNESS = Parameter(
    "skewness", Link("link_", lambda xp, eta: 0.995 * xp.tanh(eta), (-0.9951, 0.9951)), lambda s: s.skew
)


def plain_normal(loc: jax.Array, sigma: jax.Array) -> Distribution:
    # NumPyro's checks cannot raise in compiled code, and would be a quarter of what every kernel traces.
    return dist.Normal(loc, sigma, validate_args=False)


@defines(Kind(EITHER, (LOC, SIGMA), plain_normal, whole_line))
def normal(
    formula: str | None = None,
    *,
    loc: Given = None,
    sigma: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A normal outcome. The formula gives the mean; a formula for `sigma` gives its log."""
    return Family.make("normal", formula=formula, loc=loc, sigma=sigma, coef=coef, step=step)


@defines(Kind(OUTCOME, (LOC, SIGMA, DF), lambda loc, sigma, df: dist.StudentT(df, loc, sigma), whole_line))
def student_t(
    formula: str | None = None,
    *,
    loc: Given = None,
    sigma: Given = None,
    df: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A heavy-tailed outcome. The formula gives the mean; `sigma` is the scale, and `df` exceeds 1."""
    return Family.make("student_t", formula=formula, loc=loc, sigma=sigma, df=df, coef=coef, step=step)


class SkewNormal(Distribution):
    """The skew-normal law by its mean, standard deviation and skewness, which stay regular at symmetry."""

    pytree_data_fields = ("loc", "sigma", "skewness")
    support = constraints.real

    def __init__(self, loc: jax.Array, sigma: jax.Array, skewness: jax.Array) -> None:
        self.loc, self.sigma, self.skewness = loc, sigma, skewness
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (loc, sigma, skewness))))

    def _standardise(self, value: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The value, scale and slant in Azzalini's parameters."""
        skewness = self.skewness + jnp.where(self.skewness < 0, -1e-12, 1e-12)
        shift = jnp.cbrt(2 * skewness / (4 - math.pi))
        stretch = jnp.sqrt(1 + shift**2)
        delta = shift / stretch * math.sqrt(math.pi / 2)
        u = ((value - self.loc) / self.sigma + shift) / stretch
        return u, self.sigma * stretch, delta / jnp.sqrt(1 - delta**2)

    def log_prob(self, value: jax.Array) -> jax.Array:
        u, scale, slant = self._standardise(value)
        return special.normal_tails(slant * u)[0] - u * u / 2 - jnp.log(scale * math.sqrt(math.pi / 2))

    def cdf(self, value: jax.Array) -> jax.Array:
        u, _, slant = self._standardise(value)
        return jnp.clip(special.normal_cdf(u) - 2 * special.owens_t(u, slant), 0, 1)

    @property
    def mean(self) -> jax.Array:
        return jnp.broadcast_to(self.loc, self.batch_shape)


@defines(Kind(OUTCOME, (LOC, SIGMA, _SKEWNESS), SkewNormal, whole_line))
def skew_normal(
    formula: str | None = None,
    *,
    loc: Given = None,
    sigma: Given = None,
    skewness: Given = None,
    coef: Coefficients = None,
    step: bool = False,
) -> Family:
    """A skewed outcome, by its mean (the formula), standard deviation and skewness (within ±0.995)."""
    return Family.make(
        "skew_normal", formula=formula, loc=loc, sigma=sigma, skewness=skewness, coef=coef, step=step
    )
