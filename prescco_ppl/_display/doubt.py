"""Pointwise confidence bands for centiles in the outcome's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._estimation.errors.variance import patient_sums, reach_of
from .._fit.prescco import PresccoRule
from .._scores.score import RowScores

_STEP = 0.01  # standard errors


@dataclass(frozen=True, eq=False)
class CentileDoubt:
    """The delta method on the conformity score's scale, so that a band keeps to values that can occur.

    A centile is the outcome whose conformity score equals a cut-off. Its error is that of the cut-off, less
    that of this outcome's conformity score. What the guard of each status did is taken as given.
    """

    rule: PresccoRule
    shares: Floats
    confidence: float

    @cached_property
    def _covariance(self) -> Floats:
        """Of the parameters and the cut-offs together."""
        analysis = self.rule.analysis
        cutoffs = analysis.centile_influence(self.shares, self.rule.offsets(self.shares).ravel())
        sums = patient_sums(np.hstack([analysis.errors.parameters, cutoffs]), analysis.solution.rows)
        return sums.T @ sums

    def _errors(self, rows: Observations, group: Integers, cutoffs: Floats) -> Floats:
        analysis, score, count = self.rule.analysis, self.rule.fitted.score, len(self.shares)
        stack, scoring, placed = analysis.errors.stack, analysis.options.scoring, score.at(rows)
        curves = [score.recorded(placed.thresholds(t)) for t in cutoffs]
        # An outcome that can tie stands for a span of scores, of which the end near the cut-off matters.
        spans = np.array([placed.values(y) for y in curves])
        nearer = np.abs(spans - cutoffs[:, None]).argmin(1)[:, None]

        def scores(at: RowScores) -> Floats:
            return np.take_along_axis(np.array([at.values(y) for y in curves]), nearer, 1)[:, 0]

        base, slopes = scores(placed), np.zeros((len(self._covariance), count, len(rows)))
        for role in scoring.roles(analysis.solution.laws):
            for k in range(stack.size)[stack.blocks[role]]:
                moved = scoring.under(stack.laws_at(_STEP * np.eye(stack.size)[k]))
                slopes[k] = (base - scores(replace(moved, shifts=analysis.shifts).at(rows))) / _STEP
        centile = np.arange(count)[:, None]
        slopes[stack.size + group * count + centile, centile, np.arange(len(rows))] = 1
        return np.sqrt(np.maximum((np.tensordot(self._covariance, slopes, 1) * slopes).sum(0), 0))

    def bands(self, rows: Observations, group: Integers) -> list[Floats]:
        """For each centile, the lower and the upper limit at each row."""
        cutoffs, score = self.rule.offsets(self.shares)[group].T, self.rule.fitted.score
        reaches = reach_of(self.confidence) * self._errors(rows, group, cutoffs)
        placed = score.at(rows)
        cut = self.rule.fitted.setting.scope.cut
        return [
            cut(np.array([score.recorded(placed.thresholds(t + sign * reach)) for sign in (-1, 1)]))
            for t, reach in zip(cutoffs, reaches, strict=True)
        ]
