"""Outcomes that can tie, made continuous by spreading each value's probability over a stretch beside it.

A value on a lattice is spread evenly over the step below it. A limit with no lattice is spread over one unit
outside it. The spread outcome's rank is the randomised rank, so its probabilities are the means that the
estimating equation needs, and nothing has to be drawn.
"""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from .._arrays import Floats
from .._models import rules
from .._models.law import Law
from .._models.observed import Recorded
from .._models.program import Program
from .._models.recording import Recording
from .._numerics.special import normal_cdf


def recorded_tail(d: dist.Distribution, value: Array, upper: Array | None) -> Array:
    """P(Y > value) where `upper`, and otherwise P(Y ≤ value)."""
    if isinstance(d, Recorded):
        d, value = d.base_dist, d.edge(value)
    if upper is None:
        return rules.cdf(d, value)
    if rules.is_gaussian(d):
        return normal_cdf(jnp.where(upper, -1, 1) * rules.normal_score(d, value))
    below, above = rules.tails(d, value)
    return jnp.exp(jnp.where(upper, above, below))


def spread_tail(
    d: dist.Distribution, recording: Recording, value: Array, upper: Array | None = None
) -> tuple[Array, Array]:
    """Return the cdf and the density of the outcome after its ties are spread out.

    Where `upper` is true, the survival function takes the place of the cdf.
    """
    if not recording.ties:
        return recorded_tail(d, value, upper), jnp.exp(rules.log_density(d, value))
    if recording.rounds:
        finite = jnp.isfinite(value)
        start = jnp.where(finite, recording.floor(jnp, jnp.where(finite, value, 0.0)), value)
        first, second = recorded_tail(d, start, upper), recorded_tail(d, start + recording.step, upper)
        share = jnp.where(finite, jnp.clip((value - start) / recording.step, 0, 1), 0.0)
        return first + share * (second - first), jnp.abs(second - first) / recording.step
    inside = jnp.clip(value, recording.low, recording.high)
    density = jnp.exp(rules.log_density(d, inside))  # on a limit, its probability
    under, over = value < recording.low, (value >= recording.high) & jnp.isfinite(recording.high)
    outside = density * jnp.clip(1 - jnp.abs(value - inside), 0, 1)
    flipped = over if upper is None else over != upper
    return jnp.where(
        under | over, jnp.where(flipped, 1 - outside, outside), recorded_tail(d, inside, upper)
    ), density


def _stretch_kernel(
    program: Program, theta: Array, constants: Array, x: Array, z: Array, value: Array
) -> tuple[Array, ...]:
    """The probabilities of more than each value and of that value itself, if it can tie."""
    d, recording = program.distribution(theta, constants, x, z), program.recording(constants)
    above = recorded_tail(d, value, jnp.array(True))
    if recording.rounds:
        return above, recorded_tail(d, value - recording.step, jnp.array(True)) - above
    return above, jnp.exp(rules.log_density(d, value))


def spread_quantile(law: Law, log_survival: Floats, z: Floats, x: Floats) -> Floats:
    """The spread outcome's quantile. The arguments broadcast as they do in `Law`."""
    if log_survival.size and (log_survival == log_survival.flat[0]).all():
        log_survival = np.array(log_survival.flat[0])
    value, recording = law.inverse_survival(log_survival, z, x), law.recording
    if not recording.ties:
        return value
    log_survival = log_survival[:, None] if 0 < log_survival.ndim < value.ndim else log_survival
    above, mass = law.evaluate(_stretch_kernel, value, z, x)
    with np.errstate(all="ignore"):
        unused = (np.exp(log_survival) - above) / mass
    # The whole of a stretch's lower end belongs to the value before.
    unused = np.clip(np.nan_to_num(unused), 0, 1 - 1e-6)
    if recording.step:
        return value - recording.step * unused
    return value + np.select([value <= recording.low, value >= recording.high], [-unused, 1 - unused])
