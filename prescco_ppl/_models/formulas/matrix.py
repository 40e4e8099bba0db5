"""A formula's design matrix at several times for each row, kept as two small factors.

Each column is a function of the row alone, times one of a few functions of the time. So nothing as large as
rows × times × columns is ever made, however many covariates are crossed with the time.
"""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Integers


class Block(NamedTuple):
    """The columns of one factor, as (columns, rows), or as (columns, rows, times) if it reads the time."""

    key: Hashable  # equal keys have equal values
    values: Floats


class Matrix(NamedTuple):
    """Column j is untimed[j] · timed[basis[j] − 1] − centre[j]. Where basis[j] is 0, it lacks the time."""

    untimed: Floats  # (columns, rows)
    timed: Floats  # (functions, rows, times)
    basis: Integers
    centre: Floats

    @classmethod
    def of(cls, terms: Iterable[Sequence[Block]], shape: tuple[int, ...]) -> "Matrix":
        """Each term's columns are all the products of its blocks' columns. `shape` is (rows, times)."""
        untimed, basis = [np.zeros((0, shape[0]))], [np.zeros(0, int)]
        timed: list[Floats] = []
        starts: dict[Hashable, int] = {(): 0}
        for blocks in terms:
            own, place = np.ones((1, shape[0])), np.zeros(1, int)
            for _, values in blocks:
                if values.ndim == 3:
                    place = (place[:, None] * len(values) + np.arange(len(values))).ravel()
                    own = own.repeat(len(values), 0)
                else:
                    place = place.repeat(len(values))
                    own = (own[:, None] * values).reshape(len(place), shape[0])
            varying = [block for block in blocks if block.values.ndim == 3]
            if (key := tuple(block.key for block in varying)) not in starts:
                starts[key] = 1 + len(timed)
                timed += [reduce(mul, parts) for parts in itertools.product(*(b.values for b in varying))]
            untimed.append(own)
            basis.append(starts[key] + place)
        columns = np.concatenate(untimed)
        return cls(
            columns, np.reshape(timed, (len(timed), *shape)), np.concatenate(basis), np.zeros(len(columns))
        )

    def times(self, coefficients: Floats) -> Floats:
        """The linear predictor, as (rows, times)."""
        slopes = (np.arange(len(self.timed) + 1)[:, None] == self.basis) * coefficients @ self.untimed
        level = slopes[0] - self.centre @ coefficients
        return np.einsum("kij,ki->ij", self.timed, slopes[1:]) + level[:, None]

    def chain(self, slopes: Floats) -> Floats:
        """From derivatives in the predictor (rows, times) to those in the coefficients (columns, rows)."""
        sums = np.vstack([slopes.sum(1), np.einsum("kij,ij->ki", self.timed, slopes)])
        return sums[self.basis] * self.untimed - self.centre[:, None] * sums[0]

    def whole(self) -> Floats:
        """The matrix itself, as (rows, times, columns)."""
        timed = np.concatenate([np.ones((1, *self.timed.shape[1:])), self.timed])
        return np.moveaxis(timed[self.basis] * self.untimed[..., None], 0, -1) - self.centre
