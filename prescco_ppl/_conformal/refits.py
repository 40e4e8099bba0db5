"""The complete-case fit with one patient added or left out, for many such patients at once."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import fit_complete_case
from .._models import rules
from .._models.law import Law
from .._models.program import Program
from .._numerics.batches import sweep
from .centres import Centres, trial_moves

_ROWS, _FITS = 128, 32  # in a batch
_TOLERANCE = 1e-7  # standard errors from the maximum
_STEPS = 60
_LONGEST_STEP = 3.0  # standard errors


def _likelihood_kernel(
    static: tuple[Program, bool], constants: jax.Array, share: jax.Array, *arrays: jax.Array
) -> tuple[jax.Array, ...]:
    """Part of the log likelihood behind the paper's β̂(y) and β̂₋ᵢ (sections 3.2 and 3.3), and its gradient.

    `arrays` holds a batch of the study's known rows, as y, x, z and weight. Then come thetas (fits, p), and
    for each fit the row that β̂(y) adds, or that β̂₋ᵢ removes with a negative weight. Each batch takes a
    `share` of that row's term, and of any log prior.
    """
    program, prior = static

    def total(theta: jax.Array, y: jax.Array, x: jax.Array, z: jax.Array, weight: jax.Array) -> jax.Array:
        return jnp.sum(weight * rules.log_density(program.distribution(theta, constants, x, z), y))

    def one(theta: jax.Array, y: jax.Array, x: jax.Array, z: jax.Array, weight: jax.Array) -> jax.Array:
        own = total(theta, y, x[None], z, weight) + (program.log_prior(theta, constants) if prior else 0.0)
        return total(theta, *arrays[:4]) + share * own

    return jax.vmap(jax.value_and_grad(one))(*arrays[4:])


def _constant_scale(law: Law, rows: Observations) -> float | None:
    """The standard deviation, if the law is normal with the same one in every row."""
    mean = law.mean(rows.z, rows.x)
    scale = np.exp(-law.log_density(mean[:1], rows.z[:1], rows.x[:1])[0]) / np.sqrt(2 * np.pi)
    steps = np.array([-30.0, -2.0, 0.0, 0.7, 30.0])
    found = law.log_density(mean[:, None] + scale * steps, rows.z, rows.x)
    expected = -(steps**2) / 2 - np.log(scale * np.sqrt(2 * np.pi))
    return float(scale) if np.allclose(found, expected, rtol=1e-8, atol=1e-8) else None


class Refits:
    """Refits of the outcome model, each given as a move from the study's own fit along `axes`."""

    def __init__(self, fitted: Estimate, rows: Observations, prior: bool) -> None:
        self.law, self.optimum, self.known, self.prior = fitted.law, fitted.optimum, rows.known_rows, prior
        lengths = np.linalg.norm(self.optimum.directions, axis=1)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.axes = np.diag(self.lengths)
        self.means = Centres(self.law, self.axes, None, self.known)

    @cached_property
    def whitening(self) -> Floats:
        """Moves whose effects on the known rows' means are orthonormal."""
        _, sizes, vectors = np.linalg.svd(self.means.slopes, full_matrices=False)
        kept = sizes > 1e-7 * sizes.max(initial=0)
        return vectors[kept].T / sizes[kept]

    @cached_property
    def leverage(self) -> Floats:
        return np.square(self.means.slopes @ self.whitening).sum(1)

    def _is_normal(self, rows: Observations) -> bool:
        """Whether the rows are normal with one scale, on which the parameters of the mean have no effect."""
        moving, moves = np.abs(self.means.slopes).max(0) > 0, 3 * trial_moves(len(self.lengths))
        first, second = (
            _constant_scale(self.law.at(self.law.theta + self.axes @ move), rows)
            for move in (moves[0], np.where(moving, moves[1], moves[0]))
        )
        return first is not None and second is not None and abs(first / second - 1) < 1e-9

    @cached_property
    def least_squares(self) -> bool:
        """Whether the fit is ordinary least squares, judged by how the model behaves."""
        return not self.prior and self.means.linear and self._is_normal(self.known)

    def is_exact(self, new: Centres) -> bool:
        """Whether least squares also holds with one of these known rows added."""
        if not (self.least_squares and new.linear) or new.told.censored.any():
            return False
        # A scale that varies with the time or a covariate shows at its extremes, if not in the study's rows.
        columns = np.column_stack([new.rows.x, new.rows.z])
        ends = new.rows.take(np.unique([columns.argmin(0), columns.argmax(0)]))
        return self._is_normal(_joined(self.known.take(np.arange(1)), ends))

    def gains(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return how far each row moves a least-squares fit per unit of its residual, and its leverage."""
        features = slopes @ self.whitening
        return features @ self.whitening.T, np.einsum("ij,ij->i", features, features)

    def without_each(self) -> Floats:
        """The move that leaving out each known row makes."""
        if self.least_squares:
            gains, leverage = self.gains(self.means.slopes)
            return -gains * ((self.known.y - self.means.base) / (1 - leverage))[:, None]
        moves, done = self._climb(replace(self.known, weight=-self.known.weight))
        for row in np.flatnonzero(~done):
            moves[row] = self._alone(self.known.take(np.arange(len(self.known)) != row))
        return moves

    def with_each(self, added: Observations) -> Floats:
        """The move that adding each of these known rows makes, by iteration."""
        moves, done = self._climb(added)
        for row in np.flatnonzero(~done):
            moves[row] = self._alone(_joined(self.known, added.take(np.array([row]))))
        return moves

    def _alone(self, rows: Observations) -> Floats:
        """One refit by the full optimiser, which copes with corners and edges, or raises."""
        refit = fit_complete_case(self.law, rows, self.prior, warm=True)
        return (refit.law.theta - self.law.theta) / self.lengths

    @cached_property
    def _batches(self) -> list[list[Floats]]:
        """The known rows, padded with weightless copies of the last."""
        places = np.arange(-(-len(self.known) // _ROWS) * _ROWS)
        rows = self.known.take(np.minimum(places, len(self.known) - 1))
        arrays = rows.y, rows.x, self.law.whole_z(rows.z, rows.x), (places < len(self.known)) * 1.0
        return [[array[start : start + _ROWS] for array in arrays] for start in places[::_ROWS]]

    def _objective(self, steps: Floats, extra: Observations) -> tuple[Floats, Floats]:
        """Return each refit's log likelihood, with its own extra row, and the gradient in `steps`.

        Each row of `steps` is one refit's position along the directions of the study's fit.
        """
        law, directions = self.law, self.optimum.directions
        thetas = law.theta + steps @ directions.T
        arrays = [thetas, extra.y, extra.x, law.whole_z(extra.z, extra.x), extra.weight]
        static, shared = (law.program, self.prior), [law.packed, np.float64(1 / len(self._batches))]
        parts = [sweep(_likelihood_kernel, static, [*shared, *rows], arrays, _FITS) for rows in self._batches]
        value, gradient = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        return value, gradient @ directions

    def _climb(self, extra: Observations) -> tuple[Floats, Mask]:
        """Run BFGS for all refits at once, from the study's fit; return the moves, and which converged."""
        count, size = len(extra), len(self.law.theta)
        steps = np.zeros((count, size))
        if not size or self.optimum.flat.size or self.optimum.rough:
            return steps, np.full(count, not size)
        inverse, damping = np.tile(np.eye(size), (count, 1, 1)), np.ones(count)
        with np.errstate(all="ignore"):
            value, gradient = self._objective(steps, extra)
            for _ in range(_STEPS):
                live = np.flatnonzero(np.linalg.norm(gradient, axis=1) >= _TOLERANCE)
                if not len(live):
                    break
                step = np.einsum("ijk,ik->ij", inverse[live], gradient[live])
                step *= (damping[live] * np.minimum(1, _LONGEST_STEP / np.linalg.norm(step, axis=1)))[:, None]
                reached, slope = self._objective(steps[live] + step, extra.take(live))
                floor = value[live] - 1e-13 * (1 + np.abs(value[live]))
                rose = (reached >= floor) & np.isfinite(slope).all(1)
                damping[live] = np.where(rose, 1.0, damping[live] / 4)
                live, step, slope = live[rose], step[rose], slope[rose]
                inverse[live] = _updated(inverse[live], step, gradient[live] - slope)
                steps[live], value[live], gradient[live] = steps[live] + step, reached[rose], slope
            done = np.isfinite(value) & (np.linalg.norm(gradient, axis=1) < _TOLERANCE)
        return steps @ self.optimum.directions.T / self.lengths, done


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """Apply the BFGS update to each inverse curvature, unless its step found no positive curvature."""
    curvature = np.einsum("ij,ij->i", step, change)
    scaled = (step * np.where(curvature > 0, 1 / curvature, 0.0)[:, None])[:, :, None]
    turn = np.eye(step.shape[1]) - scaled * change[:, None, :]
    return turn @ inverse @ turn.transpose(0, 2, 1) + scaled * step[:, None, :]


def _joined(first: Observations, second: Observations) -> Observations:
    names = "y", "x", "event", "censored", "z", "weight", "entry"
    joined: dict[str, Any] = {n: np.concatenate([getattr(first, n), getattr(second, n)]) for n in names}
    return replace(first, **joined)
