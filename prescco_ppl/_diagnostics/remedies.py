"""What to change in the fit at hand, as a line of Python that can be pasted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fit.analysis import Analysis
from .._fit.relatives import REFITTED
from .._models.families.catalogue import MAKERS
from .._models.families.family import Family
from .._models.formulas.design import parse, quote
from .._models.model import working_models
from .score_tests import Variable

Changes = Mapping[str, Any]  # arguments of `Fit.refit` or `Fit.at`; none if nothing can be offered

_SPREADS = "sigma", "scale", "shape", "precision"
_FREER = {"poisson": "negative_binomial", "ordinal": "normal_scores", "exponential": "weibull"}
# For each departure in shape, the families that allow it, in the order in which to try them.
_SHAPES = {
    "skewed": ("sinh_arcsinh", "normal_scores"),
    "heavy": ("student_t", "sinh_arcsinh", "normal_scores"),
    "lumpy": ("normal_scores",),
}


def line_of(changes: Changes) -> str | None:
    arguments = (
        f"{key}={'pp.families.' if isinstance(v, Family) else ''}{v!r}" for key, v in changes.items()
    )
    method = "at" if REFITTED.isdisjoint(changes) else "refit"
    return f"fit.{method}({', '.join(arguments)})" if changes else None


def _spread_of(family: Family) -> str | None:
    return next((p.name for p in family.kind.parameters[1:2] if p.name in _SPREADS), None)


def _edited(family: Family, **settings: Any) -> Family:
    return MAKERS[family.name](**dict(family.settings) | settings)


def _turned_into(family: Family, name: str) -> Family:
    """Another family with the same formulas for its location and its spread."""
    other, spread = MAKERS[name](family.get("formula")), family.get(_spread_of(family) or "")
    settings = {"step": True} if family.get("step") else {}
    if isinstance(spread, str) and (key := _spread_of(other)):
        return _edited(other, **settings, **{key: spread})
    return _edited(other, **settings)


@dataclass(frozen=True, eq=False)
class Adviser:
    """The changes that suit one working model. Those written by hand, or with fixed parts, get none."""

    analysis: Analysis
    role: str

    @property
    def family(self) -> Family | None:
        setting = self.analysis.study.setting
        working = working_models(setting.model)[self.role]
        if not isinstance(working, Family):
            return None
        family = working.with_formula(setting.context(self.role).default_formula)
        return family if family.get("formula") and family.get("coef") is None else None

    def _with_term(self, formula: object, variable: Variable) -> str | None:
        """The formula with a term that frees it along the variable, or None if no term can be added."""
        schema, name = self.analysis.study.setting.schema, variable.name
        pooled = [site for law in self.analysis.solution.laws if law for site in law.pools]
        names = {c.name for k, c in enumerate(schema.inputs) if all(k != pool.column for pool in pooled)}
        if name not in {*names, schema.time}:
            return None
        plain = variable.levels is not None or len(np.unique(variable.values)) < 3
        term = quote(name) if plain else f"s({quote(name)})"
        if not isinstance(formula, str):
            return term
        alone = (factors[0] for factors in parse(formula) if len(factors) == 1)
        if any(factor.variables == (name,) and (plain or factor.smooth) for factor in alone):
            return None
        return term if formula.strip() == "1" else f"{formula} + {term}"

    def _freed(self, family: Family, mean: Variable | None, spread: Variable | None) -> Family:
        if mean and (formula := self._with_term(family.get("formula"), mean)):
            family = _edited(family, formula=formula)
        if spread and family.name in _FREER:
            family = _turned_into(family, _FREER[family.name])
        if spread and (key := _spread_of(family)) and (formula := self._with_term(family.get(key), spread)):
            family = _edited(family, **{key: formula})
        return family

    def _next_shape(self, family: Family, departure: str) -> str:
        if family.is_discrete:
            return _FREER.get(family.name, "normal_scores")
        order = _SHAPES[departure]
        if family.name in order:
            return order[min(order.index(family.name) + 1, len(order) - 1)]
        ties = self.analysis.solution.laws.outcome.recording.ties
        return order[0] if family.name == "normal" and not ties else order[-1]

    def outcome(
        self, mean: Variable | None = None, spread: Variable | None = None, departure: str = ""
    ) -> Changes:
        """Free the mean and the spread along these variables, and allow a departure in shape."""
        if (given := self.family) is None:
            return {}
        family = self._freed(given, mean, spread)
        if departure and (name := self._next_shape(family, departure)) != family.name:
            family = _turned_into(family, name)
        if family == given:
            return {}
        changes: dict[str, Any] = {"outcome_model": family}
        if given.is_discrete and not family.is_discrete:
            changes["outcome_step"] = 1
        if (spread or departure) and not self.analysis.options.scoring.kind.equal_tails:
            changes["score"] = "rank"  # so that the intervals follow the spread and the shape
        return changes

    def time(self, variable: Variable | None) -> Changes:
        """Free a time model along a covariate, or without one free its shape over time."""
        if (given := self.family) is None:
            return {}
        if variable is not None:
            family = self._freed(given, variable, variable)
        elif self.analysis.study.table.w.min() < 0:
            return {}
        elif given.name == "spline_hazard":
            family = _edited(given, knots=None, df=len(given.get("knots", ())) + given.get("df", 4) + 4)
        else:
            family = MAKERS["spline_hazard"](given.get("formula"), df=8)
        return {} if family == given else {f"{self.role}_model": family}
