"""A rising map between an outcome and the latent value that its model describes.

The map is straight between knots. Where two knots share their outcome, that value stands for the whole
interval of latent values between them, and so has a probability of its own. Where the first two knots do, or
the last two, the interval has no end, and the value is a floor or a ceiling. Otherwise the end pieces go on
as lines.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from .._arrays import Floats
from .._numerics.special import Tails, log_between, normal_cdf
from . import rules

PARAMETER = "standard_transform"  # the penalised parameters that bend a family's own warp


class Warp(NamedTuple):
    """The knots, as outcomes `y` and latent values `u`. `xp` is NumPy or jax.numpy, whichever holds them."""

    xp: ModuleType
    y: Any
    u: Any

    @classmethod
    def of(cls, xp: ModuleType, constants: Mapping[str, Any], parameters: Mapping[str, Any]) -> "Warp":
        """A law's warp. Its parameters stretch each piece, and leave the mean latent value where it was."""
        u = constants["warp.u"]
        if PARAMETER in parameters:
            gains = xp.diff(u) * xp.expm1(constants["warp.modes"] @ parameters[PARAMETER])
            u = u + constants["warp.sums"] @ gains
        return cls(xp, constants["warp.y"], u)

    def _piece(self, knots: Any, value: Any, side: str) -> Any:
        method = {} if self.xp is np else {"method": "compare_all"}
        return self.xp.clip(self.xp.searchsorted(knots, value, side, **method) - 1, 0, len(knots) - 2)

    def latent(self, y: Any, side: str = "right") -> Any:
        """The greatest latent value that gives at most y; on the "left", the least that gives at least y."""
        xp, k = self.xp, self._piece(self.y, y, side)
        run, finite = xp.diff(self.y)[k], xp.isfinite(y)
        share = (xp.where(finite, y, 0.0) - self.y[k]) / xp.where(run > 0, run, 1.0)
        inside = self.u[k] + share * xp.diff(self.u)[k]
        return xp.where(finite & (run > 0), inside, xp.where(k == 0, -xp.inf, xp.inf))

    def log_slope(self, y: Any) -> Any:
        """The log of the latent value's slope in y, at a value that has no probability of its own."""
        xp, run = self.xp, self.xp.diff(self.y)
        slopes = xp.maximum(xp.diff(self.u) / xp.where(run > 0, run, 1.0), 1e-200)
        return xp.log(slopes)[self._piece(self.y, y, "right")]

    def outcome(self, u: Any) -> Any:
        """The outcome that each latent value gives."""
        xp, k = self.xp, self._piece(self.u, u, "left")
        run, rise = xp.diff(self.y)[k], xp.diff(self.u)[k]
        return self.y[k] + xp.where(run > 0, (u - self.u[k]) / xp.where(rise > 0, rise, 1.0), 0.0) * run

    def carried(self, u: Floats, other: "Warp") -> Floats:
        """Latent values under this warp, as they are under another that has the same knots of y."""
        return u if np.array_equal(self.u, other.u) else Warp(np, other.u, self.u).outcome(u)

    @property
    def piles(self) -> tuple[float, ...]:
        """The outcomes that have a probability of their own."""
        return tuple(np.unique(self.y[1:][(np.diff(self.y) == 0) & (np.diff(self.u) > 0)]).tolist())


def staircase(values: tuple[float, ...]) -> dict[str, Floats]:
    """The constants of the warp that rounds a latent value to the nearest of these."""
    y = np.array(values)
    edges = np.r_[y[0], (y[1:] + y[:-1]) / 2, y[-1]]
    return {"warp.y": y.repeat(2), "warp.u": edges.repeat(2)[1:-1]}


class Warped(rules.Derived):
    """The law of the outcome whose latent value follows `base_dist`.

    With `piled` false, the density is right only away from piles, and is much quicker.
    """

    pytree_data_fields = ("base_dist", "y", "u")
    pytree_aux_fields = ("piled",)

    def __init__(self, base_dist: dist.Distribution, warp: Warp, piled: bool) -> None:
        self.base_dist, self.y, self.u, self.piled = base_dist, warp.y, warp.u, piled
        super().__init__(base_dist.batch_shape, validate_args=False)

    @property
    def warp(self) -> Warp:
        return Warp(jnp, self.y, self.u)

    def bounds(self) -> tuple[jax.Array, jax.Array]:
        low, high = jax.lax.stop_gradient([self.from_base(end) for end in rules.bounds(self.base_dist)])
        return low, high

    def log_prob(self, value: jax.Array) -> jax.Array:
        """The log density, or at a pile the log of its probability."""
        base, high = self.base_dist, self.warp.latent(value)
        finite = jnp.isfinite(high)
        density = rules.log_density(base, rules.inside(base, high, finite)) + self.warp.log_slope(value)
        density = jnp.where(finite, density, -jnp.inf)
        if not self.piled:
            return density
        low = self.warp.latent(value, "left")
        is_pile = jnp.sum(value[..., None] == self.y, -1) > 1
        is_pile &= high > low + 1e-9
        return jnp.where(is_pile, log_between(rules.tails(base, low), rules.tails(base, high)), density)

    def log_tails(self, value: jax.Array) -> Tails:
        return rules.tails(self.base_dist, self.warp.latent(value))

    def from_base(self, value: jax.Array) -> jax.Array:
        return self.warp.outcome(value)

    @property
    def mean(self) -> jax.Array:
        """In closed form for a normal latent value, as a line plus one hinge for each inner knot."""
        if self.piled or type(base := self.base_dist) is not dist.Normal:
            raise NotImplementedError
        rise, inner = jnp.diff(self.u), self.u[1:-1]
        slopes = jnp.diff(self.y) / jnp.where(rise > 0, rise, 1.0)
        scale = jnp.asarray(base.scale)[..., None]
        z = (jnp.asarray(base.loc)[..., None] - inner) / scale
        hinges = scale * (z * normal_cdf(z) + jnp.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        return self.y[0] + slopes[0] * (base.loc - self.u[0]) + hinges @ jnp.diff(slopes)
