"""The numbers of a chart: the rows along its curves, and where each patient is placed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._data.observations import Observations
from .._data.schema import Table
from .._errors import DataError, ModelError
from .._fit.rule import Rule
from .._models.recording import Recording
from .reference import example_patient, numbers_of
from .wording import Wording

_POINTS = 120
_FEW = 20  # patients
_CLEAR = 0.03  # of an interval's width


def beyond(recording: Recording, bounds: Floats, side: int | Integers) -> Floats:
    """The value that follows each bound on its outer side, where an outcome has steps. `side` is -1 or 1."""
    if not recording.listed:
        return bounds + side * recording.step
    values = np.pad(recording.piles, 1, "reflect", reflect_type="odd")
    return np.where(np.isinf(bounds), bounds, values.take(values.searchsorted(bounds) + side, mode="clip"))


class Chart:
    """The patients of a chart, and the reference patient for its curves.

    If the table has no outcomes, no points are drawn. If the cut-offs depend on a covariate, only patients in
    the reference patient's group are kept. A chart for today runs `against` some other column than the time,
    or else the row's number. Its score ignores the rows' times, so they hold that column.
    """

    def __init__(
        self, rule: Rule, table: Table, at: Mapping[str, object], words: Wording, against: str | None
    ) -> None:
        self.rule, self.words, self.today = rule, words, rule.options.scoring.blind
        self.schema, self.recording = rule.fitted.setting.schema, rule.fitted.laws.outcome.recording
        self.patient, self.z = example_patient(rule.fitted, table, at)
        grouped = np.array([c.name == rule.options.by for c in self.schema.covariates], bool)
        if table.y is not None:
            if not (same := (table.z == self.z)[:, grouped].all(1)).any():
                raise DataError(f"No row has the value of {rule.options.by!r} that `at` gives.")
            table = table.take(same)
        self.table, self.rows, self.against = table, rule.fitted.setting.rows(table), self.schema.time
        if self.today:
            numbers, count = numbers_of(rule.fitted, table), len(self.rows)
            if against is not None and against not in numbers:
                raise ModelError(f"against must be one of the numbers {list(numbers)}, not {against!r}.")
            self.against = against or next((n for n in numbers if len(np.unique(numbers[n])) > 2), "")
            places = numbers.get(self.against, np.arange(1.0, count + 1))
            self.rows = replace(self.rows, x=places, censored=np.ones(count, bool))
        elif against is not None:
            raise ModelError("against is for a fit's today. Other charts run along the follow-up time.")

    @property
    def whose(self) -> str:
        """The reference patient, in words."""
        parts = [self.words.describe({n: value for n, value in self.patient.items() if n != self.against})]
        if self.schema.process:
            parts.append("ordinary earlier visits" if self.z[-1] else "no earlier visit")
        return ", ".join(filter(None, parts))

    def _seen_today(self, places: Floats) -> Table:
        """The reference patient at each of these places across the chart."""
        count, name = len(places), self.schema.entry
        z = np.where([c.name == self.against for c in self.schema.covariates], places[:, None], self.z)
        entry = None if name is None else np.where(name == self.against, places, self.patient[name])
        w, event = np.full(count, -np.inf), np.zeros(count, bool)
        return Table(pd.RangeIndex(count), None, w, event, z, entry=entry)

    def curve(self, censored: bool) -> tuple[Observations, Integers]:
        """Return rows for the reference patient at a range of times up to the horizon, and their groups."""
        setting, rows = self.rule.fitted.setting, self.rows
        start, end = rows.x.min(), rows.x.max()
        if self.today:
            rows, group = self.rule.checked_rows(self._seen_today(places := np.linspace(start, end, _POINTS)))
            return replace(rows, x=places), group
        if setting.horizon is not None and setting.zero_time is not None:
            # A few patients' own times would give only a stub of the curve.
            start = min(start, setting.zero_time)
            end = setting.horizon if len(rows) < _FEW else end
        elif censored:
            end = rows.censored_rows.x.max()  # nobody is censored at the end of a bounded support
        if not censored:  # censoring may begin before any event can
            start = max(start, self.rule.fitted.laws.time.bounds(self.z[None])[0][0])
        w = np.linspace(start, end, _POINTS)
        if end == setting.horizon:  # the outcome model may step there, and nobody is censored there
            w[-2] = end - 1e-6 * (end - start)
            w[-1] = w[-2] if censored else end
        z, event = np.tile(self.z, (_POINTS, 1)), np.full(_POINTS, not censored)
        return self.rule.checked_rows(Table(pd.RangeIndex(_POINTS), None, w, event, z))

    @cached_property
    def placed(self) -> tuple[Floats, Mask]:
        """The height at which each patient is drawn, and whether they are atypical.

        The height is the outcome that would give the reference patient the same score.
        """
        rule, score, table = self.rule, self.rule.fitted.score, self.table
        rows, own = rule.checked_rows(table)[0], rule.predict_table(table)
        alike = (
            self._seen_today(self.rows.x) if self.today else replace(table, z=np.tile(self.z, (len(rows), 1)))
        )
        moved, group = rule.checked_rows(alike)
        scores = score.position(score.values(rows))
        known, atypical = np.isfinite(scores), own["atypical"].to_numpy()
        heights = score.recorded(score.at(moved).thresholds(np.where(known, scores, 0.0)))
        if (recording := self.recording).ties:
            # A tied value stands for a stretch of scores, whose middle may lie across a bound.
            bounds, low = rule.bounds(moved, group), rows.y < own["lower"].to_numpy()
            lower, upper = bounds["lower"], bounds["upper"]
            middle = bounds["center"]
            clear = 2 * _CLEAR * np.fmax(*np.nan_to_num([middle - lower, upper - middle], posinf=0))
            clear *= not (recording.step or recording.listed)
            below = beyond(recording, lower, -1) - np.where(lower > 0, np.minimum(clear, lower / 8), clear)
            above = beyond(recording, upper, 1) + clear
            past = np.where(low, np.minimum(heights, below), np.maximum(heights, above))
            heights = np.where(atypical, past, recording.tidy(heights.clip(lower, upper)))
        heights = np.where(atypical, heights, rule.fitted.setting.scope.cut(heights))
        return np.where(known, heights, rows.y), atypical
