"""How each row of a study moves a summary of the fitted intervals, such as their mean width."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.observations import Observations
from .._fit.analysis import Analysis
from .._models.laws import Laws

_STEP = 0.01  # standard errors; for a cut-off, this share of the score's spread


def summary_influence(
    analysis: Analysis, rows: Observations, summary: Callable[[Floats, Floats], Floats]
) -> Floats:
    """Each study row's effect, through the fit, on `summary(lower, upper)` of the intervals of `rows`.

    The bounds of a rounded outcome move in jumps, so a smooth line through those jumps stands in for them.
    """
    options, errors, recording = analysis.options, analysis.errors, analysis.solution.laws.outcome.recording
    group, stack = analysis.grouping.assign(rows, pd.RangeIndex(len(rows))), errors.stack

    def value(laws: Laws, reaches: Floats) -> Floats:
        placed = options.scoring.under(laws).at(rows)
        bounds = np.array([placed.thresholds(t) for t in options.cutoffs(reaches)[group].T])
        smooth = np.clip(bounds + recording.step / 2, recording.low, recording.high)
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
