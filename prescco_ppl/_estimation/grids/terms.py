"""The doubly robust terms for the distribution of a score.

For h = 1{score ≤ t}, perhaps among the known or the censored rows alone, the paper's b is

    b(o) = Π h (o) + (1 − δ) u(w) − ∫_{s ≤ w} u(s) dΛ_C(s),    u(s) = E[h | censored at s] − E[h | W ≥ s].

It is linear in h, so intervals, one-sided bounds, groups and centiles are all sums of these terms.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._arrays import Floats, Mask
from ..._data.observations import Observations
from ..._models.law import Law
from ..._models.program import Program
from ..._models.tails import Tail
from ..._numerics.batches import sweep
from ..._numerics.triangle import Triangle
from ..._scores.centres import CENTRES
from ..._scores.score import NodeThresholds, RowScores, Working
from ..._scores.ties import spread_tail
from .projection import Projection, node_basis, profile_batch
from .times import Cells

_BATCH = 64  # profiles; the kernel is light, so a smaller batch would spend most of its time on the call


@dataclass(frozen=True)
class Group:
    """Some of the patients: those of one status, those with one value of a covariate, or all."""

    censored: bool | None = None
    column: int | None = None
    value: float = 0.0

    def among(self, z: Floats) -> Mask:
        return np.ones(len(z), bool) if self.column is None else z[:, self.column] == self.value

    def members(self, rows: Observations) -> Mask:
        return self.among(rows.z) & (True if self.censored is None else rows.censored == self.censored)


class Terms(Protocol):
    """The paper's b for the indicator that a score is at most a threshold, within a group.

    The threshold may be infinite.
    """

    def totals(self, threshold: float, group: Group) -> Floats:
        """The weighted sum over the rows of each profile."""

    def rows(self, threshold: float, group: Group) -> Floats:
        """The term of each row."""


def _terms_kernel(
    static: tuple[Program, int], theta: Array, constants: Array, settings: Array, *profiles: Array
) -> tuple[Array, ...]:
    """E[Aψ h], the right side of the paper's equation for b₁, and u, which is its b₂ less b₃.

    z is as `Law.placed` gives it, level (profiles, 2, nodes), and the rest (profiles, nodes). `own` and
    `averaged` are the thresholds on y of a row known at each node of X, and of one censored at each node of
    C. The results are (profiles, basis) and (profiles, nodes).
    """
    program, polynomials = static
    recording = program.recording(constants)
    has_horizon, count_known, count_censored = settings

    def profile(
        z: Array, x: Array, mass: Array, log_uncensored: Array, level: Array, own: Array, averaged: Array
    ) -> tuple[Array, Array]:
        pairs = Triangle(len(x))  # rows are nodes of C, and columns nodes of X
        z = jnp.concatenate([z, z[pairs.column]]) if z.ndim == 2 else z
        d = program.distribution(theta, constants, jnp.concatenate([x, x[pairs.column]]), z)
        below = spread_tail(d, recording, jnp.concatenate([own, pairs.of_rows(averaged)]))[0]
        known = count_known * mass * below[: len(x)]
        censored = count_censored * mass[pairs.column] * below[len(x) :]

        uncensored = jnp.exp(log_uncensored)
        cells = pairs.of_rows(-jnp.diff(uncensored, prepend=1.0))
        moments = known * uncensored + pairs.column_sums(cells * censored)
        moments = moments @ node_basis(level, has_horizon, polynomials)

        def step(later: Array, cell: tuple[Array, ...]) -> tuple[Array, Array]:
            """From E[h; X ≥ next node | C in the next cell or later] to the same for this cell."""
            known, censored, passes = cell
            continuing = known + later
            return passes * continuing + (1 - passes) * censored, censored - continuing

        passes = jnp.exp(jnp.diff(log_uncensored, prepend=0.0))
        _, gap = jax.lax.scan(step, jnp.zeros(()), (known, pairs.row_sums(censored), passes), reverse=True)
        # The square root centres u, which is measured from the cell's upper edge.
        return moments, jnp.sqrt(passes) * gap / (mass @ jnp.tri(len(x)))

    return jax.vmap(profile)(*profiles)


@dataclass(frozen=True, eq=False)
class CensoredTerms:
    """The terms of a study with censoring, computed with a projection.

    The score may be defined by other laws than those of the projection.
    """

    projection: Projection
    working: Working
    separate: bool  # whether the score has a time model of its own, for which the nodes were not placed

    @cached_property
    def _thresholds(self) -> NodeThresholds:
        times, score = self.projection.times, self.working.score
        (z, entry), c, horizon = times.given, times.nodes[:, ::2], times.rows.horizon
        if score.centre == "conditional" and not self.separate:  # the nodes themselves then serve as a tail
            mass = times.mass
            if score.time is not times.time:
                mass = Cells(score.time.log_survival(times.nodes, z, entry), horizon is not None).mass
            return score.at_nodes(z, times.x, mass)

        if CENTRES[score.centre].blind:  # one threshold then serves all of a profile's nodes
            each = score.at(times.rows.profiles)
            return lambda t: (same := each.thresholds(t)[:, None].repeat(c.shape[1], 1), same)

        def placed(w: Floats, known: Mask | bool) -> RowScores:
            event, each = np.broadcast_to(known, w.shape).ravel(), np.arange(len(z)).repeat(w.shape[1])
            return score.at(Observations.cut(w.ravel(), w.ravel(), event, z[each], horizon, entry[each]))

        own, averaged = placed(times.x, True), placed(c, c >= score.time.bounds(z, entry)[1][:, None])
        return lambda t: (own.thresholds(t).reshape(c.shape), averaged.thresholds(t).reshape(c.shape))

    @cached_property
    def _placed(self) -> tuple[Law, Floats]:
        return self.working.law.placed(self.projection.times.rows.profiles.z, self.projection.times.x)

    def _parts(self, threshold: float, group: Group) -> tuple[Floats, Floats]:
        """E[Aψ h] and u at each profile; zero outside the group."""
        times, (law, z) = self.projection.times, self._placed
        arrays = [
            z,
            times.x,
            times.mass,
            times.log_uncensored,
            times.level,
            *map(self.working.carried, self._thresholds(threshold)),
        ]
        chosen = group.among(times.rows.profiles.z)
        if group.column is not None:
            arrays = [array[chosen] for array in arrays]
        counted = group.censored is not True, group.censored is not False
        settings = np.array([self.projection.has_horizon, *counted], float)
        static = law.program, times.resolution.polynomials
        size = profile_batch(times.rows, _BATCH)
        parts = sweep(_terms_kernel, static, [*law.arguments, settings], arrays, size)
        moments, u = (np.zeros((len(chosen), part.shape[1])) for part in parts)
        moments[chosen], u[chosen] = parts
        return moments, u

    def totals(self, threshold: float, group: Group) -> Floats:
        times, rows = self.projection.times, self.projection.times.rows
        if threshold == np.inf and group.censored is None:  # a constant is its own projection
            return np.where(group.among(rows.profiles.z), np.bincount(rows.profile, rows.weight), 0.0)
        moments, u = self._parts(threshold, group)
        return np.einsum("ij,ij->i", self.projection.profile_coefficients, moments) + np.einsum(
            "ij,ij->i", times.martingale, u
        )

    def rows(self, threshold: float, group: Group) -> Floats:
        times = self.projection.times
        if threshold == np.inf and group.censored is None:
            return group.among(times.rows.z) * 1.0
        moments, u = self._parts(threshold, group)
        (cell, last), profile = times.last_cells, times.rows.profile
        passed = np.pad(np.cumsum(u * times.cell_hazard, 1), ((0, 0), (1, 0)))
        return (
            self.projection.at_rows(moments)
            + last * np.pad(u, ((0, 0), (0, 1)))[profile, cell]
            - passed[profile, cell]
        )


def _below_kernel(
    program: Program, theta: Array, constants: Array, x: Array, z: Array, limit: Array
) -> tuple[Array]:
    """E[h | x, z] of the paper's Remark 1."""
    d = program.distribution(theta, constants, x, z)
    return (jnp.broadcast_to(spread_tail(d, program.recording(constants), limit)[0], x.shape),)


@dataclass(frozen=True, eq=False)
class UncensoredTerms:
    """The terms of a study without censoring.

    Each row's b is then the outcome model's own probability of the score's event (the paper's Remark 1).
    """

    data: Observations
    working: Working

    @cached_property
    def _placed(self) -> RowScores:
        return self.working.score.at(self.data)

    def _below(self, limits: Floats) -> Floats:
        return self.working.law.evaluate(_below_kernel, limits, self.data.z, self.data.x)[0]

    def rows(self, threshold: float, group: Group) -> Floats:
        limits = self.working.carried(self._placed.thresholds(threshold))
        return group.members(self.data) * self._below(limits)

    def totals(self, threshold: float, group: Group) -> Floats:
        return self.data.weight * self.rows(threshold, group)


@dataclass(frozen=True, eq=False)
class DropoutTerms(UncensoredTerms):
    """The terms under informative censoring: the models' probability given each row's own follow-up."""

    tail: Tail

    def _below(self, limits: Floats) -> Floats:
        rows, below = self.data, super()._below(limits)
        given = limits[rows.censored], rows.censored_rows.z, self.tail.x
        averaged = np.sum(self.tail.weight * self.working.law.evaluate(_below_kernel, *given)[0], 1)
        return rows.merge(below[~rows.censored], averaged)

    def totals(self, threshold: float, group: Group) -> Floats:
        return np.bincount(self.data.profile, super().totals(threshold, group)).astype(float)


@dataclass(frozen=True, eq=False)
class Stretched:
    """The terms for a score that is `factor` times as far from zero as the fitted law says.

    That allows for the error in a penalty's effects.
    """

    terms: Terms
    factor: float

    def totals(self, threshold: float, group: Group) -> Floats:
        return self.terms.totals(threshold / self.factor, group)

    def rows(self, threshold: float, group: Group) -> Floats:
        return self.terms.rows(threshold / self.factor, group)
