"""NumPyro distributions that the families need and NumPyro lacks."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

from .._numerics import special
from . import transforms


class SkewNormal(Distribution):
    """The skew-normal law by its mean, standard deviation and skewness, which stay regular at symmetry."""

    arg_constraints: ClassVar = {
        "loc": constraints.real,
        "sigma": constraints.positive,
        "skewness": constraints.interval(-0.9952, 0.9952),
    }
    support = constraints.real

    def __init__(self, loc: Any, sigma: Any, skewness: Any) -> None:
        self.loc, self.sigma, self.skewness = loc, sigma, skewness
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, (loc, sigma, skewness))))

    def _standardise(self, value: Any) -> tuple[Any, Any, Any]:
        """The value, scale and slant in Azzalini's parameters."""
        skewness = self.skewness + jnp.where(self.skewness < 0, -1e-12, 1e-12)
        shift = jnp.cbrt(2 * skewness / (4 - math.pi))
        stretch = jnp.sqrt(1 + shift**2)
        delta = shift / stretch * math.sqrt(math.pi / 2)
        u = ((value - self.loc) / self.sigma + shift) / stretch
        return u, self.sigma * stretch, delta / jnp.sqrt(1 - delta**2)

    def log_prob(self, value: Any) -> Any:
        u, scale, slant = self._standardise(value)
        return special.normal_tails(slant * u)[0] - u * u / 2 - jnp.log(scale * math.sqrt(math.pi / 2))

    def cdf(self, value: Any) -> Any:
        u, _, slant = self._standardise(value)
        return jnp.clip(special.normal_cdf(u) - 2 * special.owens_t(u, slant), 0, 1)

    @property
    def mean(self) -> Any:
        return jnp.broadcast_to(self.loc, self.batch_shape)


class HazardLaw(Distribution):
    """A law on the positive line whose log hazard is `log_rate` plus a baseline with the given knots."""

    support = constraints.positive
    pytree_data_fields = ("log_rate", "baseline", "knots")

    def __init__(self, log_rate: Any, baseline: Any, knots: Any) -> None:
        self.log_rate, self.baseline, self.knots = log_rate, baseline, knots
        super().__init__(jnp.shape(log_rate))

    def log_baseline(self, t: Any) -> Any:
        raise NotImplementedError

    def cumulative_baseline(self, t: Any) -> Any:
        raise NotImplementedError

    def log_survival(self, value: Any) -> Any:
        return -jnp.exp(self.log_rate) * self.cumulative_baseline(value)

    def log_prob(self, value: Any) -> Any:
        return self.log_rate + self.log_baseline(value) + self.log_survival(value)

    def cdf(self, value: Any) -> Any:
        return -jnp.expm1(self.log_survival(value))


class PiecewiseExponential(HazardLaw):
    """A hazard constant between knots. `baseline` holds each later piece's log ratio to the first."""

    def pieces(self) -> tuple[Any, Any, Any]:
        """The start, width and baseline hazard of each piece."""
        starts = jnp.append(0.0, self.knots)
        return starts, jnp.append(jnp.diff(starts), jnp.inf), jnp.exp(jnp.append(0.0, self.baseline))

    def log_baseline(self, t: Any) -> Any:
        return jnp.append(0.0, self.baseline)[jnp.sum(t[..., None] > self.knots, -1)]

    def cumulative_baseline(self, t: Any) -> Any:
        starts, widths, rates = self.pieces()
        return jnp.sum(rates * jnp.clip(t[..., None] - starts, 0, widths), -1)

    def at_log_tails(self, at: special.Tails) -> Any:
        _, widths, rates = self.pieces()
        before = jnp.append(0.0, jnp.cumsum(rates[:-1] * widths[:-1]))
        hazard = -at[1] * jnp.exp(-self.log_rate)
        return jnp.sum(jnp.clip((hazard[..., None] - before) / rates, 0, widths), -1)


class SplineHazard(HazardLaw):
    """A log hazard that is a natural cubic spline from zero to the last knot, and constant after it."""

    def log_baseline(self, t: Any) -> Any:
        basis = transforms.natural_spline(jnp, jnp.minimum(t, self.knots[-1]), self.knots)
        return jnp.sum(basis * self.baseline, -1)

    def cumulative_baseline(self, t: Any) -> Any:
        nodes, weights = (jnp.asarray(a.tolist()) for a in special.unit_gauss_legendre(10))
        starts, last = self.knots[:-1], self.knots[-1]

        def integral(start: Any, width: Any) -> Any:
            points = start[..., None] + width[..., None] * nodes
            return width * jnp.sum(weights * jnp.exp(self.log_baseline(points)), -1)

        before = jnp.append(0.0, jnp.cumsum(integral(starts, jnp.diff(self.knots))))
        piece = jnp.sum(t[..., None] > self.knots[1:-1], -1)
        start = jax.lax.stop_gradient(starts[piece])
        beyond = jnp.maximum(t - last, 0) * jnp.exp(self.log_baseline(last))
        return before[piece] + integral(start, jnp.minimum(t, last) - start) + beyond
