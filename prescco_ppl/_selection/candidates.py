"""The working models that are tried for a study."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import families
from .._arrays import Floats
from .._models.families.family import Family
from .._models.formulas.design import quote
from .._models.model import sites_named
from .._study.study import Study

_RICH = 1500  # patients for each variable, from which a curve may have all of its columns
_MOST_LEVELS = 12  # of a category that may change the spread
_MOST_CROSSED = 3  # covariates
_EVENTS_A_PIECE = 15
_EVENTS_FOR_A_SHAPE = 4  # with fewer, a curve can pass through them all, and the likelihood has no maximum
_PATIENTS_A_LINE = 8  # with a known time, for each coefficient that is not shrunk
_ROWS_FOR_A_SHAPE = 100  # with fewer, not five are expected beyond each bound of a 90% interval


class _Column(NamedTuple):
    name: str  # as a formula writes it
    values: Floats
    distinct: int
    is_category: bool


@dataclass(frozen=True, eq=False)
class Candidates:
    """Every covariate is in every formula. Those that do not matter are shrunk away, and none is selected."""

    study: Study

    @property
    def are_plain(self) -> bool:
        """Whether the study is too small to show curves or a changing spread, so that terms are lines."""
        rows = self.study.rows
        return rows.effective * len(rows) / rows.patients < _ROWS_FOR_A_SHAPE

    @cached_property
    def _columns(self) -> list[_Column]:
        """The covariates that are not sites."""
        setting = self.study.setting
        return [
            _Column(quote(c.name), values, len(np.unique(values)), bool(c.levels))
            for c, values in zip(setting.schema.inputs, self.study.rows.z.T, strict=False)
            if c.name not in sites_named(setting.model)
        ]

    @property
    def _sites(self) -> list[str]:
        model = self.study.setting.model
        return [f"(1 | {quote(name)})" for name in model.covariates if name in sites_named(model)]

    def _curves(self, df: int, rich_df: int, timed: bool = False, most_levels: float = np.inf) -> list[str]:
        """A smooth term for each covariate and, if `timed`, first for the time."""
        rows, time = self.study.rows, quote(self.study.setting.model.time)
        if self.are_plain:
            df = 1
        elif rows.effective >= _RICH * (len(self._columns) + 1):
            df = rich_df
        terms = [f"s({time}, df={df})"] if timed else []
        for name, column, count, is_category in self._columns:
            if not is_category or count <= most_levels:
                terms.append(f"s({name})" if is_category or count <= 2 else f"s({name}, df={df})")
            # Where time is age, the outcome follows the time that is left after the age at entry.
            if timed and (entry := self.study.table.entry) is not None and np.array_equal(column, entry):
                terms.append(f"s({time} - {name}, df={df})")
        return terms

    def times(self, role: str) -> list[Family]:
        """The families of a time model."""
        rows, formula = self.study.rows, " + ".join([*self._curves(2, 4), *self._sites]) or "1"
        if self.study.table.w.min() < 0:
            return [families.normal(formula)]
        events = rows.take(rows.censored if role == "censoring" else rows.event).effective
        if events < _EVENTS_FOR_A_SHAPE:
            return [families.exponential(formula)]
        pieces = [k for k in (4, 8) if events >= k * _EVENTS_A_PIECE][-1:]
        found = [families.weibull(formula), families.lognormal(formula)]
        if rows.delayed:
            found.append(families.normal(formula))
        return found + [families.piecewise_exponential(formula, pieces=k) for k in pieces]

    def plainest_time(self) -> Family:
        """A time model that any study can fit."""
        return (families.normal if self.study.table.w.min() < 0 else families.exponential)("1")

    @property
    def _slopes(self) -> list[str]:
        """With few covariates, a shrunk change in each number's slope between the two groups of another."""
        numbers = [c.name for c in self._columns if c.distinct > 2 and not c.is_category]
        groups = [c.name for c in self._columns if set(np.unique(c.values)) == {0, 1}]
        is_crossed = len(self._columns) <= _MOST_CROSSED and not self.are_plain
        return [f"s({a}, df=1):{b}" for a in numbers for b in groups] if is_crossed else []

    @property
    def _mean(self) -> str:
        return " + ".join([*self._curves(3, 10, True), *self._slopes, *self._sites])

    @property
    def _spread(self) -> str | None:
        return None if self.are_plain else " + ".join(self._curves(2, 4, True, _MOST_LEVELS))

    def smooth(self) -> Family:
        """The outcome model that the others must beat."""
        return families.normal_scores(self._mean, sigma=self._spread)

    def challengers(self, stand_in: bool) -> list[Family]:
        """Normal outcome models. With `stand_in`, one must take the place of the smooth model."""
        rows, time = self.study.rows, quote(self.study.setting.model.time)
        size = 3 + sum(c.distinct - 1 if c.is_category else 1 for c in self._columns)
        lines = families.normal(" + ".join([time, *(c.name for c in self._columns), *self._sites]))
        found = [lines] if rows.known_rows.effective >= _PATIENTS_A_LINE * size else []
        if stand_in or self.are_plain:
            found.append(families.normal(self._mean, sigma=self._spread))
        return found

    def simpler(self) -> list[Family]:
        """The smooth model with straight lines and one spread, unless it has those already."""
        lines = " + ".join([*self._curves(1, 1, True), *self._sites])
        return [] if self.are_plain else [families.normal_scores(lines)]

    def last_resorts(self) -> list[Family]:
        """Outcome models for a study that can bear no other."""
        return [families.normal_scores("1"), families.normal("1")]
