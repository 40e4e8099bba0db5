"""A rising map between an outcome and the latent value that its model describes.

The map is straight between knots. Where two knots share their outcome, that value stands for the whole
interval of latent values between them, and so has a probability of its own. Where the first two knots do, or
the last two, the interval has no end, and the value is a floor or a ceiling. Otherwise the end pieces go on
as lines.
"""

from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from .._arrays import Floats
from .._numerics.special import FAR, log_between, normal_cdf, normal_log_mass
from . import rules

PARAMETER = "standard_transform"  # the penalised parameters that bend a family's own warp
_ROOM = 64  # knots, of which only a long list of values needs more


def compiled_shapes(knots: int, bends: int) -> dict[str, tuple[int, ...]]:
    """All that compiled code reads of a warp. The last knot is repeated, so that all studies share a size."""
    size = knots + -knots % _ROOM
    bent = {"warp.modes": (size - 1, bends), "warp.sums": (size, size - 1)} if bends else {}
    return {"warp.y": (size,), "warp.u": (size,), **bent}


def latent_knots(xp: ModuleType, constants: Mapping[str, Any], bends: Any) -> Any:
    """The knots' latent values. The bends stretch each piece, and leave the mean where it was."""
    u = constants["warp.u"]
    if not len(bends):
        return u
    return u + constants["warp.sums"] @ (xp.diff(u) * xp.expm1(constants["warp.modes"] @ bends))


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

    `written` holds the floor, the ceiling and the step of its recording, and `ties` says whether any value
    can tie. The knots' latent values are `table @ change`, which is right up to the first derivative. A row
    then reads a few lines of a fixed table, and its gradient costs no more for many knots than for few.
    """

    pytree_data_fields = ("base_dist", "y", "last", "table", "change", "written")
    pytree_aux_fields = ("ties",)

    def __init__(
        self, base: dist.Distribution, known: Mapping[str, Any], bends: Array, written: Array, ties: bool
    ) -> None:
        self.base_dist, self.y, self.written, self.ties = base, jnp.asarray(known["warp.y"]), written, ties
        self.last = jnp.sum((self.y < self.y[-1]) | (known["warp.u"] < known["warp.u"][-1])) - 1  # piece
        knots, held = partial(latent_knots, jnp, known), jax.lax.stop_gradient(bends)
        self.table = jnp.column_stack([knots(held), jax.jacfwd(knots)(held)])
        self.change = jnp.append(1.0, bends - held)
        super().__init__(base.batch_shape, validate_args=False)

    def _latent(self, value: Array, passes: Callable[[Array, Array], Array]) -> tuple[Array, Array, Array]:
        """`Warp.latent`, which is finite here; its slope; and the value's piece."""
        knot = jnp.sum(passes(value[..., None], self.y[1:]), -1)
        piece, run = jnp.minimum(knot, self.last), jnp.diff(self.y)[:, None]
        slopes = jnp.where(run > 0, jnp.diff(self.table, axis=0) / run, 0.0)
        start, slope = (jnp.sum(lines * self.change, -1) for lines in (self.table[knot], slopes[piece]))
        return start + (value - self.y[knot]) * slope, slope, piece

    def log_prob(self, value: Array) -> Array:
        """The log density, or at a value that can tie the log of its probability."""
        (floor, ceiling, step), y, base = self.written, self.y, self.base_dist
        first, last = value - step / 2, value + step / 2
        high, slope, after = self._latent(last, jnp.greater_equal)
        density = rules.log_density(base, high) + jnp.log(jnp.maximum(slope, 1e-200))
        if not self.ties:
            return density
        low, _, before = self._latent(first, jnp.greater)
        is_floor = (value <= floor) | ((y[0] == y[1]) & (first <= y[0]))
        is_ceiling = (value >= ceiling) | ((y[-1] == y[self.last]) & (last >= y[-1]))
        if type(base) is not dist.Normal:  # its values are listed, so all of them tie
            ends = jnp.where(is_floor, -jnp.inf, low), jnp.where(is_ceiling, jnp.inf, high)
            return log_between(*(rules.tails(base, end) for end in ends))
        ends = jnp.where(is_floor, -FAR, low), jnp.where(is_ceiling, FAR, high)
        mass = normal_log_mass(*((end - base.loc) * (1 / base.scale) for end in ends))
        return jnp.where((step > 0) | is_floor | is_ceiling | (after > before + 1), mass, density)

    @property
    def mean(self) -> Array:
        """In closed form for a normal latent value, as a line plus one hinge for each inner knot."""
        if self.ties or type(base := self.base_dist) is not dist.Normal:
            raise NotImplementedError
        u = self.table @ self.change
        rise = jnp.diff(u)
        slopes = jnp.diff(self.y) / jnp.where(rise > 0, rise, 1.0)
        bends = jnp.where(jnp.arange(len(u) - 2) < self.last, jnp.diff(slopes), 0.0)
        scale = jnp.asarray(base.scale)[..., None]
        z = (jnp.asarray(base.loc)[..., None] - u[1:-1]) / scale
        hinges = scale * (z * normal_cdf(z) + jnp.exp(-z * z / 2) / np.sqrt(2 * np.pi))
        return self.y[0] + slopes[0] * (base.loc - u[0]) + hinges @ bends
