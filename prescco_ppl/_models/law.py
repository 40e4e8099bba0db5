"""A working model at given parameters, evaluated on NumPy arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Integers, Mask
from .._errors import ConvergenceError, ModelError
from .._numerics.batches import Kernel, call, in_blocks, sweep
from .._numerics.inversion import NOT_INVERTIBLE
from .._numerics.means import numerical_means
from . import law_kernels as kernels
from .families.family_program import BoundFormulas, FamilyProgram, Formulas
from .families.response import ResponseProgram
from .penalty import Penalty, penalty_kernel
from .program import Program, positions, unpack
from .recording import EXACT, Recording

Times = ArrayLike | None

_BATCH = 2048
_SEARCH_BATCH = 128  # a discrete quantile is searched for, which makes the padding of a batch costly
_STEP = 1e-3  # of a direction, which is about one standard error long
_PLACED = 1 << 16  # points that are laid out at a time, which bounds memory


def _laid_out(array: Floats, shape: tuple[int, ...]) -> Floats:
    """A copy of an array whose first two axes broadcast to `shape`, with those made one."""
    result = np.empty((*shape, *array.shape[2:]))
    result[...] = array
    return result.reshape(shape[0] * shape[1], *array.shape[2:])


def _filled(array: Floats, shape: tuple[int, ...]) -> Floats:
    """The array made flat, after its last entries are repeated until it has this shape."""
    for axis, size in enumerate(shape if shape != array.shape else ()):
        array = array.take(np.arange(size), axis, mode="clip")
    return array.ravel()


def _columns(array: Floats) -> Floats:
    return array if array.ndim == 2 else array.reshape(-1, 1)


def _block_rows(x: Floats) -> int:
    return max(1, _PLACED // max(x.shape[1], 32))


def _by_point(z: Floats) -> Floats:
    return z if z.ndim == 3 else z[:, None]


@dataclass(frozen=True)
class Pool:
    """A penalised parameter with one effect for each site, which is each value of a column of z."""

    parameter: str
    column: int
    seen: tuple[float, ...] = ()  # the values in the study
    spread: float | None = None  # the scale of Student's t for a new site's effect, if it was measured


@dataclass(frozen=True, eq=False)
class Law:
    """A program with its constants and a value of its parameters.

    In every method z has shape (rows, covariates), and the other arguments, x included, broadcast to
    (rows,) or (rows, points). x is the time that the law is conditional on. For an outcome model that is the
    time to the event. For a time model it is the patient's entry, and None is entry at the very start.
    """

    program: Program
    theta: Floats
    constants: dict[str, Floats] = field(default_factory=dict)
    names: tuple[str, ...] = ()  # of the values that `report` returns
    penalty: Penalty = field(default_factory=Penalty)
    pools: tuple[Pool, ...] = ()
    design: BoundFormulas | None = None  # of a family
    stated: Recording = EXACT  # of the outcome, without any piles that a warp has learnt

    @cached_property
    def packed(self) -> Floats:
        """The constants as the flat vector that kernels take."""
        own = (_filled(self.constants[name], shape) for name, shape in self.program.constants)
        return np.concatenate([*own, self.stated.numbers])

    @property
    def arguments(self) -> tuple[Floats, Floats]:
        return self.theta, self.packed

    @property
    def recording(self) -> Recording:
        """The values that the response can take."""
        return self.stated

    @property
    def is_discrete(self) -> bool:
        """Whether the model itself gives whole numbers, with no rounding or limits added."""
        return bool(self.program.ties) and not self.program.coarsened

    @cached_property
    def latent(self) -> "Law":
        """The law before any warp, rounding or limits."""
        own = {field.name: getattr(self, field.name) for field in fields(Law)}
        return replace(Law(**own), program=self.program.plain, stated=EXACT)

    def at(self, theta: Floats) -> "Law":
        """The same law at other parameters."""
        return replace(self, theta=np.array(theta, float))

    @cached_property
    def effects(self) -> Integers:
        """The positions in theta of the penalised effects."""
        return positions(self.program.parameters, self.penalty.effects)

    @property
    def fixed(self) -> Integers:
        """The positions of the parameters that are neither effects nor their scales."""
        return np.delete(np.arange(len(self.theta)), [*self.effects, *self.penalty.scales])

    @property
    def size(self) -> float:
        """The effective number of parameters, in which penalised effects count for less than one each."""
        return len(self.theta) - len(self.effects) + self.penalty.freedom

    def penalised(self, **changes: Any) -> "Law":
        """Return the same law with the given fields of its penalty replaced."""
        return replace(self, penalty=replace(self.penalty, **changes))

    def holding(self, theta: Floats) -> Floats:
        """Return a copy of `theta` in which the penalty's scales are reset to this law's values."""
        theta, scales = np.array(theta, float), list(self.penalty.scales)
        theta[scales] = self.theta[scales]
        return theta

    def _times(self, x: Times) -> Floats:
        return np.asarray((-np.inf if self.program.delayed else 0.0) if x is None else x, float)

    @cached_property
    def _formulas(self) -> Formulas:
        assert isinstance(self.program, FamilyProgram)
        return Formulas(self.program, self.theta, self.constants)

    @cached_property
    def reduced(self) -> "Law":
        """The law that kernels run. A family's reads linear predictors in place of the covariates."""
        if self.design is None:
            return self
        return replace(self, program=self._formulas.program.reduced, theta=self._formulas.shared, design=None)

    def _points(self, z: Floats, x: Times) -> Floats:
        x = _columns(self._times(x))
        return x if len(x) == len(z) else np.broadcast_to(x, (len(z), x.shape[1]))

    def placed(self, z: Floats, x: Times = None) -> tuple["Law", Floats]:
        """The reduced law, and the z with which it gives this law's answers at x.

        A family's is (rows, points, formulas). One placing serves any number of questions.
        """
        if (design := self.design) is None:
            return self, z
        x = self._points(z, x)

        def predictors(rows: slice) -> list[Floats]:
            return [self._formulas.predictors(design.matrices(z[rows], x[rows]), x[rows].shape)]

        return self.reduced, in_blocks(predictors, len(z), _block_rows(x))[0]

    def whole_z(self, z: Floats, x: Times = None) -> Floats:
        """The z that the law's own program takes, for work that changes theta inside compiled code."""
        if self.design is None:
            return z
        points = self._points(z, x)
        parts = [matrix.whole() for matrix in self.design.matrices(z, points)]
        whole = np.concatenate([np.zeros((*points.shape, 0)), *parts], -1)
        return whole if np.ndim(self._times(x)) == 2 else whole[:, 0]

    def scores(
        self, run: Callable[["Law", Floats, slice], Sequence[Floats]], z: Floats, x: Floats
    ) -> list[Floats]:
        """Each row's derivatives in theta of what a kernel computes, followed by the kernel's other results.

        `run(law, z, rows)` runs the kernel on a slice of the rows, as they are `placed`. Its first two
        results are the derivatives in the pair that `law_kernels.differentiable` gives.
        """
        if (design := self.design) is None:
            own, _, *others = run(self, z, slice(None))
            return [own, *others]
        x, formulas = self._points(z, x), self._formulas

        def chained(rows: slice) -> list[Floats]:
            matrices = design.matrices(z[rows], x[rows])
            own, slopes, *others = run(self.reduced, formulas.predictors(matrices, x[rows].shape), rows)
            return [formulas.chain(matrices, own, slopes), *others]

        return in_blocks(chained, len(z), _block_rows(x))

    def evaluate(
        self, kernel: Kernel, value: ArrayLike, z: Floats, x: Times, *shared: ArrayLike
    ) -> list[Floats]:
        """Run a kernel like those of `law_kernels` at every value."""
        (law, z), value, x = self.placed(z, x), np.asarray(value, float), self._times(x)
        flat = max(value.ndim, x.ndim) < 2
        size = _SEARCH_BATCH if kernel is kernels.inverse_survival and self.is_discrete else _BATCH
        # A standard quantile can be costly, and one that all rows share is found once for each batch.
        if once := kernel is kernels.inverse_survival and not value.ndim:
            kernel, shared = kernels.same_quantile, (*shared, value)
        elif (
            kernel in kernels.USUAL and isinstance(law.program, ResponseProgram) and law.program.is_like_time
        ):
            # So a time model that is tried has all that it needs if it is chosen, now or for another outcome.
            kernel, shared = (
                kernels.any_usual,
                (np.int64(kernels.USUAL.index(kernel)), *(shared or [np.float64(0)])),
            )
        value, x = _columns(value), _columns(x)
        count, points = np.broadcast_shapes(value.shape, x.shape, (len(z), 1))

        def answers(rows: slice) -> list[Floats]:
            shape, given = (len(range(count)[rows]), points), [x, _by_point(z), value][: 3 - once]
            arrays = [_laid_out(array if len(array) == 1 else array[rows], shape) for array in given]
            found = sweep(kernel, law.program, (*law.arguments, *shared), arrays, size)
            return found if flat else [part.reshape(shape) for part in found]

        return in_blocks(answers, count, max(1, _PLACED // max(points, 1)))

    def log_density(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self.evaluate(kernels.log_density, value, z, x)[0]

    def log_survival(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return self.evaluate(kernels.log_survival, value, z, x)[0]

    def cdf(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        return -np.expm1(self.log_survival(value, z, x))

    def cdf_before(self, value: ArrayLike, z: Floats, x: Times = None) -> Floats:
        """The probability of less than `value`, which differs from the cdf only at an attainable value."""
        value, recording = np.asarray(value, float), self.recording
        if not recording.ties:
            return self.cdf(value, z, x)
        if recording.step:
            return self.cdf(recording.ceil(np, value) - recording.step, z, x)
        before = np.where(value == recording.high, np.nextafter(value, -np.inf) - 1e-300, value)
        return self.cdf(np.where(value <= recording.low, -np.inf, before), z, x)

    def bounds(self, z: Floats, x: Times = None) -> list[Floats]:
        """The lower and upper ends of the support."""
        return [self.recording.tidy(end) for end in self.evaluate(kernels.bounds, 0.0, z, x)]

    def inverse_survival(
        self, log_survival: ArrayLike, z: Floats, x: Times = None, tolerance: float = 1e-9
    ) -> Floats:
        """The least value with at most the given log survival; by root finding if there is no closed form."""
        values = self.evaluate(kernels.inverse_survival, log_survival, z, x, np.float64(tolerance))[0]
        if np.isnan(values).any() and not kernels.has_closed_form(kernels.inverse, self.reduced.program):
            raise ConvergenceError(NOT_INVERTIBLE)
        return self.recording.tidy(values)

    def quantile(self, probability: ArrayLike, z: Floats, x: Times = None, tolerance: float = 1e-9) -> Floats:
        """The least value whose cdf is at least `probability`."""
        probability = np.asarray(probability, float)
        if self.recording.ties:  # so that rounding does not carry a value's own cdf to the next value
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
        if kernels.has_closed_form(kernels.mean, self.reduced.program):
            result = self.evaluate(kernels.mean, 0.0, z, x)[0]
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
        known = partial(kernels.has_closed_form, program=self.reduced.program)
        if known(kernels.mean) or not known(kernels.lacks_mean):
            return False
        return bool(self.evaluate(kernels.lacks_mean, 0.0, z, x)[0].any())

    def _numerical_mean(self, z: Floats, x: Times) -> Floats:
        (law, z), times = self.placed(z, x), np.asarray(0.0 if x is None else x, float)
        shape = (len(z), times.shape[1]) if times.ndim == 2 else (len(z),)
        z, times = _by_point(z), np.broadcast_to(times, shape).ravel()
        row, point = np.divmod(np.arange(len(times)), max(len(times) // max(len(z), 1), 1))

        def given(which: Integers) -> tuple[Floats, Floats]:
            return z[row[which], point[which] % z.shape[1]], times[which]

        def quantiles(log_survivals: Floats, which: Integers) -> Floats:
            where = given(which)
            return np.column_stack([law.inverse_survival(level, *where, 1e-7) for level in log_survivals])

        def survival(values: Floats, which: Integers) -> Floats:
            return np.exp(law.log_survival(values, *given(which)))

        step = self.recording.step if self.recording.ties else None
        return numerical_means(quantiles, survival, len(row), step).reshape(shape)

    def log_prior(self, jacobian: bool = False) -> tuple[float, Floats]:
        """The log prior and its gradient; with `jacobian`, as a density of theta itself."""
        return replace(self, penalty=Penalty()).effects_penalty(True, jacobian)[:2]

    def log_penalty(self, prior: bool) -> tuple[float, Floats]:
        """What a fit adds to the log likelihood, and its gradient: the penalty, and the priors if asked."""
        (value, gradient, _), tilt = self.effects_penalty(prior), self.penalty.tilt
        return value + float(np.sum(tilt * self.theta)), gradient + tilt

    def effects_penalty(self, prior: bool, jacobian: bool = False) -> tuple[float, Floats, Floats]:
        """The effects' log prior, with the other priors if asked; its gradient; and its curvature.

        The curvature only guides an optimiser, so it is left at zero where nothing is penalised.
        """
        size, effects = len(self.theta), self.penalty.effects
        if not (effects or prior):
            return 0.0, np.zeros(size), np.zeros((size, size))
        if isinstance(self.program, FamilyProgram):  # its priors are normal, and its effects' standard normal
            sd, weights = self.program.prior_sd, np.full(size, float(prior))
            weights[self.effects] = self.penalty.weight
            value = -weights @ ((self.theta / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2
            slope, stiffness = -weights * self.theta / sd**2, np.diag(weights / sd**2)
        else:
            static = self.program, effects, prior, jacobian
            value, slope, stiffness = call(penalty_kernel, static, *self.arguments, self.penalty.weight)
        return float(value), slope, stiffness if effects else np.zeros((size, size))

    def report(self, thetas: Floats) -> Floats:
        """Convert each row of `thetas` to the parameters in `names`, in the user's units."""
        if not self.names:
            return np.zeros((len(thetas), 0))
        if isinstance(self.program, FamilyProgram):
            sampled = unpack(self.program.parameters, np.asarray(thetas, float))
            with np.errstate(all="ignore"):
                return np.column_stack(self.program.model.reported(sampled, self.constants))
        return sweep(kernels.reported, self.program, [self.packed], [np.array(thetas, float)], 64)[0]

    def report_slopes(self, directions: Floats) -> Floats:
        """How the reported parameters change along each column of `directions`: (directions, parameters)."""
        up, down = (self.report(self.theta + step * directions.T) for step in (_STEP, -_STEP))
        return (up - down) / (2 * _STEP)

    def of_scales(self, scales: tuple[int, ...]) -> Mask:
        """Which reported parameters are these scales of the penalty, or are computed from scales alone."""
        theta = np.tile(self.theta, (3, 1))
        theta[1, list(scales)] += 1
        theta[2, [*self.fixed, *self.effects]] += 1e-3
        here, scaled, others = self.report(theta)
        return (scaled != here) & (others == here)
