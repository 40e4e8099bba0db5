"""The estimating functions at one value of all the parameters."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._models.laws import Laws
from .._scores.scoring import Scoring
from .grids.outcomes import outcome_grid
from .grids.projection import Projection
from .grids.terms import CensoredTerms, DropoutTerms, Stretched, Terms, UncensoredTerms
from .grids.times import Resolution, TimeGrid, place_nodes
from .likelihood.rows import known_rows


@dataclass(frozen=True, eq=False)
class State:
    """The rows, the laws and their grids at one value of the parameters.

    Without censoring there is nothing to project, so there are no grids and `projection` is None.
    """

    rows: Observations
    laws: Laws
    projection: Projection | None
    moves: dict[Hashable, Any] = field(default_factory=dict, init=False)  # what `few_moves` has found here

    @classmethod
    def build(cls, rows: Observations, laws: Laws, resolution: Resolution) -> "State":
        if laws.censoring is None:
            return cls(rows, laws, None)
        nodes = place_nodes(laws.time, laws.censoring, rows, resolution)
        return cls(rows, laws, None)._on(TimeGrid(rows, laws.time, laws.censoring, nodes, resolution))

    def _on(self, times: TimeGrid) -> "State":
        grid = outcome_grid(self.laws.outcome, self.rows.profiles.z, times.x, times.resolution)
        return replace(self, projection=Projection(self.laws.outcome, times, grid))

    def take(self, picks: Integers) -> "State":
        """Some of the rows, on the same nodes."""
        assert self.projection is not None
        times = self.projection.times.take(picks)
        return State(times.rows, self.laws, None)._on(times)

    def coarser(self) -> "State":
        assert self.projection is not None
        return self._on(self.projection.times.coarser())

    def regridded(self) -> "State":
        """Return the state with its grid of outcomes laid afresh under the current outcome law."""
        return self if self.projection is None else self._on(self.projection.times)

    def moved(self, laws: Laws, weight: Floats | None = None) -> "State":
        """Return the state under other laws, or other positive weights.

        The grids' nodes stay where they are, so that results change smoothly with both.
        """
        rows = self.rows if weight is None else self.rows.reweigh(weight)
        if self.projection is None or laws.censoring is None:
            return State(rows, laws, None)
        times = self.projection.times
        if rows is not times.rows or laws.time is not times.time or laws.censoring is not times.censoring:
            times = TimeGrid(rows, laws.time, laws.censoring, times.nodes, times.resolution)
        elif laws.outcome is self.laws.outcome:
            return State(rows, laws, self.projection)
        return State(rows, laws, Projection(laws.outcome, times, self.projection.outcomes))

    def with_outcome(self, theta: Floats) -> "State":
        return self.moved(self.laws._replace(outcome=self.laws.outcome.at(theta)))

    @cached_property
    def observed_scores(self) -> Floats:
        """Each row's score under the observed-data likelihood."""
        if self.projection is None:
            return known_rows(self.laws.outcome, self.rows)[1]
        return self.projection.observed_scores

    @cached_property
    def outcomes_seen(self) -> Floats:
        return np.unique(self.rows.y)

    @property
    def _robust(self) -> Projection | None:
        """The projection, unless censoring is informative. The equations are then the likelihood's own."""
        return None if self.rows.informative else self.projection

    def row_scores(self) -> Floats:
        """Each row's efficient score."""
        return self.observed_scores if self._robust is None else self._robust.row_scores()

    @property
    def profile(self) -> Integers:
        """Each row's profile: the rows that share their grids, which without censoring is the row alone."""
        return np.arange(len(self.rows)) if self.projection is None else self.rows.profile

    @property
    def profile_count(self) -> int:
        return len(self.rows if self.projection is None else self.rows.profiles)

    def by_profile(self, values: Floats) -> Floats:
        """Sum the rows' weighted values within each profile."""
        return csr_array((self.rows.weight, (self.profile, np.arange(len(self.rows))))) @ values

    def profile_scores(self) -> Floats:
        """The efficient score, summed over the rows of each profile."""
        observed = self.by_profile(self.observed_scores)
        return observed if self._robust is None else observed - self._robust.projected_scores

    def score(self, prior: bool, penalised: bool = True) -> Floats:
        """The summed efficient score. With `penalised`, the gradient of `Law.log_penalty` is added."""
        total = self.rows.weight @ self.observed_scores if self._robust is None else self._robust.score
        return total + penalised * self.laws.outcome.log_penalty(prior)[1]

    def terms(self, scoring: Scoring, under: Laws | None = None) -> Terms:
        """Return the terms of the equation for a cut-off.

        `under` gives the laws that define the score, if they are not the state's own.
        """
        under = under or self.laws
        working = scoring.under(under).beside(self.laws.outcome)
        terms: Terms
        if self.projection is None:
            terms = UncensoredTerms(self.rows, working)
        elif self.rows.informative:
            terms = DropoutTerms(self.rows, working, self.projection.times.tail)
        else:
            terms = CensoredTerms(self.projection, working, under.centre is not None)
        return Stretched(terms, self.laws.outcome.penalty.stretch)
