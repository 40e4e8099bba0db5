"""The estimating equation Σ b = 0, and its root."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError
from ..._numerics.inversion import invert
from ..grids.terms import Group, Terms
from .targets import Target


class Pilot(NamedTuple):
    """A large study's equation on a sample, from whose root and slope one step is usually enough."""

    equation: "Equation"
    tolerance: float  # on the normal score of the coverage


def _straightened(target: Target, coverage: float) -> float:
    """Transform coverage so that it is linear in ζ if the score is normal."""
    share = (1 + coverage) / 2 if target.side == "both" else coverage
    return float(ndtri(np.clip(share, 1e-15, 1 - 1e-15)))


class Equation:
    """The estimating equation for a cut-off, as a weighted sum of sets of terms.

    SPARCC needs one set. A Newton step in β, or cross-fitting, adds more. A set has one weight, or one for
    each profile.
    """

    def __init__(self, parts: Sequence[tuple[Floats | float, Terms]], pilot: Pilot | None = None) -> None:
        self.parts, self.pilot = parts, pilot
        self._sums: dict[tuple[float, Group], float] = {}

    def below(self, threshold: float, group: Group) -> float:
        if (key := (threshold, group)) not in self._sums:
            self._sums[key] = sum(float(np.sum(weight * terms.totals(*key))) for weight, terms in self.parts)
        return self._sums[key]

    def size(self, group: Group) -> float:
        """The estimated number of patients in the group."""
        return self.below(np.inf, group)

    def coverage(self, target: Target, zeta: float) -> float:
        size = self.size(target.group)
        return target.covered(self.below, zeta, size) / size

    def value(self, target: Target, zeta: float) -> float:
        """Return the equation's left side at `zeta`: the paper's b, summed over the rows."""
        return (self.coverage(target, zeta) - target.level) * self.size(target.group)

    def _normal_score(self, target: Target, zeta: float) -> float:
        return _straightened(target, self.coverage(target, zeta))

    def _start(self, target: Target, spread: float) -> tuple[float, float, float]:
        """A first ζ and the normal score's slope there, in units of `spread`, and how near is near enough.

        A last step follows, so what is left is that distance times the slope's relative error.
        """
        goal = _straightened(target, target.level)
        if self.pilot is not None:
            with suppress(ConvergenceError):
                zeta, step = self.pilot.equation.solve(target, spread), 0.01
                if (rise := self.pilot.equation._normal_score(target, zeta + step * spread) - goal) > 0:
                    return zeta / spread, rise / step, self.pilot.tolerance
        return goal, 1.0, 1e-5

    def solve(self, target: Target, spread: float) -> float:
        """Return the cut-off ζ at which the estimated coverage equals the target's level.

        `spread` is a rough standard deviation of the score, which sets the start and the units of the search.
        """

        def function(values: Floats, _: Integers) -> Floats:
            return np.array([self._normal_score(target, values[0] * spread)])

        goal, ends = np.array([_straightened(target, target.level)]), np.full(1, np.inf)
        with suppress(ConvergenceError):
            if self.size(target.group) > 0:
                start, slope, tolerance = self._start(target, spread)
                guess = np.array([start]), np.array([slope])
                return spread * float(invert(function, goal, -ends, ends, tolerance, guess)[0])
        raise ConvergenceError(
            f"No half-length gives a coverage of {target.level:g}: its estimating equation has no root. The "
            "group may be too small, or the level too extreme for this many patients."
        )
