"""The order of a patient's visits, and their forecast as three covariates, for a model that names those.

The outcome, on a standard scale, is taken to be a Gaussian process within each patient, whose covariance at a
gap of Δ is lasting + fading · exp(−Δ / memory) + noise. The model learns what that forecast is worth. Any
other model is fitted without the earlier visits, and `_history` then forecasts its z-scores.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from .._arrays import Floats, Integers, Mask

# How far the forecast lies from that of a patient with no earlier visit, on that scale; the log of the
# ratio of their standard deviations; and whether there is an earlier visit. All are zero at a first visit.
MEAN, SPREAD, KNOWN = NAMES = "history_mean", "history_spread", "history_known"

_MOST_ROWS, _MOST_VISITS = 20_000, 100  # from which the process is learnt
_OUTERMOST = 4  # rows beyond the outer knots of the normal scores
_RANKED = 1.0, 0.5, 0.0  # the share of the normal scores in each scale that is tried
_SIDES: tuple[Literal["left", "right"], ...] = "left", "right"
_PULL = 0.02  # a weak prior on the logs of the covariance's ratios, which settles any that the visits do not


class Visits(NamedTuple):
    """Rows of any patients, in any order. A row whose outcome is NaN tells nothing of later ones."""

    patient: Integers
    time: Floats
    y: Floats

    @classmethod
    def of(cls, patient: Integers, time: Floats, y: Floats) -> "Visits":
        """The visits, in which an exact copy of another row tells nothing more."""
        copies = pd.DataFrame({"patient": patient, "time": time, "y": y}).duplicated().to_numpy()
        return cls(patient, time, np.where(copies, np.nan, y))

    @property
    def order(self) -> "Order":
        return Order(self.patient, self.time)


class Order:
    """The rows arranged in steps: every patient's first row, then every second one, and so on."""

    def __init__(self, patient: Integers, time: Floats) -> None:
        _, self.patient, counts = np.unique(patient, return_inverse=True, return_counts=True)
        rows = np.lexsort((time, self.patient, -counts[self.patient]))  # each step's patients lead the last's
        place, time = np.arange(len(rows)), time[rows]
        is_first = np.diff(self.patient[rows], prepend=-1) != 0
        is_later = is_first | (np.diff(time, prepend=np.nan) != 0)
        start, moment = (np.maximum.accumulate(place * mask) for mask in (is_first, is_later))
        self.steps = np.split(
            rows[np.argsort(place - start, kind="stable")], np.cumsum(np.bincount(place - start))[:-1]
        )
        self._rows, self._back = rows, np.argsort(rows)
        self.number = (place - start)[self._back]
        self.gap = np.where(is_first, 0.0, np.diff(time, prepend=0.0))[self._back]
        self.start = rows[start][self._back]  # the patient's first row
        self.leader = rows[moment][self._back]  # the first of the patient's rows at the same time

    def earlier(self, counted: Mask) -> Integers:
        """For each row, how many of its patient's strictly earlier rows are `counted`."""
        sums = np.append(0, np.cumsum(counted[self._rows]))
        return sums[self._back[self.leader]] - sums[self._back[self.start]]

    def sample(self, most_rows: int, most_visits: int) -> Mask:
        """The first visits of evenly spaced patients. Those who came back are kept if they are few."""
        early, later = self.number < most_visits, self.number[self.leader] > 0
        early |= ~(early & later).any()
        returned = np.isin(self.patient, self.patient[later])
        for kind in (returned, ~returned):
            patients = np.unique(self.patient[kind])
            early &= ~kind | np.isin(self.patient, patients[:: 1 + np.sum(early & kind) // most_rows])
        return early


def _forecasts(
    order: Order, series: Floats, lasting: float, fading: float, memory: float
) -> tuple[Floats, Floats]:
    """Kalman's filter, with a noise of variance 1. `series` has a column for each quantity to be forecast.

    It returns each row's forecasts from strictly earlier rows, and their variance.
    """
    means, variances, count = np.zeros(series.shape), np.zeros(len(series)), len(order.steps[0])
    level, swing = np.zeros((2, count, series.shape[1]))
    of_level, between, of_swing = np.full(count, lasting), np.zeros(count), np.full(count, fading)
    is_seen, series = ~np.isnan(series[:, 0]), np.nan_to_num(series)
    for rows in order.steps:
        count, kept = len(rows), np.exp(-order.gap[rows] / memory)
        level, swing = level[:count], swing[:count] * kept[:, None]
        of_level, between = of_level[:count], between[:count] * kept
        of_swing = fading + (of_swing[:count] - fading) * kept**2
        a, b = of_level + between, between + of_swing
        means[rows], variances[rows] = level + swing, a + b + 1
        gain = is_seen[rows] / variances[rows]
        surprise = (series[rows] - means[rows]) * gain[:, None]
        level, swing = level + a[:, None] * surprise, swing + b[:, None] * surprise
        of_level, between, of_swing = of_level - gain * a * a, between - gain * a * b, of_swing - gain * b * b
    return means[order.leader], variances[order.leader]


def _normal_scores(y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Knots at rounded quantiles, which are no patient's values, and the normal score of each."""
    reach = max(-ndtri(min(_OUTERMOST / len(y), 0.5)), 1.0)
    knots = np.quantile(y, ndtr(np.linspace(-reach, reach, 17)), weights=weight, method="inverted_cdf")
    knots = knots if np.ptp(knots) else np.array([y.min(), y.max()])
    knots = np.unique(knots)
    units = 10.0 ** np.floor(np.log10(np.gradient(knots)) - 0.5)
    knots = np.unique(np.round(knots / units) * units)
    shares = np.array([weight @ ((y < knot) + 0.5 * (y == knot)) for knot in knots]) / weight.sum()
    return knots, ndtri(shares.clip(0.5 / len(y), 1 - 0.5 / len(y)))


def _features(z: Floats, terms: Floats) -> Floats:
    columns, levels = z[:, terms[:, 0].astype(int)], terms[:, 1]
    return np.column_stack([np.ones(len(z)), np.where(np.isnan(levels), columns, columns == levels)])


@dataclass(frozen=True, eq=False)
class Process:
    """The fitted process. It holds no patient's row.

    The mean at a visit is linear in that visit's covariates. The mean at an earlier visit is that, moved
    along `drift`, so a forecast reads nothing of the earlier rows but their times and outcomes. The drift
    follows from the slopes and from how fast each covariate changes within a patient. As a parameter of its
    own it could hardly be told from the slope on the visit's time.
    """

    knots: Floats
    scores: Floats  # the standard scale at each knot; it is linear between them, and level beyond
    terms: Floats  # for each term of the mean, its column of z and the level that it marks, or NaN
    slopes: Floats  # the intercept, and a coefficient for each term
    drift: float  # of a patient's standard value, for each unit of time
    lasting: float  # this and `fading` are variances, as multiples of the noise's
    fading: float
    memory: float

    @classmethod
    def learn(cls, visits: Visits, z: Floats, terms: Floats, weight: Floats) -> "Process":
        """Fit the process on a few scales, and keep the one on which it best foretells the later visits.

        The scales run from the outcome's normal scores to its own units. Ranks tame a skewed outcome, but
        they bend the course of one that changes steadily.
        """
        knots, ranked = _normal_scores(visits.y, weight)
        held = visits.y.clip(knots[0], knots[-1])
        straight = (knots - held.mean()) / held.std()
        rows = np.flatnonzero(visits.order.sample(_MOST_ROWS, _MOST_VISITS))
        visits = Visits(visits.patient[rows], visits.time[rows], visits.y[rows])
        given = visits, z[rows], terms, weight[rows] / weight[rows].mean(), knots
        fits = [cls._fitted(*given, share * ranked + (1 - share) * straight) for share in _RANKED]
        return min(fits, key=lambda fit: round(fit[0], 3))[1]

    @classmethod
    def _fitted(
        cls, visits: Visits, z: Floats, terms: Floats, weight: Floats, knots: Floats, scores: Floats
    ) -> tuple[float, "Process"]:
        """The mean deviance of the later visits' outcomes, and the process of greatest likelihood."""
        order, features, time = visits.order, _features(z, terms), visits.time - visits.time.mean()
        centre, unit = features.mean(0), features.std(0)
        centre[0], unit[np.ptp(features, axis=0) == 0] = 0.0, 1.0
        gap = float(np.median(order.gap[order.gap > 0]))
        features = (features - centre) / unit
        series = np.column_stack([np.interp(visits.y, knots, scores), time, np.ones(len(z))])
        patient = np.unique(visits.patient, return_inverse=True)[1]
        within = time - (np.bincount(patient, time) / np.bincount(patient))[patient]
        rates = (weight * within) @ features / (weight @ within**2)

        def profile(logs: Floats) -> tuple[float, Floats, Floats, Floats]:
            means, variances = _forecasts(order, series, *np.exp(logs) * [1, 1, gap])
            root = np.sqrt(weight / variances)
            design = features * (1 - means[:, 2:]) - np.outer(means[:, 1] - time * means[:, 2], rates)
            design, surprise = design * root[:, None], (series[:, 0] - means[:, 0]) * root
            slopes = np.linalg.lstsq(design.T @ design, design.T @ surprise, rcond=1e-10)[0]
            squares, spreads = (surprise - design @ slopes) ** 2 + 1e-12, weight * np.log(variances)
            prior = _PULL * np.sum((logs - [0, 0, 1]) ** 2) / len(z)
            return np.log(squares.mean()) + spreads.mean() + prior, slopes, squares, spreads

        logs = minimize(
            lambda logs: profile(logs)[0],
            [0.0, 0.0, 1.0],
            method="L-BFGS-B",
            jac="3-point",
            bounds=[(-8, 8), (-8, 8), (-3, 6)],
            options={"ftol": 1e-14, "gtol": 1e-7},
        ).x
        _, found, squares, spreads = profile(logs)
        stretch = np.log(np.maximum(np.diff(scores) / np.diff(knots), 1e-300))
        pieces = (np.searchsorted(knots[1:-1], visits.y, side) for side in _SIDES)
        later, stretches = order.number[order.leader] > 0, weight * sum(stretch[piece] for piece in pieces)
        deviance = np.log(squares[later].mean()) + (spreads - stretches)[later].sum() / weight[later].sum()
        slopes = found / unit
        slopes[0] -= slopes @ centre
        lasting, fading, memory = (np.exp(logs) * [1, 1, gap]).tolist()
        return deviance, cls(knots, scores, terms, slopes, float(found @ rates), lasting, fading, memory)

    def means(self, z: Floats) -> Floats:
        """The standard value that is expected of a patient with no earlier visit."""
        return _features(z, self.terms) @ self.slopes

    def covariates(self, visits: Visits, z: Floats) -> tuple[Floats, Integers]:
        """Each row's values of `NAMES`, and the number of earlier visits with an outcome behind them."""
        if not len(z):
            return np.zeros((0, len(NAMES))), np.zeros(0, int)
        order = visits.order
        earlier = order.earlier(~np.isnan(visits.y))
        series = np.column_stack([np.interp(visits.y, self.knots, self.scores), visits.time, np.ones(len(z))])
        means, variances = _forecasts(order, series, self.lasting, self.fading, self.memory)
        score, time, share = means.T
        mean = score - share * self.means(z) - self.drift * (time - share * visits.time)
        spread = np.log(variances / (self.lasting + self.fading + 1)) / 2
        return np.column_stack([mean, spread, np.ones(len(z))]) * (earlier > 0)[:, None], earlier
