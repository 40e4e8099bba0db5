"""Learning from a study's visits how much the earlier ones foretell."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from .._arrays import Floats, Integers
from .._data.observations import STATUSES, Observations
from .._errors import DataError
from .._estimation.cutoffs.calibration import status_shifts
from .._estimation.cutoffs.centiles import CentileTable, sample_table
from .._estimation.cutoffs.equations import Target
from .._estimation.cutoffs.sample import ScoreSample
from .._scores.predictive import Span
from .forecast import FARTHEST, Dependence, History, ScoredVisits, corrected, filtered, lateness

_MOST_ROWS, _MOST_VISITS = 20_000, 100  # from which the dependence is learnt
_FROM_FIRST = 0.3  # the weight of forecasts from the first visit alone, which teach the long gaps
_LOGISTIC = 1.75  # times a logistic value's scale is its sd, about
_START = np.array([0.0, 0.0, 3.0, 1.0, *[0.0] * 7])
_PRIOR = np.array([*[0.05] * 4, 40.0, 4.0, 4.0, *[30.0] * 4])  # half the precision of each about its start
_CURVATURE = np.array([0.05, 0.05, 0.025, 0.05, 1.0, *[0.3] * 6])  # about, for each row; it starts the search
_LINE_PRIOR = 4.0  # patients, in whom a unit more of lateness changes nothing
_TAIL = 0.05
_IN_FILTER = 5  # of the free values, the first so many act within the filter
_STEP = 1e-6
_FEWEST_ROWS = 10  # from which the surprises' distribution is learnt
_NORMAL = CentileTable(np.array([-1.0, 1.0]), np.array([-1.0, 1.0]))


def _dependence(free: Floats, gap: float) -> Dependence:
    """From unconstrained values, for a study whose usual time between visits is `gap`."""
    lasting, fading, longer, memory = np.exp(free[:4].clip(-9, 9))
    total = 1 + lasting + fading
    parts = lasting / total, fading / total, gap * (memory + longer), gap * memory
    return Dependence(*parts, free[4] / gap, *free[5:])


def _with_pairs(visits: ScoredVisits) -> tuple[ScoredVisits, Integers, Floats]:
    """The visits, and then each third or later one beside its patient's first.

    The other results give each row's place among the visits, and its share in the learning.
    """
    order = visits.order
    later = np.flatnonzero(order.number > 1)
    pairs = visits.paired(order.start[later], later)
    pairs = pairs._replace(patient=pairs.patient + visits.patient.max() + 1)
    shares = np.r_[np.ones(len(visits.time)), np.zeros(len(later)), np.full(len(later), _FROM_FIRST)]
    places = np.r_[np.arange(len(visits.time)), order.start[later], later]
    return ScoredVisits._make(map(np.concatenate, zip(visits, pairs, strict=True))), places, shares


def _log_spread(ends: Floats, weight: Floats) -> float:
    """The log sd of the normal law that is as often beyond ±1.645 as these spans of z-scores are."""
    low, high = ndtr(ends)
    below = (np.array([[_TAIL], [1 - _TAIL]]) - low) / np.maximum(high - low, 1e-12)
    inside = np.diff(below.clip(0, 1), axis=0)[0]
    tail = ((1 - inside) @ weight / 2 + 1) / (weight.sum() + 1 / _TAIL)  # one more row in each tail
    return float(np.log(ndtri(_TAIL) / ndtri(tail)))


def learn(visits: ScoredVisits, weight: Floats) -> tuple[Dependence, tuple[float, float]]:
    """The dependence under which the later visits are likeliest, and the range of gaps that it speaks for.

    The errors are taken to be logistic, which keeps outliers from ruling.
    """
    order = visits.order
    if not len(steps := order.gap[order.gap > 0]):
        raise DataError("No patient was seen at two times, so nothing shows what earlier visits foretell.")
    spans = visits.time - visits.time[order.start]
    gap, shortest, longest = (float(f"{t:.2g}") for t in (*np.quantile(steps, [0.5, 0.05]), spans.max()))
    gaps, kept = (shortest, longest), order.sample(_MOST_ROWS, _MOST_VISITS)
    visits, places, shares = _with_pairs(ScoredVisits._make(column[kept] for column in visits))
    order = visits.order
    later = np.flatnonzero((order.number[order.leader] > 0) & ~np.isnan(visits.low))
    weight = (weight[kept][places] * shares)[later] / weight.mean()
    low, high = (end[later].clip(-FARTHEST, FARTHEST) for end in (visits.low, visits.high))

    def loss(free: Floats) -> tuple[float, Floats]:
        trials = free[:, None] + _STEP * np.eye(len(free) + 1)[1:]
        found = filtered(visits, order, _dependence(trials[:, : _IN_FILTER + 1, None], gap), gaps)[0]
        found = found[:4, :, later][:, [k if k <= _IN_FILTER else 0 for k in range(len(free) + 1)]]
        mean, sd = corrected(found, _dependence(trials[..., None], gap), gaps)
        a, b = ((end - mean) * _LOGISTIC / sd for end in (low, np.maximum(high, low + 1e-3)))
        values = (np.logaddexp(0, a) + np.logaddexp(0, -b) - np.log(-np.expm1(a - b))) @ weight
        values += _PRIOR @ (trials - _START[:, None]) ** 2
        return values[0], (values[1:] - values[0]) / _STEP

    inverse = np.diag(1 / (_CURVATURE * weight.sum() + 2 * _PRIOR + 1))
    options = {"gtol": 1e-2 * np.sqrt(weight.sum()), "hess_inv0": inverse}
    found = minimize(loss, _START, jac=True, method="BFGS", options=options).x
    best = Dependence(*map(float, _dependence(found, gap)))
    if not (paired := shares[later] < 1).any():
        return best, gaps

    # The likelihood suits the bulk of the surprises, but their tails are often wider across a long gap.
    mean, sd = corrected(filtered(visits, order, best, gaps)[0][:, 0, later], best, gaps)
    ends, late = (np.array([low, high]) - mean) / sd, lateness(order.gap[later], gaps)
    usual, long = (np.average(late[rows], weights=weight[rows]) for rows in (~paired, paired))
    narrow, wide = (_log_spread(ends[:, rows], (weight / shares[later])[rows]) for rows in (~paired, paired))
    patients = len(np.unique(order.patient[places[later[paired]]]))
    slope = (wide - narrow) * (long - usual) / ((long - usual) ** 2 + _LINE_PRIOR / patients)
    return best._replace(spread_if_late=float(slope), usual_lateness=float(usual)), gaps


def calibrated(
    dependence: Dependence,
    gaps: tuple[float, float],
    visits: ScoredVisits,
    rows: Observations,
    targets: Sequence[Sequence[Target]],
    each_status: bool = False,
    reach: Callable[[ScoreSample, float], float] | None = None,
) -> History:
    """A history with the distribution of the surprises that these visits show, for each group's `targets`.

    `reach` gives the cut-off for a sample and a level, where that is not to be the table's own centile.
    """
    history = History(dependence, gaps, [], np.zeros((0, 2)), np.tile([0.0, 1.0], (len(STATUSES), 1)))
    forecast = history.forecast(visits, rows.status)
    later = (forecast.count > 0) & ~np.isnan(visits.low)
    surprises = ((np.array(visits[2:]) - forecast.mean) / forecast.sd).clip(-FARTHEST, FARTHEST)
    tables, cutoffs, reaches = [], [], np.zeros((len(rows), len(targets[0])))
    for tails in targets:
        members = later & tails[0].group.members(rows)
        if reach is None and members.sum() < _FEWEST_ROWS:  # so small a group borrows from all
            members = later
        some, span = rows.take(members), Span(*surprises[:, members])
        table = sample_table(ScoreSample(some, span, "upper")) if members.sum() >= _FEWEST_ROWS else _NORMAL
        ends = {"lower": -np.inf, "upper": np.inf}
        for k, target in enumerate(tails):
            sign = -1 if target.side == "lower" else 1
            if reach is None:
                ends[target.side] = float(table.at_z_score(sign * ndtri(target.level)))
            else:
                ends[target.side] = sign * reach(ScoreSample.of(some, span, target.side), target.level)
            reaches[target.group.members(rows), k] = sign * ends[target.side]
        tables.append(table)
        cutoffs.append(list(ends.values()))
    history = replace(history, surprises=tables, cutoffs=np.array(cutoffs))
    if not each_status:
        return history
    shifts = status_shifts(rows.take(later), Span(*surprises[:, later]), list(targets[0]), reaches[later])
    return replace(history, shifts=shifts)
