"""The report's tables of ranges. Each is what `predict` gives some made-up patients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from .._arrays import Floats
from .._data.schema import Schema, Table
from .._errors import DataError
from .._files.cells import words_of
from .._fit.fit import Fit
from .._fit.intervals import Intervals, rule_of
from .._fit.rule import Rule
from .._history.forecast import Given
from .charts import CENTILES
from .reference import example_patient, group_covariates, numbers_of
from .wording import Patient, Wording, number_text

_MOST_PROFILES, _MOST_LEVELS = 4, 6
_FIRST_CENTILES = 10, 50, 90  # of the first values from which the change is shown


class Listing(NamedTuple):
    """A table of text, whose first column names its rows."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def _round_values(low: float, high: float, most: int, whole: bool = False) -> list[float]:
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    return [value for value in map(float, map(number_text, ticks)) if low <= value <= high]


@dataclass(frozen=True, eq=False)
class Lookup:
    """One result's tables, which span the covariates of `study`. A patient has no earlier visit in them."""

    result: Intervals
    study: Table
    at: Mapping[str, object]
    words: Wording

    @property
    def rule(self) -> Rule:
        return rule_of(self.result)

    @property
    def schema(self) -> Schema:
        return self.rule.fitted.setting.schema

    @cached_property
    def patient(self) -> Patient:
        """The example patient. If visits are timed from the first one, this is their first."""
        fitted = self.rule.fitted
        schema, ranges = fitted.setting.schema, fitted.setting.ranges
        first = {schema.visit: 0.0} if schema.visit in ranges and ranges[schema.visit][0] == 0 else {}
        return example_patient(fitted, self.study, {**first, **self.at})[0]

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        return numbers_of(self.rule.fitted, self.study)

    @cached_property
    def along(self) -> str | None:
        """The measurement that the tables run along: the age, or else the first that is not the visit."""
        names = [name for name, values in self._numbers.items() if len(np.unique(values)) > 2]
        visit = self.result.model.visit
        return min(names, key=lambda n: ("age" not in words_of(n).split(), n == visit), default=None)

    def _places(self, most: int) -> list[Patient]:
        if self.along is None:
            return [{}]
        values = self._numbers[self.along]
        places = _round_values(values.min(), values.max(), most, bool((values % 1 == 0).all()))
        asked = [self.patient[self.along]] if self.at.get(self.along) is not None else []
        return [{self.along: value} for value in sorted({*places, *asked})]

    @cached_property
    def _categories(self) -> dict[str, Sequence[object]]:
        """The values of each covariate that has few."""
        inputs = self.schema.inputs
        found = {c.name: c.levels or c.values or np.unique(self._numbers.get(c.name, [])) for c in inputs}
        most = {name: 2 if name in self._numbers else _MOST_LEVELS for name in found}
        return {name: list(values) for name, values in found.items() if 1 < len(values) <= most[name]}

    @cached_property
    def _profiles(self) -> list[Patient]:
        """What sets each table apart: the group of `by`, and other categories while the tables stay few."""
        profiles = group_covariates(self.rule.fitted, self.at) or [{}]
        for name, values in self._categories.items():
            if name not in {*self.at, *profiles[-1]} and len(profiles) * len(values) <= _MOST_PROFILES:
                profiles = [profile | {name: value} for profile in profiles for value in values]
        return profiles

    def _frame(self, changes: Sequence[Patient]) -> pd.DataFrame:
        """The example patient with each of these changes. Each row is a new patient, unless it says."""
        schema = self.schema
        patient = {schema.time: self.times[0], schema.event: schema.event_values[0]} | self.patient
        return pd.DataFrame([{str(schema.cluster): k} | patient | own for k, own in enumerate(changes)])

    def _predict(self, changes: Sequence[Patient], given: Given = "all") -> pd.DataFrame:
        return self.result.predict(self._frame(changes), given=given)

    def _centiles(self, changes: Sequence[Patient], centiles: Sequence[float]) -> Floats:
        """A conformal result has only its centre."""
        if not isinstance(self.result, Fit):
            return self._predict(changes)[["center"]].to_numpy()
        return self.result.quantiles(self._frame(changes), centiles).to_numpy()

    @cached_property
    def _decimals(self) -> int:
        """Those of the outcome's steps, or else enough for a hundredth of a range and for a low bound."""
        recording = self.rule.fitted.laws.outcome.recording
        ends = self._predict(self._places(6))[["lower", "center", "upper"]].to_numpy()
        if recording.step or recording.listed:
            values = [*ends[np.isfinite(ends)], recording.step, *recording.piles]
            return max(len(f"{value:.6f}".rstrip("0").partition(".")[2]) for value in values)
        if not len(widths := (gaps := np.diff(ends))[np.isfinite(gaps) & (gaps > 0)]):
            return 2
        least = max(ends[ends > 0].min(initial=np.inf), widths.min() / 10) if (ends >= 0).all() else np.inf
        return max(0, math.ceil(-math.log10(min(np.median(widths) / 50, least / 10))))

    def number(self, value: float, sign: str = "") -> str:
        shared = value in self.rule.fitted.laws.outcome.recording.piles and not sign
        if shared and round(value, self._decimals) != value:  # a value that many patients have is exact
            return number_text(value)
        return "" if np.isnan(value) else f"{value:{sign}z.{self._decimals}f}".replace("-", "−")

    def span(self, lower: float, upper: float, sign: str = "") -> str:
        low, high = self.number(lower, sign), self.number(upper, sign)
        if np.isinf(lower):
            return "any value" if np.isinf(upper) else f"at most {high}"
        return "no range" if np.isnan(lower) else f"at least {low}" if np.isinf(upper) else f"{low} to {high}"

    def _ranges(self, changes: Sequence[Patient]) -> list[str]:
        return [self.span(*ends) for ends in self._predict(changes)[["lower", "upper"]].to_numpy()]

    @property
    def held(self) -> Patient:
        """The example patient's covariates that are the same in all the tables."""
        varied = {self.along, *(name for profile in self._profiles for name in profile)}
        return {name: value for name, value in self.patient.items() if name not in varied}

    @property
    def varied(self) -> Patient:
        return {name: value for name, value in self.patient.items() if name not in self.held}

    @cached_property
    def example(self) -> str:
        """The example patient's range, with its unit. Their event is at the first of `times`."""
        found = self._predict([{}]).iloc[0]
        if found["reason"] and self.at:
            raise DataError(f"The patient that `at` gives has no range. {found['reason']}")
        text = self.span(found["lower"], found["upper"])
        return self.words.amount(self.schema.outcome, text) if text[-1].isdigit() else text

    def today(self) -> list[Listing]:
        """For each profile, the range and the centiles along the age."""
        places, tables = self._places(12), []
        names = [number_text(place[self.along]) if self.along else "any" for place in places]
        middle = [f"{centile}th" for centile in CENTILES] if isinstance(self.result, Fit) else ["centre"]
        headings = [self.words.heading(self.along or "patient"), "expected range", *middle]
        for profile in self._profiles:
            patients = [profile | place for place in places]
            cells = zip(names, self._ranges(patients), self._centiles(patients, CENTILES), strict=True)
            rows = [[name, span, *map(self.number, values)] for name, span, values in cells]
            tables.append(Listing(self.words.describe(profile), headings, rows))
        return tables

    def others(self) -> Listing:
        """The example patient's range, with other values of each covariate that the tables hold fixed."""
        changes: list[Patient] = []
        for name, own in self.held.items():
            values = self._categories.get(name, [])
            if not values and name in self._numbers:
                ends = np.quantile(self._numbers[name], [0.1, 0.9], method="nearest")
                values = np.unique(ends.round(1 - math.floor(math.log10(np.ptp(ends) or 1)))).tolist()
            changes += [{name: value} for value in values if value != own and name not in self.words.clinic]
        names = ["no change", *map(self.words.describe, changes)]
        rows = list(zip(names, self._ranges([{}, *changes]), strict=True))
        return Listing("", ["change to the example patient", "expected range"], rows if changes else [])

    @cached_property
    def times(self) -> list[float]:
        """Round times before the horizon, strictly within the study's own, where the models are defined."""
        fitted = self.rule.fitted
        setting, rows = fitted.setting, fitted.setting.rows(self.study)
        low = max(rows.x.min(), fitted.laws.time.bounds(rows.thinned(256).z)[0].max())
        high = max(rows.x.max(), low)
        if setting.horizon is not None and setting.zero_time is not None:
            low, high = 0.0, min(setting.horizon, setting.ranges.get(setting.schema.time, (0, np.inf))[1])
        return [time for time in _round_values(low, high, 8) if low < time < high - (high - low) / 50] or [
            low
        ]

    def follow_up(self) -> list[Listing]:
        """For each profile and age, the range at each time: of the event, and of a last visit without it."""
        fitted, tables = self.rule.fitted, []
        schema, horizon = fitted.setting.schema, fitted.setting.horizon
        times = {time: number_text(time) for time in self.times}
        if horizon is not None and fitted.counts.beyond:
            times[horizon] = f"{horizon:.4g} or more"
        codes = {"event came then": schema.event_values, "no event by then": schema.censored_values}
        statuses = {heading: values[0] for heading, values in codes.items() if values}
        for own in (profile | place for profile in self._profiles for place in self._places(6)):
            entry = (self.patient | own).get(str(schema.entry), -np.inf)
            if later := [time for time in times if time > entry]:
                cases = [own | {schema.time: t, schema.event: s} for t in later for s in statuses.values()]
                cells = np.reshape(self._ranges(cases), (len(later), -1)).tolist()
                rows = [[times[time], *spans] for time, spans in zip(later, cells, strict=True)]
                tables.append(
                    Listing(self.words.describe(own), [self.words.heading(schema.time), *statuses], rows)
                )
        return tables

    @cached_property
    def _visits(self) -> list[Patient]:
        """The example patient's first visit, and some later ones at round times."""
        schema = self.schema
        start, end = self.patient[str(schema.visit)], schema.visits(self.study.z).max()
        gaps = _round_values(0, max(end - start, float(np.ptp(schema.visits(self.study.z))) / 2) / 3, 5)
        return [{str(schema.visit): start + gap} for gap in gaps]

    def _seen(self, values: Sequence[float]) -> list[Patient]:
        """The example patient's visits, with these outcomes."""
        outcome, cluster = self.result.model.outcome, str(self.result.model.cluster)
        return [visit | {cluster: 0, outcome: y} for visit, y in zip(self._visits, values, strict=True)]

    def narrowing(self, population: "Lookup") -> Listing:
        """Under history, the range at each visit of a patient whose values were always the median."""
        visit, medians = str(self.result.model.visit), population._centiles(self._visits, [50])[:, 0]
        times = [number_text(own[visit]) for own in self._visits]
        columns = times, population._ranges(self._visits), self._ranges(self._seen(medians.tolist()))
        rows = [[time, str(k), *spans] for k, (time, *spans) in enumerate(zip(*columns, strict=True))]
        return Listing("", [self.words.heading(visit), "earlier visits", "ignoring them", "given them"], rows)

    def changes(self) -> list[Listing]:
        """For a low, a middling and a high first value, the change to expect at each later visit."""
        model, tables = self.result.model, []
        headings = [self.words.heading(str(model.visit)), "expected change", "limits of change"]
        for value in np.unique(self._centiles(self._visits[:1], _FIRST_CENTILES)):
            first = float(self.number(value).replace("−", "-") or "nan")
            found = self._predict(self._seen([first, *[np.nan] * len(self._visits[1:])]), "first")[1:]
            columns = found[["expected_change", "change_lower", "change_upper"]].to_numpy()
            rows = [
                [number_text(visit[str(model.visit)]), self.number(change, "+"), self.span(low, high, "+")]
                for visit, (change, low, high) in zip(self._visits[1:], columns, strict=True)
            ]
            title = f"first value {self.words.amount(model.outcome, self.number(first))}"
            tables.append(Listing(title, headings, rows))
        return tables
