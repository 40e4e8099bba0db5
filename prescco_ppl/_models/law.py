"""A working model at given parameters, evaluated on NumPy arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import log_ndtr

from .._errors import ModelError
from .._numerics.batches import Kernel, call, sweep
from .._numerics.inversion import invert, log_odds
from .._numerics.special import log1mexp
from . import rules
from .program import Program, size_of

_BATCH = 1024
_BLOCK = 1 << 19  # elements laid out at a time, which bounds memory


def _elementwise(rule: Any) -> Kernel:
    def kernel(program: Program, theta: Any, constants: Any, x: Any, z: Any, value: Any) -> tuple[Any, ...]:
        parts = rule(program.distribution(theta, constants, x, z), value)
        return tuple(jnp.broadcast_to(part, x.shape) for part in parts)

    return kernel


_log_density = _elementwise(lambda d, value: [rules.log_density(d, value)])
_log_survival = _elementwise(lambda d, value: [rules.tails(d, value)[1]])
_inverse = _elementwise(lambda d, log_sf: [rules.inverse(d, (log1mexp(log_sf), log_sf))])
_mean = _elementwise(lambda d, _: [rules.mean(d)])
_bounds = _elementwise(lambda d, _: rules.bounds(d))


@lru_cache(maxsize=512)
def _has_closed_form(kernel: Kernel, program: Program) -> bool:
    shapes = (
        (size_of(program.parameters),),
        (size_of(program.constants),),
        (2,),
        (2, len(program.covariates)),
        (2,),
    )
    with jax.enable_x64(True):
        try:
            jax.eval_shape(lambda: kernel(program, *map(jnp.ones, shapes)))
        except NotImplementedError:
            return False
    return True


def _log_prior(static: tuple[Program, bool], theta: Any, constants: Any) -> tuple[Any, ...]:
    return jax.value_and_grad(static[0].log_prior)(theta, constants, static[1])


def _reported(program: Program, constants: Any, thetas: Any) -> tuple[Any, ...]:
    def flatten(theta: Any) -> Any:
        return jnp.concatenate([jnp.ravel(value) for value in program.reported(theta, constants).values()])

    return (jax.vmap(flatten)(thetas),)


@dataclass(frozen=True, eq=False)
class Law:
    """A program with its constants and a value of its parameters.

    In every method z has shape (rows, covariates), and the other arguments, x included, broadcast to
    (rows,) or (rows, points). Only an outcome model reads x.
    """

    program: Program
    theta: np.ndarray
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    names: tuple[str, ...] = ()  # of the values that `report` returns

    @cached_property
    def packed(self) -> np.ndarray:
        """The constants as the flat vector that kernels take."""
        return np.concatenate(
            [np.zeros(0), *(self.constants[name].ravel() for name, _ in self.program.constants)]
        )

    @property
    def arguments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.theta, self.packed

    def at(self, theta: np.ndarray) -> "Law":
        """The same law at other parameters."""
        return replace(self, theta=np.array(theta, float))

    def _evaluate(self, kernel: Kernel, value: Any, z: np.ndarray, x: Any) -> list[np.ndarray]:
        value, x = np.asarray(value, float), np.asarray(0.0 if x is None else x, float)
        flat = max(value.ndim, x.ndim) < 2
        value, x, _ = np.broadcast_arrays(
            *(a if a.ndim == 2 else a.reshape(-1, 1) for a in (value, x)), np.empty((len(z), 1))
        )
        points = value.shape[1]
        step, blocks = max(1, _BLOCK // max(points, 1)), []
        for start in range(0, max(len(z), 1), step):
            rows = slice(start, start + step)
            arrays = x[rows].flatten(), np.repeat(z[rows], points, axis=0), value[rows].flatten()
            blocks.append(sweep(kernel, self.program, self.arguments, arrays, _BATCH))
        results = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
        return [result if flat else result.reshape(value.shape) for result in results]

    def log_density(self, value: Any, z: np.ndarray, x: Any = None) -> np.ndarray:
        return self._evaluate(_log_density, value, z, x)[0]

    def log_survival(self, value: Any, z: np.ndarray, x: Any = None) -> np.ndarray:
        return self._evaluate(_log_survival, value, z, x)[0]

    def cdf(self, value: Any, z: np.ndarray, x: Any = None) -> np.ndarray:
        return -np.expm1(self.log_survival(value, z, x))

    def bounds(self, z: np.ndarray, x: Any = None) -> list[np.ndarray]:
        """The lower and upper ends of the support."""
        return self._evaluate(_bounds, 0.0, z, x)

    def inverse_survival(
        self, log_survival: Any, z: np.ndarray, x: Any = None, tolerance: float = 1e-9
    ) -> np.ndarray:
        """The value with the given log survival; by root finding where there is no closed form."""
        if _has_closed_form(_inverse, self.program):
            return self._evaluate(_inverse, log_survival, z, x)[0]
        low, high = self._evaluate(_bounds, log_survival, z, x)
        row = np.repeat(np.arange(len(z)), low.size // max(len(z), 1))

        def spread(array: Any) -> np.ndarray:
            array = np.asarray(array, float)
            return np.broadcast_to(
                array.reshape(-1, 1) if 0 < array.ndim < low.ndim else array, low.shape
            ).ravel()

        times = spread(0.0 if x is None else x)

        def odds(values: np.ndarray, which: np.ndarray) -> np.ndarray:
            return log_odds(self.log_survival(values, z[row[which]], times[which]))

        target = log_odds(np.minimum(spread(log_survival), -1e-300))
        return invert(odds, target, low.ravel(), high.ravel(), tolerance).reshape(low.shape)

    def quantile(self, probability: Any, z: np.ndarray, x: Any = None, tolerance: float = 1e-9) -> np.ndarray:
        return self.inverse_survival(np.log1p(-np.asarray(probability, float)), z, x, tolerance)

    def sample(self, rng: np.random.Generator, z: np.ndarray, x: Any = None) -> np.ndarray:
        """One draw for each row, or for each entry of x."""
        return self.inverse_survival(-rng.standard_exponential(np.shape(x) if np.ndim(x) else len(z)), z, x)

    def mean(self, z: np.ndarray, x: Any = None) -> np.ndarray:
        """The mean; by quadrature over normal scores where there is no closed form."""
        if _has_closed_form(_mean, self.program):
            result = self._evaluate(_mean, 0.0, z, x)[0]
        else:
            scores = np.linspace(-6.5, 6.5, 27)
            weights = np.exp(-(scores**2) / 2)
            result, size, ends = np.zeros(()), np.zeros(()), np.zeros(())
            for score, weight in zip(scores, weights / weights.sum(), strict=True):
                term = weight * self.inverse_survival(log_ndtr(-score), z, x, 1e-7)
                result, size, ends = result + term, size + abs(term), ends + abs(term) * (abs(score) > 6.4)
            result = np.where(ends <= 1e-3 * size, result, np.inf)  # the tails must have died away
        if not np.isfinite(result).all():
            raise ModelError(
                "The outcome model has no finite mean at some times or covariates, so the interval has no "
                "centre. Use a distribution that has a mean (Student-t needs df > 1), and transforms that "
                "are defined at every time and covariate value."
            )
        return result

    def log_prior(self, jacobian: bool = False) -> tuple[float, np.ndarray]:
        """The log prior and its gradient; with `jacobian`, as a density of theta itself."""
        value, gradient = call(_log_prior, (self.program, jacobian), *self.arguments)
        return float(value), gradient

    def report(self, thetas: np.ndarray) -> np.ndarray:
        """Rows of theta as rows of the parameters in `names`, in the user's units."""
        if not self.names:
            return np.zeros((len(thetas), 0))
        return sweep(_reported, self.program, [self.packed], [np.array(thetas, float)], 64)[0]
