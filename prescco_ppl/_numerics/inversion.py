"""Solving many increasing equations at once."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from .._arrays import Floats, Integers
from .._errors import ConvergenceError

NOT_INVERTIBLE = (
    "A model's distribution function could not be inverted: it is undefined or not increasing at the "
    "fitted parameters. Check that the model is valid at every time and covariate value."
)


def from_line(s: Any, low: Any, high: Any, xp: ModuleType = np) -> Any:
    """Map the real line onto (low, high), increasingly, with NumPy or with jax.numpy."""
    has_low, has_high = xp.isfinite(low), xp.isfinite(high)
    with np.errstate(all="ignore"):
        both = low + (high - low) / (1 + xp.exp(-s))
        if xp is np and np.all(has_low & has_high):
            return both
        one_sided = xp.where(has_low, low + xp.exp(s), high - xp.exp(-s))
        return xp.where(has_low & has_high, both, xp.where(has_low | has_high, one_sided, s))


def to_line(value: Any, low: Any, high: Any, xp: ModuleType = np) -> Any:
    """The inverse of `from_line`."""
    has_low, has_high = xp.isfinite(low), xp.isfinite(high)
    with np.errstate(all="ignore"):
        above = xp.where(has_low, xp.log(value - low), 0.0)
        below = xp.where(has_high, xp.log(high - value), 0.0)
        return xp.where(has_low | has_high, above - below, value)


def invert(
    function: Callable[[Floats, Integers], Floats],
    target: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
    guess: tuple[Floats, Floats] | None = None,
) -> Floats:
    """The values in (low, high) where `function(values, which)` meets `target`; all arrays are flat.

    `which` indexes the equations still unsolved. Steps are secant steps kept inside a bracket, on the line of
    `from_line`; `guess` gives a first point and slope there.

    SciPy's `elementwise.find_root` needs a bracket first and cannot use a known slope. Each evaluation here
    is a pass of a kernel, and from a good guess two or three are enough.
    """
    result, ends = np.empty(target.size), (low, high)
    which = np.arange(target.size)
    s, slope = guess if guess is not None else (np.zeros(target.size), np.ones(target.size))
    left, right = np.full(target.size, -np.inf), np.full(target.size, np.inf)
    last_s = last_gap = s
    for step in range(300):
        gap = function(from_line(s, low, high), which) - target
        if np.isnan(gap).any():
            break
        left, right = np.where(gap < 0, s, left), np.where(gap < 0, right, s)
        with np.errstate(all="ignore"):
            if step:
                slope = (gap - last_gap) / (s - last_s)
            proposal, reach = s - gap / slope, 4.0 ** min(step + 1, 40)
            trusted = (proposal > left) & (proposal < right) & (step < 12 or step % 2 == 0)
            fallback = np.where(np.isfinite(right - left), (left + right) / 2, s - np.sign(gap) * reach)
            proposal = np.where(trusted, np.clip(proposal, s - reach, s + reach), fallback)
        done = (np.abs(gap) <= tolerance) | (right - left <= 1e-14 * (1 + np.abs(s)))
        reached = np.where(trusted & (step > 0 or guess is not None), proposal, s)  # the last step is free
        result[which[done]] = reached[done]
        if done.all():
            return from_line(result, *ends)
        last_s, last_gap, s = s, gap, proposal
        if done.any():
            which, s, last_s, last_gap, left, right, low, high, target = (
                array[~done] for array in (which, s, last_s, last_gap, left, right, low, high, target)
            )
    raise ConvergenceError(NOT_INVERTIBLE)
