"""The paper's score: the outcome less its mean given what was observed (the centre m₁, or m₂)."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations
from .._models.law import Law
from .._models.tails import CENTRE_POINTS, tail_rule
from .score import NodeThresholds, Score, Span, block_slices

_SPREAD_ROWS = 48


def centres(outcome: Law, time: Law | None, rows: Observations) -> Floats:
    """The mean outcome of each row. A censored row averages under `time`, or with None takes its own time."""
    result = np.empty(len(rows))
    averaged = rows.censored & (time is not None)
    result[~averaged] = outcome.mean(rows.z[~averaged], rows.x[~averaged])
    if time is not None and len(censored := np.flatnonzero(averaged)):
        for part in block_slices(len(censored)):
            block = censored[part]
            tail = tail_rule(time, rows.x[block], rows.z[block], rows.horizon, CENTRE_POINTS)
            result[block] = np.einsum("ij,ij->i", tail.weight, outcome.mean(rows.z[block], tail.x))
    return result


@dataclass(frozen=True, eq=False)
class _RowResiduals:
    centre: Floats

    def values(self, y: Floats) -> Span:
        residual = y - self.centre
        return Span(residual, residual)

    def thresholds(self, t: Floats | float) -> Floats:
        return self.centre + t


class Residual(Score):
    equal_tails, serves_ties, centre_name = False, False, "mean"

    def at(self, rows: Observations) -> _RowResiduals:
        return _RowResiduals(centres(self.outcome, self.time, rows))

    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        own = self.outcome.mean(z, x)
        averaged = (np.cumsum((mass * own)[:, ::-1], 1) / np.cumsum(mass[:, ::-1], 1))[:, ::-1]
        return lambda t: (own + t, averaged + t)

    def spread(self, rows: Observations) -> float:
        sizes = np.abs(self.values(rows.thinned(_SPREAD_ROWS)).low)
        return float(np.quantile(sizes, 0.8) / 1.28 or sizes.max() or 1.0)
