"""What ζ is asked to cover."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .terms import Group, Terms


@dataclass(frozen=True)
class Target:
    """The share `level` of a group that centre ± ζ, or one of its two bounds, is to cover."""

    level: float
    side: str = "both"
    group: Group = field(default_factory=Group)

    def covered(self, below: Callable[[float, Group], Any], zeta: float, everyone: Any) -> Any:
        """The terms for 1{covered}, from those for 1{residual ≤ t} and for the whole group."""
        upper = everyone if self.side == "lower" else below(zeta, self.group)
        return upper if self.side == "upper" else upper - below(-zeta, self.group)

    def rows(self, terms: Terms, zeta: float) -> np.ndarray:
        """The paper's b at each row."""
        everyone = terms.rows(np.inf, self.group)
        return self.covered(terms.rows, zeta, everyone) - self.level * everyone
