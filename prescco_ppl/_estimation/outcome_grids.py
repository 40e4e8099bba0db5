"""The grid of outcomes at each distinct value of z."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._models.law import Law
from .._numerics.inversion import from_line, to_line
from .grids import Resolution


class OutcomeGrid(NamedTuple):
    """A grid of y for each profile, shared by its nodes of X, with the log of the spacing."""

    y: np.ndarray
    log_width: np.ndarray


def outcome_grid(outcome: Law, z: np.ndarray, x: np.ndarray, resolution: Resolution) -> OutcomeGrid:
    """Points evenly spaced over the body of the outcome's law, and drawn out by sinh into its tails."""
    x = x[:, np.linspace(0, x.shape[1] - 1, 6).round().astype(int)]
    low, high = outcome.bounds(z, x)
    low, high = low.min(1, keepdims=True), high.max(1, keepdims=True)
    reach = 4.3 + 0.5 * np.log2(resolution.outcomes / 32)
    levels = np.repeat(ndtr([-reach, -1, 1, reach]), x.shape[1])
    quantiles = to_line(outcome.quantile(levels[None], z, np.tile(x, 4), 1e-2), low, high)
    quantiles = np.where(np.isfinite(low) & np.isfinite(high), quantiles.clip(-30, 30), quantiles)
    far_low, body_low, body_high, far_high = np.split(quantiles, 4, axis=1)
    body_low, body_high = body_low.min(1, keepdims=True), body_high.max(1, keepdims=True)
    middle, unit = (body_low + body_high) / 2, 0.75 * (body_high - body_low)
    first, last = (np.arcsinh((end[:, None] - middle) / unit) for end in (far_low.min(1), far_high.max(1)))
    used = resolution.used(resolution.outcomes)
    u = first + (last - first) * np.minimum(np.arange(resolution.outcomes) / (used - 1), 1)
    y = from_line(middle + unit * np.sinh(u), low, high)
    width = np.cosh(u) * np.where(np.isfinite(low), y - low, 1) * np.where(np.isfinite(high), high - y, 1)
    log_width = np.log(np.maximum(width, 1e-300))
    log_width[:, used:] = -np.inf
    return OutcomeGrid(y, log_width)
