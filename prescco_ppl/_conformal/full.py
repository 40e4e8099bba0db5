"""Full conformal prediction: an outcome is accepted if it ranks well once the model is refitted with it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._data.schema import Table
from .._errors import ConvergenceError, warn
from .._files.messages import name_rows
from .._numerics.inversion import invert
from .._study.fitted import FittedModel
from .centres import Centres
from .ranks import SIGNS, blocks, ranked, ranked_affine, score
from .refits import Refits
from .refitting import Refitting, Verdicts
from .result import residuals

# Candidate outcomes, in half-lengths from the centre. The far ones are tried while the set still goes on.
_NEAR = np.array([0.5, 0.8, 0.95, 1.05, 1.2, 1.5, 2.0, 3.0])
_FAR = np.array([6.0, 20.0, 100.0])
_EDGE = 1e-3  # half-lengths; the nearest that a candidate comes to an end of the outcome's support
_ROUNDING = 1e-13


class Hull(NamedTuple):
    """The least interval that holds each patient's set, and whether the set has gaps."""

    lower: Floats
    upper: Floats
    gaps: Mask


def _ends(inside: Mask) -> tuple[Integers, Integers, Mask]:
    """The first and last true entry of each row, and whether any between them is false."""
    if not inside.any(1).all():
        raise ConvergenceError(
            "Full conformal prediction accepts no outcome for a patient. Their time or covariates may be far "
            "from the study's; method='jackknife+' always gives an interval."
        )
    first, last = inside.argmax(1), inside.shape[1] - 1 - inside[:, ::-1].argmax(1)
    return first, last, inside.sum(1) <= last - first


def exact_set(residuals: Floats, pulls: Floats, rank: int, side: str) -> Hull:
    """Find exactly which values t of a new patient's residual are accepted, under least squares.

    Adding the patient makes the study's residuals `residuals` − t · `pulls`, with a row of `pulls` for each.
    A study row's score crosses the patient's at two values of t at most, so counting between the sorted
    crossings finds every t at which fewer than `rank` scores are smaller.
    """
    pulls = np.where(np.abs(pulls) == 1, pulls * (1 + 1e-15), pulls)
    crossings = residuals / (pulls + 1)
    if side == "both":
        other, turn = residuals / (pulls - 1), np.where(np.abs(pulls) < 1, -1, 1)
        crossings = np.hstack([np.minimum(crossings, other), np.maximum(crossings, other)])
        changes = np.hstack([turn, -turn])
    else:
        changes = turn = np.where((pulls > -1) == (side == "upper"), 1, -1)
    order = np.argsort(crossings, axis=1)
    start = (turn < 0).sum(1, keepdims=True)
    smaller = np.hstack([start, np.take_along_axis(changes, order, 1)]).cumsum(1)
    edges = np.pad(np.sort(crossings, axis=1), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    first, last, _ = _ends(smaller < rank)
    rows = np.arange(len(pulls))
    lower, upper = edges[rows, first], edges[rows, last + 1]
    between = (edges[:, :-1] >= lower[:, None]) & (edges[:, 1:] <= upper[:, None])
    missed = between & (smaller >= rank) & (edges[:, :-1] < edges[:, 1:])
    return Hull(lower, upper, np.asarray(missed.any(1)))


def searched_set(excess: Callable[[Floats, Integers], Floats], low: Floats, high: Floats, side: str) -> Hull:
    """The set of t in (low, high) where `excess(t, patients)` is at most zero; t is in half-lengths."""
    count, outward = len(low), np.append(_NEAR, _FAR)
    grid = np.concatenate([-outward[::-1], [0.0], outward])
    grid = np.clip(grid, low[:, None] + _EDGE, high[:, None] - _EDGE)
    inside, far = np.zeros(grid.shape, bool), len(_FAR)

    def test(patients: Integers, columns: Integers) -> None:
        if len(patients):
            inside[patients, columns] = excess(grid[patients, columns], patients) <= 0

    near = np.arange(far, grid.shape[1] - far)
    test(np.repeat(np.arange(count), len(near)), np.tile(near, count))
    signs = SIGNS[side].values()
    for sign in signs:
        for column in near[0 if sign < 0 else -1] + sign * np.arange(1, far + 1):
            going = np.flatnonzero(inside[:, column - sign] | ~inside.any(1))
            test(going, np.full(len(going), column))
    first, last, gaps = _ends(inside)
    ends = {-1: low.copy(), 1: high.copy()}
    for sign in signs:
        column = first if sign < 0 else last
        crossed = np.flatnonzero((column + sign >= 0) & (column + sign < grid.shape[1]))
        if len(crossed):
            bracket = np.sort([grid[crossed, column[crossed] + step] for step in (0, sign)], axis=0)

            def rising(t: Floats, which: Integers, sign: int = sign, rows: Integers = crossed) -> Floats:
                return sign * excess(t, rows[which])

            ends[sign][crossed] = invert(rising, np.zeros(len(crossed)), bracket[0], bracket[1], 1e-6)
    return Hull(ends[-1], ends[1], gaps)


class FullConformal(Refitting):
    """Full conformal prediction, with the outcome model refitted by complete cases.

    A censored patient is not a complete case, so adding one refits nothing, and their set is centre ± ζ.
    """

    method, title = "full", "Full conformal"

    def __init__(self, fitted: FittedModel, refits: Refits, rows: Observations) -> None:
        super().__init__(fitted, refits, rows)
        self._study = self._centres(rows)
        self._residuals = rows.y - self._study.base
        self._scores = score(self._residuals, self.options.side)

    def _is_exact(self, new: Centres) -> bool:
        return self._study.linear and self._refits.is_exact(new)

    def _ranked(self, moves: Floats, peers: Integers, ranks: list[int]) -> Floats:
        """Order statistics of the study's scores after each move."""
        study = self._study
        if study.linear:
            sign = -1 if self.options.side == "lower" else 1
            offsets, slopes = sign * self._residuals[peers], -sign * study.slopes[peers]
            return ranked_affine(offsets, slopes, moves, ranks, self.options.side == "both")
        parts = (self._rows.y[peers] - study.at(moves[b], peers).T for b in blocks(len(moves), len(peers)))
        return np.vstack([ranked(score(part, self.options.side), ranks) for part in parts])

    def _added(self, new: Centres, which: Integers, y: Floats, exact: bool) -> tuple[Floats, Floats]:
        """Add each known patient to the fit with the outcome y; return the move, and their score after it."""
        if exact:
            gains, leverage = self._refits.gains(new.slopes[which])
            moves: Floats = gains * ((y - new.base[which]) / (1 + leverage))[:, None]
        else:
            moves = self._refits.with_each(replace(new.rows.take(which), y=y))
        return moves, score(y - new.paired(moves, which), self.options.side)

    def _sets(self, new: Centres, peers: Integers, rank: int) -> Hull:
        """Return the accepted outcomes of new patients with a known time, as offsets from their centres."""
        if self._is_exact(new):
            gains, leverage = self._refits.gains(new.slopes)
            own, slopes, side = self._residuals[peers], self._study.slopes[peers].T, self.options.side
            parts = [exact_set(own, gains[b] @ slopes, rank, side) for b in blocks(len(gains), 8 * len(own))]
            lower, upper, gaps = map(np.concatenate, zip(*parts, strict=True))
            return Hull(lower * (1 + leverage), upper * (1 + leverage), gaps)
        unit = float(ranked(np.abs(self._residuals[peers]), [rank])[0] or self._rows.y.std())

        def excess(t: Floats, which: Integers) -> Floats:
            moves, own = self._added(new, which, new.base[which] + unit * t, False)
            return (own - self._ranked(moves, peers, [rank])[:, 0]) / unit

        low, high = ((end - new.base) / unit for end in self._refits.law.bounds(new.rows.z, new.rows.x))
        lower, upper, gaps = searched_set(excess, low, high, self.options.side)
        return Hull(unit * lower, unit * upper, gaps)

    def _uncut(self, rows: Observations, group: Integers, scored: bool) -> dict[str, Floats]:
        centre = self.fitted.score.at(rows).thresholds(0.0)
        below, above = np.full((2, len(rows)), np.inf)
        gaps, unbounded = np.zeros((2, len(rows)), bool)
        for patients, peers, rank in self._comparisons(group):
            below[patients] = above[patients] = ranked(self._scores[peers], [rank])
            if len(known := patients[~rows.censored[patients]]):
                hull = self._sets(self._centres(rows.take(known)), peers, rank)
                below[known], above[known], gaps[known] = -hull.lower, hull.upper, hull.gaps
                unbounded[known] = np.isinf([getattr(hull, end) for end in SIGNS[self.options.side]]).any(0)
        for flagged, what in (
            (gaps, "is not an interval, so lower and upper enclose it with its gaps"),
            (unbounded, "is unbounded, since the patient's own outcome would sway the fit too much"),
        ):
            if flagged.any():
                warn(
                    f"For some patients the full conformal set {what}. Check the times and covariates in "
                    f"{name_rows(pd.RangeIndex(len(rows)), flagged)}, counting those with an interval from 0."
                )
        return self._on_ends(self._around(centre, below, above), rows)

    def _on_ends(self, bounds: dict[str, Floats], rows: Observations) -> dict[str, Floats]:
        """Put bounds that are within rounding error of an end of the outcome's support exactly on it."""
        for name, end in zip(("lower", "upper"), self._refits.law.bounds(rows.z, rows.x), strict=True):
            with np.errstate(invalid="ignore"):
                reached = np.abs(bounds[name] - end) < _ROUNDING * (np.abs(bounds["center"]) + np.abs(end))
            bounds[name] = np.where(reached, end, bounds[name])
        return bounds

    def judge(self, rows: Observations, group: Integers) -> Verdicts:
        """Return each patient's half-length and whether they are covered, by testing their own outcome.

        The half-length is the quantile of their score and the study's scores together.
        """
        lengths, covered = np.full(len(rows), np.inf), np.ones(len(rows), bool)
        for patients, peers, rank in self._comparisons(group):
            own, ranks = np.empty(len(patients)), [max(rank - 1, 1), rank]
            limits = np.tile(ranked(self._scores[peers], ranks), (len(patients), 1))
            refitted = ~rows.censored[patients] & self._possible(rows.take(patients))
            own[~refitted] = score(residuals(self.fitted, rows.take(patients[~refitted])), self.options.side)
            if refitted.any():
                new, each = self._centres(rows.take(patients[refitted])), np.arange(refitted.sum())
                moves, own[refitted] = self._added(new, each, new.rows.y, self._is_exact(new))
                limits[refitted] = self._ranked(moves, peers, ranks)
            lengths[patients] = np.clip(own, limits[:, 0] if rank > 1 else -np.inf, limits[:, 1])
            open_side = (own < 0) & (self.options.side != "both")
            covered[patients] = (own <= limits[:, 1]) & (refitted | rows.censored[patients] | open_side)
        return lengths, covered

    def _possible(self, rows: Observations) -> Mask:
        """Whether the outcome model allows each outcome. A known patient's bounds stop where it does not."""
        if self._refits.least_squares:
            return np.ones(len(rows), bool)
        return np.isfinite(self._refits.law.log_density(rows.y, rows.z, rows.x))

    def covered(self, table: Table) -> Mask:
        return self.judge(*self.checked_rows(table))[1]
