"""A working model's posterior: its mode and density, NUTS, and draws of the response."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS

from .._arrays import Floats, Mask
from .._estimation.errors.variance import patient_sums
from .._estimation.likelihood import rows as likelihood
from .._estimation.likelihood.penalised import posterior_mode
from .._estimation.solution import Solution
from .._models import rules
from .._models.law import Law
from .._models.laws import TITLES
from .._models.penalty import Penalty
from .._models.program import Program
from .._models.tails import Tail
from .._numerics.batches import Kernel, our_settings, sweep
from .._numerics.optimise import Optimum, Point, maximise
from .._numerics.special import log1mexp

_WARMUP = 300
_STEP = 1e-3  # standard errors
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}


def _response_kernel(
    program: Program, theta: jax.Array, constants: jax.Array, *rows: jax.Array
) -> tuple[jax.Array, ...]:
    def row(x: jax.Array, z: jax.Array, log_survival: jax.Array, seed: jax.Array) -> jax.Array:
        d = program.distribution(theta, constants, x[None], z)
        try:
            return jnp.sum(rules.inverse(d, (log1mexp(log_survival), log_survival)))
        except NotImplementedError:
            return jnp.sum(d.sample(jax.random.key(seed)))

    return (jax.vmap(row)(*rows),)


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

    def log_density(self, theta: Floats) -> float:
        """The log posterior density of the unconstrained parameters, but for a constant."""
        law = self.law.at(theta)
        return float(self.likelihood.weight @ self.likelihood.rows(law)[0]) + law.log_prior(jacobian=True)[0]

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

    def _terms(self) -> list[tuple[Kernel, list[Floats | Mask]]]:
        rows, whole = self.solution.rows, self.law.whole_z
        if self.role != "outcome":
            return [(likelihood.time_kernel, [whole(rows.z, rows.entry), rows.entry, rows.x, self.exact])]
        known, censored, tail = rows.known_rows, rows.censored_rows, self.tail
        return [
            (likelihood.known_kernel, [whole(known.z, known.x), known.x, known.y]),
            (likelihood.censored_kernel, [whole(censored.z, tail.x), tail.x, censored.y, tail.weight]),
        ]

    def nuts(
        self, rng: np.random.Generator, draws: int, chains: int, acceptance: float, progress: bool
    ) -> tuple[Floats, dict[str, np.ndarray]]:
        """Run NUTS, and return the draws (chains, draws, parameters) and the sampler's statistics.

        The sampler works in standard errors from the mode, so that the parameters' units do not matter.
        """
        program, mode, terms = self.law.program, self.mode, self._terms()
        basis = np.hstack([mode.directions, mode.flat / np.linalg.norm(mode.flat, axis=0)])
        with our_settings():
            # Copies, since JAX would keep a captured NumPy array at this precision for its later users.
            origin, axes, constants = map(jnp.array, (mode.theta, basis, self.law.packed))
            parts = [(kernel, list(map(jnp.array, arrays))) for kernel, arrays in terms if len(arrays[0])]

            def potential(step: jax.Array) -> jax.Array:
                theta = origin + axes @ step
                rows = (kernel(program, theta, constants, *arrays)[2].sum() for kernel, arrays in parts)
                return -sum(rows) - program.log_prior(theta, constants, True)

            sampler = MCMC(
                NUTS(potential_fn=potential, target_accept_prob=acceptance),
                num_warmup=_WARMUP,
                num_samples=draws,
                num_chains=chains,
                chain_method="vectorized",
                progress_bar=progress,
            )
            starts = rng.uniform(-2, 2, (chains, len(mode.theta)))
            key = jax.random.key(rng.integers(2**31))
            sampler.run(
                key,
                init_params=jnp.array(starts if chains > 1 else starts[0]),
                extra_fields=tuple(_STATISTICS),
            )
            steps, fields = np.array(sampler.get_samples(True)), sampler.get_extra_fields(True)
            return mode.theta + steps @ basis.T, {
                new: np.array(fields[old]) for old, new in _STATISTICS.items()
            }

    def replicate(self, law: Law, rng: np.random.Generator) -> Floats:
        """A new response for each row. A censored row's outcome follows a draw of its unseen time."""
        rows = self.solution.rows
        x = rows.given(self.role)
        if self.role == "outcome":
            tail = self.tail
            node = np.argmax(tail.weight / rng.standard_exponential(tail.weight.shape), axis=1)
            x = rows.merge(rows.known_rows.x, tail.x[np.arange(len(node)), node])
        law, z = law.placed(rows.z, x)
        arrays = [x, z, -rng.standard_exponential(len(x)), rng.integers(2**62, size=len(x))]
        if self._has_sampler:
            return law.recording.tidy(sweep(_response_kernel, law.program, law.arguments, arrays, 1024)[0])
        return law.inverse_survival(arrays[2], z, x, 1e-5)

    @cached_property
    def _has_sampler(self) -> bool:
        """Whether the response can be drawn directly, which is much quicker than inverting its cdf."""
        if self.law.program.warped:  # its quantiles are quick already
            return False
        law, z = self.law.placed(self.solution.rows.z[:1], 1.0)
        one = [np.ones(1), z, -np.ones(1), np.ones(1, int)]
        try:
            sweep(_response_kernel, law.program, law.arguments, one, 1024)
        except (NotImplementedError, ImportError):  # NumPyro leaves some samplers to TensorFlow Probability
            return False
        return True
