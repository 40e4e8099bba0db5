"""How an outcome is written down: its floor, its ceiling and the unit to which it is rounded."""

import math
from dataclasses import dataclass
from decimal import Decimal
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask

Values = TypeVar("Values", np.ndarray, jax.Array)

_DUST = 1e-15  # the relative error that a few operations in double precision leave
_SINGLE = 2.4e-7  # that of a value which was stored in single precision, and perhaps printed too
_SLACK = 1e-9  # steps by which a computed value may miss a point of the lattice and still count as on it


@dataclass(frozen=True)
class Recording:
    """A value is rounded to the nearest step, and a value on a limit stands for the whole tail beyond it.

    An open end is infinite, and a step of zero means no rounding. Methods that take `xp` work with NumPy or
    with jax.numpy. The lattice is every whole number of steps from `origin`, whatever the limits.
    """

    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    piles: tuple[float, ...] = ()  # rising; further values that have a probability of their own
    listed: bool = False  # whether the piles are the only values

    @property
    def ties(self) -> bool:
        """Whether two patients can have the same value. With the defaults, which are `EXACT`, they cannot."""
        return self != EXACT

    @property
    def rounds(self) -> bool:
        return bool(self.step)

    @property
    def form(self) -> str:
        """All that compiled code holds of a recording. It takes the `numbers` as an argument."""
        return "steps" if self.rounds else "limits" if self.ties else ""

    @property
    def numbers(self) -> Floats:
        return np.array([self.low, self.high, self.step])

    def ties_at(self, value: Floats) -> Mask:
        """Where a value has a probability of its own."""
        return (value <= self.low) | (value >= self.high) | bool(self.step) | np.isin(value, self.piles)

    @property
    def origin(self) -> float:
        return next((end for end in (self.low, self.high) if math.isfinite(end)), 0.0)

    def floor(self, xp: ModuleType, value: Values) -> Values:
        """The greatest point of the lattice that is at most `value`."""
        return self._neighbour(xp, value, 1)

    def ceil(self, xp: ModuleType, value: Values) -> Values:
        """The least point of the lattice that is at least `value`."""
        return self._neighbour(xp, value, -1)

    def _neighbour(self, xp: ModuleType, value: Values, sign: int) -> Values:
        if not self.rounds:
            return value
        size = xp.where(xp.isfinite(value), xp.abs(value), 0.0) + abs(self.origin)
        steps = sign * (value - self.origin) / self.step + (_SLACK + _DUST * size / self.step)
        point = self.origin + sign * xp.floor(steps) * self.step
        # The far limit must come out exactly, since values are compared with it.
        high = xp.where(xp.isfinite(self.high), self.high, xp.nan)
        return xp.where(xp.abs(point - high) < self.step / 2, high, point)

    def _nearest(self, value: Floats) -> Floats:
        if self.listed:
            values = np.array(self.piles)
            return np.where(
                np.isnan(value), value, values[np.searchsorted((values[1:] + values[:-1]) / 2, value)]
            )
        return self.origin + np.rint((value - self.origin) / self.step) * self.step

    def tidy(self, value: ArrayLike) -> Floats:
        """The nearest value that can be recorded, as a person would write it."""
        result = np.asarray(value, float)
        if self.listed or not self.ties:
            return self._nearest(result) if self.listed else result
        if self.step:
            numbers = (Decimal(repr(float(number))) for number in (self.origin, self.step))
            decimals = max(-int(number.as_tuple().exponent) for number in numbers)
            result = self._nearest(result)
            if 0 < decimals <= 12:  # a step such as a third has no short form
                result = np.round(result, decimals)
        for end in filter(math.isfinite, (self.low, self.high)):
            near = self.step / 2 if self.step else _SINGLE * min(abs(end), 1e3 * (self.high - self.low))
            result = np.where(np.abs(result - end) <= near, end, result)
        return np.clip(result, self.low, self.high) + 0.0  # adding zero clears a negative zero

    def off_step(self, value: ArrayLike) -> Mask:
        """Where a value is not on the lattice or the list, allowing for storage in single precision."""
        value = np.asarray(value, float)
        if not (step := np.diff(self.piles).min() if self.listed else self.step):
            return np.zeros(value.shape, bool)
        allowed = np.clip(_SINGLE * np.abs(value), 1e-6 * step, 0.1 * step)
        with np.errstate(invalid="ignore"):
            return np.abs(value - self._nearest(value)) > allowed + _DUST * (np.abs(value) + abs(self.origin))

    def outside(self, value: ArrayLike) -> Mask:
        """Where a value is beyond a limit, allowing for storage in single precision."""
        value = np.asarray(value, float)
        below, above = (max(_SINGLE * abs(end), 1e-6 * self.step) for end in (self.low, self.high))
        return (value < self.low - below) | (value > self.high + above)


EXACT = Recording()


class TracedRecording(Recording):
    """A recording inside compiled code, whose limits, and step if it has one, are JAX values."""

    @classmethod
    def of(cls, form: str, numbers: Any) -> Recording:
        return cls(numbers[0], numbers[1], numbers[2] if form == "steps" else 0.0) if form else EXACT

    @property
    def ties(self) -> bool:
        return True

    @property
    def rounds(self) -> bool:
        return not isinstance(self.step, float)

    @property
    def origin(self) -> Any:
        return jnp.where(jnp.isfinite(self.low), self.low, jnp.where(jnp.isfinite(self.high), self.high, 0.0))
