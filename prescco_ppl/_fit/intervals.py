"""What every method's result shares: `predict` and `coverage`."""

from typing import Literal

import cloudpickle
import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data.frames import Data
from .._data.schema import Table
from .._errors import ModelError
from .._history.forecast import Given
from .._models.model import Model
from .._progress import reported
from .._study.reasons import without_ruled_out
from .._text import Described, Description
from .coverage import Coverage, coverage_of, evaluation
from .rule import Rule


class Intervals(Described):
    """A fitted rule that gives each new patient a prediction interval."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._rule.fitted.setting.model

    @property
    def level(self) -> float:
        """The prediction level."""
        return self._rule.fitted.options.level

    @property
    def side(self) -> str:
        """Which bounds the interval has: "both", "lower" or "upper"."""
        return self._rule.fitted.options.side

    @property
    def by(self) -> str | None:
        """The column whose groups each have a half-length, or None."""
        return self._rule.fitted.options.by

    @property
    def horizon(self) -> float | None:
        """The horizon that was used, or None."""
        return self._rule.fitted.setting.horizon

    @property
    def n(self) -> int:
        """The number of rows in the study."""
        return self._rule.fitted.counts.n

    @property
    def patients(self) -> int:
        """The number of patients in the study, which is `n` unless the model has a `cluster`."""
        return self._rule.fitted.counts.patients

    @property
    def score(self) -> str:
        """The score that the intervals come from: "residual" or "rank"."""
        return self._rule.options.score

    @property
    def history(self) -> bool:
        """Whether each visit is judged given the patient's earlier ones."""
        return self._rule.options.history

    @property
    def notices(self) -> tuple[str, ...]:
        """The caveats that were issued as warnings when this was fitted."""
        return self._rule.fitted.notices

    @reported("Predicting")
    def predict(
        self,
        new: Data,
        *,
        missing: Literal["raise", "keep"] = "raise",
        extrapolate: bool = False,
        given: Given = "all",
    ) -> pd.DataFrame:
        """The prediction interval of each row, and the verdict on its outcome.

        A patient whom the study cannot speak for, such as one well beyond its range of ages, gets no
        interval. An outcome that looks like a slip or a code gets no verdict, and counts for no later visit.

        Parameters
        ----------
        new
            A pandas or polars frame, or a file's path, with the time, event and covariate columns. A fit for
            today needs no time or event. A fit with history also needs the cluster, and judges each row given
            the same patient's earlier rows in `new`; a row with no outcome gets the interval to expect at
            that visit.
        missing
            "keep" leaves a row empty, with a warning, if it lacks one of those values or a formula is
            undefined at them.
        extrapolate
            Give an interval and a verdict to rows that are unlike the study's too. Nothing vouches for them.
        given
            Under history, which earlier visits each row is judged by. "first" asks whether the patient has
            changed more than expected since their first visit, and "last" since their last.

        Returns
        -------
        DataFrame
            On the index of `new`: center, lower and upper. Where `new` holds the outcome, also residual
            (outcome − center) and atypical, and from a PRESCCO fit centile (0 to 100) and z_score. With
            history, earlier_visits counts the earlier outcomes that each row's interval rests on, and
            set_aside those that were too wild to use. Given the first or the last visit, change is the
            outcome less that visit's, and expected_change, change_lower and change_upper are what to expect
            of it. The last column, reason, says why a row has no interval or no verdict, and is otherwise
            empty.
        """
        rule = self._rule.given(given)
        table = self._new_table(new, missing, extrapolate)
        result = rule.predict_table(table)
        if not extrapolate and (judged := without_ruled_out(table, result, self.model.outcome)) is not table:
            result = rule.predict_table(table := judged)
        if table.y is not None:
            table = table.without_verdict(np.isnan(table.y), f"Column {self.model.outcome!r} is blank.")
        return result.assign(reason=pd.array(table.reasons, str))

    def _new_table(self, new: Data, missing: Literal["raise", "keep"], extrapolate: bool) -> Table:
        check_choice("missing", missing, ("raise", "keep"))
        return self._rule.read(new, "optional", missing, extrapolate)

    @reported("Predicting")
    def coverage(self, test: Data, *, extrapolate: bool = False, given: Given = "all") -> Coverage:
        """The share of the rows of `test` whose outcome lies in their interval.

        If `test` has the model's columns of weights or clusters, the share and its band allow for them. Rows
        that get no verdict are left out with a warning, unless you `extrapolate`. `given` is as in `predict`.
        """
        table = self._rule.read(test, "required", extrapolate=extrapolate)
        covered = self._rule.given(given).covered(table)
        return coverage_of(covered, self._rule.fitted.setting.rows(table), self.level)

    @reported("Predicting")
    def evaluate(self, test: Data, *, extrapolate: bool = False, given: Given = "all") -> pd.Series:
        """Judge the intervals on rows that hold their outcomes.

        Rows that get no verdict are left out with a warning, unless you `extrapolate`. `given` is as in
        `predict`.

        Returns
        -------
        Series
            The shares of rows covered (coverage), below and above; the mean width; and the mean
            interval_score, which adds 2 / (1 − level) times the distance by which an outcome is missed, so
            that lower is better. A single bound has infinite width, and its score is its distance beyond the
            outcome plus 1 / (1 − level) times any miss. Rows count by the model's weights, if `test` has
            them.
        """
        rows, group = self._rule.checked_rows(self._rule.read(test, "required", extrapolate=extrapolate))
        return evaluation(rows, self._rule.given(given).bounds(rows, group), self.level, self.side)

    def __getstate__(self) -> bytes:
        """Pickle with cloudpickle, because models are closures, which `pickle` cannot handle."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def _describe(self) -> Description:
        return self._rule.describe()


def rule_of(result: object) -> Rule:
    """The rule behind any public result."""
    if not isinstance(result, Intervals):
        raise ModelError(f"The first argument must be a fit, not a {type(result).__name__}.")
    return result._rule
