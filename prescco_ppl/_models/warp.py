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
from .._numerics.special import FAR, log_between, normal_cdf, normal_log_mass
from . import rules

PARAMETER = "standard_transform"  # the penalised parameters that bend a family's own warp
NAMES = {PARAMETER, "warp.y", "warp.u", "warp.modes", "warp.sums"}  # all that compiled code reads of a warp


def latent_knots(xp: ModuleType, constants: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
    """The knots' latent values. The parameters stretch each piece, and leave the mean where it was."""
    u = constants["warp.u"]
    if PARAMETER not in parameters:
        return u
    gains = xp.diff(u) * xp.expm1(constants["warp.modes"] @ parameters[PARAMETER])
    return u + constants["warp.sums"] @ gains


class Warp(NamedTuple):
    """The knots, as outcomes `y` and latent values `u`."""

    y: Floats
    u: Floats

    def _piece(self, knots: Floats, value: Floats, side: Any) -> Any:
        return np.clip(np.searchsorted(knots, value, side) - 1, 0, len(knots) - 2)

    def latent(self, y: Floats, side: str = "right") -> Floats:
        """The greatest latent value that gives at most y; on the "left", the least that gives at least y."""
        k = self._piece(self.y, y, side)
        with np.errstate(all="ignore"):
            inside = self.u[k] + (y - self.y[k]) * (np.diff(self.u) / np.diff(self.y))[k]
        return np.where((np.diff(self.y)[k] > 0) | np.isnan(y), inside, np.where(k == 0, -np.inf, np.inf))

    def log_slope(self, y: Floats) -> Floats:
        """The log of the latent value's slope in y, at a value that has no probability of its own."""
        with np.errstate(all="ignore"):
            return np.log(np.diff(self.u) / np.diff(self.y))[self._piece(self.y, y, "right")]

    def outcome(self, u: Floats) -> Floats:
        """The outcome that each latent value gives."""
        k = self._piece(self.u, u, "left")
        with np.errstate(all="ignore"):
            beyond = (u - self.u[k]) * (np.diff(self.y) / np.diff(self.u))[k]
        return self.y[k] + np.where((np.diff(self.y)[k] > 0) | np.isnan(u), beyond, 0.0)

    def carried(self, u: Floats, other: "Warp") -> Floats:
        """Latent values under this warp, as they are under another that has the same knots of y."""
        if np.array_equal(self.u, other.u):
            return u
        distinct = np.diff(self.u, prepend=-np.inf) > 1e-12
        return Warp(other.u[distinct], self.u[distinct]).outcome(u)

    @property
    def piles(self) -> tuple[float, ...]:
        """The outcomes that have a probability of their own."""
        return tuple(np.unique(self.y[1:][np.diff(self.y) == 0]).tolist())


def staircase(values: tuple[float, ...]) -> dict[str, Floats]:
    """The constants of the warp that rounds a latent value to the nearest of these."""
    y = np.array(values)
    edges = np.r_[y[0], (y[1:] + y[:-1]) / 2, y[-1]]
    return {"warp.y": y.repeat(2), "warp.u": edges.repeat(2)[1:-1]}


class Warped(rules.Derived):
    """In compiled code, the likelihood and the mean of an outcome whose latent value follows `base_dist`.

    `written` holds the floor, the ceiling and the step of its recording. `ties` is "none", "some" or
    "all", and saves work that is not needed.
    """

    pytree_data_fields = ("base_dist", "y", "u", "written")
    pytree_aux_fields = ("ties",)

    def __init__(
        self, base: dist.Distribution, y: jax.Array, u: jax.Array, written: jax.Array, ties: str
    ) -> None:
        self.base_dist, self.y, self.u, self.written, self.ties = base, y, u, written, ties
        super().__init__(base.batch_shape, validate_args=False)

    def _latent(self, value: jax.Array, past: jax.Array) -> jax.Array:
        """`Warp.latent` as a product of matrices. `past` marks the piles that the value has passed."""
        run, inner = jnp.diff(self.y), jnp.full(len(self.y) - 2, 1.0)
        shares = (value[..., None] - self.y[:-1]) / jnp.where(run > 0, run, 1.0)
        shares = jnp.clip(shares, jnp.append(-jnp.inf, 0 * inner), jnp.append(inner, jnp.inf))
        return self.u[0] + jnp.where(run > 0, shares, past) @ jnp.diff(self.u)

    def _density(self, value: jax.Array) -> jax.Array:
        run, past = jnp.diff(self.y), value[..., None] >= self.y[:-1]
        passed = past.at[..., 0].set(True) * 1.0
        piece = passed - jnp.concatenate([passed[..., 1:], 0 * passed[..., :1]], -1)
        slopes = jnp.maximum(jnp.diff(self.u) * (run > 0) / jnp.where(run > 0, run, 1.0), 1e-200)
        return rules.log_density(self.base_dist, self._latent(value, past)) + piece @ jnp.log(slopes)

    def log_prob(self, value: jax.Array) -> jax.Array:
        """The log density, or at a value that can tie the log of its probability."""
        if self.ties == "none":
            return self._density(value)
        (floor, ceiling, step), y, base = self.written, self.y, self.base_dist
        first, last = value - step / 2, value + step / 2
        is_floor = (value <= floor) | ((y[0] == y[1]) & (first <= y[0]))
        is_ceiling = (value >= ceiling) | ((y[-1] == y[-2]) & (last >= y[-1]))
        low, high = (
            self._latent(first, first[..., None] > y[1:]),
            self._latent(last, last[..., None] >= y[1:]),
        )
        if type(base) is dist.Normal:
            low, high = ((end - base.loc) / base.scale for end in (low, high))
            mass = normal_log_mass(jnp.where(is_floor, -FAR, low), jnp.where(is_ceiling, FAR, high))
        else:
            ends = jnp.where(is_floor, -jnp.inf, low), jnp.where(is_ceiling, jnp.inf, high)
            mass = log_between(*(rules.tails(base, end) for end in ends))
        if self.ties == "all":
            return mass
        tied = is_floor | is_ceiling | (jnp.sum(value[..., None] == y, -1) > 1)
        return jnp.where(tied, mass, self._density(value))

    @property
    def mean(self) -> jax.Array:
        """In closed form for a normal latent value, as a line plus one hinge for each inner knot."""
        if self.ties != "none" or type(base := self.base_dist) is not dist.Normal:
            raise NotImplementedError
        rise, inner = jnp.diff(self.u), self.u[1:-1]
        slopes = jnp.diff(self.y) / jnp.where(rise > 0, rise, 1.0)
        scale = jnp.asarray(base.scale)[..., None]
        z = (jnp.asarray(base.loc)[..., None] - inner) / scale
        hinges = scale * (z * normal_cdf(z) + jnp.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        return self.y[0] + slopes[0] * (base.loc - self.u[0]) + hinges @ jnp.diff(slopes)
