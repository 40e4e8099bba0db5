"""The outcome against the true time to the event, with confidence limits by the delta method."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._arrays import Floats
from .._data.encoding import encode
from .._data.observations import Observations
from .._errors import DataError, ModelError, warn
from .._estimation.errors.variance import reach_of
from .._estimation.grids.terms import Group, UncensoredTerms
from .._models.observing import unrounded
from .._scores.score import Score
from .._study.fitted import FittedModel
from .._study.new_rows import check_new_rows, new_rows_of, screened
from .._study.options import Options
from .._study.ranges import FIRST_VISITS
from .._study.sites import at_new_sites
from .prescco import PresccoRule

Times = Iterable[float] | float
Patient = Mapping[str, object] | None

_STEP = 0.01  # standard errors
_LOOSE = 3  # times the standard error, by which a flat direction moves what the data do not pin down
_RIVAL = 2.6  # the same for far parameters that fit nearly as well, which is the reach of 99% limits


@dataclass(frozen=True, eq=False)
class Course:
    """All that `Fit.course` needs of a fit. It holds no row, so it is cheap to keep."""

    fitted: FittedModel  # with neither a centre, groups nor history, on which the course does not depend
    typical: Floats
    times: Floats  # that span the study's
    roots: dict[str, Floats]  # see `Results.error_roots`

    @classmethod
    def of(cls, rule: PresccoRule, roots: dict[str, Floats]) -> "Course":
        if rule.fitted.adaptation is not None:
            raise ModelError(
                "An adapted fit has no course, since the local patients had no follow-up to show it. For the "
                "study's own course, use the published fit."
            )
        fitted = replace(rule.fitted, options=Options(score=rule.options.score), shifts=None, history=None)
        return cls(fitted, rule.results.typical, rule.results.probes.x, roots)

    def _patient(self, at: Patient) -> dict[str, object]:
        schema, ranges = self.fitted.setting.schema, self.fitted.setting.ranges
        pairs = zip(schema.inputs, self.typical.tolist(), strict=True)
        usual = {c.name: c.levels[int(value)] if c.levels else value for c, value in pairs}
        if FIRST_VISITS in ranges:  # the model reads earlier visits, and this patient has none
            usual[str(schema.visit)] = ranges[FIRST_VISITS][0]
        if at is not None and (not isinstance(at, Mapping) or set(at) - set(usual)):
            raise ModelError(f"at must map some of the covariates {list(usual)} to values, not {at!r}.")
        return usual | dict(at or {})

    def _rows(self, times: pd.Index, patient: dict[str, object], extrapolate: bool) -> Observations:
        """The patient with the event at each time, refused wherever `predict` would give no interval."""
        fitted, schema = self.fitted, self.fitted.setting.schema
        each = [patient | {schema.time: time, schema.event: schema.event_values[0]} for time in times]
        table = encode(schema, pd.DataFrame(each))
        for column in at_new_sites(fitted.laws, table.z):
            raise DataError(
                f"The study had no such site. Give at= one of its {schema.inputs[column].name!r}."
            )
        table = screened(fitted, replace(table, cluster=np.arange(len(times))), (), extrapolate)
        for time, reason in zip(times, table.reasons, strict=True):
            if reason:
                raise DataError(f"There is no course at {schema.time} = {time:g} for {patient}. {reason}")
        rows = new_rows_of(fitted, table)
        check_new_rows(fitted.setting, fitted.laws, fitted.options, rows, table.index)
        return rows

    def _errors(self, score: Score, rows: Observations) -> Floats:
        """The standard errors on the score's scale, where limits keep to values that can occur."""

        def position(rows: Observations, change: Floats | float) -> Floats:
            moved = score.outcome.at(score.outcome.theta + change)
            if score.centre_name == "mean":
                return moved.mean(rows.z, rows.x)
            return ndtri(UncensoredTerms(rows, score.beside(moved)).rows(0.0, Group()))

        def moves(rows: Observations, name: str, step: float) -> Floats:
            found = np.array([position(rows, step * change) for change in (0.0, *self.roots[name])])
            return np.abs(found - found[0]) / step

        def errors(rows: Observations) -> Floats:
            return np.linalg.norm(moves(rows, "outcome", _STEP), axis=0)

        if len(self.roots["rivals"]):  # if the data support another shape, limits around this one say little
            whole = replace(rows.take(np.zeros(len(self.times), int)), x=self.times)
            if (moves(whole, "rivals", 1.0) > _RIVAL * errors(whole)).any():
                return np.full(len(rows), np.inf)
        own = errors(rows)
        return np.where(np.linalg.norm(moves(rows, "flat", 0.25), axis=0) <= _LOOSE * own, own, np.inf)

    def table(self, times: Times, at: Patient, confidence: float, extrapolate: bool) -> pd.DataFrame:
        setting, law = self.fitted.setting, self.fitted.laws.outcome
        given = list(times) if isinstance(times, Iterable) else [times]
        if not (given and all(isinstance(time, Real) and np.isfinite(float(time)) for time in given)):
            raise ModelError(f"times must be finite numbers, such as [1, 2, 5], not {times!r}.")
        reach, patient = reach_of(confidence), self._patient(at)
        rows = self._rows(index := pd.Index(given, name=setting.schema.time), patient, extrapolate)
        placed = (score := replace(self.fitted.score, outcome=unrounded(law))).at(rows)

        def outcome(t: Floats | float) -> Floats:
            # A tied value is spread over the step below it, but stands for half a step on either side.
            spread = placed.thresholds(t) + score.outcome.recording.step / 2
            return setting.scope.cut(np.clip(spread, law.recording.low, law.recording.high))

        table = pd.DataFrame({"estimate": outcome(0.0), "lower": np.nan, "upper": np.nan}, index)
        if self.roots:
            errors = self._errors(score, rows)
            table = table.assign(lower=outcome(-reach * errors), upper=outcome(reach * errors))
        table.attrs["at"] = patient
        return table


def course_of(
    rule: PresccoRule, times: Times, at: Patient, confidence: float, extrapolate: bool
) -> pd.DataFrame:
    table = Course.of(rule, roots := rule.results.error_roots).table(times, at, confidence, extrapolate)
    if not roots:
        warn(
            f"The course of {table.attrs['at']} has no limits, since this fit was saved by an earlier "
            "release, which kept no covariance of the parameters. Fit the data again to have them."
        )
    return table
