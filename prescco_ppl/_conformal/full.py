"""Full conformal prediction: an outcome is accepted if it ranks well once the model is refitted with it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._data.schema import Table
from .._errors import warn
from .._files.messages import name_rows
from .._study.fitted import FittedModel
from .centres import Centres
from .ranks import SIGNS, blocks, ranked, ranked_affine, score
from .refits import Refits
from .refitting import Refitting, Verdicts
from .result import residuals
from .sets import Hull, exact_set, searched_set

_ROUNDING = 1e-13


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
