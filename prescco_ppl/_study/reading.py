"""What the values of an outcome show of how it is recorded: its step, its floor and its ceiling."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._models.model import Model
from .._models.recording import Recording

_COARSE = 25  # steps in a standard deviation; finer rounding moves no bound by more than 1% of the width
_SUBDIVISIONS = 4  # the closest two values may be this many steps apart
_PILE, _FEWEST = 0.01, 3  # the share and the number of rows on an extreme value that make it a limit
_MISSING = 10  # rows that a geometric decline would have put beyond a limit
_ABRUPT = 0.13  # the outer twentieth's length over the rest of that half's: 0.11 if uniform, 0.6 if normal
_PRESSED = 0.5  # the same for the outer tenth, against one of the scales: 0.25 if uniform, 1.1 if normal
_MOST_GRADES, _COMMON = 12, 10  # the values of a graded scale, and the rows that make one of them common
_SCALES = (1.0, 100.0)  # the ceilings of proportions and of percentages


@dataclass(frozen=True)
class Reading:
    """An open end is infinite, and a step of zero means no rounding."""

    low: float
    high: float
    step: float
    least: float  # of the values seen
    most: float
    stated: tuple[bool, bool, bool]  # whether the user gave the floor, the ceiling and the step
    zero_is_remote: bool  # whether a law on the whole line would stay clear of zero
    values: tuple[float, ...] | None = None  # of a scale with unequal steps

    @property
    def limits(self) -> tuple[float, float]:
        return (self.values[0], self.values[-1]) if self.values else (self.low, self.high)

    def applied(self, model: Model, support: tuple[float, float]) -> Model:
        """The model with this recording, less any limit that a law with this support has no need of."""
        if self.values:
            return replace(model, outcome_values=self.values)
        low, high = self.low, self.high
        if not self.stated[0] and low < self.least:
            needless = support[0] >= low or (low == 0 and self.zero_is_remote)
            anchors = Recording(0.0, math.inf, self.step).off_step(low)  # steps count from a limit
            low = -math.inf if needless and not anchors else low
        if not self.stated[1] and self.most < high and support[1] <= high and not self.step:
            high = math.inf
        return replace(model, outcome_limits=(low, high), outcome_step=self.step or None)

    def described(self, name: str) -> str:
        if self.values:
            return f"{name} is taken to be one of " + ", ".join(f"{value:g}" for value in self.values)
        kind = (
            "whole numbers"
            if self.step == 1 and self.least.is_integer()
            else f"rounded to steps of {self.step:g}"
        )
        parts = [kind if self.step else "continuous"]
        for word, end, seen in (("floor", self.low, self.least), ("ceiling", self.high, self.most)):
            if end == 0 != seen:
                parts.append("never negative" if word == "floor" else "never positive")
            elif math.isfinite(end):
                parts.append(f"with a {word} at {end:g}")
        return f"{name} is taken to be {', '.join(parts)}"


def _shortest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack` of this one."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 16))
    return next((short for short in rounded if abs(short - value) <= slack), value)


def _step(values: Floats, y: Floats) -> float:
    """The widest spacing that all the distinct `values` keep to, if it is coarse enough to matter."""
    gaps, span = np.diff(values), float(np.ptp(values))
    gaps = gaps[gaps > 1e-6 * span / len(values)]  # 0.1 + 0.2 and 0.3 are one value
    low, high = np.quantile(y, [0.16, 0.84])
    for parts in range(1, _SUBDIVISIONS + 1):
        step = span / round(span * parts / gaps.min())
        for tried in (_shortest(step, 1e-5 * step), step):
            is_count = tried == 1 and 0 <= values[0] < (high - low) / 2 and 2 * len(values) < len(y)
            matters = (high - low) / 2 <= _COARSE * tried or is_count
            if matters and not Recording(values[0], math.inf, tried).off_step(values).any():
                return tried
    return 0.0


def _round_number(start: float, stop: float) -> float:
    """The roundest number above `start` and not above `stop`."""
    power = math.ceil(math.log10(max(abs(start), abs(stop))))
    candidates = (
        round((math.floor(start / 10.0**k) + 1) * 10.0**k, -k) for k in range(power, power - 16, -1)
    )
    return next((value for value in candidates if value <= stop), math.inf)


def _ceiling(y: Floats, step: float, scales: tuple[float, ...]) -> float:
    """For a floor, pass the negated outcome."""
    middle, ninetieth, late, most = map(float, np.quantile(y, [0.5, 0.9, 0.95, 1.0]))
    last, second, third = (int(np.sum(np.abs(y - most + k * step) <= 1e-3 * step)) for k in range(3))
    # On a lattice the extreme value is often shared. It is a limit if the counts' decline would have gone on.
    cut_short = last > _FEWEST and last * (last + second) >= _MISSING * (third - last)
    if last >= max(_FEWEST, _PILE * len(y)) and (cut_short or not step):
        return most
    for scale in scales:
        if most <= scale <= most + (most - ninetieth) / 2 and most - ninetieth < _PRESSED * (
            ninetieth - middle
        ):
            return scale
    if len(y) * _PILE >= _FEWEST and 0 < most - late < _ABRUPT * (late - middle):
        return most if step else _round_number(most, most + (most - late) / 2)
    return 0.0 if most <= 0 else math.inf


def _is_graded(y: Floats) -> bool:
    """Whether the values are a few grades, with a wide gap between two that are common."""
    values, counts = np.unique(y, return_counts=True)
    if not 2 < len(values) <= _MOST_GRADES:
        return False
    gaps = np.diff(values)
    wide = gaps > 1.01 * gaps.min()
    return bool(
        gaps.min() > 1e-6 * gaps.max() and (wide & (np.minimum(counts[1:], counts[:-1]) >= _COMMON)).any()
    )


def read_outcome(y: Floats, model: Model, ties: bool = True) -> Reading:
    """What the model states stands. The values decide the rest, if the score can serve `ties`."""
    values, (floor, ceiling) = np.unique(y), model.outcome_limits or (None, None)
    least, most, middle = float(values[0]), float(values[-1]), float(np.median(y))
    stated = floor is not None, ceiling is not None, model.outcome_step is not None
    step, low, high = model.outcome_step or 0.0, -math.inf, math.inf
    graded = ties and not any(stated) and _is_graded(y)
    if listed := model.outcome_values or tuple(values.tolist()) * graded:
        return Reading(low, high, step, least, most, stated, False, tuple(listed))
    if ties and len(values) > 2:  # with two, the usual error should ask whether this is the right column
        step = step or _step(values, y)
        low, high = -_ceiling(-y, step, ()) + 0.0, _ceiling(y, step, _SCALES if least >= 0 else ())
    ends = [end if given is None else given for end, given in ((low, floor), (high, ceiling))]
    if step:
        lattice = Recording(least, math.inf, step)
        for k, end in enumerate(ends):
            if math.isfinite(end) and lattice.off_step(end):
                if stated[k]:
                    step = step * stated[2]
                else:
                    ends[k] = float((lattice.floor if k else lattice.ceil)(np, np.array(end)))
            ends[k] = ends[k] if stated[k] or math.isinf(end) else _shortest(ends[k], 1e-6 * step)
        if np.isinf(ends).all() and lattice.off_step(0.0):  # without a limit, steps count from zero
            step = step * stated[2]
    return Reading(ends[0], ends[1], step, least, most, stated, least > middle / 2 > 0)
