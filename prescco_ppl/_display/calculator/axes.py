"""One direction of a table: its nodes, and interpolation between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Integers

_STENCIL = 4  # nodes, so pieces are cubics
_FINEST = 1e-6  # of an axis's length. Only a jump in the function is cut so fine.
_MOST_NODES = 400


class TooRough(Exception):
    """The function cannot be tabulated along one column."""

    def __init__(self, column: int) -> None:
        self.column = column


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits near the middle of a range.

    A model's own kinks and jumps tend to lie at round numbers, so those make good nodes.
    """
    middle, digits = (low + high) / 2, -int(np.ceil(np.log10(high - low))) - 1
    while abs(round(middle, digits) - middle) > (high - low) / 5:
        digits += 1
    return round(middle, digits)


@dataclass(frozen=True, eq=False)
class Axis:
    column: int  # of the points
    nodes: Floats  # rising
    continuous: bool  # if not, a point takes only the nodes' own values

    def stencil(self, values: Floats) -> tuple[Integers, Floats]:
        """The nodes around each value, and their Lagrange weights."""
        size = min(_STENCIL, len(self.nodes))
        first = np.clip(np.searchsorted(self.nodes, values, "right") - 2, 0, len(self.nodes) - size)
        index = first[:, None] + np.arange(size)
        at, weights = self.nodes[index], np.ones(index.shape)
        for i, j in np.argwhere(~np.eye(size, dtype=bool)):
            weights[:, i] *= (values - at[:, j]) / (at[:, i] - at[:, j])
        return index, weights

    def _wide(self) -> Integers:
        """The cells that could still be cut."""
        return np.flatnonzero(np.diff(self.nodes) > _FINEST * np.ptp(self.nodes))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Random values: some evenly spread, some where nodes are dense, and some at the two ends."""
        if not self.continuous:
            return rng.permutation(np.resize(rng.permutation(self.nodes), count))
        ends, cell = self.nodes[[0, -1]], rng.choice(self._wide(), count)
        even, dense = (
            rng.uniform(ends[0], ends[1], count),
            rng.uniform(self.nodes[cell], self.nodes[cell + 1]),
        )
        kinds = np.array([even, dense, rng.choice(ends, count)])
        return np.choose(rng.choice(3, count, p=[0.45, 0.3, 0.25]), kinds)

    def halved(self) -> "Axis":
        if not self.continuous:
            return self
        return replace(self, nodes=np.union1d(self.nodes, self._middles()))

    def _middles(self) -> Floats:
        return np.array([roundest(*self.nodes[[cell, cell + 1]].tolist()) for cell in self._wide()])

    def refined(self, fibres: Callable[[Floats], Floats], tolerance: float) -> "Axis":
        """Add a node in every cell whose middle is interpolated badly, until none is.

        `fibres` evaluates the function at values along this axis, and returns a row of results for each.
        """
        axis, known = self, dict[float, Floats]()

        def at(values: Floats) -> Floats:
            if new := [value for value in values if value not in known]:
                known.update(zip(new, fibres(np.array(new)), strict=True))
            return np.array([known[value] for value in values])

        while axis.continuous:
            index, weights = axis.stencil(middles := axis._middles())
            errors = np.einsum("ij,ijk->ik", weights, at(axis.nodes)[index]) - at(middles)
            if not (bad := np.abs(errors).max(1) > tolerance).any():
                break
            axis = replace(axis, nodes=np.union1d(axis.nodes, middles[bad]))
            if len(axis.nodes) > _MOST_NODES:
                raise TooRough(self.column)
        return axis


def draw_points(axes: Sequence[Axis], rng: np.random.Generator, count: int) -> Floats:
    points = np.empty((count, len(axes)))
    for axis in axes:
        points[:, axis.column] = axis.draw(rng, count)
    return points
