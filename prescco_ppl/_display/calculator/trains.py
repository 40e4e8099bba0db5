"""A function of many columns, compressed into a tensor train by cross approximation.

A full grid grows as the product of its axes' sizes. A train keeps one small matrix for each node of each
axis, and the function's value is their product. It is built from a few of the function's own slices, so its
cost and size grow only as the sum of the axes' sizes. Each step is an interpolative decomposition.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._arrays import Floats, Integers
from .axes import Axis, draw_points

# From an entry of the result and a point, for each of some rows, to that entry's value.
Entries = Callable[[Integers, Floats], Floats]

_FIBRES = 48  # along which an axis is refined
_FIRST_SLICES, _SPARE_SLICES = 32, 16


@dataclass(frozen=True, eq=False)
class Train:
    """A tensor train, which gives a vector of values at each point.

    Its numbers are rounded to the single precision in which the page holds them.
    """

    head: Floats  # (entries, rank)
    axes: list[Axis]
    cores: list[Floats]  # for each axis, (nodes, rank before, rank after)

    def __call__(self, points: Floats) -> Floats:
        vector: Floats = np.ones((len(points), 1))
        for axis, core in zip(self.axes[::-1], self.cores[::-1], strict=True):
            index, weights = axis.stencil(points[:, axis.column])
            parts = np.array([np.einsum("ijk,ik->ij", core[nodes], vector) for nodes in index.T])
            vector = np.einsum("il,lij->ij", weights, parts)
        return vector @ self.head.T


def _skeleton(matrix: Floats, tolerance: float) -> tuple[Integers, Floats]:
    """Choose a few rows of a matrix, and weights that rebuild every row from them to the tolerance."""
    q, r, order = qr(matrix.T, mode="economic", pivoting=True)
    rest, rank = matrix.T[:, order], 0
    while rank < len(r) and (not rank or np.abs(rest).max() > tolerance):
        rest, rank = rest - np.outer(q[:, rank], r[rank]), rank + 1
    weights = np.ones((len(matrix), rank))
    if r[0, 0]:
        weights[order] = solve_triangular(r[:rank, :rank], r[:rank]).T
    return order[:rank], weights


def _fibres(function: Entries, entries: Integers, points: Floats, column: int, values: Floats) -> Floats:
    moved = np.tile(points, (len(values), 1))
    moved[:, column] = np.repeat(values, len(points))
    return function(np.tile(entries, len(values)), moved).reshape(len(values), -1)


def _crossed(
    function: Entries, entries: Integers, starts: Floats, settled: list[int], ends: Floats
) -> Floats:
    """Evaluate the function at every pairing of a start (matrix rows) with an end (matrix columns).

    Each point takes its `settled` coordinates from the start, and the others from the end.
    """
    points = np.tile(ends, (len(starts), 1))
    points[:, settled] = np.repeat(starts[:, settled], len(ends), 0)
    return function(np.repeat(entries, len(ends)), points).reshape(len(starts), -1)


def compress(
    function: Entries,
    size: int,
    axes: Sequence[Axis],
    tolerance: float,
    hard: Floats,
    rng: np.random.Generator,
) -> Train:
    """Tabulate a function with `size` entries. `hard` holds points that an earlier table got wrong."""
    refined = list(axes)
    for k, axis in enumerate(axes):
        points = np.vstack([hard, draw_points(refined, rng, _FIBRES)])
        refined[k] = axis.refined(
            partial(_fibres, function, rng.integers(size, size=len(points)), points, axis.column), tolerance
        )

    entries, starts, cores = np.arange(size), np.zeros((size, len(axes))), []
    for k, axis in enumerate(refined):
        settled = [earlier.column for earlier in refined[:k]]
        cross = partial(_crossed, function, entries, starts, settled)
        matrix = cross(np.vstack([hard, draw_points(refined, rng, _FIRST_SLICES)]))
        while True:  # until the slices that were not needed vouch for those not seen
            kept, weights = _skeleton(matrix, tolerance)
            wanted = 2 * len(kept) + _SPARE_SLICES - matrix.shape[1]
            if wanted <= 0 or len(kept) == len(matrix):
                break
            matrix = np.hstack([matrix, cross(draw_points(refined, rng, max(wanted, _SPARE_SLICES)))])
        cores.append(weights)
        entries, starts = np.tile(entries[kept], len(axis.nodes)), np.tile(starts[kept], (len(axis.nodes), 1))
        starts[:, axis.column] = np.repeat(axis.nodes, len(kept))
    head, *cores = (
        core.astype(np.float32).astype(float) for core in (*cores, function(entries, starts)[:, None])
    )
    shaped = [core.reshape(len(a.nodes), -1, core.shape[1]) for a, core in zip(refined, cores, strict=True)]
    return Train(head, refined, shaped)
