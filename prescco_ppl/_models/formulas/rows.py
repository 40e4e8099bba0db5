"""The rows that a family learns from, and their weighted summaries."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Mask


@dataclass(frozen=True)
class Rows:
    """The rows that a family learns its knots and scales from."""

    x: Floats  # the time, cut at the horizon
    z: Floats
    response: Floats | None = None  # None when there is nothing to fit, as in a simulation
    exact: Mask | None = None  # where the time is known (outcome), or the response is not censored
    name: Callable[[Mask], str] = lambda mask: f"{mask.sum()} rows"
    weight: Floats | None = None  # sampling weights, all positive
    listed: bool = False  # whether the response can take only the values of a list

    @property
    def counts(self) -> Floats:
        """How many rows each row stands for. The lightest counts as one, so the weights' unit is lost."""
        return np.ones(len(self.x)) if self.weight is None else self.weight / self.weight.min()

    def known(self) -> "Weighted | None":
        """The exact responses, if there is a response."""
        if self.response is None or self.exact is None:
            return None
        return Weighted(self.response, self.counts).where(self.exact)


@dataclass(frozen=True)
class Weighted:
    """A weighted sample, summarised as if each value were repeated `counts` times (1 or more)."""

    values: Floats
    counts: Floats

    def where(self, keep: Mask) -> "Weighted":
        return Weighted(self.values[keep], self.counts[keep])

    def map(self, function: Callable[[Floats], Floats]) -> "Weighted":
        return Weighted(function(self.values), self.counts)

    def mean(self) -> float:
        return np.sum(self.counts * self.values) / self.counts.sum()

    def sd(self, ddof: int = 0) -> float:
        return np.sqrt(np.sum(self.counts * (self.values - self.mean()) ** 2) / (self.counts.sum() - ddof))

    def quantile(self, levels: ArrayLike) -> Floats:
        levels = np.asarray(levels, float)
        if (self.counts == 1).all():
            return np.quantile(self.values, levels)
        values, which = np.unique(self.values, return_inverse=True)
        counts = np.bincount(which, self.counts)
        ends = np.cumsum(counts)
        places = np.column_stack([ends - counts, ends - 1]).ravel()  # each value's first and last repeat
        return np.interp(levels * places[-1], places, np.repeat(values, 2))
