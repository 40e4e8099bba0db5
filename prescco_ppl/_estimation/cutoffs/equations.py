"""What ζ is asked to cover, the estimating equation Σ b = 0 for it, and its root."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError
from ..._numerics.inversion import invert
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
