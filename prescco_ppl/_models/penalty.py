"""A penalty on some of a law's parameters, such as the effects of sites.

The penalised parameters, or effects, have a normal prior whose scale comes from the data. That scale is
estimated first and is then held. The effects are from then on ordinary parameters, and their prior is added
to the likelihood under maximum likelihood too.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from .._arrays import Floats
from .program import Program

FEWEST_EFFECTS = 3  # for each scale


@dataclass(frozen=True, eq=False)
class Penalty:
    """Which of a law's parameters are effects and scales, and what fitting found out about them.

    With the defaults nothing is penalised, and such a penalty is false.
    """

    effects: tuple[str, ...] = ()  # parameters with independent normal priors
    scales: tuple[int, ...] = ()  # positions in theta
    smooth: bool = False  # whether some effects belong to smooth terms, whose scales are constants of the law
    weight: float = 1.0  # of the penalty: the rows that tell as much of an effect as one independent row
    tilt: Floats | float = 0.0  # what integrating the effects out adds to the other parameters' score
    freedom: float = 0.0  # the number of free parameters that the effects are worth
    stretch: float = 1.0  # the factor by which the error in the effects spreads a new patient's score
    at_zero: tuple[int, ...] = ()  # the scales whose estimate is zero

    def __bool__(self) -> bool:
        return bool(self.effects)

    @property
    def drawn_in(self) -> float:
        """The factor by which a new patient's score lies further from zero than a study patient's.

        A study patient's score is drawn toward zero because their own outcome helped to fit the effects.
        """
        return self.stretch / math.sqrt(max(2 - self.stretch**2, 0.1))


def penalty_kernel(
    static: tuple[Program, tuple[str, ...], bool, bool],
    theta: jax.Array,
    constants: jax.Array,
    weight: jax.Array,
) -> tuple[jax.Array, ...]:
    """The effects' log prior times `weight`, with the other priors if asked; its gradient; its curvature."""
    program, effects, prior, jacobian = static

    def total(theta: jax.Array) -> jax.Array:
        trace = program.trace(theta, constants, jnp.ones(1), jnp.ones(len(program.covariates)))
        own = program.prior_of({name: trace[name] for name in effects})
        return (weight - 1) * own + program.log_prior(theta, constants, jacobian) if prior else weight * own

    if not effects:
        return *jax.value_and_grad(program.log_prior)(theta, constants, jacobian), jnp.zeros(())
    (value, gradient), along = jax.linearize(jax.value_and_grad(total), theta)
    return value, gradient, -jax.vmap(along)(jnp.eye(len(theta)))[1]
