"""The projection that solves the paper's integral equations for **a** and b₁, and the efficient score.

Write Aψ for ψ(w) in a row whose time is known, and E[ψ(X) | X > w, y, z] in a censored one. Both equations
say that Aa, or Ab₁, is the least-squares projection of a function f of the data on the span of Aψ:

    Π f (o) = Aψ(o)ᵀ G⁻¹ E[Aψ f],    G = E[Aψ Aψᵀ].
"""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._arrays import Floats, Integers
from ..._data.observations import Observations
from ..._models import rules
from ..._models.law import Law
from ..._models.law_kernels import differentiable
from ..._models.program import Program
from ..._numerics.batches import sweep
from ..likelihood.rows import outcome_rows
from .outcomes import OutcomeGrid
from .times import TimeGrid, basis

_RIDGE = 1e-10  # on every function but the constant, which keeps the equations unbiased


def profile_batch(rows: Observations, size: int = 32) -> int:
    """Return the batch size for profiles, which is 1 if no covariate or entry time tells rows apart."""
    return size if rows.z.shape[1] or rows.delayed else 1


def node_basis(level: Array, has_horizon: Array, polynomials: int) -> Array:
    """Return the mean of each basis function ψ over each cell, as (nodes, basis).

    `level` is one profile's part of `TimeGrid.level`, of shape (2, nodes).
    """
    at_horizon = has_horizon * (jnp.arange(level.shape[-1]) == level.shape[-1] - 1)
    return jnp.stack(basis(jnp, level, at_horizon, polynomials), -1).mean(0)


def _solve_spd(matrix: Array) -> Array:
    """Invert a small positive definite matrix by Gauss–Jordan elimination.

    LAPACK is avoided because its threads would compete with ours.
    """
    size = len(matrix)

    def eliminate(k: Array, table: Array) -> Array:
        pivot = table[k] / table[k, k]
        return jnp.where(jnp.arange(size)[:, None] == k, pivot, table - table[:, k, None] * pivot)

    return jax.lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, jnp.eye(size)], 1))[:, size:]


def _joint(log_values: Array, mass: Array, recorded: bool) -> Array:
    """The law of (y, X) from each point's log weight, both (outcomes, nodes).

    A column sums to its node's mass.
    """
    if not recorded:
        density = jnp.exp(log_values - log_values.max(0))
        return density * (mass / density.sum(0))
    # The limits' probabilities are exact, so the points between them share out only what is left.
    low, high, inner = jnp.exp(log_values[:1]), jnp.exp(log_values[-1:]), log_values[1:-1]
    density = jnp.exp(inner - jnp.maximum(inner.max(0), -1e300))
    density *= jnp.maximum(1 - low - high, 0) / jnp.maximum(density.sum(0), 1.0)
    return jnp.concatenate([low, density, high]) * mass


def _projection_kernel(
    program: Program, theta: Array, constants: Array, has_horizon: Array, *profiles: Array
) -> tuple[Array, ...]:
    """Σ Π S_β, which is the paper's equation for **a** solved and summed over a profile's rows; and G⁻¹.

    z is as `Law.placed` gives it; x, mass and log_uncensored are (profiles, nodes), and level has two such;
    y and log_width are (profiles, outcomes); seen, the sum of Aψ, is (profiles, basis). The sum comes in the
    two parts that `Law.scores` takes, and G⁻¹ is (profiles, basis, basis).
    """

    def profile(
        z: Array,
        x: Array,
        mass: Array,
        log_uncensored: Array,
        level: Array,
        y: Array,
        log_width: Array,
        seen: Array,
    ) -> tuple[Array, ...]:
        def log_density(theta: Array, z: Array) -> Array:
            values = rules.log_density(program.distribution(theta, constants, x, z), y[:, None])
            return jnp.broadcast_to(values, (len(y), len(x)))

        values, pull_back = jax.vjp(*differentiable(program, log_density, theta, z))
        values += log_width[:, None]
        joint = _joint(values, mass, bool(program.ties or program.warped))

        psi = node_basis(level, has_horizon, len(seen) - 1)
        uncensored = jnp.exp(log_uncensored)
        censoring = -jnp.diff(uncensored, prepend=1.0)
        above = jnp.tri(len(x))  # a product with it sums over the nodes of X above each node of C
        ratio = censoring / (joint @ above + 1e-150)
        pairs = jnp.triu((joint * (ratio @ above.T)).T @ joint)
        half = psi.T @ (pairs + jnp.diag(mass * uncensored - jnp.diag(pairs)) / 2) @ psi
        inverse = _solve_spd(half + half.T + _RIDGE * jnp.diag(jnp.arange(len(seen)) > 0))

        # Σ Π S_β over the rows is E[g S_F] for g = Aψᵀ G⁻¹ Σ Aψ: one pull-back, whatever the size of β.
        coefficients = inverse @ seen
        weights = joint * ((((joint * (psi @ coefficients)) @ above) * ratio) @ above.T)
        (projected,) = pull_back(weights - joint * (weights.sum(0) / mass))
        return *projected, inverse

    return jax.vmap(profile)(*profiles)


def _tail_basis_kernel(
    polynomials: int, has_horizon: Array, level: Array, posterior: Array
) -> tuple[Array, ...]:
    """Aψ of censored rows, which is E{· | Y, W, Δ = 0, Z} in the paper's equations for **a** and b₁.

    The level and the posterior mass are (rows, nodes), and the result is (rows, basis).
    """
    columns = basis(jnp, level.T, 0.0, polynomials)[:-1]
    sums = [jnp.sum(column * posterior.T, 0) for column in columns]
    return (jnp.stack([*sums, has_horizon * posterior[:, -1]], 1),)


@dataclass(frozen=True, eq=False)
class Projection:
    """The projection under one value of every parameter. Each part is computed when first read."""

    outcome: Law
    times: TimeGrid
    outcomes: OutcomeGrid

    @property
    def has_horizon(self) -> Floats:
        return np.array(float(self.times.rows.horizon is not None))

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        times = self.times
        _, scores, posterior = outcome_rows(self.outcome, times.rows, times.tail)
        arrays = [times.tail_level, posterior]
        (censored,) = sweep(
            _tail_basis_kernel, times.resolution.polynomials, [self.has_horizon], arrays, 1024
        )
        return scores, times.rows.merge(times.known_basis, censored)

    @property
    def observed_scores(self) -> Floats:
        """Each row's score under the observed-data likelihood, which is the paper's S_β."""
        return self._rows[0]

    @cached_property
    def _seen(self) -> Floats:
        """Aψ, summed over the rows of each profile."""
        rows = self.times.rows
        return np.column_stack(
            [np.bincount(rows.profile, rows.weight * column) for column in self._rows[1].T]
        )

    def _project(self, seen: Floats, which: Integers | slice = slice(None)) -> list[Floats]:
        times, size = self.times, profile_batch(self.times.rows)
        arrays = [a[which] for a in (times.x, times.mass, times.log_uncensored, times.level, *self.outcomes)]

        def run(law: Law, z: Floats, rows: slice) -> list[Floats]:
            own = [z, *(array[rows] for array in (*arrays, seen))]
            return sweep(_projection_kernel, law.program, [*law.arguments, self.has_horizon], own, size)

        return self.outcome.scores(run, times.rows.profiles.z[which], arrays[0])

    @cached_property
    def _solved(self) -> list[Floats]:
        return self._project(self._seen)

    @cached_property
    def profile_coefficients(self) -> Floats:
        """G⁻¹ Aψ, summed over the rows of each profile."""
        return np.einsum("ijk,ik->ij", self._solved[1], self._seen)

    def at_rows(self, moments: Floats) -> Floats:
        """Return the projection Π f at each row, given the moments E[Aψ f] of each profile."""
        coefficients = np.einsum("ijk,ik->ij", self._solved[1], moments)
        return np.einsum("ij,ij->i", self._rows[1], coefficients[self.times.rows.profile])

    @property
    def projected_scores(self) -> Floats:
        """The projection Π S_β of the observed-data score, summed over the rows of each profile."""
        return self._solved[0]

    @cached_property
    def score(self) -> Floats:
        """The efficient score, summed over the rows."""
        return np.einsum("i,ij->j", self.times.rows.weight, self.observed_scores) - self._solved[0].sum(0)

    def row_scores(self) -> Floats:
        """The efficient score of each row."""
        rows, psi = self.times.rows, self._rows[1]
        sizes = np.bincount(rows.profile)
        projected = self._solved[0][rows.profile] / rows.weight[:, None]  # right for a profile's only row
        few = np.flatnonzero((sizes[rows.profile] > 1) & (sizes[rows.profile] <= psi.shape[1]))
        if len(few):
            projected[few] = self._project(psi[few], rows.profile[few])[0]
        if len(large := np.flatnonzero(sizes > psi.shape[1])):
            units = np.tile(np.eye(psi.shape[1]), (len(large), 1))
            each = self._project(units, np.repeat(large, psi.shape[1]))[0].reshape(
                len(large), psi.shape[1], -1
            )
            many = np.flatnonzero(sizes[rows.profile] > psi.shape[1])
            place = np.searchsorted(large, rows.profile[many])
            projected[many] = sum(psi[many, k, None] * each[place, k] for k in range(psi.shape[1]))
        return self.observed_scores - projected
