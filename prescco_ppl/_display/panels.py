"""What both charts start from: a panel for each status, with the patients placed in it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Floats, Integers, Mask
from .._data.frames import Data
from .._data.observations import Observations
from .._data.schema import Table
from .._errors import DataError, ModelError
from .._figures import GREY, RED, dots, literal, new_figure
from .._fit.rule import Rule
from .._models.recording import Recording
from .reference import describe_patient, patients_to_show, round_patient
from .scales import OffScale
from .today import Across
from .wording import Wording

_POINTS = 120
_FEW = 20  # patients
_TITLES = {False: "event at this time", True: "no event by this time (censored)"}
_CLEAR = 0.03  # of an interval's width


def beyond(recording: Recording, bounds: Floats, side: int) -> Floats:
    """The value that follows each bound on its outer side, where an outcome has steps. `side` is -1 or 1."""
    if not recording.listed:
        return bounds + side * recording.step
    values = np.pad(recording.piles, 1, "reflect", reflect_type="odd")
    return np.where(np.isinf(bounds), bounds, values.take(values.searchsorted(bounds) + side, mode="clip"))


@dataclass(frozen=True, eq=False)
class Chart:
    """The patients of a chart, and the covariates `z` of the reference patient for its curves.

    If the table has no outcomes, no points are drawn. A chart for today has one panel, and runs `across` some
    other column than the time. Its score ignores the rows' times, so they hold that column.
    """

    rule: Rule
    table: Table
    z: Floats
    words: Wording
    across: Across | None = None

    @classmethod
    def of(
        cls,
        rule: Rule,
        data: Data | Table | None,
        at: Mapping[str, object] | None,
        words: Wording,
        against: str | None = None,
    ) -> "Chart":
        """Choose the patients to show, and the reference patient.

        If the cut-offs depend on a covariate, only patients in the reference patient's group are kept.
        """
        rule = rule.without_forecast()  # the curves are the population's, so the marks must be too
        schema, by = rule.fitted.setting.schema, rule.options.by
        if isinstance(data, Table):
            table = data
        elif data is not None:
            table = patients_to_show(rule, data)
        elif rule.table is not None:
            table = rule.table
        else:
            raise ModelError("This result does not hold its patients. Pass those to plot as `data`.")
        z = round_patient(rule.fitted, table, {} if at is None else at)
        if by in (names := [covariate.name for covariate in schema.covariates]) and table.y is not None:
            if not (same := table.z[:, names.index(by)] == z[names.index(by)]).any():
                raise DataError(f"No row has the value of {by!r} that `at` gives.")
            table = table.take(same)
        if rule.options.scoring.blind:
            return cls(rule, table, z, words, Across.of(rule.fitted, table, against))
        if against is not None:
            raise ModelError(
                "against is for a fit's today. Other intervals are drawn against the follow-up time."
            )
        return cls(rule, table, z, words)

    def curve(self, censored: bool) -> tuple[Observations, Integers]:
        """Return rows for the reference patient at a range of times up to the horizon, and their groups."""
        if self.across is not None:
            places = np.linspace(self.across.values.min(), self.across.values.max(), _POINTS)
            rows, group = self.rule.checked_rows(self.across.patients(self.z, places))
            return replace(rows, x=places), group
        setting = self.rule.fitted.setting
        rows = setting.rows(self.table)
        start, end = rows.x.min(), rows.x.max()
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
        moved, group = rule.checked_rows(
            self.across.patients(self.z, self.across.values)
            if self.across
            else replace(table, z=np.tile(self.z, (len(rows), 1)))
        )
        scores = score.position(score.values(rows))
        known, atypical = np.isfinite(scores), own["atypical"].to_numpy()
        heights = score.recorded(score.at(moved).thresholds(np.where(known, scores, 0.0)))
        if (recording := score.outcome.recording).ties:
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

    def _scatter(self, axes: Axes, rows: Observations, among: Mask) -> None:
        (heights, atypical), style = self.placed, dots(len(rows))
        usual, odd, areas = among & ~atypical, among & atypical, style.pop("s") * rows.weight.clip(0.2, 10)
        axes.scatter(rows.x[usual], heights[usual], areas[usual], color=GREY, label="typical", **style)
        style |= {"alpha": 0.9, "linewidths": 0.8}
        axes.scatter(
            rows.x[odd], heights[odd], 1.5 * areas[odd], color=RED, marker="x", label="atypical", **style
        )
        axes.add_artist(OffScale(axes, rows.x[among], heights[among]))

    def panels(self, what: str, narrow: bool) -> tuple[Figure, dict[bool, Axes]]:
        """A panel for each status that occurs: side by side, or if `narrow` one above the other."""
        setting = self.rule.fitted.setting
        rows, schema = setting.rows(self.table), setting.schema
        name, patient = schema.time, describe_patient(schema, self.z, self.words)
        if self.across is not None:
            rows = replace(rows, x=self.across.values, censored=np.ones(len(rows), bool))
            name, patient = self.across.name or "row", self.across.describe(self.z, self.words)
        statuses = [bool(status) for status in np.unique(rows.censored)]
        count, shown = len(statuses), self.table.y is not None
        layout = (count, 1, (3.8, 1.2 + 2.6 * count)) if narrow else (1, count, (2 + 4 * count, 4.4))
        figure, panels = new_figure(*layout, sharex=True, sharey=True)
        for censored, axes in zip(statuses, panels, strict=True):
            if shown:
                self._scatter(axes, rows, rows.censored == censored)
            title = "seen today, with no follow-up" if self.across else _TITLES[censored]
            if shown and not censored and not rows.known_rows.event.all():
                title += ", or followed to the horizon"
            axes.set_title(title, size="medium", wrap=True)
            axes.set_xlabel(literal(self.words.heading(name)))
            adjusted = ", adjusted" if shown and schema.covariates else ""
            axes.set_ylabel(literal(self.words.heading(schema.outcome) + adjusted))
            axes.label_outer()
        figure.suptitle(literal(f"{what} at {patient}" if patient else what), wrap=True)
        return figure, dict(zip(statuses, panels, strict=True))
