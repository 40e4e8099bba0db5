"""The upper triangle of a square table, packed so that a kernel computes nothing below the diagonal."""

import numpy as np
from jax import Array


class Triangle:
    """Packed values are flat, with side · (side + 1) / 2 entries, and must be finite where they are summed.

    The sums are products of matrices. XLA would merge a plain sum with the work before it, and then not
    vectorise that work.
    """

    def __init__(self, side: int) -> None:
        self.row, self.column = np.triu_indices(side)
        self.unit = np.eye(side)

    def of_rows(self, values: Array) -> Array:
        """Repeat each table row's value for all the packed entries of that row."""
        return values[self.row]

    def row_sums(self, packed: Array) -> Array:
        return packed @ self.unit[self.row]

    def column_sums(self, packed: Array) -> Array:
        return packed @ self.unit[self.column]
