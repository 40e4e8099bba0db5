"""What a report says about one outcome: each kind of range, and how often it held the patients' values."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._data.frames import Data
from .._data.schema import Table
from .._data.visits import without_process
from .._diagnostics import centiles, coverage
from .._diagnostics.diagnosis import Diagnosis, shareable_diagnosis
from .._errors import PresccoWarning
from .._failures import FAILURES
from .._figures import literal
from .._files.messages import shareable
from .._fit.coverage import coverage_of
from .._fit.fit import Fit, relative
from .._fit.intervals import Intervals, rule_of
from .._fit.prescco import PresccoRule
from .charts import CENTILES, draw
from .lookup import Listing, Lookup
from .panels import Chart
from .reference import group_covariates, patients_to_show, stand_ins
from .wording import BLANK, Wording

_MOST_LISTED, _MOST_IN_TITLE = 2000, 4
# These checks look at the ranges themselves. The others look at the models behind them.
_OF_RANGES = *coverage.NAMES, *centiles.NAMES


@dataclass(frozen=True, eq=False)
class RangeKind(Lookup):
    """One kind of range, with the rows that it judges. The counts and the charts come from the same rows."""

    shown: Table | None

    @cached_property
    def intervals(self) -> pd.DataFrame:
        assert self.shown is not None
        return self.rule.predict_table(self.shown)

    @cached_property
    def tally(self) -> dict[str, float]:
        assert self.shown is not None
        rows, found = self.rule.fitted.setting.rows(self.shown), self.intervals
        below, above = rows.y < found["lower"].to_numpy(), rows.y > found["upper"].to_numpy()
        held = coverage_of(~below & ~above, rows, self.result.level)
        return {
            "below": below.sum(),
            "above": above.sum(),
            "share": 1 - held.rate,
            "width": np.average(found["upper"] - found["lower"], weights=rows.weight),
            "too_many": held.band(0.99)[1] < self.result.level,
        }

    def charts(self) -> list[Figure]:
        """One narrow figure; or one for each group, if the cut-offs depend on a covariate."""
        rule, table, figures = self.rule, self.shown or self.study, []
        patient = {c.name: self.patient[c.name] for c in self.schema.inputs}
        if self.schema.process and self.schema.visit not in self.at:  # with earlier visits, so not new
            del patient[str(self.schema.visit)]
        owns = zip(group_covariates(rule.fitted, {}), rule.fitted.grouping.groups, strict=False)
        against = self.along if rule.options.scoring.blind else None
        for own in [own for own, group in owns if group.among(table.z).any()] or [{}]:
            chart = Chart(rule, table, patient | own, self.words, against)
            figures.append(draw(chart, CENTILES if isinstance(rule, PresccoRule) else None, narrow=True))
            if len(patient) > _MOST_IN_TITLE:
                group = f", with {self.words.describe(own)}" if own else ""
                figures[-1].suptitle(literal(f"The example patient{group}"), size="medium")
        return figures

    def atypical(self) -> Listing:
        """The atypical rows by their labels, the most unusual first."""
        rule, table, found = self.rule, self.shown, self.intervals.reset_index(drop=True)
        assert table is not None
        assert table.y is not None
        schema, heading = rule.fitted.setting.schema, self.words.heading
        distance = found.get("z_score", found["residual"]).abs()[found["atypical"]]
        found = found.loc[rows := distance.sort_values(ascending=False, kind="stable").index[:_MOST_LISTED]]
        columns = [
            ("row", map(str, table.index[rows])),
            (heading(schema.outcome), map("{:.6g}".format, table.y[rows])),
            ("side", np.where(table.y[rows] < found["lower"], "below", "above")),
            ("expected range", map(self.span, found["lower"], found["upper"])),
        ]
        if "centile" in found:
            texts = ("< 0.1" if c < 0.05 else "> 99.9" if c > 99.95 else f"{c:.1f}" for c in found["centile"])
            columns.append(("centile", texts))
        if not rule.options.scoring.blind:
            columns.append((heading(schema.time), map("{:.4g}".format, table.w[rows])))
            columns.append(("status", np.where(table.event[rows], "event", "censored")))
        for c, values in zip(schema.inputs, schema.given(table.z[rows]).T, strict=True):
            if c.name not in self.words.clinic:
                shown = [
                    BLANK if np.isnan(v) else c.levels[int(v)] if c.levels else f"{v:.6g}" for v in values
                ]
                columns.append((heading(c.name), shown))
        headings, cells = zip(*columns, strict=True)
        return Listing("", headings, list(zip(*cells, strict=True)))


def _without_history(result: Intervals) -> Intervals:
    """A model that reads the history by name may have no such relative, and then stands for itself."""
    if not isinstance(result, Fit):
        return Intervals(rule_of(result).without_forecast())
    try:
        return relative(result, "population")
    except FAILURES:
        return result


class Findings:
    """All that the page says about one result. A page about several outcomes has one of these for each."""

    def __init__(
        self, result: Intervals, data: Data | None, at: Mapping[str, object], words: Wording
    ) -> None:
        self.result, self.rule, self.words, self._at = result, rule_of(result), words, at
        self.fitted, self.schema = self.rule.fitted, self.rule.fitted.setting.schema
        self.is_study, self.shown, self.no_verdict = data is None, self.rule.table, {}
        if data is not None:
            self.shown = patients_to_show(self.rule, data)
            with warnings.catch_warnings(action="ignore", category=PresccoWarning):  # just given
                self.no_verdict = (
                    result.predict(data)["reason"].value_counts().drop("", errors="ignore").to_dict()
                )
        blind, today, self.why_not_today = self.rule.options.scoring.blind, None, ""
        try:
            today = relative(result, "today") if isinstance(result, Fit) else result if blind else None
        except FAILURES as error:
            self.why_not_today = shareable(str(error))
        self.own = self._kind(result)
        self.today = self._kind(today and _without_history(today))
        self.followed = self._kind(None if blind else _without_history(result))
        self.returning = self._kind(today) if result.history else None
        notices = [*self.rule.describe().notices, *(today.notices if today else ())]
        self.notices = [shareable(notice) for notice in dict.fromkeys(notices)]

    def _kind(self, result: Intervals | None) -> RangeKind | None:
        """None if there is no such result, or nothing to say which patients it is for."""
        if result is None:
            return None
        rule, shown = rule_of(result), self.shown
        if shown is not None and rule.fitted.setting.schema.process is None:
            shown = without_process(self.schema, shown)
        if shown is not None and rule.options.scoring.blind and self.schema.entry and shown.entry is None:
            shown = None
        study = rule.table or (stand_ins(rule) if isinstance(rule, PresccoRule) else shown)
        return None if study is None else RangeKind(result, study, self._at, self.words, shown)

    @property
    def tallied(self) -> dict[str, RangeKind]:
        """Each kind of range that judged some rows, by its name."""
        kinds: dict[str, RangeKind] = {}
        for kind in filter(None, [self.today, self.returning, self.followed, self.own]):
            name = "seen today" if kind.rule.options.scoring.blind else "with follow-up"
            if kind.shown is not None:
                kinds.setdefault(f"{name}, given earlier visits" if kind.result.history else name, kind)
        return kinds

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        return shareable_diagnosis(self.result) if isinstance(self.result, Fit) and self.rule.table else None

    @property
    def left_out(self) -> list[str]:
        """The notices of rows that the fit itself left out."""
        return [notice for notice in self.notices if notice.startswith(("Left out", "Dropped"))]

    @cached_property
    def standing(self) -> str:
        """Whether the ranges can be used: a key of the sentences in the template."""
        if any(kind.tally["too_many"] for kind in self.tallied.values()):
            return "too narrow"
        if self.diagnosis is None:
            return "adapted" if self.fitted.adaptation else "unchecked"
        verdicts = {check.verdict for check in self.diagnosis if check.name in _OF_RANGES}
        if "warning" in {*verdicts, self.diagnosis["convergence"].verdict}:
            return "faulty"
        if "note" in verdicts:
            return "on average"
        if self.diagnosis[centiles.NAMES[0]].verdict == "skipped":
            return "overall"
        return "doubted" if self.diagnosis.warnings or self.notices != self.left_out else "sound"
