"""Jackknife+, and what it shares with full conformal: the study's rows, and refits by complete case."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._study.fitted import FittedModel
from .centres import Centres
from .ranks import SIGNS, blocks, rank_for, ranked, ranked_affine, score
from .refits import Refits
from .result import ConformalRule, residuals

# Each patient's half-length, and whether their interval holds their outcome.
Verdicts = tuple[Floats, Mask]


def verdicts_of(bounds: dict[str, Floats], y: Floats, side: str) -> Verdicts:
    centre, lower, upper = bounds["center"], bounds["lower"], bounds["upper"]
    lengths = {"both": (upper - lower) / 2, "lower": centre - lower, "upper": upper - centre}
    return lengths[side], (lower <= y) & (y <= upper)


class Refitting(ConformalRule):
    """A method that keeps the study's rows."""

    def __init__(self, fitted: FittedModel, refits: Refits, rows: Observations) -> None:
        super().__init__(fitted)
        self._refits, self._rows = refits, rows

    @abstractmethod
    def judge(self, rows: Observations, group: Integers) -> Verdicts:
        """Return each row's half-length, and whether its interval holds its outcome."""

    def _centres(self, rows: Observations) -> Centres:
        return Centres(self._refits.law, self._refits.axes, self.fitted.score, rows)

    def _around(self, centre: Floats, below: Floats, above: Floats) -> dict[str, Floats]:
        """The interval from centre − below to centre + above. A side that was not asked for is open."""
        low, high = self.options.cutoffs(np.column_stack([below, above])).T
        snapped = self.fitted.setting.snapped
        return {"center": centre, "lower": snapped(centre + low), "upper": snapped(centre + high)}

    def _comparisons(self, group: Integers) -> Iterator[tuple[Integers, Integers, int]]:
        """For each group with a finite interval: its new patients, its study rows, and the rank."""
        for number in np.flatnonzero(np.bincount(group)):
            peers = np.flatnonzero(self.fitted.grouping.groups[number].members(self._rows))
            if (rank := rank_for(self.options.level, len(peers))) <= len(peers):
                yield np.flatnonzero(group == number), peers, rank

    def lines(self) -> list[tuple[str, str]]:
        exact = self._refits.least_squares
        how = "exact least-squares updates" if exact else "iteration from the study's fit"
        return [("ζ", "each patient's own"), ("refits", f"complete cases, by {how}")]


class JackknifePlus(Refitting):
    """Each left-out residual is added to the new patient's centre under the same refit."""

    method, title = "jackknife+", "Jackknife+"

    def __init__(self, fitted: FittedModel, refits: Refits, rows: Observations) -> None:
        super().__init__(fitted, refits, rows)
        # The complete-case fit never used a censored row, so leaving one out moves nothing.
        moves = refits.without_each()
        self._moves = rows.merge(moves, np.zeros((len(rows.censored_rows), moves.shape[1])))
        known = rows.known_rows.y - self._centres(rows.known_rows).paired(moves, np.arange(len(moves)))
        self._scores = score(rows.merge(known, residuals(fitted, rows.censored_rows)), self.options.side)

    def _uncut(self, rows: Observations, group: Integers, scored: bool = False) -> dict[str, Floats]:
        centres = self._centres(rows)
        bounds = self._around(centres.base, *np.full((2, len(rows)), np.inf))
        for patients, peers, rank in self._comparisons(group):
            scores, moves = self._scores[peers], self._moves[peers]
            for name, sign in SIGNS[self.options.side].items():
                if centres.linear:
                    reach = ranked_affine(scores, sign * moves, centres.slopes[patients], [rank])[:, 0]
                    bounds[name][patients] = centres.base[patients] + sign * reach
                    continue
                for some in (patients[block] for block in blocks(len(patients), len(peers))):
                    bounds[name][some] = sign * ranked(sign * centres.at(moves, some) + scores, [rank])[:, 0]
        return {name: self.fitted.setting.snapped(values) for name, values in bounds.items()}

    def judge(self, rows: Observations, group: Integers) -> Verdicts:
        return verdicts_of(self._uncut(rows, group), rows.y, self.options.side)
