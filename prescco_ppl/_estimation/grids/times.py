"""The discrete law of the times at each distinct value of z, and where the observed rows sit in it.

Nodes of C and of X alternate, c₀ < x₀ < c₁ < …, so there are no ties, and each node's mass is the difference
of its cdf between its neighbours. With a horizon the last node of X is the horizon itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy.special import logit

from ..._arrays import Floats, Integers, Mask
from ..._data.observations import Observations
from ..._models.law import Law
from ..._models.recording import Values
from ..._models.tails import Tail
from ..._numerics.batches import in_blocks
from ..._numerics.inversion import invert, to_line

LOG_FLOOR = -230.0  # of a survival probability, so that ratios of them stay finite
# The nodes overstate the spread of X, and the cells' means understate it. This share of the way from one to
# the other left ζ with the least bias, over the paper's designs and centres.
_TOWARD_MEAN = 0.25


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells into which a grid divides the time to the event, X. Each lies between its node's neighbours.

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


@dataclass(frozen=True)
class Resolution:
    """The sizes of the grids. Only `share` of each is used, so a coarser grid compiles nothing new."""

    nodes: int = 24
    outcomes: int = 32
    tail: int = 16
    polynomials: int = 8
    share: float = 1.0

    def used(self, size: int) -> int:
        return round(size * self.share)

    def finer(self) -> "Resolution":
        return Resolution(2 * self.nodes, 2 * self.outcomes, 2 * self.tail, self.polynomials + 2)


def basis(xp: ModuleType, level: Values, at_horizon: Values | Mask | float, polynomials: int) -> list[Values]:
    """Evaluate the basis ψ: Legendre polynomials in `level` (−1 to 1), and a flag for the horizon."""
    columns: list[Values] = [xp.ones_like(level), level]
    for k in range(1, polynomials - 1):
        columns.append((2 * k + 1) / (k + 1) * level * columns[k] - k / (k + 1) * columns[k - 1])
    columns.append(xp.multiply(at_horizon, columns[0]))
    return columns


def place_nodes(time: Law, censoring: Law, rows: Observations, resolution: Resolution) -> Floats:
    """Place the nodes c₀, x₀, c₁, … of the grid of times, with a row for each profile.

    They are quantiles of (F_X + F_C) / 2 at cosine-spaced levels, which are denser toward both ends.
    """
    each = rows.profiles
    return in_blocks(lambda part: [_place_block(time, censoring, each.take(part), resolution)], len(each))[0]


def _place_block(time: Law, censoring: Law, profiles: Observations, resolution: Resolution) -> Floats:
    z, entry, horizon = profiles.z, profiles.entry, profiles.horizon
    low, high = time.bounds(z, entry)
    low = np.minimum(low, censoring.bounds(z, entry)[0])
    high = high if horizon is None else np.minimum(high, horizon)
    placed = time.placed(z, entry), censoring.placed(z, entry)

    def mixture(t: Floats, which: Integers | slice) -> Floats:
        return np.add(*(law.cdf(t, values[which], entry[which]) for law, values in placed))

    top = mixture(high, slice(None))

    def solve(odds: Floats, tolerance: float, guess: tuple[Floats, Floats] | None = None) -> Floats:
        profile = np.repeat(np.arange(len(z)), len(odds))

        def share(t: Floats, which: Integers) -> Floats:
            return logit(np.minimum(mixture(t, profile[which]) / top[profile[which]], 1.0))

        nodes = invert(share, np.tile(odds, len(z)), low[profile], high[profile], tolerance, guess)
        return nodes.reshape(len(z), -1)

    count = 2 * resolution.nodes - (horizon is not None)
    odds = logit((1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1))) / 2)
    # Three quantiles give the rest a first guess that is usually within one step of the answer.
    anchors = to_line(solve(np.array([-3.0, 0.0, 3.0]), 0.2), low[:, None], high[:, None])
    left, middle, right = anchors.clip(-1e300, 1e300).T[..., None]
    run = np.maximum(np.where(odds < 0, middle - left, right - middle) / 3, 1e-12)
    nodes = np.maximum.accumulate(solve(odds, 0.03, ((middle + run * odds).ravel(), 1 / run.ravel())), axis=1)
    return nodes if horizon is None else np.column_stack([nodes, np.full(len(z), horizon)])


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Everything in the estimating equations that does not depend on the outcome's parameters."""

    rows: Observations
    time: Law
    censoring: Law
    nodes: Floats
    resolution: Resolution

    @property
    def given(self) -> tuple[Floats, Floats]:
        """What the time models are conditional on in each profile: z and the entry."""
        return self.rows.profiles.z, self.rows.profiles.entry

    def take(self, picks: Integers) -> "TimeGrid":
        rows = self.rows.take(picks)
        nodes = np.empty((len(rows.profiles), self.nodes.shape[1]))
        nodes[rows.profile] = self.nodes[self.rows.profile[picks]]
        return replace(self, rows=rows, nodes=nodes)

    def coarser(self) -> "TimeGrid":
        """Return a grid with a third fewer distinct nodes, interpolated between these.

        The spare nodes pile up at the first, so that the arrays keep their shape and nothing is compiled
        again.
        """
        resolution = replace(self.resolution, share=2 / 3)
        free = self.nodes.shape[1] - (self.rows.horizon is not None)
        spare = 2 * (resolution.nodes - resolution.used(resolution.nodes))
        place = np.maximum(np.arange(1, free + 1) - spare, 1) * (free + 1) / (free - spare + 1) - 1
        below, nodes = place.astype(int), self.nodes.copy()
        nodes[:, :free] = self.nodes[:, below] + (place - below) * np.diff(self.nodes)[:, below]
        return replace(self, nodes=nodes, resolution=resolution)

    @cached_property
    def x(self) -> Floats:
        """The time that stands for each cell of X.

        Times below X's support, which have no mass, are moved inside it.
        """
        low = self.time.bounds(*self.given)[0][:, None]

        def of(cells: Cells, block: slice) -> Floats:
            x = self.nodes[block, 1::2]
            x = x + _TOWARD_MEAN * np.nan_to_num(cells.moments(self.nodes[block], np.nan)[0] - x)
            return np.maximum(x, np.where(x > low[block], x, x[:, -1:]).min(1, keepdims=True))

        return self._from_cells(of)

    @cached_property
    def _time_log_survival(self) -> Floats:
        return self.time.log_survival(self.nodes, *self.given)

    def _from_cells(self, function: Callable[[Cells, slice], Floats]) -> Floats:
        """Join what `function` gives for the cells of each block of profiles."""
        logs, has_horizon = self._time_log_survival, self.rows.horizon is not None
        return in_blocks(lambda block: [function(Cells(logs[block], has_horizon), block)], len(logs))[0]

    @cached_property
    def mass(self) -> Floats:
        return self._from_cells(lambda cells, _: cells.mass)

    @cached_property
    def log_uncensored(self) -> Floats:
        """The log probability of being still uncensored at each node of X.

        Those nodes are the upper edges of the cells of C.
        """
        return np.ascontiguousarray(self._censoring_log_survival[:, 1::2])

    @cached_property
    def _censoring_log_survival(self) -> Floats:
        return np.maximum(self.censoring.log_survival(self.nodes, *self.given), LOG_FLOOR)

    @cached_property
    def _top(self) -> Floats:
        if self.rows.horizon is None:
            return 1 + self.censoring.cdf(self.time.bounds(*self.given)[1], *self.given)
        return -np.expm1(self._time_log_survival[:, -1]) - np.expm1(self.log_uncensored[:, -1])

    def _level(self, time_log_survival: Floats, censoring_log_survival: Floats, top: Floats) -> Floats:
        return -2 * (np.expm1(time_log_survival) + np.expm1(censoring_log_survival)) / top - 1

    @cached_property
    def level(self) -> Floats:
        """The argument of ψ at two points in each node's cell, (profiles, 2, nodes).

        The grid takes ψ's mean over a cell, so that its mean over all of X is the one that the rows have. Its
        value at the node would leave ζ short under heavy censoring, where **a** is steep in the last cells.
        """
        uncensored, top = self._censoring_log_survival, self._top[:, None]

        def of(cells: Cells, block: slice) -> Floats:
            mean, sd = cells.moments(self._level(cells.log_survival, uncensored[block], top[block]), 1.0)
            return np.stack([mean - sd, mean + sd], 1)

        return self._from_cells(of)

    @cached_property
    def _row_log_uncensored(self) -> Floats:
        return np.maximum(self.censoring.log_survival(self.rows.x, self.rows.z, self.rows.entry), LOG_FLOOR)

    @cached_property
    def known_basis(self) -> Floats:
        """The basis functions ψ at each row whose time is known."""
        known, mask = self.rows.known_rows, ~self.rows.censored
        top = self._top[self.rows.profile[mask]]
        log_survival = self.time.log_survival(known.x, known.z, known.entry)
        level = self._level(log_survival, self._row_log_uncensored[mask], top)
        return np.column_stack(basis(np, level, ~known.event, self.resolution.polynomials))

    @cached_property
    def tail(self) -> Tail:
        size = self.resolution.tail
        return Tail.of(self.time, self.rows.censored_rows, self.resolution.used(size), size)

    @cached_property
    def tail_level(self) -> Floats:
        """The argument of the basis ψ at each time in each censored row's tail."""
        top, rows = self._top[self.rows.profile[self.rows.censored], None], self.rows.censored_rows
        uncensored = self.censoring.log_survival(self.tail.x, rows.z, rows.entry)
        return self._level(self.tail.log_survival, uncensored, top)

    @cached_property
    def cell_hazard(self) -> Floats:
        """The censoring hazard of each cell of C."""
        return -np.diff(self.log_uncensored, prepend=0.0)

    @cached_property
    def last_cells(self) -> tuple[Integers, Floats]:
        """The cell of C where each row's follow-up ends, and the row's censoring martingale in that cell."""
        rows = self.rows
        cell = np.zeros(len(rows), int)
        for edge in self.nodes[:, 1::2].T:
            cell += edge[rows.profile] < rows.x
        entered = np.pad(self.log_uncensored, ((0, 0), (1, 0)))[rows.profile, cell]
        return cell, rows.censored - (entered - self._row_log_uncensored)

    @cached_property
    def martingale(self) -> Floats:
        """The censoring martingale in each cell, summed over the rows of each profile."""
        (cell, last), rows = self.last_cells, self.rows
        shape = len(self.nodes), self.resolution.nodes + 1
        ending, total = (
            np.bincount(rows.profile * shape[1] + cell, weight, shape[0] * shape[1]).reshape(shape)
            for weight in (rows.weight, rows.weight * last)
        )
        passing = np.cumsum(ending[:, :0:-1], axis=1)[:, ::-1]
        return total[:, :-1] - passing * self.cell_hazard
