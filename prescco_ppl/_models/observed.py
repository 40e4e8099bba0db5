"""A response as a study sees it: an outcome once recorded, and a time given that the patient entered."""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution

from .._numerics.special import FAR, Tails, log1mexp, log_between, normal_log_mass
from . import rules
from .recording import Recording

# Where a step holds less than this share of its tail, a difference of tails has lost more digits than the
# density at its middle does. Both are then good to about nine.
_FINE = math.log(1e-4)
_REMOTE = -1e7  # a log survival so low that differences from it are rounding error, which a fit would climb


class Recorded(rules.Derived):
    """The law of a value from `base_dist` after it is rounded and held within limits."""

    pytree_data_fields = ("base_dist",)
    pytree_aux_fields = ("recording",)

    def __init__(self, base_dist: Distribution, recording: Recording) -> None:
        self.base_dist, self.recording = base_dist, recording
        super().__init__(base_dist.batch_shape, validate_args=False)

    def bounds(self) -> tuple[jax.Array, jax.Array]:
        recording, (low, high) = self.recording, rules.bounds(self.base_dist)
        ends = recording.floor(jnp, low + recording.step / 2), recording.ceil(jnp, high - recording.step / 2)
        low, high = (jnp.clip(end, recording.low, recording.high) for end in ends)
        return low, high

    def log_prob(self, value: jax.Array) -> jax.Array:
        """The log mass of the nearest step. Without rounding, the log density between the limits."""
        base, low, high = self.base_dist, self.recording.low, self.recording.high
        half = self.recording.step / 2
        value = self.recording.floor(jnp, value + half)
        if self.recording.rounds and not rules.is_discrete(base):
            return jnp.where((value >= low) & (value <= high), self._step_mass(value), -jnp.inf)
        between = (value > low) & (value < high)
        result = rules.log_density(base, rules.inside(base, value, between))
        result = jnp.where(between, result, -jnp.inf)
        at_low, at_high = self._tails_at([low + half, high - half])
        return jnp.where(value == low, at_low[0], jnp.where(value == high, at_high[1], result))

    def _tails_at(self, points: Sequence[jax.Array | float]) -> list[Tails]:
        """The base's tails at each of these, from one copy of its rule, which can be slow to compile."""
        below, above = jax.vmap(partial(rules.tails, self.base_dist))(jnp.array(points, float))
        return list(zip(below, above, strict=True))

    def _step_mass(self, value: jax.Array) -> jax.Array:
        base, step = self.base_dist, self.recording.step
        limits = (-1, self.recording.low), (1, self.recording.high)
        if rules.is_gaussian(base):
            possible = jnp.isfinite(value) & (value + step / 2 > rules.bounds(base)[0])
            value = jnp.where(possible, value, 1.0)
            low, high = (
                jnp.where(value == limit, side * FAR, rules.normal_score(base, value + side * step / 2))
                for side, limit in limits
            )
            mass = jnp.where(possible, normal_log_mass(low, high), -jnp.inf)
            fine = possible & ((high - low) * (1 + jnp.abs(low)) < math.exp(_FINE))
        else:
            lower, upper = self._tails_at(
                [jnp.where(value == limit, side * jnp.inf, value + side * step / 2) for side, limit in limits]
            )
            mass = log_between(lower, upper)
            fine = mass < jnp.minimum(lower[1], upper[0]) + _FINE
        return jnp.where(fine, rules.log_density(base, rules.inside(base, value, fine)) + jnp.log(step), mass)

    def edge(self, value: jax.Array) -> jax.Array:
        """The base's greatest value that is recorded as at most this one."""
        recording = self.recording
        value = recording.floor(jnp, value)
        edge = jnp.where(value >= recording.high, jnp.inf, value + recording.step / 2)
        return jnp.where(value < recording.low, -jnp.inf, edge)

    def log_tails(self, value: jax.Array) -> Tails:
        return rules.tails(self.base_dist, self.edge(value))

    def from_base(self, value: jax.Array) -> jax.Array:
        return jnp.clip(self.recording.ceil(jnp, value - self.recording.step / 2), *self.bounds())


class Entered(rules.Derived):
    """The law of a time from `base_dist`, given that it exceeds `entry`."""

    pytree_data_fields = ("base_dist", "entry")

    def __init__(self, base_dist: Distribution, entry: jax.Array) -> None:
        self.base_dist, self.entry = base_dist, entry
        super().__init__(jnp.broadcast_shapes(base_dist.batch_shape, entry.shape), validate_args=False)

    def bounds(self) -> tuple[jax.Array, jax.Array]:
        low, high = rules.bounds(self.base_dist)
        return jnp.clip(self.entry, low, high), high

    def _given_entry(self, log_probability: jax.Array) -> jax.Array:
        at_risk = rules.tails(self.base_dist, self.entry)[1]
        possible = at_risk > _REMOTE
        return jnp.where(possible, log_probability - jnp.where(possible, at_risk, 0.0), -jnp.inf)

    def log_prob(self, value: jax.Array) -> jax.Array:
        later = (value >= self.entry) & jnp.isfinite(value)
        density = rules.log_density(self.base_dist, rules.inside(self.base_dist, value, later))
        return jnp.where(later, self._given_entry(density), -jnp.inf)

    def log_tails(self, value: jax.Array) -> Tails:
        log_sf = self._given_entry(rules.tails(self.base_dist, value)[1])
        log_sf = jnp.where((value <= self.entry) | (log_sf > 0), 0.0, log_sf)
        return jnp.where(log_sf < 0, log1mexp(log_sf), -jnp.inf), log_sf

    def to_base(self, at: Tails) -> Tails:
        before, at_risk = rules.tails(self.base_dist, self.entry)
        return jnp.logaddexp(before, at[0] + at_risk), at[1] + at_risk

    def from_base(self, value: jax.Array) -> jax.Array:
        return jnp.maximum(value, self.entry)
