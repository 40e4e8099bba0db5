"""What ζ is asked to cover."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..._arrays import Floats
from ..grids.terms import Group, Terms

Value = TypeVar("Value", float, Floats)


@dataclass(frozen=True)
class Target:
    """A share `level` of a group that the cut-off ζ is to cover.

    A score is covered if it is within ±ζ (side "both"), above −ζ ("lower") or below ζ ("upper").
    """

    level: float
    side: str = "both"
    group: Group = field(default_factory=Group)

    def covered(self, below: Callable[[float, Group], Value], zeta: float, everyone: Value) -> Value:
        """Return the amount that ζ covers, on this target's side or sides.

        `below(t, group)` is the amount with a score of at most t, and `everyone` is that of the whole group.
        """
        upper = everyone if self.side == "lower" else below(zeta, self.group)
        return upper if self.side == "upper" else upper - below(-zeta, self.group)

    def tails(self) -> list["Target"]:
        """Split a two-sided target into two one-sided ones that each miss half as many patients."""
        if self.side != "both":
            return [self]
        return [Target((1 + self.level) / 2, side, self.group) for side in ("lower", "upper")]

    def _b(self, below: Callable[[float, Group], Floats], zeta: float) -> Floats:
        everyone = below(np.inf, self.group)
        return self.covered(below, zeta, everyone) - self.level * everyone

    def rows(self, terms: Terms, zeta: float) -> Floats:
        """The paper's b at each row."""
        return self._b(terms.rows, zeta)

    def totals(self, terms: Terms, zeta: float) -> Floats:
        """The paper's b, summed over the rows of each profile."""
        return self._b(terms.totals, zeta)
