"""The paper's score: the outcome less its mean given what was observed (the centre m₁, or m₂)."""

import numpy as np

from .._arrays import Floats
from .._data.observations import Observations
from .predictive import Predictive, Span
from .score import NodeThresholds, RowScores, Score

_SPREAD_ROWS = 48


class Residual(Score):
    equal_tails, serves_ties, centre_name = False, False, "mean"

    def unshifted(self, law: Predictive) -> RowScores:
        centre = law.mean()
        return RowScores(lambda y: Span(*[y - centre] * 2), lambda t: centre + t)

    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        own = self.outcome.mean(z, x)
        averaged = (np.cumsum((mass * own)[:, ::-1], 1) / np.cumsum(mass[:, ::-1], 1))[:, ::-1]
        return lambda t: (own + t, averaged + t)

    def spread(self, rows: Observations) -> float:
        sizes = np.abs(self.values(rows.thinned(_SPREAD_ROWS)).low)
        return float(np.quantile(sizes, 0.8) / 1.28 or sizes.max() or 1.0)
