"""The share of patients whose outcome their interval holds."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv, ndtri

from .._arguments import check_probability


@dataclass(frozen=True, repr=False)
class Coverage:
    """`covered` of `n` patients had an outcome inside an interval meant to cover the share `level`."""

    covered: int
    n: int
    level: float

    @property
    def rate(self) -> float:
        """The share covered."""
        return self.covered / self.n

    def band(self, confidence: float = 0.95) -> tuple[float, float]:
        """A binomial confidence band for the coverage rate.

        It is the paper's rate ± z · se, unless fewer than five patients are inside or outside; that band then
        collapses, and this one is Clopper and Pearson's.
        """
        tail, missed = (1 - check_probability("confidence", confidence)) / 2, self.n - self.covered
        if min(self.covered, missed) < 5:
            low = betaincinv(self.covered, missed + 1, tail) if self.covered else 0.0
            return float(low), float(betaincinv(self.covered + 1, missed, 1 - tail) if missed else 1.0)
        reach = -float(ndtri(tail)) * math.sqrt(self.rate * (1 - self.rate) / self.n)
        return max(self.rate - reach, 0.0), min(self.rate + reach, 1.0)

    def __repr__(self) -> str:
        low, high = self.band()
        band = f"95% band {low:.3f} to {high:.3f}"
        return f"Coverage {self.rate:.3f} of {self.n:,} patients ({band}; level {self.level:g})"
