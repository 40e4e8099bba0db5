"""How each row of a study moves a summary of the fitted intervals, such as their mean width."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.observations import Observations
from .._fit.analysis import Analysis
from .._models.laws import Laws
from .._models.warped_law import WarpedLaw

_STEP = 0.01  # standard errors; for a cut-off, this share of the score's spread


def _through_jumps(law: WarpedLaw, latent: Floats) -> Floats:
    """The line through the middle of each jump from one listed value to the next."""
    values = np.array(law.recording.piles)
    edges = law.latent_span(values[:-1])[1].clip(*law.warp.u[[0, -1]])
    half = np.diff(edges)[[0, -1]] / 2 if len(edges) > 1 else np.full(2, np.ptp(law.warp.u) / 2)
    heights = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    return np.interp(latent, np.r_[edges[0] - half[0], edges, edges[-1] + half[1]], heights)


def summary_influence(
    analysis: Analysis, rows: Observations, summary: Callable[[Floats, Floats], Floats]
) -> Floats:
    """Each study row's effect, through the fit, on `summary(lower, upper)` of the intervals of `rows`.

    The bounds of a rounded or listed outcome move in jumps, so a line through those jumps stands in for them.
    What the guard of each status did is taken as given.
    """
    options, errors, recording = analysis.options, analysis.errors, analysis.solution.laws.outcome.recording
    group, stack = analysis.grouping.assign(rows, pd.RangeIndex(len(rows))), errors.stack

    def value(laws: Laws, reaches: Floats) -> Floats:
        score, law = replace(options.scoring.under(laws), shifts=analysis.shifts), laws.outcome
        listed = law if isinstance(law, WarpedLaw) and recording.listed else None
        placed = (replace(score, outcome=law.latent) if listed else score).at(rows)
        bounds = np.array([placed.thresholds(t) for t in options.cutoffs(reaches)[group].T])
        smooth = np.clip(bounds + recording.step / 2, recording.low, recording.high)
        smooth = _through_jumps(listed, bounds) if listed else smooth
        return summary(*np.where(np.isfinite(bounds), smooth, bounds))

    laws, reaches = analysis.solution.laws, analysis.reaches
    base, step = value(laws, reaches), _STEP * analysis.calibration.spread
    slopes = np.zeros((stack.size, len(base)))
    for role in options.scoring.roles(laws):
        for k in range(stack.size)[stack.blocks[role]]:
            slopes[k] = (value(stack.laws_at(_STEP * np.eye(stack.size)[k]), reaches) - base) / _STEP
    moves = step * np.eye(reaches.size).reshape(-1, *reaches.shape)
    cutoffs = np.array([value(laws, reaches + move) - base for move in moves]) / step
    return errors.parameters @ slopes + errors.zeta @ cutoffs
