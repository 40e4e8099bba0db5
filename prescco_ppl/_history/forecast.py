"""The forecast of a visit's z-score from the z-scores of the same patient's earlier visits.

Each z-score places an outcome among all patients like this one at that visit, so it already allows for the
visit's own covariates and follow-up. Within a patient the z-scores are taken to be a Gaussian process of
variance 1: a lasting part, a fading part and noise. Kalman's filter gives the forecast. With no earlier visit
it is the standard normal, which is the population's answer.

The calculator's history.js is this file's twin.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Floats, Integers, Mask
from .._data.history import Order, Visits
from .._data.observations import Observations
from .._data.schema import Schema
from .._estimation.cutoffs.centiles import CentileTable
from .._estimation.cutoffs.sample import normal_moments

Given = Literal["all", "first", "last"]
GIVEN: tuple[Given, ...] = ("all", "first", "last")

FARTHEST = 8.0  # of a z-score
_WILD, _STEEPNESS = 4.0, 12  # a surprise of so many sd has half its weight, and a larger one next to none
_TYPICAL = 4  # surprises of the usual size, with which a patient's own are averaged
_WIDEST = 1.1  # times the population's sd
_USUAL_MIDDLE = 0.7  # the mean of exp(−z²/2) for a standard normal z
_FORGOTTEN = 5  # times the study's longest span, after which a visit tells nothing


class ScoredVisits(NamedTuple):
    """Rows of any patients, in any order. A tied outcome stands for the z-scores from `low` to `high`.

    Both are NaN in a row that tells nothing of later ones.
    """

    patient: Integers
    time: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, schema: Schema, rows: Observations, z_scores: Floats) -> "ScoredVisits":
        """`z_scores` holds the two ends of each row's span."""
        visits = Visits.of(rows.patient, schema.visits(rows.z), rows.y)
        low, high = np.where(np.isnan(visits.y), np.nan, z_scores)
        return cls(visits.patient, visits.time, low, high)

    @property
    def order(self) -> Order:
        return Order(self.patient, self.time)

    def paired(self, earlier: Integers, later: Integers) -> "ScoredVisits":
        """Each pair of rows as a patient of its own: all the earlier rows, and then all the later ones."""
        rows = np.concatenate([earlier, later])
        return ScoredVisits(np.tile(np.arange(len(later)), 2), *(column[rows] for column in self[1:]))


class Dependence(NamedTuple):
    """How a patient's z-scores hang together. For learning, each may be a column of trial values."""

    lasting: float  # this and `fading` are shares of the variance, and the rest is noise
    fading: float
    long_memory: float  # the times in which those two parts fade by a factor of e
    memory: float
    drift: float  # of a returning patient's z-score, for each unit of time
    volatility: float  # how far a patient's own surprises so far carry over to the next
    # A step in z-score need not be the same step in the outcome everywhere. So the forecast's mean and log sd
    # each move with a term for the side of the distribution that it is on, and one for being near the middle.
    shift: float
    shift_by_side: float
    shift_in_middle: float
    spread_by_side: float
    spread_in_middle: float
    spread_if_late: float = 0.0  # the log sd's slope on `lateness`, about its usual value
    usual_lateness: float = 0.0


class Forecast(NamedTuple):
    """For each row, the mean and sd of its z-score given the earlier rows, and which of those were used."""

    mean: Floats
    sd: Floats
    count: Integers  # type: ignore[assignment]  # if it is zero, the row gets the population's answer
    first: Integers  # the positions of the first and the last of them, or −1
    last: Integers
    wild: Mask  # whether the row's own outcome is set aside for later rows


def lateness(gap: Floats, gaps: tuple[float, float]) -> Floats:
    """A gap between visits, on a scale from 0 to 1 that spreads out the study's."""
    return 1 - 1 / (1 + 3 * np.maximum(gap, gaps[0]) / gaps[1])


def filtered(
    visits: ScoredVisits, order: Order, given: Dependence, gaps: tuple[float, float]
) -> tuple[Floats, Mask]:
    """Kalman's filter. For each trial value, it gives what `corrected` needs and the rest of a `Forecast`.

    `gaps` are the shortest and the longest that the study can speak for. A shorter gap counts as the
    shortest, and past the longest everything fades.
    """
    (shortest, longest), trials, patients = gaps, np.size(given.lasting), len(order.steps[0])
    found, wild = np.zeros((7, trials, len(visits.time))), np.zeros((trials, len(visits.time)), bool)
    seen = ~np.isnan(visits.low)
    low, high = (np.nan_to_num(end.clip(-FARTHEST, FARTHEST)) for end in (visits.low, visits.high))
    # The two parts' means; how far their variances and covariance are below a new patient's; and tallies.
    state = np.zeros((12, trials, patients))
    for rows in order.steps:
        state = state[:, :, : len(rows)]
        level, swing, of_level, of_both, of_swing, idle, squares, surprises, count, first, last, doubt = state
        before, idle[:] = idle.copy(), idle + order.gap[rows]
        waited = np.maximum(idle, shortest) * (idle > 0)
        gap = waited - np.maximum(before, shortest) * (before > 0)
        overdue = (np.maximum(idle, longest) - np.maximum(before, longest)) / longest
        stays, lingers = (np.exp(-gap / memory - overdue) for memory in (given.long_memory, given.memory))
        state[:5] *= np.array([stays, lingers, stays**2, stays * lingers, lingers**2])
        count *= idle < _FORGOTTEN * longest

        explained = of_level + 2 * of_both + of_swing
        trend = given.drift * waited * explained
        mean, sd = level + swing + trend, np.sqrt(1 - explained)
        own = (squares + _TYPICAL) / (surprises + _TYPICAL)
        found[:, :, rows] = mean, explained, own, idle, count, first, last

        surprise, unknown = normal_moments((low[rows] - mean) / sd, (high[rows] - mean) / sd)
        # A wild value is believed only if the last one was wild in the same direction.
        distrust = 1 - 1 / (1 + np.abs(surprise / _WILD) ** _STEEPNESS)
        weight = seen[rows] * (1 - distrust * (1 - np.maximum(doubt * np.sign(surprise), 0)))
        doubt[:] = np.where(seen[rows], (1 - weight) * np.sign(surprise), doubt)
        a, b = (given.lasting - of_level - of_both) / sd, (given.fading - of_both - of_swing) / sd
        pull, gain = weight * surprise, weight * (1 - unknown)
        state[:5] += np.array([a * pull, b * pull, a * a * gain, a * b * gain, b * b * gain])
        squares += weight * (count > 0) * np.minimum(surprise**2 + unknown, 9)
        surprises += weight * (count > 0)

        used = weight > 0.5
        wild[:, rows] = seen[rows] & ~used
        first[:], last[:] = np.where(used & (count == 0), rows, first), np.where(used, rows, last)
        level += used * trend
        count += used
        idle *= ~used & (count > 0)
    return found[:, :, order.leader], wild


def corrected(found: Floats, given: Dependence, gaps: tuple[float, float]) -> tuple[Floats, Floats]:
    """The forecast's mean and sd. Every correction to the filter's fades across a far gap."""
    mean, explained, own, idle = found[:4]
    side, middle = np.tanh(mean), np.exp(-(mean**2) / 2) - _USUAL_MIDDLE
    late, recent = lateness(idle, gaps) - given.usual_lateness, np.exp(np.minimum(1 - idle / gaps[1], 0))
    shift = given.shift + given.shift_by_side * side + given.shift_in_middle * middle
    spread = explained * (given.spread_by_side * side + given.spread_in_middle * middle)
    spread += recent * (given.volatility * np.log(own) + given.spread_if_late * late)
    return mean + explained * shift, np.minimum(np.sqrt(1 - explained) * np.exp(spread), _WIDEST)


@dataclass(frozen=True, eq=False)
class History:
    """All that a fit learnt about earlier visits. It holds no patient's row.

    A later visit's surprise is its z-score, less the forecast's mean and over its sd.
    """

    dependence: Dependence
    gaps: tuple[float, float]
    surprises: list[CentileTable]  # their distribution in each group
    cutoffs: Floats  # for each group, the least and the greatest surprise that is inside the interval
    shifts: Floats  # for each status, the a and b with which a surprise t becomes a + b·t
    given: Given = "all"

    def _filtered(self, visits: ScoredVisits) -> Forecast:
        found, wild = filtered(visits, visits.order, self.dependence, self.gaps)
        found, wild = found[:, 0], wild[0]
        count, first, last = np.where(found[4] > 0, found[4:], [[0], [-1], [-1]]).astype(int)
        return Forecast(*corrected(found, self.dependence, self.gaps), count, first, last, wild)

    def forecast(self, visits: ScoredVisits, status: Integers) -> Forecast:
        """Each row's forecast from all its patient's earlier rows, or from the first or the last of them."""
        found = self._filtered(visits)
        if self.given != "all" and len(later := np.flatnonzero(found.count)):
            earlier = found.first if self.given == "first" else found.last
            pairs = self._filtered(visits.paired(earlier[later], later))
            for own, paired in zip(found[:3], pairs[:3], strict=True):
                own[later] = paired[len(later) :]
            found = found._replace(first=earlier, last=earlier)
        start, stretch = self.shifts[status].T
        return found._replace(mean=found.mean + start * found.sd, sd=stretch * found.sd)
