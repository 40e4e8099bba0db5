"""Intervals for patients from a site that the study did not have, averaged over that site's effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.cutoffs.centiles import CentileTable
from .._models.averaging import at_effects
from .._scores.score import RowScores, Score

_CLOSE = 1e-4  # in normal scores; a straight line then finishes the search
_STRAIGHT, _ROUNDS = 5, 60  # after the first few rounds, every other one halves the bracket


@dataclass(frozen=True, eq=False)
class NewSites:
    """Intervals for rows of one group whose sites are new in the same `columns` of z.

    In `rows`, a known site stands in for each new one. Given the site's effect, a patient's score has the
    calibrated distribution in `table`.
    """

    score: Score
    table: CentileTable
    rows: Observations
    columns: tuple[int, ...]

    @cached_property
    def _nodes(self) -> tuple[Floats, list[RowScores]]:
        """The quadrature over the unknown effects: weights (nodes, rows), and the score at each node.

        A censored row's weights also reflect how likely it was to last so long without the event at such a
        site.
        """
        score, rows, weights, placed = self.score, self.score.predictive(self.rows).rows, [], []
        for chance, time in at_effects(score.time, self.columns if rows.censored.any() else ()):
            lasted = np.where(rows.censored, time.log_survival(rows.x, rows.z, rows.entry), 0.0)
            for weight, outcome in at_effects(score.outcome, self.columns, fine=True):
                weights.append(np.log(chance * weight) + lasted)
                placed.append(replace(score, outcome=outcome, time=time).at(self.rows))
        return softmax(np.array(weights), 0), placed

    def _shares(self, scores: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sum(self._nodes[0] * ndtr(self.table.z_score(scores)), 0)

    def _cdf(self, y: Floats) -> Floats:
        recording = self.score.outcome.recording
        y = recording.tidy(recording.floor(np, y))
        return self._shares(np.array([placed.values(y).high for placed in self._nodes[1]]))

    def _thresholds(self, t: Floats | float) -> Floats:
        return np.array([self.score.recorded(placed.thresholds(t)) for placed in self._nodes[1]])

    def _share_at(self, t: Floats | float) -> Floats:
        return ndtr(self.table.z_score(np.array(t)))

    def quantile(self, t: Floats | float) -> Floats:
        """Return each row's outcome at the centile that the score t has at a known site."""
        if np.isinf(t).all():
            return np.full(len(self.rows), t)
        each, goal, recording = self._thresholds(t), self._share_at(t), self.score.outcome.recording
        found = _search(self._cdf, goal, each.min(0), each.max(0), recording.step)
        return recording.tidy(recording.floor(np, found))

    def interval(self, low: float, middle: float, high: float) -> dict[str, Floats]:
        """The columns center, lower and upper, from the scores that give them at a known site."""
        if self.score.equal_tails:
            return {
                "center": self.quantile(middle),
                "lower": self.quantile(low),
                "upper": self.quantile(high),
            }
        centres = self._thresholds(middle)
        centre = np.sum(self._nodes[0] * centres, 0)
        if np.isinf(low) or np.isinf(high):
            return {"center": centre, "lower": self.quantile(low), "upper": self.quantile(high)}
        reach = _search(
            lambda reach: self._cdf(centre + reach) - self._cdf(centre - reach),
            self._share_at(high) - self._share_at(low),
            np.full(len(centre), high),
            high + np.abs(centres - centre).max(0),
        )
        return {"center": centre, "lower": centre - reach, "upper": centre + reach}

    def z_scores(self) -> Floats:
        """Return both ends of the z-score of each row's outcome, averaging over its site's unknown effect."""
        spans = np.array([placed.values(self.rows.y) for placed in self._nodes[1]])
        return np.array([_normal(self._shares(end)) for end in spans.swapaxes(0, 1)])


def _search(
    rising: Callable[[Floats], Floats], goal: Floats, low: Floats, high: Floats, step: float = 0.0
) -> Floats:
    """Find, for each row, the point in [low, high] at which the share `rising` reaches `goal`.

    With a `step`, the result is less than a step beyond that point. The share's normal score is nearly
    linear, so false position needs few rounds. `rising` is given NaN for the rows that are finished.
    """

    def gap(points: Floats) -> Floats:
        return _normal(rising(points)) - ndtri(goal)

    under, over = gap(low), gap(high)
    high = np.where(under >= 0, low, high)
    for count in range(_ROUNDS):
        crossing = low + (high - low) * np.clip(-under / np.maximum(over - under, 1e-300), 0, 1)
        open_ = high - low >= step / 2 if step else (high > low) & (np.minimum(-under, over) > _CLOSE)
        if not open_.any():
            break
        point = (low + high) / 2 if step or (count > _STRAIGHT and count % 2) else crossing
        value = gap(np.where(open_, point, np.nan))
        low, under = np.where(open_ & (value < 0), [point, value], [low, under])
        high, over = np.where(open_ & (value >= 0), [point, value], [high, over])
    # A bracket that is still open holds a jump, which is at a ceiling.
    return high if step else np.where(open_, high, crossing)


def _normal(shares: Floats) -> Floats:
    return ndtri(shares.clip(1e-300, 1 - 1e-16))
