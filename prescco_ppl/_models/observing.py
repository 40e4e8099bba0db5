"""Checking how an outcome is said to be recorded, and applying that to its law."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import TypeGuard

import jax
import numpy as np

from .._errors import ModelError
from .._files.limits import MAX_ORDERED_LEVELS
from .._numerics.batches import our_settings
from . import rules
from .dependence import ROWS, THETA, depends, placeholders
from .law import Law
from .program import Program
from .recording import Recording
from .warped_law import WarpedLaw

Ends = tuple[float | None, float | None]


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _listed(values: object) -> list:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes | dict) else []


def checked_step(step: object) -> float | None:
    if step is None:
        return None
    if not is_number(step) or not 0 < step < math.inf:
        raise ModelError(f"outcome_step must be a positive number or None, not {step!r}.")
    return float(step)


def checked_limits(limits: object, step: float | None) -> Ends | None:
    """The limits as two floats with None for an open end, or None if both ends are open."""
    if limits is None:
        return None
    ends = [] if isinstance(limits, set | frozenset) else _listed(limits)
    if len(ends) != 2 or not all(end is None or is_number(end) for end in ends):
        raise ModelError(
            f"outcome_limits must be a floor and a ceiling, such as (0, 30) or (0, None), not {limits!r}."
        )
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise ModelError(f"In outcome_limits the floor must be below the ceiling, but they are {limits!r}.")
    span = high - low
    if step and span < math.inf and (span < step / 2 or Recording(low, high, step).off_step(high)):
        raise ModelError(
            f"outcome_limits {low:g} and {high:g} are not a whole number of steps of {step:g} apart. "
            "Correct the limits or outcome_step."
        )
    result = (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
    return None if result == (None, None) else result


@lru_cache(maxsize=512)
def _fixed_ends(program: Program) -> tuple[bool, ...] | None:
    """Whether each end of a discrete response's support is the same for all; None if it is continuous."""
    discrete = []

    def ends(*arguments: jax.Array) -> list[jax.Array]:
        d = program.stated(*arguments)
        discrete.append(rules.is_discrete(d))
        return list(rules.bounds(d))

    with our_settings():
        (varies,) = depends(ends, program, THETA + ROWS)
    return tuple(not end for end in varies) if discrete[0] else None


def _check_differentiable(program: Program) -> None:
    def likelihood(theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> jax.Array:
        return rules.log_density(program.distribution(theta, constants, x, z), x).sum()

    try:
        with our_settings():
            jax.eval_shape(jax.grad(likelihood), *placeholders(program))
    except (ValueError, NotImplementedError) as error:
        raise ModelError(
            "The outcome model cannot take outcome_limits, outcome_step or outcome_values, because JAX "
            "cannot differentiate its distribution function. "
            "Leave them out, or use another distribution."
        ) from error


def checked_values(values: object, others: bool) -> tuple[float, ...] | None:
    """The values of a scale in rising order. `others` says that limits or a step are given too."""
    if values is None:
        return None
    given = _listed(values)
    numbers = {float(value) for value in given if is_number(value) and math.isfinite(value)}
    if len(numbers) < len(given) or not 2 <= len(given) <= MAX_ORDERED_LEVELS:
        raise ModelError(
            f"outcome_values must be from 2 to {MAX_ORDERED_LEVELS} different numbers, such as "
            f"[0, 0.5, 1, 2, 3], not {values!r}."
        )
    if others:
        raise ModelError("outcome_values lists every value, so leave outcome_limits and outcome_step out.")
    return tuple(sorted(numbers))


def _under(law: Law, recording: Recording, coarsened: bool) -> Law:
    program = replace(law.program, ties=recording.form, coarsened=coarsened)
    return replace(law, program=program, stated=recording)


def _recorded_count(law: Law, fixed: tuple[bool, ...], stated: Recording) -> Law:
    ends = [float(end[0]) for end in law.bounds(np.ones((1, len(law.program.covariates))), 1.0)]
    own = Recording(ends[0] if fixed[0] else 0.0, ends[1] if fixed[1] else math.inf, 1.0)
    if not stated.ties:
        return _under(law, own, False)
    limits = [end for end in (stated.low, stated.high) if math.isfinite(end)]
    if stated.listed:
        raise ModelError(
            "The outcome model is discrete, so it cannot take outcome_values. Use normal_scores or another "
            "continuous family, or leave outcome_values out."
        )
    if stated.step not in (0, 1) or own.off_step(limits).any():
        raise ModelError(
            "The outcome model is discrete, so its values are whole numbers: outcome_step can only be 1, and "
            "outcome_limits must be whole numbers. Leave them out, or use a continuous outcome model."
        )
    recording = Recording(max(own.low, stated.low), min(own.high, stated.high), 1.0)
    if own.outside(limits).any() or recording.low >= recording.high:
        raise ModelError(
            f"The outcome model takes the whole numbers from {own.low:g} to {own.high:g}, which does not "
            f"agree with outcome_limits of {stated.low:g} and {stated.high:g}. Correct the limits, or recode "
            "the outcome to the model's range."
        )
    return _under(law, recording, recording != own)


def unrounded(law: Law) -> Law:
    """A continuous family's law before its stated rounding and limits. Any other law is returned as it is."""
    return law.latent if law.program.coarsened and _fixed_ends(law.latent.reduced.program) is None else law


def recorded(law: Law, stated: Recording) -> Law:
    """An outcome's law under the recording that the user stated, if any."""
    if (fixed := _fixed_ends(law.reduced.program)) is not None:
        law = _recorded_count(law, fixed, stated)
    elif stated.listed or law.program.warped:
        law = WarpedLaw.of(law, stated)
    elif stated.ties:
        law = _under(law, stated, True)
    if (law.program.coarsened or law.program.warped) and not law.program.is_family:
        _check_differentiable(law.program)
    return law
