"""A working model at given parameters, evaluated on NumPy arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import ModelError
from .._numerics.batches import Kernel, call, our_settings, sweep
from .._numerics.inversion import invert, log_odds
from .._numerics.means import numerical_means
from .._numerics.special import log1mexp
from . import rules
from .dependence import placeholders
from .program import Program
from .recording import Recording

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
    with our_settings():
        arguments = placeholders(program)
        try:
            jax.eval_shape(partial(kernel, program), *arguments, arguments[2])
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

    @property
    def recording(self) -> Recording | None:
        """The values that a recorded or discrete outcome can take; None for a continuous law."""
        return self.program.recording

    @property
    def latent(self) -> "Law":
        """The law before any rounding or limits."""
        if self.recording is None:
            return self
        return replace(self, program=replace(self.program, recording=None, coarsened=False))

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

    def cdf_before(self, value: Any, z: np.ndarray, x: Any = None) -> np.ndarray:
        """The probability of less than `value`, which differs from the cdf only at an attainable value."""
        value, recording = np.asarray(value, float), self.recording
        if recording is None:
            return self.cdf(value, z, x)
        if recording.step:
            return self.cdf(recording.ceil(np, value) - recording.step, z, x)
        before = np.where(value == recording.high, np.nextafter(value, -np.inf) - 1e-300, value)
        return self.cdf(np.where(value <= recording.low, -np.inf, before), z, x)

    def bounds(self, z: np.ndarray, x: Any = None) -> list[np.ndarray]:
        """The lower and upper ends of the support."""
        ends = self._evaluate(_bounds, 0.0, z, x)
        return ends if self.recording is None else [self.recording.tidy(end) for end in ends]

    def inverse_survival(
        self, log_survival: Any, z: np.ndarray, x: Any = None, tolerance: float = 1e-9
    ) -> np.ndarray:
        """The least value with at most the given log survival; by root finding if there is no closed form."""
        if (recording := self.recording) is None:
            return self._inverse(log_survival, z, x, tolerance)
        if _has_closed_form(_inverse, self.program):
            return recording.tidy(self._evaluate(_inverse, log_survival, z, x)[0])
        value = recording.ceil(np, self.latent._inverse(log_survival, z, x, tolerance) - recording.step / 2)
        return recording.tidy(np.clip(value, *self._evaluate(_bounds, value, z, x)))

    def _inverse(self, log_survival: Any, z: np.ndarray, x: Any, tolerance: float) -> np.ndarray:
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
        last = target == np.inf
        values = invert(odds, np.where(last, 0.0, target), low.ravel(), high.ravel(), tolerance)
        return np.where(last, high.ravel(), values).reshape(low.shape)

    def quantile(self, probability: Any, z: np.ndarray, x: Any = None, tolerance: float = 1e-9) -> np.ndarray:
        """The least value whose cdf is at least `probability`."""
        probability = np.asarray(probability, float)
        if self.recording is not None:  # so that rounding does not carry a value's own cdf to the next value
            probability = np.where(probability < 1, probability * (1 - 1e-15), probability)
        with np.errstate(divide="ignore"):
            log_survival = np.log1p(-probability)
        return self.inverse_survival(log_survival, z, x, tolerance)

    def sample(self, rng: np.random.Generator, z: np.ndarray, x: Any = None) -> np.ndarray:
        """One draw for each row, or for each entry of x."""
        return self.inverse_survival(-rng.standard_exponential(np.shape(x) if np.ndim(x) else len(z)), z, x)

    def mean(self, z: np.ndarray, x: Any = None) -> np.ndarray:
        """The mean; by quadrature where there is no closed form."""
        if _has_closed_form(_mean, self.program):
            result = self._evaluate(_mean, 0.0, z, x)[0]
        else:
            result = self._numerical_mean(z, x)
        if not np.isfinite(result).all():
            raise ModelError(
                "The outcome model has no finite mean at some times or covariates, so the interval has no "
                "centre. Use a distribution that has a mean (Student-t needs df > 1), and transforms that "
                "are defined at every time and covariate value."
            )
        return result

    def _numerical_mean(self, z: np.ndarray, x: Any) -> np.ndarray:
        times = np.asarray(0.0 if x is None else x, float)
        shape = (len(z), times.shape[1]) if times.ndim == 2 else (len(z),)
        row, times = np.indices(shape)[0].ravel(), np.broadcast_to(times, shape).ravel()
        return numerical_means(
            lambda log_sf, which: self.inverse_survival(log_sf[None], z[row[which]], times[which], 1e-7),
            lambda values, which: np.exp(self.log_survival(values, z[row[which]], times[which])),
            len(row),
            None if self.recording is None else self.recording.step,
        ).reshape(shape)

    def log_prior(self, jacobian: bool = False) -> tuple[float, np.ndarray]:
        """The log prior and its gradient; with `jacobian`, as a density of theta itself."""
        value, gradient = call(_log_prior, (self.program, jacobian), *self.arguments)
        return float(value), gradient

    def report(self, thetas: np.ndarray) -> np.ndarray:
        """Rows of theta as rows of the parameters in `names`, in the user's units."""
        if not self.names:
            return np.zeros((len(thetas), 0))
        return sweep(_reported, self.program, [self.packed], [np.array(thetas, float)], 64)[0]
