"""Where cut-offs come from: PRESCCO's equation, the study's own scores, or one guarded by the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Floats
from ..._data.observations import STATUSES, Observations
from ..._errors import ConvergenceError
from ..._progress import Progress
from ..._scores.predictive import Span
from ..errors import delivered
from ..errors.sandwich import Sandwich, sandwich
from ..errors.variance import effective_size
from ..grids.terms import Group
from .centiles import KNOTS, CentileTable, pinned, tabulate
from .equations import Equation, Target
from .own_scores import OwnScores
from .parts import cross_fitted, equation_of, pilot_of, whole_sample
from .sample import ScoreSample

# In binomial standard errors between the study's own share and the level: the guard starts to move the
# cut-off at the first, and has moved it all the way to the sample quantile at the second.
TRUSTED, OVERRULED = 1.0, 3.0
_FEWEST_BEYOND = 2  # rows beyond a centile, for the sample to have a say in it
# Numbers of a status's patients who are expected beyond a cut-off.
_HALF_WAY = 10  # with so many, its cut-off lies half way between the study's and its own sample quantile
_TO_SPEAK, _TO_OVERRULE = 1, 5  # the fewest for it to have any say, and for the guard's test


class Cutoff(NamedTuple):
    value: float
    distance: float = 0.0  # of the study's own share within PRESCCO's cut-off, above the level; in errors


@dataclass(frozen=True, eq=False)
class Calibration:
    """The paper's calibration, in which each cut-off is the root of its estimating equation."""

    own: OwnScores
    folds: int | None = None
    seed: int = 0
    corrected: bool = False  # whether the equation's levels already allow for a small study

    uses_equation: ClassVar[bool] = True

    @cached_property
    def equation(self) -> Equation:
        solution = self.own.solution
        parts = cross_fitted(solution, self.folds, self.seed) if self.folds else whole_sample(solution)
        return equation_of(parts, self.own.scoring, pilot_of(solution.state, self.own.scoring))

    @cached_property
    def spread(self) -> float:
        return self.own.scoring.under(self.own.solution.laws).spread(self.own.solution.rows)

    def cutoff(self, target: Target, aim: Target) -> Cutoff:
        """Find the cut-off for `target`.

        The equation is solved for `aim`: the same target, at a level that may be corrected for a small study.
        """
        return self.settle(target, lambda: self.equation.solve(aim, self.spread))

    def settle(self, target: Target, root: Callable[[], float]) -> Cutoff:
        """Choose the final cut-off. `root` solves the equation, and is called only if that is needed."""
        if check := self.own.solution.grid_check:
            check.require_usable()
        return Cutoff(root())

    def centiles(self, group: Group) -> CentileTable:
        return tabulate(self.equation, group, self.spread)

    def errors(self, targets: Sequence[Target], cutoffs: Floats, progress: Progress) -> Sandwich:
        return sandwich(self.own.solution, self.own.scoring, targets, cutoffs.tolist(), progress)

    def biases(self, targets: Sequence[Target], cutoffs: Floats) -> Floats:
        """How far each cut-off may be off, beyond what `errors` allows for."""
        return np.zeros(len(targets))

    def coverage_influence(self, errors: Sandwich, targets: Sequence[Target], cutoffs: Floats) -> Floats:
        """Each row's effect on the share of new patients that each cut-off covers."""
        return delivered.coverage_influence(errors, self.own.scoring, targets, cutoffs)


class Empirical(Calibration):
    """Each cut-off is a quantile of the study's own scores, which holds whatever the models are."""

    uses_equation = False

    def settle(self, target: Target, root: Callable[[], float]) -> Cutoff:
        return Cutoff(self.own.sample(target).quantile(target.level))

    def centiles(self, group: Group) -> CentileTable:
        """Tabulate the score's distribution in a group, calibrating each centile against the study's rows.

        Beyond the centiles that the rows can estimate, the models' tails are shifted to join on.
        """
        model, count = super().centiles(group), len(self.own.sample(Target(0.5, "upper", group)).rows)
        knots = KNOTS[np.abs(KNOTS) <= max(-ndtri(min(_FEWEST_BEYOND / count, 0.5)), 0.5)]
        roots = model.residual(ndtr(knots))
        values = np.array([self._centile(group, *pair) for pair in zip(ndtr(knots), roots, strict=True)])
        below, above = model.scores < knots[0] - 0.1, model.scores > knots[-1] + 0.1
        values = np.sort(values)
        return pinned(
            np.concatenate([
                model.residuals[below] + values[0] - roots[0],
                values,
                model.residuals[above] + values[-1] - roots[-1],
            ]),
            np.concatenate([model.scores[below], knots, model.scores[above]]),
        )  # fmt: skip

    def _centile(self, group: Group, share: float, root: float) -> float:
        return self.settle(Target(float(share), "upper", group), lambda: float(root)).value

    def errors(self, targets: Sequence[Target], cutoffs: Floats, progress: Progress) -> Sandwich:
        if "errors" not in (kept := self.own.solution.kept):
            kept["errors"] = super().errors([], np.zeros(0), progress)
        errors = kept["errors"]
        direct, through_fit = self.own.quantile_influence(errors, list(targets))
        return replace(errors, zeta=direct + through_fit, through_fit=through_fit)

    def coverage_influence(self, errors: Sandwich, targets: Sequence[Target], cutoffs: Floats) -> Floats:
        own = self.own
        return -np.column_stack([own.scattered(t, own.sample(t).share_influence(t.level)) for t in targets])


def guard(sample: ScoreSample, level: float, value: float) -> Cutoff:
    """A cut-off, moved toward the sample's own quantile as far as the sample disagrees with it."""
    error = sample.share_error(level)
    distance = (sample.share(value) - level) / error
    if abs(distance) <= TRUSTED:
        return Cutoff(value, distance)
    slack = TRUSTED * max(0.0, OVERRULED - abs(distance)) / (OVERRULED - TRUSTED)
    guarded = sample.quantile(level + np.sign(distance) * slack * error)
    return Cutoff(min(guarded, value) if distance > 0 else max(guarded, value), distance)


class Guarded(Empirical):
    """Uses PRESCCO's cut-off, but moves it toward the sample quantile if the study's rows disagree.

    Its errors are those of the sample quantile, which are the larger, with its distance from that quantile
    added.
    """

    uses_equation = True

    def settle(self, target: Target, root: Callable[[], float]) -> Cutoff:
        sample, level = self.own.sample(target), target.level
        try:
            value = root() + (0.0 if self.corrected or self.folds else self.own.optimism(target))
        except ConvergenceError:
            return Cutoff(sample.quantile(level), np.inf)
        return guard(sample, level, value)

    def biases(self, targets: Sequence[Target], cutoffs: Floats) -> Floats:
        """Return each cut-off's distance from the sample quantile.

        Under a wrong model the guard leaves up to one standard error of the model's bias, which this
        measures.
        """
        return cutoffs - [self.own.sample(target).quantile(target.level) for target in targets]


CALIBRATIONS: dict[str, type[Calibration]] = {
    "model": Calibration,
    "guarded": Guarded,
    "empirical": Empirical,
}


def status_shifts(rows: Observations, scores: Span, targets: list[Target], reaches: Floats) -> Floats:
    """For each status, the a and b with which a + b·t takes the study's cut-offs to that status's own.

    Each status is drawn toward its own scores' quantile, the further the more patients it has, and is then
    guarded. `targets` are those of one group, and `reaches` has each row's own group's cut-offs, as (rows,
    targets).
    """
    shifts = np.tile([0.0, 1.0], (len(STATUSES), 1))
    for status in range(len(STATUSES)):
        members = rows.status == status
        some = rows.take(members)
        expected = effective_size(some) * min(targets[0].level, 1 - targets[0].level) + 1e-9
        if members.all() or expected < _TO_SPEAK:
            continue
        usual = np.average(reaches[members], 0, some.weight)
        found = usual.copy()
        for k, target in enumerate(targets):
            span = ScoreSample.of(some, Span(*(end[members] for end in scores)), target.side).span
            alike = Span(*(end - (reaches[members, k] - usual[k]) for end in span))
            count, sample = some.patients, ScoreSample(some, alike, target.side)
            # The plain sample quantile, since the study's cut-off has allowed for new patients already.
            own = sample.quantile(target.level if sample.tied else (target.level * count + 0.5) / (count + 1))
            found[k] += (own - usual[k]) * expected / (expected + _HALF_WAY)
            if expected >= _TO_OVERRULE:
                found[k] = guard(sample, target.level, found[k]).value
        if targets[0].side != "both" and len(targets) == 1:
            shifts[status, 0] = (found[0] - usual[0]) * (-1 if targets[0].side == "lower" else 1)
        elif np.isfinite(found).all() and min(found.sum(), usual.sum()) > 0:
            stretch = found.sum() / usual.sum()
            shifts[status] = found[-1] - stretch * usual[-1], stretch
    return shifts
