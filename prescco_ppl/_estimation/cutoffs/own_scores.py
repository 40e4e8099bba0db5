"""A study's own scores, as they would have been had each patient been left out of the fit."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Integers, Mask
from ..._data.observations import Observations
from ..._models.law import Law
from ..._scores.predictive import Span
from ..._scores.scoring import Scoring
from ..errors.moves import few_moves
from ..errors.sandwich import Sandwich
from ..errors.slopes import STEP, shifted
from ..errors.variance import effective_size, patient_sums
from ..solution import Solution
from .equations import Target
from .sample import ScoreSample

_FOLDS = 20
# With this many patients for each parameter, fitting overstates the coverage of 90% intervals by under 0.002.
_LARGE = 200
_SLOPE_ROWS = 20_000


def folds_of(rows: Observations) -> Integers:
    """Each row's fold. Patients are dealt out in the order of their outcomes, whatever the rows' order."""
    sizes = np.bincount(rows.patient)
    means = [np.bincount(rows.patient, values) / sizes for values in (*rows.z.T, rows.x, rows.y)]
    return (np.argsort(np.lexsort(means)) % _FOLDS)[rows.patient]


def without_each_fold(law: Law, rows: Observations, pulls: Floats) -> Iterator[tuple[Mask, Law]]:
    """Each fold's rows, with the law fitted to the others. `pulls` is each row's effect on theta."""
    fold = folds_of(rows)
    # Without a fold the curvature is less by its share, and by its patients' own leverage.
    kept = max(1 - 1 / _FOLDS - law.size / len(rows), 0.5)
    for number in np.unique(fold):
        members = fold == number
        yield members, law.at(law.theta - rows.weight[members] @ pulls[members] / kept)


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
    def is_optimistic(self) -> bool:
        """Whether the study is so small that its fit suits its own rows noticeably better than new ones."""
        return effective_size(self.solution.rows) < _LARGE * self.solution.start.directions.shape[1]

    def _slopes(self, role: str, picks: Integers) -> Floats:
        """Return the derivatives of the picked rows' scores along each direction of a role's fit.

        The shape is (2, rows, directions), where the first axis holds the two ends of each span.
        """
        solution, rows = self.solution, self.solution.rows.take(picks)
        moves = few_moves(solution.state, role, solution.estimates[role].optimum)
        changes = np.zeros((2, len(moves.steps), len(rows)))
        for j, step in enumerate(moves.steps):
            moved = self.scoring.under(shifted(solution.laws, role, STEP * step)).values(rows)
            with np.errstate(invalid="ignore"):
                changes[:, j] = np.subtract(moved, [end[picks] for end in self.fitted]) / STEP
        changes[~np.isfinite(changes)] = 0.0
        return np.array([moves.spread(end, solution.state.profile[picks]) for end in changes])

    @cached_property
    def left_out(self) -> Span:
        """The score that each row would have if its patient had been left out of the fit.

        One Newton step takes the patient out of β̂, and the score follows to first order. In a large study
        the change is negligible, so the fitted scores are returned.
        """
        if not self.is_optimistic:
            return self.fitted
        solution, rows = self.solution, self.solution.rows
        if solution.laws.outcome.penalty.smooth:
            return self._held_out()
        directions = solution.start.directions
        pulls = patient_sums(solution.state.row_scores() @ directions, rows)[rows.patient]
        if self.copies is not None:
            pulls /= self.copies[:, None]
        # The curvature without the patient is less by their leverage, which on average is this share.
        leverage = min(directions.shape[1] / len(rows), 0.5)
        steps = pulls @ np.linalg.pinv(solution.jacobian, rcond=1e-10).T / (1 - leverage)
        ends = self.fitted + np.einsum("eik,ik->ei", self._slopes("outcome", np.arange(len(rows))), steps)
        return Span(ends.min(0), ends.max(0))

    def _held_out(self) -> Span:
        """With many parameters it is quicker to take out folds of patients, and to score each fold afresh."""
        solution, rows = self.solution, self.solution.rows
        directions, ends = solution.start.directions, np.empty((2, len(rows)))
        if solution.root is None:
            pulls = solution.state.observed_scores * (
                solution.observed is not None or ~rows.censored[:, None]
            )
            pulls = pulls @ directions
        else:
            pulls = -solution.state.row_scores() @ directions @ np.linalg.pinv(solution.root.jacobian).T
        whole = (score := self.scoring.under(solution.laws)).predictive(rows)
        for members, law in without_each_fold(solution.laws.outcome, rows, pulls @ directions.T):
            ends[:, members] = score.unshifted(whole.among(members, law)).values(rows.y[members])
        return Span(*ends)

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

    def optimism(self, target: Target) -> float:
        """How much further out the target's cut-off lies for new patients than for the study's own."""
        if not self.is_optimistic:
            return 0.0
        fitted, left_out = (self._of_group(scores, target) for scores in (self.fitted, self.left_out))
        with np.errstate(invalid="ignore"):
            moves = np.nan_to_num(np.subtract(left_out, fitted), nan=0.0, posinf=0.0, neginf=0.0)
        return float(np.sum(self.sample(target, False).pulls(target.level, fitted) * moves))

    def scattered(self, target: Target, values: Floats) -> Floats:
        """Expand values for the members of the target's group to all rows, with zeros for the others."""
        result = np.zeros(len(self.solution.rows))
        result[target.group.members(self.solution.rows)] = values
        return result

    def quantile_influence(self, errors: Sandwich, targets: list[Target]) -> tuple[Floats, Floats]:
        """Each row's effect on each target's sample quantile: as one of the scores, and through the fit."""
        stack, everyone = errors.stack, self.solution.rows
        slopes = np.zeros((stack.size, len(targets)))
        averaged = self.scoring.under(self.solution.laws).predictive(everyone).rows.censored.any()
        roles = self.scoring.roles(self.solution.laws) if averaged else ["outcome"]
        for group in dict.fromkeys(target.group for target in targets):
            picks = np.flatnonzero(group.members(everyone))
            picks = picks[np.linspace(0, len(picks) - 1, min(len(picks), _SLOPE_ROWS)).astype(int)]
            rows, scores = everyone.take(picks), Span(*(end[picks] for end in self.fitted))
            moves = {role: self._slopes(role, picks) for role in roles}
            for j, target in ((j, target) for j, target in enumerate(targets) if target.group == group):
                pulls = ScoreSample.of(rows, scores, target.side).pulls(target.level, scores)
                for role, moved in moves.items():
                    slopes[stack.blocks[role], j] = np.einsum("ei,eik->k", pulls, moved)
        direct = [self.scattered(t, self.sample(t).quantile_influence(t.level)) for t in targets]
        return np.column_stack(direct), errors.parameters @ slopes
