"""The cells of X on a grid: each node stands for the times between its two neighbours."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats

LOG_FLOOR = -230.0  # of a survival probability, so that ratios of them stay finite


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells into which a grid divides the time to the event, X.

    `log_survival` is that of X at all the nodes c₀, x₀, c₁, …, with a row for each profile.
    """

    log_survival: Floats
    has_horizon: bool

    def _edges(self, values: Floats, last: float) -> tuple[Floats, Floats]:
        """Pick out the values at the start and the end of each cell from those at all the nodes.

        The horizon's cell has no width. Without a horizon, the last cell ends at the value `last`.
        """
        starts = values[:, ::2].copy()
        if self.has_horizon:
            starts[:, -1] = values[:, -1]
        return starts, np.column_stack(
            [starts[:, 1:], values[:, -1] if self.has_horizon else np.full(len(values), last)]
        )

    @property
    def mass(self) -> Floats:
        edges = self._edges(np.exp(self.log_survival), 0.0)[0]
        edges[:, 0] = 1
        return np.maximum(-np.diff(edges, append=0.0), np.exp(LOG_FLOOR))

    @property
    def _place(self) -> Floats:
        """The share of each cell's probability that lies before its node."""
        start, end = self._edges(survival := np.exp(self.log_survival), 0.0)
        return np.clip((start - survival[:, 1::2]) / np.maximum(start - end, 1e-300), 0.05, 0.95)

    def moments(self, values: Floats, last: float) -> tuple[Floats, Floats]:
        """The mean and about the sd, in each cell, of a rising function given at all the nodes.

        It is taken to be a parabola in X's probability, and to reach `last` at the end of X's range.
        """
        (start, end), place = self._edges(values, last), self._place
        rise = end - start
        bend = np.clip((values[:, 1::2] - start - place * rise) / (place * (1 - place)), -rise, rise)
        return start + rise / 2 + bend / 6, rise / 12**0.5
