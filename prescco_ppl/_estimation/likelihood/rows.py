"""The likelihoods of the working models, row by row, and their maximisation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._arrays import Floats, Mask
from ..._data.observations import Observations
from ..._errors import ModelError
from ..._models import rules
from ..._models.law import Law
from ..._models.law_kernels import differentiable
from ..._models.program import Program
from ..._models.tails import Tail
from ..._numerics.batches import Kernel, sweep
from ..._numerics.optimise import Optimum, Point, climb, maximise
from ..._numerics.profiles import rivals

_BATCH, _TAIL_BATCH = 512, 128
_NUDGE = 1e-4  # standard errors
_LEAST_CURVATURE = 0.05  # as a share of the expected one

# From a law and some rows to each row's log likelihood, and its score in the law's parameters.
RowLikelihood = Callable[[Law, Observations], tuple[Floats, Floats]]


def _scores(program: Program, row: Callable[..., Any], theta: Array, *rows: Array) -> tuple[Array, ...]:
    """The derivatives of the first result of `row`, as `Law.scores` takes them, and then all its results.

    Each kernel here has z as `Law.placed` gives it, and x (rows,) unless it says otherwise.
    """

    def one(z: Array, *others: Array) -> tuple[Array, ...]:
        function, pair = differentiable(program, lambda *given: row(*given, *others), theta, z)
        results, pull_back = jax.vjp(function, pair)
        return *pull_back((jnp.ones(()), *map(jnp.zeros_like, results[1:])))[0], *results

    return jax.vmap(one)(*rows)


def time_kernel(program: Program, theta: Array, constants: Array, *rows: Array) -> tuple[Array, ...]:
    """A time model's factor in the paper's observed-data likelihood: its score, and its log."""

    def row(theta: Array, z: Array, entry: Array, t: Array, exact: Array) -> tuple[Array]:
        d = program.distribution(theta, constants, entry[None], z)
        # An infinite density at the end of the support would leave NaN in a censored row's gradient.
        low, high = rules.bounds(d)
        density = rules.log_density(d, jnp.where(exact | ((t > low) & (t < high)), t, -jnp.inf))
        return (jnp.sum(jnp.where(exact, density, rules.tails(d, t)[1])),)

    return _scores(program, row, theta, *rows)


def known_kernel(program: Program, theta: Array, constants: Array, *rows: Array) -> tuple[Array, ...]:
    """The paper's S_β^F, and the outcome's log density."""

    def row(theta: Array, z: Array, x: Array, y: Array) -> tuple[Array]:
        return (jnp.sum(rules.log_density(program.distribution(theta, constants, x[None], z), y)),)

    return _scores(program, row, theta, *rows)


def censored_kernel(program: Program, theta: Array, constants: Array, *rows: Array) -> tuple[Array, ...]:
    """A censored row's score, which is the paper's S_β; its log likelihood; and the law of X given y.

    x and weight, a rule for X > w, and that law are (rows, nodes).
    """

    def row(theta: Array, z: Array, x: Array, y: Array, weight: Array) -> tuple[Array, Array]:
        density = rules.log_density(program.distribution(theta, constants, x, z), y)
        density = jnp.where(weight > 0, density, -jnp.inf)
        maximum = jax.lax.stop_gradient(density.max())
        joint = weight * jnp.exp(density - maximum)
        return maximum + jnp.log(joint.sum()), jax.lax.stop_gradient(joint / joint.sum())

    return _scores(program, row, theta, *rows)


def _swept(kernel: Kernel, law: Law, size: int, z: Floats, *arrays: Any) -> list[Floats]:
    def run(placed: Law, values: Floats, rows: slice) -> list[Floats]:
        return sweep(kernel, placed.program, placed.arguments, [values, *(a[rows] for a in arrays)], size)

    return law.scores(run, z, arrays[0])


def time_rows(law: Law, rows: Observations, exact: Mask) -> tuple[Floats, Floats]:
    """The right-censored likelihood of a time model; `exact` marks the rows where its own time was seen."""
    score, value = _swept(time_kernel, law, _BATCH, rows.z, rows.entry, rows.x, exact)
    return value, score


def known_rows(law: Law, rows: Observations) -> tuple[Floats, Floats]:
    """The outcome's likelihood in rows whose time is known."""
    score, value = _swept(known_kernel, law, _BATCH, rows.z, rows.x, rows.y)
    return value, score


def outcome_rows(law: Law, rows: Observations, tail: Tail) -> tuple[Floats, Floats, Floats]:
    """Return each row's observed-data log likelihood and score under the outcome model.

    The third result gives, for each censored row, the probability of each time in its tail given y.
    """
    censored = rows.censored_rows
    arrays = censored.z, tail.x, censored.y, tail.weight
    score, value, posterior = _swept(censored_kernel, law, _TAIL_BATCH, *arrays)
    known_value, known_score = known_rows(law, rows.known_rows)
    return rows.merge(known_value, value), rows.merge(known_score, score), posterior


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A weighted sum over rows, with the log prior added for a MAP fit, and the law's penalty."""

    kernel: RowLikelihood
    data: Observations  # the rows that it sums over
    prior: bool
    times: Callable[[Floats], Floats] | None = None  # for an outcome, each row's time at a share of its law
    of_rows: Callable[[Observations], "Likelihood"] | None = None  # the same sum over other rows

    def rows(self, law: Law) -> tuple[Floats, Floats]:
        return self.kernel(law, self.data)

    @property
    def weight(self) -> Floats:
        return self.data.weight

    def at(self, law: Law) -> Point:
        values, scores = self.rows(law)
        with np.errstate(all="ignore"):
            extra, slope = law.log_penalty(self.prior)
            # A pairwise sum, since in a large study a running one loses the gain of a search's last steps.
            value = float(np.sum(self.weight * values)) + extra
            gradient = np.einsum("i,ij->j", self.weight, scores) + slope
        if not (np.isfinite(value) and (np.abs(gradient) < 1e140).all()):
            value, gradient = -np.inf, np.zeros(len(gradient))
        free = np.ones(len(gradient))
        free[list(law.penalty.scales)] = 0.0

        def information() -> Floats:
            total = (scores.T * self.weight) @ scores + law.effects_penalty(self.prior)[2]
            return total * np.outer(free, free)

        return Point(law.theta, value, gradient * free, information)

    def curvature(self, law: Law, directions: Floats) -> Floats:
        """Minus the second derivatives along the directions, at the cost of a pass for each."""
        base = self.at(law).gradient
        moved = np.array([self.at(law.at(law.theta + _NUDGE * step)).gradient for step in directions.T])
        measured = (base - moved) @ directions / _NUDGE
        return (measured + measured.T) / 2


@dataclass(frozen=True, eq=False)
class Estimate:
    """A law fitted by maximising a likelihood."""

    law: Law
    optimum: Optimum
    likelihood: Likelihood
    restart: Law  # where a refit begins: here, unless that is on a plateau which it could not leave
    shared: Floats  # the directions of error that the rows' scores miss, which only a penalty gives
    fuller: dict["Estimate", "Estimate"] = field(default_factory=dict, init=False)  # see `fit_observed`

    @cached_property
    def steps(self) -> Floats:
        """The matrix that turns a row's score into its effect on the estimate, along the fit's directions.

        A smooth fit's directions have unit curvature only in expectation, so there the curvature is measured.
        """
        law, directions = self.law, self.optimum.directions
        if not law.penalty.smooth:
            return directions
        values, vectors = np.linalg.eigh(self.likelihood.curvature(law, directions))
        return directions @ (vectors / np.maximum(values, _LEAST_CURVATURE)) @ vectors.T

    @cached_property
    def rivals(self) -> Floats:
        """As rows, changes of theta that the data support, though the standard errors rule them out."""
        if self.law.program.is_family or self.law.penalty or not len(self.law.theta):
            return np.zeros((0, len(self.law.theta)))
        with np.errstate(all="ignore"):
            return rivals(lambda theta: self.likelihood.at(self.law.at(theta)), self.optimum)

    def shared_errors(self, law: Law) -> Floats:
        """The part of each reported parameter's error that is due to which effects the study drew."""
        errors = np.linalg.norm(law.report_slopes(self.shared), axis=0)
        return np.where(law.of_scales(law.penalty.at_zero), np.inf, errors)


def best_start(likelihood: Likelihood, law: Law, what: str, search: bool) -> Point:
    """Return the point from which to maximise: the law's own start, or a random one if that fails.

    With `search` it is the best of several climbs, in case the likelihood has more than one maximum.
    """

    def objective(theta: Floats) -> Point:
        return likelihood.at(law.at(law.holding(theta)))

    rng, size = np.random.default_rng(0), len(law.theta)
    start = objective(law.theta)
    for trial in range(40 if size else 0):
        if start.value > -np.inf:
            break
        start = objective(rng.normal(size=size) * (trial % 8) * 10.0 ** -rng.integers(4, size=size))
    if start.value == -np.inf:
        raise ModelError(
            f"The likelihood of {what} is zero or undefined at its starting values. Check that its "
            "parameters are valid for every row (a scale must be positive, and the support must hold the "
            "data), and centre its priors on plausible values."
        )
    if not (search and size):
        return start
    maxima = [climb(objective, start)]
    information = np.diag(start.information()) / likelihood.weight.sum()
    spread = np.minimum(1.0, 1 / np.sqrt(information + 1e-12))
    for trial in range(8):
        other = objective((trial % 2) * start.theta + spread * rng.normal(size=size) / 2)
        if other.value > -np.inf:
            maxima.append(climb(objective, other))
        best = max(maximum.value for maximum in maxima)
        if sum(maximum.value > best - 1e-2 for maximum in maxima) > 1:
            break
    return max(maxima, key=lambda maximum: maximum.value)


def estimate(likelihood: Likelihood, law: Law, what: str, search: bool = False) -> Estimate:
    start = best_start(likelihood, law, what, search)
    with np.errstate(all="ignore"):
        optimum = maximise(lambda theta: likelihood.at(law.at(theta)), start, what)
    fitted = law.at(optimum.theta)
    restart = law.at(start.theta) if optimum.flat.size else fitted
    return Estimate(fitted, optimum, likelihood, restart, np.zeros((len(law.theta), 0)))


def time_likelihood(rows: Observations, role: str, prior: bool) -> Likelihood:
    exact = rows.censored if role == "censoring" else rows.event
    of_rows = partial(time_likelihood, role=role, prior=prior)
    return Likelihood(lambda law, data: time_rows(law, data, exact), rows, prior, None, of_rows)


def complete_case_likelihood(rows: Observations, prior: bool) -> Likelihood:
    known, of_rows = rows.known_rows, partial(complete_case_likelihood, prior=prior)
    return Likelihood(known_rows, known, prior, lambda shares: known.x, of_rows)


def observed_likelihood(rows: Observations, tail: Tail, prior: bool) -> Likelihood:
    def times(shares: Floats) -> Floats:
        node = (tail.weight.cumsum(1)[:, :-1] < shares[rows.censored, None]).sum(1)
        return rows.merge(rows.known_rows.x, tail.x[np.arange(len(node)), node])

    return Likelihood(lambda law, data: outcome_rows(law, data, tail)[:2], rows, prior, times)
