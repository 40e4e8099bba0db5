"""The upper triangle of a square table, packed so that a kernel computes nothing below the diagonal.

The table's first row and its last make one row of a rectangle, the second and the last but one the next, and
so on. The side must be even.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import Integers, Mask


@dataclass(frozen=True)
class Triangle:
    """Packed values are flat, with side · (side + 1) / 2 entries."""

    side: int

    @property
    def _early(self) -> Mask:
        """A mask of the places in the rectangle that hold the first half of the table's rows."""
        row, place = np.indices((self.side // 2, self.side + 1))
        return place > row

    @property
    def column(self) -> Integers:
        """The table's column for each packed entry."""
        place = np.arange(self.side + 1)
        return np.where(self._early, place - 1, self.side - 1 - place).ravel()

    def of_rows(self, values: Array) -> Array:
        """Repeat each table row's value for all the packed entries of that row."""
        half = self.side // 2
        return jnp.where(self._early, values[:half, None], values[::-1][:half, None]).ravel()

    def _sums(self, packed: Array, axis: int) -> list[Array]:
        early = self._early
        return [jnp.where(part, packed.reshape(early.shape), 0.0).sum(axis) for part in (early, ~early)]

    def row_sums(self, packed: Array) -> Array:
        early, late = self._sums(packed, 1)
        return jnp.concatenate([early, late[::-1]])

    def column_sums(self, packed: Array) -> Array:
        early, late = self._sums(packed, 0)
        return early[1:] + late[:-1][::-1]
