"""Finding a distribution's support, and unwrapping the distributions that it is built from."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import Distribution, discrete, truncated
from numpyro.distributions.transforms import AffineTransform

from ..._numerics.special import Tails

Truncated = (
    dist.LeftTruncatedDistribution
    | dist.RightTruncatedDistribution
    | dist.TwoSidedTruncatedDistribution
    | truncated.LeftTruncatedGamma
    | truncated.RightTruncatedGamma
    | truncated.TwoSidedTruncatedGamma
)
Mixture = dist.MixtureSameFamily | dist.MixtureGeneral
Gated = discrete.ZeroInflatedProbs | discrete.HurdleProbs


class Derived(Distribution):
    """The law of a monotone change to `base_dist`. Its own rules hold outside its support too."""

    base_dist: Distribution
    support = dist.constraints.real

    def bounds(self) -> tuple[jax.Array, jax.Array]:
        raise NotImplementedError

    def log_tails(self, value: jax.Array) -> Tails:
        raise NotImplementedError

    def to_base(self, at: Tails) -> Tails:
        """Convert the log tails of a quantile of this law to its log tails under the base."""
        return at

    def from_base(self, value: jax.Array) -> jax.Array:
        """Convert a quantile of the base to the matching quantile of this law."""
        raise NotImplementedError


def _users(kind: type) -> bool:
    return kind.__module__.partition(".")[0] not in ("numpyro", __name__.partition(".")[0], "builtins")


def is_users(thing: object) -> bool:
    """Whether a distribution or a transform is of a class that neither NumPyro nor this package defines."""
    return isinstance(thing, Rewritten) or _users(type(thing))


def _depth(d: Distribution, name: str) -> int:
    """How far up the chain of classes an attribute is defined."""
    return next(k for k, kind in enumerate(type(d).__mro__) if name in vars(kind))


class Rewritten(Distribution):
    """A user's subclass that changes its parent's law. Wrapped so, it gets none of the parent's rules."""

    pytree_data_fields = ("stated",)

    def __init__(self, stated: Distribution) -> None:
        self.stated = stated
        super().__init__(stated.batch_shape, stated.event_shape, validate_args=False)
        for name in ("log_survival", "log_tails"):
            if hasattr(type(stated), name):
                setattr(self, name, getattr(stated, name))

    @property
    def support(self) -> dist.constraints.Constraint:
        return self.stated.support

    def log_prob(self, value: jax.Array) -> jax.Array:
        return self.stated.log_prob(value)

    def cdf(self, value: jax.Array) -> jax.Array:
        return self.stated.cdf(value)

    @property
    def mean(self) -> jax.Array:
        if _depth(self.stated, "mean") > _depth(self.stated, "log_prob"):  # it is the mean of another density
            raise NotImplementedError
        return self.stated.mean


def _is_rewritten(d: Distribution) -> bool:
    chain = type(d).__mro__
    has_parent = any(not _users(kind) for kind in chain[: chain.index(Distribution)])
    return has_parent and any(_users(chain[_depth(d, name)]) for name in ("log_prob", "cdf"))


def is_discrete(d: Distribution) -> bool:
    if isinstance(d, dist.MixtureGeneral):
        return all(map(is_discrete, d.component_distributions))
    return bool(d.support.is_discrete)


def unwrap(d: Distribution) -> Distribution:
    """The distribution beneath plates and `to_event`, ready for the rules."""
    while isinstance(d, dist.ExpandedDistribution | dist.Independent):
        d = d.base_dist
    return Rewritten(d) if _users(type(d)) and _is_rewritten(d) else d


def _rising(d: Distribution) -> jax.Array | bool:
    return math.prod(transform.sign for transform in d.transforms) > 0


def forward(d: Distribution, value: jax.Array) -> jax.Array:
    for transform in d.transforms:
        value = transform(value)
    return value


def backward(d: Distribution, value: jax.Array) -> jax.Array:
    for transform in reversed(d.transforms):
        value = transform.inv(value)
    return value


def oriented(d: Distribution, pair: Tails) -> Tails:
    return jnp.where(_rising(d), *pair), jnp.where(_rising(d), pair[1], pair[0])


def is_affine(d: Distribution) -> bool:
    return all(isinstance(transform, AffineTransform) for transform in d.transforms)


def bounds(d: Distribution) -> tuple[jax.Array, jax.Array]:
    """The ends of the support, infinite where there is none."""
    d = unwrap(d)
    if isinstance(d, Derived):
        return d.bounds()
    if d.support is dist.constraints.boolean:
        return jnp.zeros(()), jnp.ones(())
    if isinstance(d, Gated):
        low, high = bounds(d.base_dist)
        return jnp.minimum(low, 0.0), high
    if isinstance(d, dist.TransformedDistribution):
        # NumPyro reports the last transform's whole codomain, which for an affine one is the whole line.
        pair = stack([forward(d, end) for end in bounds(d.base_dist)])
        pair = jax.lax.stop_gradient(jnp.where(jnp.abs(pair) < 1e-290, 0.0, pair))
        return pair.min(-1), pair.max(-1)
    if isinstance(d, dist.MixtureGeneral):
        lows, highs = zip(*map(bounds, d.component_distributions), strict=True)
        return stack(lows).min(-1), stack(highs).max(-1)
    if isinstance(d, dist.MixtureSameFamily):
        low, high = (jnp.atleast_1d(end) for end in bounds(d.component_distribution))
        return low.min(-1), high.max(-1)
    ends = getattr(d.support, "lower_bound", -jnp.inf), getattr(d.support, "upper_bound", jnp.inf)
    return jnp.asarray(ends[0], float), jnp.asarray(ends[1], float)


def inside(d: Distribution, value: jax.Array, usable: jax.Array) -> jax.Array:
    """Replace `value` by a point inside the support wherever it is not `usable`.

    This keeps NaN out of gradients when the result is masked afterwards.
    """
    low, high = jax.lax.stop_gradient(bounds(d))
    interior = jnp.where(
        jnp.isinf(low),
        jnp.where(jnp.isinf(high), 0.0, high - 1),
        jnp.where(jnp.isinf(high), low + 1, (low + high) / 2),
    )
    return jnp.where(usable, value, jnp.floor(interior) if is_discrete(d) else interior)


def stack(parts: Iterable[jax.Array]) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(*parts), -1)
