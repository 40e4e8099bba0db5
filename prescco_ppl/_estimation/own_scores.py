"""A study's own scores, as they would have been had each patient been left out of the fit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .._scores.score import Span
from .._scores.scoring import Scoring
from .sample import ScoreSample
from .sandwich import Sandwich
from .solution import Solution
from .targets import Target
from .variance import effective_size, patient_sums

# With this many patients for each parameter, fitting flatters the coverage of 90% intervals by under 0.002.
_LARGE = 200
_STEP = 0.01  # standard errors
_SLOPE_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class OwnScores:
    solution: Solution
    scoring: Scoring
    copies: Floats | None = None  # in a bootstrap draw, how many patients each row's weight stands for
    _samples: dict[object, ScoreSample] = field(default_factory=dict)

    @cached_property
    def fitted(self) -> Span:
        return self.scoring.under(self.solution.laws).values(self.solution.rows)

    @cached_property
    def flattered(self) -> bool:
        """Whether the study is so small that its fit suits its own rows noticeably better than new ones."""
        return effective_size(self.solution.rows) < _LARGE * self.solution.start.directions.shape[1]

    @cached_property
    def left_out(self) -> Span:
        """One Newton step takes each patient out of β̂, and the scores follow it to first order."""
        if not self.flattered:
            return self.fitted
        solution, rows, laws = self.solution, self.solution.rows, self.solution.laws
        directions = solution.start.directions
        pulls = patient_sums(solution.state.row_scores() @ directions, rows)[rows.patient]
        if self.copies is not None:
            pulls /= self.copies[:, None]
        # The curvature without the patient is less by their leverage, which on average is this share.
        leverage = min(directions.shape[1] / len(rows), 0.5)
        steps = pulls @ np.linalg.pinv(solution.jacobian, rcond=1e-10).T / (1 - leverage)
        ends = np.array(self.fitted)
        for direction, step in zip(directions.T, steps.T, strict=True):
            moved = laws._replace(outcome=laws.outcome.at(laws.outcome.theta + _STEP * direction))
            with np.errstate(invalid="ignore"):
                slopes = np.subtract(self.scoring.under(moved).values(rows), self.fitted) / _STEP
            ends += np.where(np.isfinite(slopes), slopes, 0.0) * step
        return Span(ends.min(0), ends.max(0))

    def _of_group(self, scores: Span, target: Target) -> Span:
        members = target.group.members(self.solution.rows)
        return Span(scores.low[members], scores.high[members])

    def sample(self, target: Target, left_out: bool = True) -> ScoreSample:
        if (key := (target.group, target.side, left_out)) not in self._samples:
            rows, scores = self.solution.rows, self.left_out if left_out else self.fitted
            self._samples[key] = ScoreSample.of(
                rows.take(target.group.members(rows)), self._of_group(scores, target), target.side
            )
        return self._samples[key]

    def flattery(self, target: Target) -> float:
        """How much further out the target's cut-off lies for new patients than for the study's own."""
        if not self.flattered:
            return 0.0
        return self.sample(target, False).shift(target.level, self.sample(target).span)

    def scattered(self, target: Target, values: Floats) -> Floats:
        """A value for each member of the target's group, among zeros for the other rows."""
        result = np.zeros(len(self.solution.rows))
        result[target.group.members(self.solution.rows)] = values
        return result

    def quantile_influence(self, errors: Sandwich, targets: list[Target]) -> Floats:
        """Each row's effect on each target's sample quantile: as one of the scores, and through the fit."""
        stack, laws, everyone = errors.stack, self.solution.laws, self.solution.rows
        slopes = np.zeros((stack.size, len(targets)))
        for group in dict.fromkeys(target.group for target in targets):
            rows = everyone.take(group.members(everyone)).thinned(_SLOPE_ROWS)
            scores = self.scoring.under(laws).values(rows)
            samples = {side: ScoreSample.of(rows, scores, side) for side in {t.side for t in targets}}
            for k in (k for role in self.scoring.roles(laws) for k in range(stack.size)[stack.blocks[role]]):
                moved = self.scoring.under(stack.laws_at(_STEP * np.eye(stack.size)[k])).values(rows)
                for j, target in enumerate(targets):
                    if target.group == group:
                        sample = samples[target.side]
                        slopes[k, j] = sample.shift(target.level, sample.rescored(moved)) / _STEP
        direct = [self.scattered(t, self.sample(t).quantile_influence(t.level)) for t in targets]
        return np.column_stack(direct) + errors.parameters @ slopes
