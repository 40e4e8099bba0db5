"""What the estimators ask of a score."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._arrays import Floats
from .._data.observations import Observations
from .._models.law import Law

_BLOCK = 1 << 16  # rows at a time, which bounds memory


class Span(NamedTuple):
    """The scores that each outcome stands for. The two ends differ only where outcomes can tie."""

    low: Floats
    high: Floats


class RowScores(Protocol):
    """A score, placed at the times, statuses and covariates of some rows."""

    def values(self, y: Floats) -> Span:
        """The score of one outcome for each row."""

    def thresholds(self, t: Floats | float) -> Floats:
        """The outcome at which each row's score is t; with ties, on the scale of `ties.spread_tail`."""


# From a value of the score to the thresholds of a row known at each node of X, and of one censored below it.
NodeThresholds = Callable[[float], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Score(ABC):
    """A function of the outcome that rises with it, and is zero at the patient's centre."""

    outcome: Law
    time: Law | None  # a censored row averages under it; with None, its own time stands

    equal_tails: ClassVar[bool]  # whether each tail has a cut-off of its own, or one ζ serves both
    serves_ties: ClassVar[bool]  # whether its bounds are values that a recorded outcome can take
    centre_name: ClassVar[str]

    @abstractmethod
    def at(self, rows: Observations) -> RowScores: ...

    @abstractmethod
    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        """On a grid: x and mass are (profiles, nodes), the discrete law of X at each row of z."""

    @abstractmethod
    def spread(self, rows: Observations) -> float:
        """A rough standard deviation of the score, which sets starting values and units."""

    def values(self, rows: Observations) -> Span:
        """The scores of the rows' own outcomes."""
        parts = [self.at(part).values(part.y) for part in blocks_of(rows)]
        return Span(*map(np.concatenate, zip(*parts, strict=True)))

    def position(self, span: Span, calibrated: Callable[[Floats], Floats]) -> Floats:
        """Each row's z-score, given the map to it from the score. A tied outcome gets its mid-rank."""
        if self.outcome.recording is None:
            return calibrated(span.high)
        ends = np.array([calibrated(end) for end in span])
        below, above = (np.logaddexp(*log_ndtr(sign * ends)) - np.log(2) for sign in (1, -1))
        return normal_score(below, above)

    def recorded(self, thresholds: Floats) -> Floats:
        """Thresholds as values that the outcome can take. An infinite one is no bound, and stays so."""
        if (recording := self.outcome.recording) is None:
            return thresholds
        finite = np.isfinite(thresholds)
        values = recording.tidy(recording.ceil(np, np.where(finite, thresholds, 0.0)))
        return np.where(finite, values, thresholds)


def block_slices(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, max(count, 1), _BLOCK)]


def blocks_of(rows: Observations) -> list[Observations]:
    return [rows] if len(rows) <= _BLOCK else [rows.take(part) for part in block_slices(len(rows))]


def normal_score(log_below: Floats, log_above: Floats) -> Floats:
    """From whichever tail is smaller, and so has its digits."""
    size = ndtri_exp(np.minimum(np.minimum(log_below, log_above), 0.0))
    return np.where(log_below < log_above, size, -size)
