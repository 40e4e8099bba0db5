"""A family's whole model as a program, and its formulas as NumPy evaluates them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, Normal

from ..._arrays import Floats, Integers
from .. import warp
from ..formulas.matrix import Matrix
from ..program import Program, positions, size_of, unpack
from .family_model import FamilyModel, Named
from .response import ResponseProgram

_STEP = 1e-5  # of a standardised value
_SMALL = 2048  # points


class FamilyProgram(Program):
    """A family with all its parameters, whose z holds its design matrices side by side.

    It is compiled only where the parameters change inside compiled code, as they do under NUTS. All other
    work evaluates the formulas in NumPy, and compiles `reduced`.
    """

    model: FamilyModel  # type: ignore[assignment]

    @cached_property
    def reduced(self) -> ResponseProgram:
        response, given = self.model.response, dict(self.parameters + self.constants)
        shapes = {name: given[name] for name in response.reads if name in given}
        shapes |= response.kind.compiled_shapes(shapes)
        if self.warped:
            bends = {warp.PARAMETER: given[warp.PARAMETER]} if warp.PARAMETER in given else {}
            shapes |= bends | warp.compiled_shapes(*given["warp.y"], *given.get(warp.PARAMETER, (0,)))
        return replace(
            ResponseProgram(*(getattr(self, field.name) for field in fields(self))),
            key=response,
            model=response,
            covariates=tuple((name, False) for name in response.varying),
            parameters=tuple((name, shapes[name]) for name, _ in self.parameters if name in shapes),
            constants=tuple((name, shapes[name]) for name, _ in self.constants if name in shapes),
        )

    @cached_property
    def shared(self) -> Integers:
        """Where the parameters of `reduced` lie in theta. Any further ones only fill its room."""
        return positions(self.parameters, tuple(dict(self.reduced.parameters)))

    @cached_property
    def places(self) -> dict[str, Integers]:
        return {name: positions(self.parameters, (name,)) for name, _ in self.parameters}

    @cached_property
    def prior_sd(self) -> Floats:
        sites = self.model.sites({name: np.empty(shape) for name, shape in self.constants})
        return np.repeat([sd for *_, sd in sites], [math.prod(shape) for _, shape, _ in sites])

    def stated(self, theta: jax.Array, constants: jax.Array, x: jax.Array, z: jax.Array) -> Distribution:
        sampled = self.model.reparametrised(jnp, unpack(self.parameters, theta))
        known, predictors, start = unpack(self.constants, constants), jnp.zeros((*x.shape, 0)), 0
        for slot in self.model.varying:
            coefficients = jnp.concatenate(list(slot.coefficients(jnp, sampled, known).values()))
            predictor = z[..., start : (start := start + len(coefficients))] @ coefficients
            predictors = jnp.append(predictors, jnp.broadcast_to(predictor, x.shape)[..., None], -1)
        return self.model.response(sampled, known, predictors)

    def log_prior(self, theta: jax.Array, constants: jax.Array, jacobian: bool = False) -> jax.Array:
        return Normal(0.0, jnp.array(self.prior_sd)).log_prob(theta).sum()


@dataclass(frozen=True, eq=False)
class BoundFormulas:
    """A family's formulas with the knots and scalings that it learnt, which no later step changes."""

    model: FamilyModel
    constants: Named

    def matrices(self, z: Floats, x: Floats) -> list[Matrix]:
        """The matrix of each formula, for z (rows, covariates) and x (rows, times)."""
        kept = _small_matrices if x.size <= _SMALL else _large_matrices
        return kept(self, x.shape, np.asarray(z, float).tobytes(), x.tobytes())


def _matrices(design: BoundFormulas, shape: tuple[int, int], z: bytes, x: bytes) -> list[Matrix]:
    model = design.model
    points = np.frombuffer(z).reshape(shape[0], len(model.covariates)), np.frombuffer(x).reshape(shape)
    with np.errstate(all="ignore"):
        return [model.matrix(slot, design.constants, *points) for slot in model.varying]


# A solver asks about the same rows at every step, and a small study's folds are asked about several times.
_small_matrices, _large_matrices = lru_cache(128)(_matrices), lru_cache(32)(_matrices)


class Formulas:
    """A family's formulas at one value of the parameters."""

    def __init__(self, program: FamilyProgram, theta: Floats, constants: Named) -> None:
        self.program, self.theta, self.constants = program, theta, constants
        with np.errstate(all="ignore"):
            self.sampled = program.model.reparametrised(np, unpack(program.parameters, theta))
            self.coefficients = [
                np.concatenate(list(slot.coefficients(np, self.sampled, constants).values()))
                for slot in program.model.varying
            ]

    @property
    def shared(self) -> Floats:
        """The parameters of the reduced program."""
        layout = self.program.reduced.parameters
        spare = np.zeros(size_of(layout) - len(self.program.shared))
        return np.concatenate([*(self.sampled[name].ravel() for name, _ in layout), spare])

    def predictors(self, matrices: Sequence[Matrix], shape: tuple[int, ...]) -> Floats:
        """The linear predictors, as (rows, times, formulas)."""
        values = np.empty((*shape, len(matrices)))
        with np.errstate(all="ignore"):
            for j, (matrix, coefficients) in enumerate(zip(matrices, self.coefficients, strict=True)):
                values[..., j] = matrix.times(coefficients)
        return values

    def chain(self, matrices: Sequence[Matrix], shared: Floats, slopes: Floats) -> Floats:
        """Each row's derivatives in theta, from those in the shared parameters and in `predictors`."""
        program, result = self.program, np.zeros((len(self.theta), len(shared)))
        result[program.shared] = shared.T[: len(program.shared)]
        with np.errstate(all="ignore"):
            for j, (slot, matrix) in enumerate(zip(program.model.varying, matrices, strict=True)):
                for name, own in slot.chain(matrix.chain(slopes[..., j]), self.sampled, self.constants):
                    result[program.places[name]] = own
            return (self._jacobian @ result if program.model.response.kind.reparametrise else result).T

    @cached_property
    def _jacobian(self) -> Floats:
        """How the values that `reparametrised` gives (columns) change with each of theta (rows)."""
        model, layout, steps = self.program.model, self.program.parameters, _STEP * np.eye(len(self.theta))
        up, down = (model.reparametrised(np, unpack(layout, self.theta + step)) for step in (steps, -steps))
        changes = ((up[name] - down[name]) / (2 * _STEP) for name, _ in layout)
        return np.column_stack([np.zeros((len(steps), 0)), *changes])
