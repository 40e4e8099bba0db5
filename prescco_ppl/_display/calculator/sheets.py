"""For one status, each patient's curve: a rising sequence of outcomes, with the fit's score at each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..._arrays import Floats, Integers
from ..._errors import ModelError
from ..._fit.prescco import PresccoRule
from ..._models.observing import recorded
from ..._models.recording import EXACT
from ..._models.warped_law import WarpedLaw
from ..._scores.score import RowScores, Score
from .axes import Axis, draw_points
from .engine import Engine
from .trains import Train, compress

SHARES = np.arange(1, 1000) / 1000  # at which the page is told the score
SQUASH = 4.0  # a tabulated score is drawn in to this size, since far in a tail it is infinite
_KNOTS, _MOST_VALUES = 129, 500
_FARTHEST = 6.0  # in normal scores
_SURVEY = 256  # patients, from whom a table's scale is set


@dataclass(frozen=True)
class Scale:
    """Maps outcomes to the whole line, by the log of their distance from each finite end of the support."""

    low: float = -np.inf
    high: float = np.inf

    def __call__(self, y: Floats) -> Floats:
        ends = [(sign, end) for sign, end in ((1, self.low), (-1, self.high)) if np.isfinite(end)]
        logs = [sign * np.log(np.maximum(sign * (y - end), 1e-300)) for sign, end in ends]
        return np.sum(logs, 0) if logs else y

    def inverse(self, u: Floats) -> Floats:
        if np.isfinite([self.low, self.high]).all():
            return self.low + (self.high - self.low) * expit(u)
        if np.isfinite(self.low):
            return self.low + np.exp(u)
        return self.high - np.exp(-u) if np.isfinite(self.high) else u


@dataclass(frozen=True, eq=False)
class QuantileSheet:
    """A table of the outcome at fixed scores.

    It stores the outcome at one score, and the log of each gap between neighbours, so that interpolated
    curves never cross.
    """

    scale: Scale
    scores: Floats
    anchor: int
    origin: float
    middle: Train
    gaps: Train

    @property
    def axes(self) -> list[Axis]:
        return self.middle.axes

    def curves(self, points: Floats) -> tuple[Floats, Floats]:
        sums = np.pad(np.exp(self.gaps(points)).cumsum(1), ((0, 0), (1, 0)))
        outcomes = self.origin + self.middle(points) + sums - sums[:, [self.anchor]]
        return outcomes, np.broadcast_to(self.scores, outcomes.shape)


@dataclass(frozen=True, eq=False)
class ScoreSheet:
    """A table of the score at fixed values of a discrete outcome.

    Such an outcome's quantiles jump as the time and covariates change, but these scores are smooth.
    """

    scale: Scale
    outcomes: Floats
    scores: Train

    @property
    def axes(self) -> list[Axis]:
        return self.scores.axes

    def curves(self, points: Floats) -> tuple[Floats, Floats]:
        scores = SQUASH * np.arctanh(np.clip(self.scores(points) / SQUASH, -0.9999, 0.9999))
        return np.broadcast_to(self.outcomes, scores.shape), np.maximum.accumulate(scores, 1)


Sheet = QuantileSheet | ScoreSheet


def warped_law(score: Score) -> WarpedLaw | None:
    """The outcome's law, if the sheets hold its latent value and leave its warp to the page.

    A warp changes no rank, but it does change a mean, so a residual is tabulated in the outcome's own units.
    """
    return score.outcome if score.serves_ties and isinstance(score.outcome, WarpedLaw) else None


def _knots(rule: PresccoRule) -> Floats:
    """Scores that span every group's centiles, and include its cut-offs."""
    offsets, cutoffs = rule.offsets(SHARES), rule.options.cutoffs(rule.reaches)
    exact = np.unique(cutoffs[np.isfinite(cutoffs)])
    spanned = offsets.clip(-_FARTHEST, _FARTHEST) if rule.fitted.score.equal_tails else offsets
    every = np.concatenate([spanned.ravel(), offsets[:, [49, -50]].ravel(), exact])
    even, step = np.linspace(every.min(), every.max(), _KNOTS, retstep=True)
    even = even[np.abs(even[:, None] - exact).min(1) > step / 4]
    knots = np.union1d(even, exact)
    return knots[np.diff(knots, prepend=-np.inf) > step / 50]


@dataclass(frozen=True, eq=False)
class Tabulator:
    """Makes one status's sheet, to a tolerance in units of a patient's own standard deviation."""

    engine: Engine
    censored: bool
    axes: list[Axis]
    tolerance: float
    hard: Floats
    rng: np.random.Generator

    def sheet(self) -> Sheet:
        score, survey = self.engine.rule.fitted.score, draw_points(self.axes, self.rng, _SURVEY)
        if recorded(score.outcome.latent, EXACT).is_discrete:
            return self._scores(score, survey)
        if not score.serves_ties:
            return self._quantiles(score, survey)
        # A warp, rounding and limits are left to the page, since the value before them is smooth.
        return self._quantiles(replace(score, outcome=score.outcome.latent), survey)

    def _ask(self, score: Score, points: Floats, question: Callable[[RowScores, slice], Floats]) -> Floats:
        with np.errstate(all="ignore"):
            answers = np.concatenate(
                [
                    question(score.at(self.engine.rows(points[block], self.censored)), block)
                    for block in self.engine.blocks(len(points))
                ]
            )
        if not np.isfinite(answers).all():
            raise ModelError("The models give no finite answer for some patients.")
        return answers

    def _thresholds(self, score: Score, points: Floats, t: float) -> Floats:
        return self._ask(score, points, lambda placed, _: placed.thresholds(t))

    def _scale(self, score: Score, survey: Floats) -> Scale:
        if not score.serves_ties:  # its bounds ignore the support
            return Scale()
        rows = self.engine.rows(survey, self.censored)
        low, high = score.outcome.bounds(rows.z, rows.x)
        return Scale(
            float(low[0]) if (low == low[0]).all() else -np.inf,
            float(high[0]) if (high == high[0]).all() else np.inf,
        )

    def _quantiles(self, score: Score, survey: Floats) -> QuantileSheet:
        rule, scale = self.engine.rule, self._scale(score, survey)
        knots, offsets = _knots(rule), rule.offsets(SHARES)
        first, median, third = np.median(offsets[:, [249, 499, 749]], 0)
        anchor = int(np.abs(knots - median).argmin())
        lower, upper = (scale(self._thresholds(score, survey, t)) for t in (first, third))
        origin, spread = float(np.median(lower + upper) / 2), float((upper - lower).min() / 1.35)
        # An error in a gap matters less the fewer patients lie beyond it.
        beyond = np.max([0.5 - np.abs(np.interp(knots, row, SHARES) - 0.5) for row in offsets], 0)
        weights = np.clip(
            np.maximum(beyond[:-1], beyond[1:]) / min(0.025, (1 - rule.options.level) / 2), 0.05, 1
        )

        def middle(_: Integers, points: Floats) -> Floats:
            return scale(self._thresholds(score, points, knots[anchor])) - origin

        def gaps(k: Integers, points: Floats) -> Floats:
            def gap(placed: RowScores, block: slice) -> Floats:
                start, end = (scale(placed.thresholds(knots[k[block] + side])) for side in (0, 1))
                return np.log(np.maximum(end - start, 0) + 1e-9 * spread)

            return weights[k] * self._ask(score, points, gap)

        table = compress(gaps, len(weights), self.axes, 2 * self.tolerance, self.hard, self.rng)
        centre = compress(middle, 1, self.axes, spread * self.tolerance, self.hard, self.rng)
        head = (table.head / weights[:, None]).astype(np.float32).astype(float)
        return QuantileSheet(scale, knots, anchor, origin, centre, replace(table, head=head))

    def _scores(self, score: Score, survey: Floats) -> ScoreSheet:
        recording, knots = score.outcome.recording, _knots(self.engine.rule)
        step, ends = recording.step, [self._thresholds(score, survey, t) for t in knots[[0, -1]]]
        low, high = ends[0].min(), ends[1].max()
        low, high = recording.tidy([low - (high - low), high + (high - low)])
        count = round((high - low) / step) + 1
        places = np.arange(count + 1.0)
        if count > _MOST_VALUES:  # a count's spread grows with it, so the values may thin out
            places = np.unique(np.expm1(np.linspace(0, np.log1p(count), _MOST_VALUES)).round())
        values = np.concatenate([[low - step], recording.tidy(low + step * (places[1:] - 1))])

        def scores(k: Integers, points: Floats) -> Floats:
            return self._ask(
                score,
                points,
                lambda placed, block: SQUASH * np.tanh(placed.values(values[k[block]]).high / SQUASH),
            )

        table = compress(scores, len(values), self.axes, self.tolerance, self.hard, self.rng)
        return ScoreSheet(Scale(), values + step / 2, table)
