"""Split conformal's order statistic, when patients have several rows or unequal weights.

It is conformal risk control with a patient's weighted misses as the loss. The new patient is taken to weigh
as much as the heaviest one seen, and to be missed in every row.
"""

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations

_DUST = 1e-12  # of a sum of weights; far less than any row's share


def _weightings(rows: Observations) -> list[Floats]:
    """Return two weightings: the rows' own, and those divided by the number of their patient's rows."""
    return [rows.weight, rows.weight / np.bincount(rows.patient)[rows.patient]]


def _heaviest(weight: Floats, rows: Observations) -> float:
    return float(np.bincount(rows.patient, weight).max())


def worth(rows: Observations) -> float:
    """Return the rows' total weight in multiples of the heaviest patient's.

    It is the smaller value under the two weightings, and takes the place of the sample size.
    """
    return min(w.sum() / _heaviest(w, rows) for w in _weightings(rows)) if len(rows) else 0.0


def weighted_reach(scores: Floats, rows: Observations, level: float) -> float:
    """Return the least cut-off that covers `level` of new patients' rows, and also of new patients."""
    if not len(rows):
        return np.inf
    order, places = np.argsort(scores), []
    for weight in _weightings(rows):
        needed = level * (weight.sum() + _heaviest(weight, rows)) * (1 - _DUST)
        places.append(int(np.searchsorted(np.cumsum(weight[order]), needed)))
    return float(np.append(scores[order], np.inf)[max(places)])
