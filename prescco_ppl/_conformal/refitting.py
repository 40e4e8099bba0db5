"""What full conformal and jackknife+ share: the study's rows, and refits by complete case."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._study.fitted import FittedModel
from .centres import Centres
from .ranks import rank_for
from .refits import Refits
from .result import ConformalRule

# Each patient's half-length, and whether their interval holds their outcome.
Verdicts = tuple[Floats, Mask]


def verdicts_of(bounds: dict[str, Floats], y: Floats, side: str) -> Verdicts:
    centre, lower, upper = bounds["center"], bounds["lower"], bounds["upper"]
    lengths = {"both": (upper - lower) / 2, "lower": centre - lower, "upper": upper - centre}
    return lengths[side], (lower <= y) & (y <= upper)


class Refitting(ConformalRule):
    """A method that keeps the study's rows, and the number of each one's group."""

    def __init__(self, fitted: FittedModel, refits: Refits, rows: Observations, group: Integers) -> None:
        super().__init__(fitted)
        self._refits, self._rows, self._group = refits, rows, group

    @abstractmethod
    def judge(self, rows: Observations, group: Integers) -> Verdicts:
        """Return each row's half-length, and whether its interval holds its outcome."""

    def _centres(self, rows: Observations) -> Centres:
        return Centres(self._refits.law, self._refits.axes, self.fitted.score, rows)

    def _around(self, centre: Floats, below: Floats, above: Floats) -> dict[str, Floats]:
        """Return the interval from centre − below to centre + above.

        A side that was not asked for is left open.
        """
        low, high = self.options.cutoffs(np.column_stack([below, above])).T
        snapped = self.fitted.setting.snapped
        return {"center": centre, "lower": snapped(centre + low), "upper": snapped(centre + high)}

    def _comparisons(self, group: Integers) -> Iterator[tuple[Integers, Integers, int]]:
        """For each group with a finite interval: its new patients, its study rows, and the rank."""
        for number in np.flatnonzero(np.bincount(group)):
            peers = np.flatnonzero(self._group == number)
            if (rank := rank_for(self.options.level, len(peers))) <= len(peers):
                yield np.flatnonzero(group == number), peers, rank

    def lines(self) -> list[tuple[str, str]]:
        how = (
            "exact least-squares updates" if self._refits.least_squares else "iteration from the study's fit"
        )
        return [("ζ", "each patient's own"), ("refits", f"complete cases, by {how}")]
