"""A working model's posterior: its mode and density, NUTS, and draws of the response."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

from .._arrays import Floats, Mask
from .._estimation.errors.variance import patient_sums
from .._estimation.likelihood import rows as likelihood
from .._estimation.likelihood.penalised import posterior_mode
from .._estimation.solution import Solution
from .._models.law import Law
from .._models.laws import TITLES
from .._models.penalty import Penalty
from .._models.program import Program
from .._models.tails import Tail
from .._numerics.batches import Kernel, call, in_blocks, sweep
from .._numerics.optimise import Optimum, Point, maximise

_WARMUP = 300
_STEP = 1e-3  # standard errors
_DRAWS, _ROWS = 100, 128  # in one batch
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}
_FEWEST, _ROUNDS = 400, 20  # proposals in a round, and the most rounds
_DF = 7  # of the proposals' t law, or the number of parameters if that is more
# Shares of the posterior that the draws may lack, because some would have to be kept more than once.
_WANTED, _ALLOWED = 0.01, 0.1


def _at_draws(static: tuple[Program, Kernel], thetas: jax.Array, *others: jax.Array) -> tuple[jax.Array]:
    """The log likelihood of each row at each of `thetas`."""
    program, kernel = static
    return (jax.vmap(lambda theta: kernel(program, theta, *others)[2], out_axes=1)(thetas),)


def _chain(
    static: tuple[Program, int, tuple[tuple[Kernel, int], ...]], *arguments: jax.Array
) -> tuple[jax.Array, ...]:
    """One chain of NUTS, in steps from `mode` along `axes`, and its statistics.

    `static` holds the number of draws, and each likelihood's kernel with how many of the arrays it takes.
    """
    (program, draws, kernels), (seed, start, acceptance, mode, axes, constants, *arrays) = static, arguments

    def potential(step: jax.Array) -> jax.Array:
        theta, rest = mode + axes @ step, iter(arrays)
        rows = (kernel(program, theta, constants, *islice(rest, count))[2].sum() for kernel, count in kernels)
        return -sum(rows) - program.log_prior(theta, constants, True)

    nuts = NUTS(potential_fn=potential, target_accept_prob=acceptance)
    sampler = MCMC(nuts, num_warmup=_WARMUP, num_samples=draws, progress_bar=False)
    sampler.run(jax.random.key(seed), init_params=start, extra_fields=tuple(_STATISTICS))
    return mode + sampler.get_samples() @ axes.T, *map(sampler.get_extra_fields().get, _STATISTICS)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of one working model, under its own priors.

    For the outcome model, the time-to-event model is held at its estimate.
    """

    solution: Solution
    role: str

    @property
    def law(self) -> Law:
        return getattr(self.solution.laws, self.role)

    @property
    def exact(self) -> Mask:
        """The rows in which a time model's own time was seen."""
        return self.solution.rows.censored if self.role == "censoring" else self.solution.rows.event

    @cached_property
    def tail(self) -> Tail:
        return Tail.of(self.solution.laws.time, self.solution.rows.censored_rows)

    @cached_property
    def likelihood(self) -> likelihood.Likelihood:
        rows = self.solution.rows
        if self.role != "outcome":
            return likelihood.time_likelihood(rows, self.role, False)
        return likelihood.observed_likelihood(rows, self.tail, False)

    @cached_property
    def mode(self) -> Optimum:
        """The mode of the posterior density of the unconstrained parameters, which NUTS also explores."""
        if self.law.penalty.scales:
            return posterior_mode(
                self.likelihood, self.solution.estimates[self.role].restart, f"the {TITLES[self.role]}"
            )

        def objective(theta: Floats) -> Point:
            law = replace(self.law.at(theta), penalty=Penalty())  # the prior holds the penalty already
            point, (prior, slope) = self.likelihood.at(law), law.log_prior(jacobian=True)
            if not np.isfinite(point.value + prior):
                return point._replace(value=-np.inf)
            return point._replace(value=point.value + prior, gradient=point.gradient + slope)

        with np.errstate(all="ignore"):
            return maximise(objective, objective(self.law.theta), f"the {TITLES[self.role]} with its priors")

    @property
    def _terms(self) -> list[tuple[Kernel, list[np.ndarray]]]:
        """The likelihood's kernels with their rows: z, the times that the law is given, and the rest."""
        rows = self.solution.rows
        if self.role != "outcome":
            return [(likelihood.time_kernel, [rows.z, rows.entry, rows.x, self.exact])]
        known, censored, tail = rows.known_rows, rows.censored_rows, self.tail
        return [
            (likelihood.known_kernel, [known.z, known.x, known.y]),
            (likelihood.censored_kernel, [censored.z, tail.x, censored.y, tail.weight]),
        ]

    def _whole(self, arrays: list[np.ndarray], rows: slice = slice(None)) -> list[np.ndarray]:
        z, x, *others = (array[rows] for array in arrays)
        return [self.law.whole_z(z, x), x, *others]

    def log_likelihoods(self, thetas: Floats) -> Floats:
        """Each row's log likelihood at each of `thetas`, as (rows, draws)."""
        batches = np.resize(thetas, (-(-len(thetas) // _DRAWS), _DRAWS, thetas.shape[1]))

        def block(kernel: Kernel, arrays: list[np.ndarray], rows: slice) -> list[Floats]:
            static, whole = (self.law.program, kernel), self._whole(arrays, rows)
            values = [sweep(_at_draws, static, [one, self.law.packed], whole, _ROWS)[0] for one in batches]
            return [np.hstack(values)[:, : len(thetas)]]

        parts = [in_blocks(partial(block, *term), len(term[1][0]), _ROWS)[0] for term in self._terms]
        return self.solution.rows.merge(*parts) if self.role == "outcome" else parts[0]

    def log_densities(self, thetas: Floats) -> Floats:
        """The log posterior density at each of `thetas`, but for a constant."""
        priors = [self.law.at(theta).log_prior(jacobian=True)[0] for theta in thetas]
        return self.likelihood.weight @ self.log_likelihoods(thetas) + priors

    def widened(self, thetas: Floats) -> Floats:
        """Stretch Laplace draws about the mode to have the patient-level sandwich covariance.

        Along the mode's directions the curvature is the identity, so that is the covariance of the patients'
        scores plus the prior's share of the curvature.
        """
        theta, directions = self.mode.theta, self.mode.directions
        scores = self.likelihood.rows(self.law.at(theta))[1] @ directions
        rows = self.solution.rows
        sums = patient_sums(scores - np.average(scores, 0, rows.weight), rows)
        slopes = np.array([self.law.at(theta + _STEP * d).log_prior(jacobian=True)[1] for d in directions.T])
        prior = (self.law.at(theta).log_prior(jacobian=True)[1] - slopes) @ directions / _STEP
        values, vectors = np.linalg.eigh(sums.T @ sums + (prior + prior.T) / 2)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        return theta + np.linalg.solve(directions, (thetas - theta).T).T @ root @ directions.T

    def chain(self, rng: np.random.Generator, draws: int, acceptance: float) -> dict[str, np.ndarray]:
        """One chain of NUTS: its draws, as "theta", and the sampler's statistics.

        The sampler works in standard errors from the mode, so that the parameters' units do not matter.
        """
        law, mode = self.law, self.mode
        terms = {kernel: self._whole(arrays) for kernel, arrays in self._terms if len(arrays[0])}
        static = law.program, draws, tuple((kernel, len(arrays)) for kernel, arrays in terms.items())
        axes = np.hstack([mode.directions, mode.flat / np.linalg.norm(mode.flat, axis=0)])
        start = rng.integers(2**31), rng.uniform(-2, 2, len(axes))
        rows = (array for arrays in terms.values() for array in arrays)
        found = call(_chain, static, *start, acceptance, mode.theta, axes, law.packed, *rows)
        return dict(zip(["theta", *_STATISTICS.values()], found, strict=True))

    def replicate(self, law: Law, rng: np.random.Generator) -> Floats:
        """A new response for each row. A censored row's outcome follows a draw of its unseen time."""
        rows = self.solution.rows
        x = rows.given(self.role)
        if self.role == "outcome":
            tail = self.tail
            node = np.argmax(tail.weight / rng.standard_exponential(tail.weight.shape), axis=1)
            x = rows.merge(rows.known_rows.x, tail.x[np.arange(len(node)), node])
        return law.inverse_survival(-rng.standard_exponential(len(x)), rows.z, x, 1e-5)


def _chances(log_weights: Floats, count: int) -> tuple[Floats, float]:
    """Chances that add up to `count` and follow the weights as far as 1 allows, and the weight left over."""
    weights = np.exp(log_weights - log_weights.max())
    rising = np.sort(weights)
    cap = (rising.cumsum()[-count:] / np.arange(1, count + 1)).min()
    if not cap > 0:
        return weights, 1.0
    return np.minimum(weights / cap, 1.0), float(1 - count * cap / weights.sum())


def resampled(
    log_densities: Callable[[Floats], Floats], mode: Optimum, rng: np.random.Generator, draws: int
) -> Floats | None:
    """Draws (draws, parameters) from a density with this mode, or None if it is too far from normal.

    ArviZ takes any draws for the posterior's, and its leave-one-out estimate is biased if they are not. So
    more are proposed than are wanted, and each is kept with a chance in proportion to its importance weight.
    None is kept twice, since ArviZ cannot fit a tail to tied values.
    """
    size, count = len(mode.theta), max(draws, _FEWEST)
    df, thetas, log_weights = max(_DF, size), np.zeros((0, size)), np.zeros(0)
    for _ in range(_ROUNDS):
        steps = rng.normal(size=(count, size)) / np.sqrt(rng.chisquare(df, (count, 1)) / df)
        proposed = mode.theta + steps @ mode.directions.T
        with np.errstate(all="ignore"):
            found = log_densities(proposed) + (df + size) / 2 * np.log1p(np.square(steps).sum(1) / df)
            log_weights = np.r_[log_weights, np.where(np.isfinite(found), found, -np.inf)]
            thetas, (chances, lacking) = np.vstack([thetas, proposed]), _chances(log_weights, draws)
        if lacking < _WANTED:
            break
    if lacking > _ALLOWED:
        return None
    return thetas[np.searchsorted(chances.cumsum(), np.arange(draws) + rng.uniform())]
