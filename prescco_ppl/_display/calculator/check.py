"""Read a sheet as the page does, and compare what it shows with `predict`."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._fit.prescco import PresccoRule
from .axes import draw_points
from .engine import Engine
from .sheets import SHARES, ScoreSheet, Sheet, warped_law

# The page promises half a centile and 1% of the width. The rest is left for its rounding, and for the
# patients who are not tried here.
_CENTILES, _WIDTH = 0.35, 0.004
_HAIR = 0.004  # in normal scores: so close to a switch, a recorded bound may take either value
_PATIENTS = 1500


def _along(at: Floats, known: Floats, wanted: Floats) -> Floats:
    """Interpolate along each row, continuing its first and last pieces as lines."""
    rows, k = np.arange(len(at)), np.clip((known < at[:, None]).sum(1) - 1, 0, known.shape[1] - 2)
    with np.errstate(all="ignore"):
        share = (at - known[rows, k]) / (known[rows, k + 1] - known[rows, k])
        return wanted[rows, k] + share * (wanted[rows, k + 1] - wanted[rows, k])


@dataclass(frozen=True, eq=False)
class _Reading:
    """Reads patients' curves from a sheet, exactly as `Curve` in lookup.js does on the page."""

    rule: PresccoRule
    sheet: Sheet
    outcomes: Floats
    scores: Floats
    offsets: Floats  # each patient's score at `SHARES`

    def value(self, t: Floats) -> Floats:
        y = self.sheet.scale.inverse(_along(t, self.scores, self.outcomes))
        if isinstance(self.sheet, ScoreSheet):
            y[(t < self.scores[:, 0]) | (t > self.scores[:, -1])] = np.nan
        law = warped_law(self.rule.fitted.score)
        fitted = self.rule.fitted
        return fitted.setting.scope.cut(law.recorded(y) if law else fitted.laws.outcome.recording.tidy(y))

    def _below(self, y: Floats) -> Floats:
        u = self.sheet.scale(y)
        t = _along(
            u.clip(*self.outcomes.T[[0, -1]]) if isinstance(self.sheet, ScoreSheet) else u,
            self.outcomes,
            self.scores,
        )
        return np.array(
            [np.interp(one, row, 100 * SHARES, 0, 100) for one, row in zip(t, self.offsets, strict=True)]
        )

    def centile(self, y: Floats) -> Floats:
        if law := warped_law(self.rule.fitted.score):
            return np.mean([self._below(end) for end in law.latent_span(y)], 0)
        recording = self.rule.fitted.laws.outcome.recording
        before = np.where(y <= recording.low, 0, self._below(y - recording.step / 2))
        return (before + np.where(y >= recording.high, 100, self._below(y + recording.step / 2))) / 2


def misfits(engine: Engine, sheet: Sheet, censored: bool, rng: np.random.Generator) -> Floats:
    """Try many random patients, and return those that the page would get wrong, the worst first."""
    points = draw_points(sheet.axes, rng, _PATIENTS)
    rule, table = engine.rule, engine.table(points, censored)
    rows, group = rule.checked_rows(table)
    reading = _Reading(rule, sheet, *sheet.curves(points), rule.offsets(SHARES)[group])
    shares = np.where(rng.random(_PATIENTS) < 0.7, rng.random(_PATIENTS), rng.beta(0.2, 0.2, _PATIENTS))
    score, recording = rule.fitted.score, rule.fitted.laws.outcome.recording
    t = reading.offsets[np.arange(_PATIENTS), (shares * (len(SHARES) - 1)).astype(int)]
    y = rule.fitted.setting.scope.cut(score.recorded(score.at(rows).thresholds(t)))
    exact = rule.predict_table(replace(table, y=y))

    errors = np.abs(reading.centile(y) - exact["centile"].to_numpy()) / _CENTILES
    width = (exact["upper"] - exact["lower"]).to_numpy()
    if rule.options.side != "both":
        width = reading.value(reading.offsets[:, -50]) - reading.value(reading.offsets[:, 49])
    step = np.diff(recording.piles).min() if recording.listed else recording.step
    allowed = 1e-6 * step if step else _WIDTH * width
    for side, cutoff in zip(("lower", "upper"), rule.options.cutoffs(rule.reaches)[group].T, strict=True):
        if np.isfinite(cutoff).all():
            bound, hair = exact[side].to_numpy(), _HAIR * recording.ties
            miss = np.maximum(reading.value(cutoff - hair) - bound, bound - reading.value(cutoff + hair))
            errors = np.maximum(errors, np.minimum(miss / (allowed + 1e-300), 1e3))
    errors = np.nan_to_num(errors, nan=np.inf)
    return points[np.argsort(-errors)[: (errors > 1).sum()]]
