"""The family that is normal after a rising transform of the outcome, which it learns from the study."""

import numpy as np
from scipy.special import ndtr, ndtri

from ...._arrays import Floats, Integers, Mask
from ...._errors import ModelError
from ...formulas.rows import Rows
from ..family import Family, Given, defines
from ..kind import IDENTITY, LOG, OUTCOME, Kind, Parameter, Settings, whole_line
from .location import plain_normal

_SPACED = 15  # knots at evenly spaced normal scores, besides the two ends and those of piles
_PADDED = 32  # the knots are made up to a multiple of this, so that the transform bends smoothly
_PILE, _FEWEST, _MOST_PILES = 0.03, 5, 10  # the share and the number of rows that make a value a pile
_FEW_VALUES = 12  # with no more values than this, each of them is a pile
_MODES = 6  # the smooth ways in which the likelihood may bend the transform
_BEND = 0.3  # the prior sd of the first of them, on the log of the slope


def _piles(which: Integers, mass: Floats, listed: bool) -> Mask:
    """Which of the distinct values have a probability of their own."""
    counts = np.bincount(which)
    if listed or len(mass) <= min(_FEW_VALUES, len(which) // _FEWEST):
        return counts > 0
    largest = np.argsort(np.argsort(-mass.round(12), kind="stable")) < _MOST_PILES
    return (mass >= _PILE) & (counts >= _FEWEST) & largest


def _outward(value: float, neighbour: float) -> float:
    """An extreme value rounded away from the others, so that the knot is no patient's own."""
    unit = np.sign(value - neighbour) * 10 ** np.floor(np.log10(abs(value - neighbour) / 10))
    return float((np.floor(value / unit) + 1) * unit)


def _knots(rows: Rows) -> Floats:
    """The outcomes and their ranks' normal scores, as (2, knots). Ordinary knots lie between two values."""
    assert rows.response is not None
    values, which = np.unique(rows.response, return_inverse=True)
    mass, count = np.bincount(which, rows.counts) / rows.counts.sum(), len(which)
    piles = _piles(which, mass, rows.listed)
    # Gap k lies below value k, and the last gap lies above them all.
    scores = ndtri((np.r_[0, np.cumsum(mass)] * count + 0.5) / (count + 1))
    wanted = np.linspace(-1, 1, _SPACED) * ndtri(max(1 - 3 / count, 0.5))
    beside = np.flatnonzero(piles)
    gaps = np.unique(
        [0, len(values), *np.abs(scores[:, None] - wanted).round(9).argmin(0), *beside, *beside + 1]
    )
    middles = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    if len(gaps) > 2:
        middles[[0, -1]] = _outward(values[0], middles[gaps[1]]), _outward(values[-1], middles[gaps[-2]])
    knots = []
    for k in gaps.tolist():
        piled = [j for j in (k - 1, k) if 0 <= j < len(values) and piles[j]]
        between = [middles[k]] if len(piled) < (k > 0) + (k < len(values)) else []
        knots += [(y, scores[k]) for y in sorted([*values[piled], *between])]
    return np.transpose(knots)


def _padded(knots: Floats) -> Floats:
    """With more knots, which halve the tallest of the sloping pieces, or else the widest."""
    while knots.shape[1] % _PADDED:
        run, rise = np.diff(knots)
        k = int(np.argmax((rise * (run > 0)).round(9) + 1e-10 * (run / run.max()).round(3)))
        knots = np.insert(knots, k + 1, knots[:, k : k + 2].mean(1), 1)
    return knots


def _constants(settings: Settings, role: str, rows: Rows) -> dict[str, Floats]:
    if rows.response is None or not np.ptp(rows.response):
        raise ModelError(
            "normal_scores learns its transform from outcomes that vary. Use another family here."
        )
    y, u = _padded(knots := _knots(rows))
    middle = np.clip((u[1:] + u[:-1]) / 12 + 1 / 2, 0, 1)  # from 0 to 1 over three sd to either side
    share = np.diff(ndtr(u))
    modes = np.cos(np.pi * np.outer(middle, np.arange(1, _MODES + 1))) * _BEND / np.arange(1, _MODES + 1)
    sums = np.tri(len(u), len(u) - 1, -1)
    return {
        "warp.y": y,
        "warp.u": u,
        "warp.pieces": np.sum(np.diff(knots[1]) > 0),
        "warp.modes": modes - share @ modes / share.sum(),
        "warp.sums": sums - ndtr(-(u[1:] + u[:-1]) / 2),
    }


_LATENT = Parameter("loc", IDENTITY), Parameter("sigma", LOG)


@defines(Kind(OUTCOME, _LATENT, plain_normal, whole_line, warped=True, constants=_constants))
def normal_scores(formula: str | None = None, *, sigma: Given = None, step: bool = False) -> Family:
    """An outcome of any shape that is normal after a rising transform, which is learnt from the study.

    The formula gives the transformed outcome's mean, and a formula for `sigma` gives the log of its standard
    deviation. The transform starts from the outcome's ranks and is refined by likelihood. A value that at
    least 3% of the rows share, such as a floor or a grade, gets a probability of its own.
    """
    return Family.make("normal_scores", formula=formula, sigma=sigma, step=step)
