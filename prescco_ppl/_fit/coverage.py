"""How well intervals hold the outcomes of some patients."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from .._arguments import check_probability
from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.errors.variance import effective_size, standard_errors


@dataclass(frozen=True, repr=False)
class Coverage:
    """`covered` of `n` patients had an outcome inside an interval meant to cover the share `level`.

    Under weights or clusters, `rate` is the weighted share, and `effective_n` the number of independent,
    equally weighted rows that would give it the same precision.
    """

    covered: int
    n: int
    level: float
    weighted_rate: float | None = None
    effective_n: float | None = None

    @property
    def rate(self) -> float:
        """The share covered."""
        return self.covered / self.n if self.weighted_rate is None else self.weighted_rate

    def band(self, confidence: float = 0.95) -> tuple[float, float]:
        """A binomial confidence band for the coverage rate.

        It is the paper's rate ± z · se, unless fewer than five patients are inside or outside; that band then
        collapses, and this one is Clopper and Pearson's.
        """
        tail, n = (1 - check_probability("confidence", confidence)) / 2, self.effective_n or self.n
        covered = self.covered if self.effective_n is None else self.rate * n
        if min(covered, missed := n - covered) < 5:
            low = betaincinv(covered, missed + 1, tail) if covered else 0.0
            return float(low), float(betaincinv(covered + 1, missed, 1 - tail) if missed else 1.0)
        reach = -float(ndtri(tail)) * math.sqrt(self.rate * (1 - self.rate) / n)
        return max(self.rate - reach, 0.0), min(self.rate + reach, 1.0)

    def __repr__(self) -> str:
        low, high = self.band()
        unit = "patients" if self.effective_n is None else "rows"
        band = f"95% band {low:.3f} to {high:.3f}"
        return f"Coverage {self.rate:.3f} of {self.n:,} {unit} ({band}; level {self.level:g})"


def coverage_of(covered: Mask, rows: Observations, level: float) -> Coverage:
    if rows.plain:
        return Coverage(int(covered.sum()), len(rows), level)
    rate = float(np.average(covered, weights=rows.weight))
    variance = float(standard_errors((covered - rate) / rows.weight.sum(), rows)) ** 2
    size = rate * (1 - rate) / variance if 0 < rate < 1 and variance else effective_size(rows)
    return Coverage(int(covered.sum()), len(rows), level, rate, min(size, len(rows)))


def interval_scores(y: Floats, lower: Floats, upper: Floats, level: float, side: str = "both") -> Floats:
    """Each row's width plus its penalty for a miss, as `Intervals.evaluate` describes it."""
    gaps = {"lower": [lower - y], "upper": [y - upper], "both": [lower - y, y - upper]}[side]
    return np.sum([len(gaps) / (1 - level) * np.maximum(gap, 0) - gap for gap in gaps], 0)


def evaluation(rows: Observations, bounds: dict[str, Floats], level: float, side: str) -> pd.Series:
    """Compute the measures that `Intervals.evaluate` returns and describes."""
    under, over = bounds["lower"] - rows.y, rows.y - bounds["upper"]
    measures: dict[str, np.ndarray] = {
        "coverage": (under <= 0) & (over <= 0),
        "below": under > 0,
        "above": over > 0,
        "width": bounds["upper"] - bounds["lower"],
        "interval_score": interval_scores(rows.y, bounds["lower"], bounds["upper"], level, side),
    }
    return pd.Series({name: np.average(values, weights=rows.weight) for name, values in measures.items()})
