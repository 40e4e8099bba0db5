"""What the estimators ask of a score."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats
from .._data.observations import Observations
from .._models.law import Law
from .._models.warped_law import WarpedLaw
from .centres import CENTRES
from .predictive import Predictive, Span, normal_score


class RowScores(NamedTuple):
    """A score at the times, statuses and covariates of some rows, as two functions that undo each other."""

    values: Callable[[Floats], Span]  # from an outcome for each row to its score
    thresholds: Callable[[Floats | float], Floats]  # from a score to the outcome that has it, in each row


# From a value of the score to the thresholds of a row known at each node of X, and of one censored below it.
NodeThresholds = Callable[[float], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Score(ABC):
    """A function of the outcome that rises with it, and is zero at the patient's centre."""

    outcome: Law
    time: Law  # a censored row averages under it
    centre: str = "conditional"  # its name in `CENTRES`
    shifts: Floats | None = None  # for each status, the a and b with which the score t becomes a + b·t

    equal_tails: ClassVar[bool]  # whether each tail has a cut-off of its own, or one ζ serves both
    serves_ties: ClassVar[bool]  # whether its bounds are values that a recorded outcome can take
    centre_name: ClassVar[str]

    def predictive(self, rows: Observations) -> Predictive:
        """The law of the rows' outcomes, given what the centre tells of their follow-up."""
        return Predictive(self.outcome, self.time, CENTRES[self.centre].told(rows))

    def beside(self, law: Law) -> "Working":
        """This score as the estimating equation uses it, under an outcome law whose parameters may differ."""
        if isinstance(law, WarpedLaw):
            return Working(law.latent, self, law.warp.latent)
        return Working(law, self, lambda thresholds: thresholds)

    @abstractmethod
    def unshifted(self, law: Predictive) -> RowScores:
        """The score at the rows of a predictive law, before any `shifts`."""

    def at(self, rows: Observations) -> RowScores:
        """The score at the times, statuses and covariates of some rows."""
        own = self.unshifted(self.predictive(rows))
        if self.shifts is None:
            return own
        start, stretch = self.shifts[rows.status].T
        return RowScores(
            lambda y: Span(*((end - start) / stretch for end in own.values(y))),
            lambda t: own.thresholds(start + stretch * t),
        )

    @abstractmethod
    def at_nodes(self, z: Floats, x: Floats, mass: Floats) -> NodeThresholds:
        """The thresholds on a grid, for the conditional centre.

        x and mass are (profiles, nodes), and give the discrete law of X at each row of z.
        """

    @abstractmethod
    def spread(self, rows: Observations) -> float:
        """A rough standard deviation of the score, which sets starting values and units."""

    def values(self, rows: Observations) -> Span:
        """The scores of the rows' own outcomes."""
        parts = [self.at(part).values(part.y) for part in map(rows.take, rows.blocks())]
        return Span(*map(np.concatenate, zip(*parts, strict=True)))

    def position(self, ends: Span | Floats) -> Floats:
        """Return each row's z-score from the two ends of its span. A tied outcome gets its mid-rank's."""
        if not self.outcome.recording.ties:
            return ends[1]
        with np.errstate(invalid="ignore"):  # a row may have no outcome
            below, above = (np.logaddexp(*log_ndtr(sign * np.array(ends))) - np.log(2) for sign in (1, -1))
        return normal_score(below, above)

    def recorded(self, thresholds: Floats) -> Floats:
        """Round thresholds up to values that the outcome can take. An infinite one stays infinite."""
        recording, finite = self.outcome.recording, np.isfinite(thresholds)
        values = recording.tidy(recording.ceil(np, np.where(finite, thresholds, 0.0)))
        return np.where(finite, values, thresholds)


class Working(NamedTuple):
    """An outcome law and a score on their quickest scales. `carried` takes thresholds to the law's."""

    law: Law
    score: Score
    carried: Callable[[Floats], Floats]
