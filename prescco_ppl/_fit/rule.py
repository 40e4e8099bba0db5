"""How a fitted method turns rows into intervals. Each public result is a thin wrapper of a rule."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from copy import copy
from dataclasses import replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._arguments import check_choice
from .._arrays import Floats, Integers, Mask
from .._data.frames import Data
from .._data.observations import Observations
from .._data.schema import Table
from .._errors import ModelError
from .._estimation.cutoffs.centiles import scores_at, z_scores_of
from .._history.forecast import GIVEN, Given
from .._history.recall import Recall, history_columns
from .._saving.results import Results
from .._study.fitted import FittedModel
from .._study.new_rows import check_new_rows, new_rows_of, read_new_rows
from .._study.sites import checked_sites
from .._text import Description

Columns = dict[str, Floats]


def among_all(values: Floats, usable: Mask) -> Floats:
    """Values for the usable rows, with NaN for the others."""
    if usable.all():
        return values
    result = np.full((len(usable), *values.shape[1:]), np.nan)
    result[usable] = values
    return result


BOUNDS = "center", "lower", "upper"


class Rule(ABC):
    """What the package's other folders may ask of any method's result."""

    has_centiles = False

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, self.options = fitted, fitted.options

    @abstractmethod
    def _uncut(self, rows: Observations, group: Integers, scored: bool) -> Columns:
        """What `bounds` gives, before it is held within the outcome's limits."""

    @abstractmethod
    def describe(self) -> Description:
        """What printing the result shows."""

    def bounds(self, rows: Observations, group: Integers, scored: bool = False) -> Columns:
        """The columns center, lower and upper, for checked rows and the number of each one's group.

        With `scored`, which needs `has_centiles`, the centile and z_score of each outcome follow.
        """
        columns = self._uncut(rows, group, scored)
        return columns | {name: self.fitted.setting.scope.cut(columns[name]) for name in BOUNDS}

    @property
    def table(self) -> Table | None:
        """The study's own rows, if the result holds them to show."""
        return None

    @property
    def pooled(self) -> Collection[int]:
        """The columns of z in which a new patient may have a site that the study did not have."""
        return ()

    def given(self, given: Given) -> Self:
        """This rule, judging each row by the patient's first earlier visit, their last, or all of them."""
        check_choice("given", given, GIVEN)
        if given == "all":
            return self
        if self.fitted.history is None:
            cause = "This fit has none."
            if self.options.history:
                cause = "This one reads history_mean, which sums up all earlier visits. Fit again without it."
            raise ModelError(f"given={given!r} needs a fit with history=True. {cause}")
        other = copy(self)
        other.fitted = replace(self.fitted, history=replace(self.fitted.history, given=given))
        return other

    def without_forecast(self) -> Self:
        """This rule, but ignoring earlier visits, unless its models read them as covariates."""
        if self.fitted.history is None:
            return self
        other = copy(self)
        other.options = replace(self.options, history=False)
        other.fitted = replace(self.fitted, options=other.options, history=None)
        return other

    def read(
        self,
        data: Data,
        outcome: Literal["optional", "required"],
        missing: Literal["raise", "keep"] = "raise",
        extrapolate: bool = False,
    ) -> Table:
        """New patients, with the columns that this rule needs of them."""
        return read_new_rows(self.fitted, data, outcome, self.pooled, missing, extrapolate)

    def checked_rows(self, table: Table) -> tuple[Observations, Integers]:
        rows = new_rows_of(self.fitted, table)
        laws = self.fitted.laws
        known = checked_sites(self.fitted.setting, laws, rows, table.index) if self.pooled else rows
        check_new_rows(self.fitted.setting, laws, self.options, known, table.index)
        return rows, self.fitted.grouping.assign(rows, table.index)

    def predict_table(self, table: Table) -> pd.DataFrame:
        """What `predict` returns, but for the reasons. A row that is not served is left empty."""
        usable = table.served
        rows, group = self.checked_rows(table if usable.all() else table.take(usable))
        found = self.bounds(rows, group, scored=self.has_centiles and table.y is not None)
        result = pd.DataFrame(
            {name: among_all(values, usable) for name, values in found.items()}, table.index
        )
        if table.y is not None:
            residual = among_all(rows.y - found["center"], usable)
            atypical = among_all(1.0 * ((rows.y < found["lower"]) | (rows.y > found["upper"])), usable) == 1
            unknown = np.isnan(residual)
            verdicts = pd.Series(
                pd.arrays.BooleanArray(atypical, unknown) if unknown.any() else atypical, table.index
            )
            result.insert(3, "residual", residual)
            result.insert(4, "atypical", verdicts)
        if table.earlier is not None:
            result["earlier_visits"] = table.earlier
        if self.fitted.history is not None:
            result = history_columns(result, table.y, self.fitted.history.given)
        return result

    def covered(self, table: Table) -> Mask:
        """Whether each row's interval holds its outcome."""
        rows, group = self.checked_rows(table)
        bounds = self.bounds(rows, group)
        return (bounds["lower"] <= rows.y) & (rows.y <= bounds["upper"])


class CutoffRule(Rule):
    """A rule whose intervals hold the outcomes with a score between their group's two cut-offs."""

    def __init__(self, fitted: FittedModel, results: Results) -> None:
        super().__init__(fitted)
        self.results = results

    def _columns(self, rows: Observations, group: Integers, scored: bool) -> Columns:
        """The columns of rows that have no earlier visit."""
        score, cutoffs, parts = self.fitted.score, self.options.cutoffs(self.results.reaches), []
        snapped = self.fitted.setting.snapped
        for block in rows.blocks():
            placed, (low, high) = score.at(rows.take(block)), cutoffs[group[block]].T
            middle = self._middle(group[block])
            ends = {"center": middle, "lower": low, "upper": high}
            parts.append({name: snapped(score.recorded(placed.thresholds(t))) for name, t in ends.items()})
            if scored:
                scores = np.array(placed.values(rows.y[block]))
                parts[-1] |= self._centiles(z_scores_of(self.results.centile_tables, group[block], scores))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _middle(self, group: Integers) -> Floats:
        """The score of each row's center."""
        return np.zeros(len(group))

    def z_scores(self, rows: Observations, group: Integers) -> Floats:
        """Where each row's outcome lies among such patients', as (2, rows): the ends of a tied one's span."""
        return z_scores_of(self.results.centile_tables, group, np.array(self.fitted.score.values(rows)))

    def outcomes_at(self, rows: Observations, group: Integers, z_scores: Floats) -> Floats:
        """The inverse of `z_scores`, for any number of them in each row, as (that number, rows)."""
        score, result = self.fitted.score, scores_at(self.results.centile_tables, group, z_scores)
        for block in rows.blocks():
            placed = score.at(rows.take(block))
            result[:, block] = [score.recorded(placed.thresholds(t)) for t in result[:, block]]
        return result

    def recall(self, rows: Observations, group: Integers) -> Recall | None:
        """What the rows' earlier visits foretell, or None if the rule has no history or they have none."""
        if self.fitted.history is None or rows.patients == len(rows):
            return None
        return Recall.of(
            self.fitted.history, self.fitted.setting.schema, rows, group, self.z_scores(rows, group)
        )

    def _centiles(self, ends: Floats) -> Columns:
        z_scores = self.fitted.score.position(ends)
        return {"centile": 100 * ndtr(z_scores), "z_score": z_scores}

    def _uncut(self, rows: Observations, group: Integers, scored: bool) -> Columns:
        if (recall := self.recall(rows, group)) is None:
            return self._columns(rows, group, scored)
        later = recall.later
        columns = self._columns(rows.take(~later), group[~later], scored)
        columns = {name: among_all(values, ~later) for name, values in columns.items()}
        if later.any():
            own = recall.take(later)
            ends = self.outcomes_at(rows.take(later), group[later], own.interval())
            found = dict(zip(BOUNDS, self.fitted.setting.snapped(ends), strict=True))
            found |= self._centiles(own.z_scores()) if scored else {}
            for name, values in found.items():
                columns[name][later] = values
        return columns | recall.columns(rows.y)
