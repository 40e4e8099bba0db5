"""How each row of a study moves a summary of the fitted intervals, such as their mean width."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.errors.variance import standard_errors
from .._fit.analysis import Analysis

_STEP, _ACROSS_JUMPS = 0.01, 1.5  # standard errors


def summary_influence(
    analysis: Analysis, rows: Observations, summary: Callable[[Floats, Floats], Floats]
) -> Floats:
    """Each study row's effect, through the fit, on `summary(lower, upper)` of the intervals of `rows`.

    The bounds of a rounded or listed outcome move in jumps, so their slopes are measured as far to each side
    as another study might move them. What the guard of each status did is taken as given.
    """
    options, errors, reaches = analysis.options, analysis.errors, analysis.reaches
    group, stack = analysis.grouping.assign(rows, pd.RangeIndex(len(rows))), errors.stack
    laws = analysis.solution.laws
    sizes = standard_errors(errors.zeta, analysis.solution.rows).clip(1e-4 * analysis.calibration.spread)

    def value(change: Floats) -> Floats:
        """At a change in the parameters and then in the cut-offs, each in its standard errors."""
        parameters, cutoffs = np.split(change, [stack.size])
        score = options.scoring.under(stack.laws_at(parameters))
        placed = replace(score, shifts=analysis.shifts).at(rows)
        ends = options.cutoffs(reaches + (sizes * cutoffs).reshape(reaches.shape))[group].T
        return summary(*(score.recorded(placed.thresholds(t)) for t in ends))

    ways = np.eye(stack.size + len(sizes))
    base, blocks = value(0 * ways[0]), [stack.blocks[role] for role in options.scoring.roles(laws)]
    slopes = np.zeros((len(ways), len(base)))
    for k in np.r_[*blocks, stack.size : len(ways)]:
        if laws.outcome.recording.ties:
            up, down = (value(sign * _ACROSS_JUMPS * ways[k]) for sign in (1, -1))
            slopes[k] = (up - down) / (2 * _ACROSS_JUMPS)
        else:
            slopes[k] = (value(_STEP * ways[k]) - base) / _STEP
    return np.hstack([errors.parameters, errors.zeta / sizes]) @ slopes
