"""The outcome's axis in a chart: its scale, its limits, and the labels at the ends of the centiles."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, MaxNLocator, NullFormatter

from .._arguments import check_choice
from .._arrays import Floats
from .._figures import BLUE

Scale = Literal["auto", "linear", "log"]

_SKEWED = 2.0  # the upper half of the values' range, over the lower half
_ROOM = 0.75  # how far beyond the curves a point may stretch the axis, as a share of their range
_MARGIN = 0.05
_MOST_TICKS = 9
_CROWDED = 0.04  # of a panel's height; curves that end so close together share a label


class _RoundTicks(Locator):
    """Ticks at 1, 2 and 5 times a power of ten, or sparser ones if those would crowd."""

    def __init__(self, least: float) -> None:
        self._least = least

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = 10.0 ** np.arange(-15, 16)
        for ticks in (np.outer(powers, [1, 2, 5]).ravel(), np.outer(powers, [1, 3]).ravel(), powers):
            kept = ticks[ticks >= self._least]
            kept = np.r_[-kept[::-1], 0, kept] if self._least else kept
            if len(kept := kept[(kept >= low) & (kept <= high)]) <= _MOST_TICKS:
                break
        return list(kept if len(kept) > 2 else MaxNLocator(6).tick_values(low, high))


def _is_skewed(values: Floats) -> bool:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
    return bool(low >= 0 and high > 4 * low and high - median > _SKEWED * (median - low) > 0)


def set_scale(axes: Axes, scale: Scale, curves: Floats, points: Floats) -> str:
    """Choose the axis's scale and limits, and return what its label should add.

    `curves` holds the heights of whatever must be seen whole. A log scale that has to show zero or less is
    straight near zero.
    """
    check_choice("scale", scale, ("auto", "linear", "log"))
    curves, points = curves[np.isfinite(curves)], points[np.isfinite(points)]
    values = np.r_[curves, points]
    wanted = scale == "log" or (scale == "auto" and _is_skewed(points if len(points) >= 20 else values))
    if logged := bool(wanted and values.max() > 0):
        least = 0.0 if min(curves.min(), np.quantile(values, 0.01)) > 0 else _small(points, values)
        axes.set_yscale("asinh", linear_width=least) if least else axes.set_yscale("log")
        axes.yaxis.set_major_locator(_RoundTicks(least))
        axes.yaxis.set_major_formatter("{x:,.12g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.tick_params("y", which="minor", left=False)
    transform = axes.yaxis.get_transform()
    heights = transform.transform(curves)
    low, high, room = heights.min(), heights.max(), _ROOM * np.ptp(heights) or np.inf
    heights = np.r_[heights, transform.transform(points)]
    heights = heights[(heights >= low - room) & (heights <= high + room)]
    margin = _MARGIN * np.ptp(heights) or 0.5
    bottom, top = transform.inverted().transform(np.array([heights.min() - margin, heights.max() + margin]))
    # Positive values keep a positive limit, so that the user can still switch to a log scale.
    axes.set_ylim(max(bottom, 0.8 * values.min()) if values.min() > 0 else bottom, top)
    return ", log scale" if logged else ""


def _small(points: Floats, values: Floats) -> float:
    """A small positive value of the outcome."""
    positive = points[points > 0] if (points > 0).any() else values[values > 0]
    return float(np.quantile(positive, 0.1))


def label_ends(axes: Axes, x: float, ends: Floats, centiles: Sequence[float]) -> None:
    """Label the curves once the scale is set: the median first, and then from the outside in."""
    bottom, top, *heights = axes.yaxis.get_transform().transform(np.r_[axes.get_ylim(), ends])
    left = [k for k, height in enumerate(heights) if np.isfinite(height)]
    left.sort(key=lambda k: (centiles[k] != 50, -abs(centiles[k] - 50)))
    while left:
        near = [k for k in left if abs(heights[k] - heights[left[0]]) <= _CROWDED * (top - bottom)]
        covered = sorted(centiles[k] for k in near)
        text = "–".join(dict.fromkeys(f"{centile:g}" for centile in (covered[0], covered[-1])))
        axes.annotate(f"  {text}", (x, ends[left[0]]), color=BLUE, size="small", va="center")
        left = [k for k in left if k not in near]
