"""The means of many laws at once, from their quantiles and survival functions."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats, Integers

# A function of some values, and of the positions of the laws that it is asked about.
OfLaws = Callable[[Floats, Integers], Floats]

_SCORES = np.linspace(-6.5, 6.5, 27)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_HALF_WEIGHTS = _WEIGHTS[1::2] / _WEIGHTS[1::2].sum()
# Shares of a law's mean absolute deviation. Both bound the error of a cruder rule than the one that is used.
_AGREEMENT, _PANEL_ERROR = 1e-4, 1e-6
_TAIL_SHARE = 1e-3  # the outermost nodes may hold this much of the deviation; more, and there is no mean
_BLOCK = 1 << 13  # laws at a time, which bounds memory


def _area(survival: OfLaws, edges: Floats, which: Integers, allowed: Floats, step: float) -> Floats:
    """The area under each survival function across its row of `edges`, by Simpson's rule and bisection.

    With a step, edges and cuts lie on the lattice, and a panel that is one step wide is exact.
    """
    heights = survival(edges.ravel(), np.repeat(which, edges.shape[1])).reshape(edges.shape)
    law: np.ndarray = np.repeat(np.arange(len(edges)), edges.shape[1] - 1)
    a, b, at_a, at_b = (
        part.ravel() for part in (edges[:, :-1], edges[:, 1:], heights[:, :-1], heights[:, 1:])
    )
    total: Floats = step / 2 * (heights[:, 0] - heights[:, -1])
    # Two rules can agree by chance, but hardly twice running.
    trusted: np.ndarray = np.zeros(len(a), bool)
    while len(a):
        width = b - a
        left = step * np.floor(width / step / 2 + 0.25) if step else width / 2
        cut, right = a + left, width - left
        at_cut = survival(cut, which[law])
        coarse, fine = width * (at_a + at_b) / 2, (left * (at_a + at_cut) + right * (at_cut + at_b)) / 2
        whole = (cut <= a) | (cut >= b)
        share = (left**3 + right**3 - width * step**2) / np.where(whole, 1.0, 3 * width * left * right)
        close = ~(np.abs(fine - coarse) > allowed[law])
        done = whole | (close & trusted)
        total += np.bincount(
            law[done], np.where(whole, coarse, fine + (fine - coarse) * share)[done], len(edges)
        )
        halves = (a, cut), (cut, b), (at_a, at_cut), (at_cut, at_b), (close, close), (law, law)
        a, b, at_a, at_b, trusted, law = (np.concatenate([one[~done], other[~done]]) for one, other in halves)
    return total


def numerical_means(quantiles: OfLaws, survival: OfLaws, count: int, step: float | None) -> Floats:
    """The mean of each of `count` laws, or infinity where the tails do not die away.

    `quantiles` gives a row for each law, at the given log survivals. `step` is None for continuous laws, and
    otherwise the spacing of their values, which may be zero. Averaging the quantiles over normal scores is
    exact to many digits for a smooth law. Where half of the scores give another answer, as they do between
    two modes, the survival function is integrated instead.
    """
    result = np.empty(count)
    for start in range(0, count, _BLOCK):
        which = np.arange(start, min(start + _BLOCK, count))
        nodes = quantiles(log_ndtr(-_SCORES), which)
        median = nodes[:, len(_SCORES) // 2]
        with np.errstate(invalid="ignore"):
            offsets = nodes - median[:, None]
            mean, spread = offsets @ _WEIGHTS, np.abs(offsets) @ _WEIGHTS
            ends = np.abs(offsets[:, [0, -1]]).sum(1) * _WEIGHTS[0]
            finite = np.isfinite(spread) & (ends <= _TAIL_SHARE * (spread + (step or 0.0)))
            smooth = np.abs(offsets[:, 1::2] @ _HALF_WEIGHTS - mean) <= _AGREEMENT * spread
        result[which] = np.where(finite, median + mean, np.inf)
        if (rough := finite & ~(smooth & (step is None))).any():
            edges = nodes[rough]
            if step == 0:  # the survival function drops to zero on a ceiling, so stop just short of it
                edges = np.minimum(edges, np.maximum(np.nextafter(edges[:, -1:], -np.inf), edges[:, :1]))
            area = _area(survival, edges, which[rough], _PANEL_ERROR * spread[rough], step or 0.0)
            result[which[rough]] = edges[:, 0] + area
    return result
