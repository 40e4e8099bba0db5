"""A working model at given parameters, evaluated on NumPy arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers
from .._errors import ConvergenceError, ModelError
from .._numerics.batches import Kernel, call, sweep
from .._numerics.inversion import NOT_INVERTIBLE
from .._numerics.means import numerical_means
from . import law_kernels as kernels
from .pooling import Pooling, penalty_kernel, positions
from .program import Program
from .recording import Recording

Times = ArrayLike | None

_BATCH = 1024
_BLOCK = 1 << 19  # elements laid out at a time, which bounds memory


def _laid_out(array: Floats, shape: tuple[int, ...], rows: slice) -> Floats:
    """Some rows of an array that broadcasts to `shape`, as a flat copy."""
    result = np.empty((len(range(shape[0])[rows]), shape[1]))
    result[...] = array if len(array) == 1 else array[rows]
    return result.ravel()


@dataclass(frozen=True, eq=False)
class Law:
    """A program with its constants and a value of its parameters.

    In every method z has shape (rows, covariates), and the other arguments, x included, broadcast to
    (rows,) or (rows, points). Only an outcome model reads x.
    """

    program: Program
    theta: Floats
    constants: dict[str, Floats] = field(default_factory=dict)
    names: tuple[str, ...] = ()  # of the values that `report` returns
    pooling: Pooling | None = None

    @cached_property
    def packed(self) -> Floats:
        """The constants as the flat vector that kernels take."""
        return np.concatenate(
            [np.zeros(0), *(self.constants[name].ravel() for name, _ in self.program.constants)]
        )

    @property
    def arguments(self) -> tuple[Floats, Floats]:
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

    def at(self, theta: Floats) -> "Law":
        """The same law at other parameters."""
        return replace(self, theta=np.array(theta, float))

    @property
    def effects(self) -> Integers:
        """The positions in theta of the pooled effects."""
        return positions(self.program.parameters, self.pooling.effects if self.pooling else ())

    @property
    def fixed(self) -> Integers:
        """The positions of the parameters that are neither effects nor their scales."""
        return np.delete(
            np.arange(len(self.theta)), [*self.effects, *(self.pooling.scales if self.pooling else ())]
        )

    @property
    def size(self) -> float:
        """The number of parameters, with pooled effects counted at what they are worth."""
        return len(self.theta) - len(self.effects) + (self.pooling.freedom if self.pooling else 0)

    def pooled(self, **changes: Any) -> "Law":
        """The same law with other fields of its pooling."""
        assert self.pooling is not None
        return replace(self, pooling=replace(self.pooling, **changes))

    def holding(self, theta: Floats) -> Floats:
        """Other parameters, with any scales of pooled effects as they are here."""
        if self.pooling is None:
            return theta
        return np.where(np.isin(np.arange(len(theta)), self.pooling.scales), self.theta, theta)

    def _evaluate(
        self, kernel: Kernel, value: ArrayLike, z: Floats, x: Times, *shared: ArrayLike
    ) -> list[Floats]:
        value, x = np.asarray(value, float), np.asarray(0.0 if x is None else x, float)
        flat = max(value.ndim, x.ndim) < 2
        value, x = (array if array.ndim == 2 else array.reshape(-1, 1) for array in (value, x))
        shape = np.broadcast_shapes(value.shape, x.shape, (len(z), 1))
        points = shape[1]
        step, blocks = max(1, _BLOCK // max(points, 1)), []
        for start in range(0, max(len(z), 1), step):
            rows = slice(start, start + step)
            covariates = z[rows] if points == 1 else np.repeat(z[rows], points, axis=0)
            arrays = _laid_out(x, shape, rows), covariates, _laid_out(value, shape, rows)
            blocks.append(sweep(kernel, self.program, (*self.arguments, *shared), arrays, _BATCH))
        results = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
        return [result if flat else result.reshape(shape) for result in results]

    def log_density(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self._evaluate(kernels.log_density, value, z, x)[0]

    def log_survival(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self._evaluate(kernels.log_survival, value, z, x)[0]

    def cdf(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return -np.expm1(self.log_survival(value, z, x))

    def cdf_before(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        """The probability of less than `value`, which differs from the cdf only at an attainable value."""
        value, recording = np.asarray(value, float), self.recording
        if recording is None:
            return self.cdf(value, z, x)
        if recording.step:
            return self.cdf(recording.ceil(np, value) - recording.step, z, x)
        before = np.where(value == recording.high, np.nextafter(value, -np.inf) - 1e-300, value)
        return self.cdf(np.where(value <= recording.low, -np.inf, before), z, x)

    def bounds(self, z: Floats, x: Times = None) -> list[Floats]:
        """The lower and upper ends of the support."""
        ends = self._evaluate(kernels.bounds, 0.0, z, x)
        return ends if self.recording is None else [self.recording.tidy(end) for end in ends]

    def inverse_survival(
        self, log_survival: ArrayLike, z: Floats, x: Times = None, tolerance: float = 1e-9
    ) -> Floats:
        """The least value with at most the given log survival; by root finding if there is no closed form."""
        values = self._evaluate(kernels.inverse_survival, log_survival, z, x, np.float64(tolerance))[0]
        if np.isnan(values).any() and not kernels.has_closed_form(kernels.inverse, self.program):
            raise ConvergenceError(NOT_INVERTIBLE)
        return values if self.recording is None else self.recording.tidy(values)

    def quantile(self, probability: ArrayLike, z: Floats, x: Times = None, tolerance: float = 1e-9) -> Floats:
        """The least value whose cdf is at least `probability`."""
        probability = np.asarray(probability, float)
        if self.recording is not None:  # so that rounding does not carry a value's own cdf to the next value
            probability = np.where(probability < 1, probability * (1 - 1e-15), probability)
        with np.errstate(divide="ignore"):
            log_survival = np.log1p(-probability)
        return self.inverse_survival(log_survival, z, x, tolerance)

    def sample(self, rng: np.random.Generator, z: Floats, x: Times = None) -> Floats:
        """One draw for each row, or for each entry of x."""
        return self.inverse_survival(
            -rng.standard_exponential(np.shape(x) if x is not None and np.ndim(x) else len(z)), z, x
        )

    def mean(self, z: Floats, x: Times = None) -> Floats:
        """The mean; by quadrature where there is no closed form."""
        if kernels.has_closed_form(kernels.mean, self.program):
            result = self._evaluate(kernels.mean, 0.0, z, x)[0]
        else:
            result = self._numerical_mean(z, x)
        if not np.isfinite(result).all():
            raise ModelError(
                "The outcome model has no finite mean at some times or covariates, so the interval has no "
                "centre. Use a distribution that has a mean (Student-t needs df > 1), and transforms that "
                "are defined at every time and covariate value."
            )
        return result

    def lacks_mean(self, z: Floats, x: Times = None) -> bool:
        """Whether some row's mean is known to be infinite, which quadrature can miss."""
        if kernels.has_closed_form(kernels.mean, self.program) or not kernels.has_closed_form(
            kernels.lacks_mean, self.program
        ):
            return False
        return bool(self._evaluate(kernels.lacks_mean, 0.0, z, x)[0].any())

    def _numerical_mean(self, z: Floats, x: Times) -> Floats:
        times = np.asarray(0.0 if x is None else x, float)
        shape = (len(z), times.shape[1]) if times.ndim == 2 else (len(z),)
        row, times = np.indices(shape)[0].ravel(), np.broadcast_to(times, shape).ravel()
        return numerical_means(
            lambda log_sf, which: self.inverse_survival(log_sf[None], z[row[which]], times[which], 1e-7),
            lambda values, which: np.exp(self.log_survival(values, z[row[which]], times[which])),
            len(row),
            None if self.recording is None else self.recording.step,
        ).reshape(shape)

    def log_prior(self, jacobian: bool = False) -> tuple[float, Floats]:
        """The log prior and its gradient; with `jacobian`, as a density of theta itself."""
        value, gradient = call(kernels.log_prior, (self.program, jacobian), *self.arguments)
        return float(value), gradient

    def penalty(self, prior: bool) -> tuple[float, Floats]:
        """What a fit adds to the log likelihood, and its gradient: the priors if asked, and any pooling."""
        if self.pooling is None:
            return self.log_prior() if prior else (0.0, np.zeros(len(self.theta)))
        (value, gradient, _), tilt = self.effects_penalty(prior), self.pooling.tilt
        return (value, gradient) if tilt is None else (value + float(tilt @ self.theta), gradient + tilt)

    def effects_penalty(self, prior: bool, jacobian: bool = False) -> tuple[float, Floats, Floats]:
        """The pooled effects' log prior, with the others if asked; its gradient; and its curvature."""
        assert self.pooling is not None
        static = self.program, self.pooling.effects, prior, jacobian
        value, gradient, curvature = call(
            penalty_kernel, static, *self.arguments, np.array(self.pooling.weight)
        )
        return float(value), gradient, curvature

    def report(self, thetas: Floats) -> Floats:
        """Rows of theta as rows of the parameters in `names`, in the user's units."""
        if not self.names:
            return np.zeros((len(thetas), 0))
        return sweep(kernels.reported, self.program, [self.packed], [np.array(thetas, float)], 64)[0]
