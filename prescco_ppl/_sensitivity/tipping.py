"""The dropout_hazard at which a patient's verdict changes."""

from itertools import pairwise

import numpy as np

from .._arrays import Floats
from .cells import Cell


def tipping_points(cells: dict[float, Cell], path: list[float]) -> Floats:
    """For each patient, where the verdict first changes along a path of hazard ratios; NaN if it holds.

    A margin is taken to be linear in the ratio's log between two fits. The bounds of an outcome that can tie
    move in jumps, so there the result is the first ratio that was fitted and had the other verdict.
    """
    found = np.full(len(cells[path[0]].margins), np.nan)
    for near, far in pairwise(path):
        before, after = cells[near].margins, cells[far].margins
        tips = np.isnan(found) & ((before > 0) != (after > 0)) & ~np.isnan(before + after)
        if cells[far].course.fitted.laws.outcome.recording.ties:
            found[tips] = far
        else:
            found[tips] = near * (far / near) ** (before[tips] / (before - after)[tips])
    return found
