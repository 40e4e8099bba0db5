"""The doubly robust terms for the distribution of the signed residual, Y − centre.

For h = 1{residual ≤ t}, perhaps among the known or the censored rows alone, the paper's b is

    b(o) = Π h (o) + (1 − δ) u(w) − ∫_{s ≤ w} u(s) dΛ_C(s),    u(s) = E[h | censored at s] − E[h | W ≥ s].

It is linear in h, so intervals, one-sided bounds, groups and centiles are all sums of these terms.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from .._data.observations import Observations
from .._models import rules
from .._models.law import Law
from .._models.program import Program
from .._models.tails import centres
from .._numerics.batches import sweep
from .grids import node_masses
from .projection import Projection, node_basis, profile_batch


@dataclass(frozen=True)
class Group:
    """Some of the patients: those of one status, those with one value of a covariate, or all."""

    censored: bool | None = None
    column: int | None = None
    value: float = 0.0

    def among(self, z: np.ndarray) -> np.ndarray:
        return np.ones(len(z), bool) if self.column is None else z[:, self.column] == self.value

    def members(self, rows: Observations) -> np.ndarray:
        return self.among(rows.z) & (True if self.censored is None else rows.censored == self.censored)


class Terms(Protocol):
    """b for h = 1{residual ≤ threshold} in a group. The threshold may be infinite."""

    def total(self, threshold: float, group: Group) -> float:
        """The weighted sum over the rows."""

    def rows(self, threshold: float, group: Group) -> np.ndarray:
        """The term of each row."""


def _terms_kernel(
    static: tuple[Program, int], theta: Any, constants: Any, settings: Any, *profiles: Any
) -> tuple[Any, ...]:
    program, polynomials = static
    threshold, has_horizon, count_known, count_censored = settings

    def profile(z: Any, x: Any, mass: Any, log_uncensored: Any, level: Any, own: Any, averaged: Any) -> Any:
        d = program.distribution(theta, constants, x, z)
        limits = (
            jnp.concatenate([own[None], jnp.broadcast_to(averaged[:, None], (len(x), len(x)))]) + threshold
        )
        below = rules.cdf(d, limits)
        known = count_known * mass * below[0]
        censored = count_censored * mass * jnp.triu(below[1:])  # rows are nodes of C, columns nodes of X

        uncensored = jnp.exp(log_uncensored)
        moments = known * uncensored - jnp.diff(uncensored, prepend=1.0) @ censored
        moments = moments @ node_basis(level, has_horizon, polynomials)

        def step(later: Any, cell: tuple[Any, ...]) -> tuple[Any, Any]:
            """From E[h; X ≥ next node | C in the next cell or later] to the same for this cell."""
            known, censored, passes = cell
            continuing = known + later
            return passes * continuing + (1 - passes) * censored, censored - continuing

        passes = jnp.exp(jnp.diff(log_uncensored, prepend=0.0))
        _, gap = jax.lax.scan(step, jnp.zeros(()), (known, censored.sum(1), passes), reverse=True)
        # The square root centres u, which is measured from the cell's upper edge.
        return moments, jnp.sqrt(passes) * gap / (mass @ jnp.tri(len(x)))

    return jax.vmap(profile)(*profiles)


@dataclass(frozen=True, eq=False)
class CensoredTerms:
    """The terms under a projection, for the centre that `outcome` and `time` give (see `tails.centres`)."""

    projection: Projection
    outcome: Law
    time: Law | None
    separate: bool  # whether `time` is the centre's own model, for which the nodes were not placed

    @cached_property
    def _centres(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre of a row known at each node of X, and of one censored at each node of C."""
        times = self.projection.times
        z, c, horizon = times.rows.profiles, times.nodes[:, ::2], times.rows.horizon
        own = self.outcome.mean(z, times.x)
        if self.time is None:
            return own, self.outcome.mean(z, c)
        if self.separate:
            ended = (c >= self.time.bounds(z)[1][:, None]).ravel()
            rows = Observations.cut(np.zeros(c.size), c.ravel(), ended, np.repeat(z, c.shape[1], 0), horizon)
            return own, centres(self.outcome, self.time, rows).reshape(c.shape)
        mass = times.mass
        if self.time is not times.time:
            mass = node_masses(self.time.log_survival(times.nodes, z), horizon is not None)
        return own, (np.cumsum((mass * own)[:, ::-1], 1) / np.cumsum(mass[:, ::-1], 1))[:, ::-1].copy()

    def _parts(self, threshold: float, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """E[Aψ h] and u at each profile; zero outside the group."""
        times, law = self.projection.times, self.projection.outcome
        arrays = [times.rows.profiles, times.x, times.mass, times.log_uncensored, times.level, *self._centres]
        chosen = group.among(times.rows.profiles)
        if group.column is not None:
            arrays = [array[chosen] for array in arrays]
        counted = group.censored is not True, group.censored is not False
        settings = np.array([threshold, self.projection.has_horizon, *counted], float)
        static = law.program, times.resolution.polynomials
        parts = sweep(_terms_kernel, static, [*law.arguments, settings], arrays, profile_batch(law.program))
        moments, u = (np.zeros((len(chosen), part.shape[1])) for part in parts)
        moments[chosen], u[chosen] = parts
        return moments, u

    def total(self, threshold: float, group: Group) -> float:
        times = self.projection.times
        if threshold == np.inf and group.censored is None:  # a constant is its own projection
            return float(times.rows.weight[group.among(times.rows.z)].sum())
        moments, u = self._parts(threshold, group)
        return float(np.sum(self.projection.profile_coefficients * moments) + np.sum(times.martingale * u))

    def rows(self, threshold: float, group: Group) -> np.ndarray:
        times = self.projection.times
        moments, u = self._parts(threshold, group)
        (cell, last), profile = times.last_cells, times.rows.profile
        passed = np.pad(np.cumsum(u * times.cell_hazard, 1), ((0, 0), (1, 0)))
        return (
            self.projection.at_rows(moments)
            + last * np.pad(u, ((0, 0), (0, 1)))[profile, cell]
            - passed[profile, cell]
        )


@dataclass(frozen=True, eq=False)
class UncensoredTerms:
    """With no censoring, b is the model's own probability at each row (the paper's Remark 1)."""

    data: Observations
    law: Law
    outcome: Law  # gives the centre

    @cached_property
    def _centres(self) -> np.ndarray:
        return self.outcome.mean(self.data.z, self.data.x)

    def rows(self, threshold: float, group: Group) -> np.ndarray:
        return group.members(self.data) * self.law.cdf(self._centres + threshold, self.data.z, self.data.x)

    def total(self, threshold: float, group: Group) -> float:
        return float(np.sum(self.data.weight * self.rows(threshold, group)))
