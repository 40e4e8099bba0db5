"""The estimating equation Σ b = 0, and its root."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError
from ..._numerics.inversion import invert
from ..grids.terms import Group, Terms
from .targets import Target


class Equation:
    """The estimating equation for a cut-off, as a weighted sum of sets of terms.

    SPARCC needs one set. A Newton step in β, or cross-fitting, adds more.
    """

    def __init__(self, parts: Sequence[tuple[float, Terms]]) -> None:
        self.parts = parts
        self._sizes: dict[Group, float] = {}

    def below(self, threshold: float, group: Group) -> float:
        return sum(weight * float(terms.totals(threshold, group).sum()) for weight, terms in self.parts)

    def size(self, group: Group) -> float:
        """The estimated number of patients in the group."""
        if group not in self._sizes:
            self._sizes[group] = self.below(np.inf, group)
        return self._sizes[group]

    def coverage(self, target: Target, zeta: float) -> float:
        size = self.size(target.group)
        return target.covered(self.below, zeta, size) / size

    def value(self, target: Target, zeta: float) -> float:
        """Return the equation's left side at `zeta`: the paper's b, summed over the rows."""
        return (self.coverage(target, zeta) - target.level) * self.size(target.group)

    def solve(self, target: Target, spread: float) -> float:
        """Return the cut-off ζ at which the estimated coverage equals the target's level.

        `spread` is a rough standard deviation of the score, which sets the start and the units of the search.
        """
        both = target.side == "both"

        def score(coverage: float) -> float:
            """Transform coverage so that it is linear in ζ if the score is normal."""
            share = np.clip((1 + coverage) / 2 if both else coverage, 1e-15, 1 - 1e-15)
            return float(ndtri(share))

        def function(values: Floats, _: Integers) -> Floats:
            return np.array([score(self.coverage(target, values[0] * spread))])

        goal, ends = np.array([score(target.level)]), np.full(1, np.inf)
        try:
            if self.size(target.group) > 0:
                return spread * float(invert(function, goal, -ends, ends, 1e-5, (goal, np.ones(1)))[0])
        except ConvergenceError:
            pass
        raise ConvergenceError(
            f"No half-length gives a coverage of {target.level:g}: its estimating equation has no root. The "
            "group may be too small, or the level too extreme for this many patients."
        )
