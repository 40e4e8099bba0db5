"""The grid of outcomes at each distinct value of z."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._arrays import Floats
from ..._models.law import Law
from ..._models.warped_law import WarpedLaw
from ..._numerics.batches import in_blocks
from ..._numerics.inversion import from_line, to_line
from .times import Resolution

_TIMES = 6  # nodes of X whose laws the grid is laid over


class OutcomeGrid(NamedTuple):
    """A grid of y for each profile, shared by its nodes of X, with the log of the spacing.

    A recorded outcome's grid starts and ends with its two limits, and its spacing is counted in steps.
    """

    y: Floats
    log_width: Floats


def _levels(resolution: Resolution) -> Floats:
    reach = 4.3 + 0.5 * np.log2(resolution.outcomes / 32)
    return np.repeat(ndtr([-reach, -1, 1, reach]), _TIMES)[None]


def _stretched(quantiles: Floats, low: Floats, high: Floats, resolution: Resolution) -> OutcomeGrid:
    """Lay a grid that is evenly spaced over the body of the outcome's law and sparser in its tails."""
    quantiles = to_line(quantiles, low, high)
    quantiles = np.where(np.isfinite(low) & np.isfinite(high), quantiles.clip(-30, 30), quantiles)
    far_low, body_low, body_high, far_high = np.split(quantiles, 4, axis=1)
    body_low, body_high = body_low.min(1, keepdims=True), body_high.max(1, keepdims=True)
    middle, unit = (body_low + body_high) / 2, np.maximum(0.75 * (body_high - body_low), 1e-100)
    first, last = (np.arcsinh((end[:, None] - middle) / unit) for end in (far_low.min(1), far_high.max(1)))
    used = resolution.used(resolution.outcomes)
    u = first + (last - first) * np.minimum(np.arange(resolution.outcomes) / (used - 1), 1)
    y = from_line(middle + unit * np.sinh(u), low, high)
    width = np.cosh(u) * np.where(np.isfinite(low), y - low, 1) * np.where(np.isfinite(high), high - y, 1)
    log_width = np.log(np.maximum(width, 1e-300))
    log_width[:, used:] = -np.inf
    return OutcomeGrid(y, log_width)


def _on_lattice(
    quantiles: Floats, low: Floats, high: Floats, step: float, resolution: Resolution
) -> OutcomeGrid:
    """Lay a grid for a rounded outcome, on every likely value between the limits.

    If those are too many, it takes some of them, each with a width that counts the values it stands for.
    """
    quantiles = np.clip(quantiles, low + step, np.maximum(high - step, low + step))
    first, last = quantiles.min(1, keepdims=True), quantiles.max(1, keepdims=True)
    count, place = np.round((last - first) / step) + 1, np.arange(resolution.outcomes)
    every = count <= resolution.outcomes
    steps, width = np.minimum(place, count - 1), (place < count) * (high - low > 1.5 * step) * 1.0
    if not every.all():
        used, some = resolution.used(resolution.outcomes), ~every[:, 0]
        wide = quantiles[some] + np.repeat([0, -0.4, 0.4, 0], _TIMES) * step  # so that the body has a width
        smooth = _stretched(wide, low[some] + step / 2, high[some] - step / 2, resolution).y[:, :used]
        # Less their places, distinct rising whole numbers never fall.
        slack = np.maximum.accumulate(np.round((smooth - first[some]) / step) - place[:used], axis=1)
        chosen = np.clip(slack, 0, count[some] - used) + place[:used]
        edges = np.hstack([chosen[:, :1] - 1, chosen, chosen[:, -1:] + 1])
        steps[some, :used], width[some] = chosen, 0.0
        width[some, :used] = (edges[:, 2:] - edges[:, :-2]) / 2
    with np.errstate(divide="ignore"):
        return OutcomeGrid(np.minimum(first + step * steps, high), np.log(width))


def _recorded(
    outcome: Law, step: float, z: Floats, x: Floats, low: Floats, high: Floats, resolution: Resolution
) -> OutcomeGrid:
    """Lay a grid for an outcome that can tie: its two limits, and points between them.

    The limits are points of their own because they may hold much of the probability.
    """
    start = outcome.cdf(low, z, x)
    stop = outcome.cdf_before(high, z, x) if np.isfinite(high).all() else np.ones_like(start)
    levels = np.tile(start, 4) + np.tile(stop - start, 4) * _levels(resolution)
    quantiles = outcome.quantile(levels.clip(1e-300, 1 - 1e-15), z, np.tile(x, 4), 1e-4)
    if step:
        inner = _on_lattice(quantiles, low, high, step, resolution)
    else:
        margin = 1e-9 * (np.ptp(quantiles, axis=1, keepdims=True) + np.abs(quantiles[:, :1]) + 1e-100)
        inner = _stretched(np.clip(quantiles, low + margin, high - margin), low, high, resolution)
    # An end of the support that is not a limit, such as a lognormal's zero, holds only what is rounded.
    limits = (low, outcome.recording.low), (high, outcome.recording.high)
    held = [np.isfinite(end) & (bool(step) | (end == limit)) for end, limit in limits]
    ends = [np.where(holds, end, inner.y[:, :1]) for holds, end in zip(held, (low, high), strict=True)]
    widths = [np.where(holds, 0.0, -np.inf) for holds in held]
    return OutcomeGrid(
        np.hstack([ends[0], inner.y, ends[1]]), np.hstack([widths[0], inner.log_width, widths[1]])
    )


def _warped(outcome: WarpedLaw, z: Floats, x: Floats, resolution: Resolution) -> OutcomeGrid:
    """One outcome for each cell of the latent value. The cells are moved so that none cuts a tie in two."""
    u = _of_block(outcome.latent, z, x, resolution).y
    used = resolution.used(resolution.outcomes)
    edges = np.hstack([u[:, :1], (u[:, 1:] + u[:, :-1]) / 2, u[:, -1:]])
    edges[:, used:] = u[:, -1:]
    first, last = outcome.latent_span(outcome.recorded(edges))
    tied = outcome.recording.ties_at(outcome.recorded(edges))
    edges = np.where(tied, np.where(edges - first < last - edges, first, last), edges)
    ends = [end[:, None] for end in outcome.bounds(z, x[:, 0])]
    # A floor and a ceiling come first and last, with their whole probabilities.
    inner = outcome.latent_span(ends[0])[1], outcome.latent_span(ends[1])[0]
    edges = np.maximum.accumulate(np.clip(np.where(np.isfinite(edges), edges, inner[0]), *inner), axis=1)
    widths = np.diff(edges)
    y = outcome.recorded(edges[:, :-1] + widths / 2)
    first, last = outcome.latent_span(y)
    with np.errstate(all="ignore"):
        own = np.where(outcome.recording.ties_at(y), np.log(last - first), outcome.warp.log_slope(y))
        log_width = np.where((widths > 1e-12) & np.isfinite(own), np.log(widths) - own, -np.inf)
    safe = np.take_along_axis(y, log_width.argmax(1)[:, None], 1)
    y = np.where(log_width > -np.inf, y, safe)
    limits = [np.where(np.isfinite(end), end, safe) for end in ends]
    whole = [np.where(np.isfinite(end), 0.0, -np.inf) for end in ends]
    return OutcomeGrid(np.hstack([limits[0], y, limits[1]]), np.hstack([whole[0], log_width, whole[1]]))


def _of_block(outcome: Law, z: Floats, x: Floats, resolution: Resolution) -> OutcomeGrid:
    if isinstance(outcome, WarpedLaw):
        return _warped(outcome, z, x, resolution)
    x = x[:, np.linspace(0, x.shape[1] - 1, _TIMES).round().astype(int)]
    low, high = outcome.bounds(z, x)
    low, high = low.min(1, keepdims=True), high.max(1, keepdims=True)
    if outcome.recording.ties:
        return _recorded(outcome, outcome.recording.step, z, x, low, high, resolution)
    return _stretched(outcome.quantile(_levels(resolution), z, np.tile(x, 4), 1e-2), low, high, resolution)


def outcome_grid(outcome: Law, z: Floats, x: Floats, resolution: Resolution) -> OutcomeGrid:
    return OutcomeGrid(*in_blocks(lambda block: _of_block(outcome, z[block], x[block], resolution), len(z)))
