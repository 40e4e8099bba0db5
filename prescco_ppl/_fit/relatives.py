"""A fit's rule under other options or working models, or for another question, such as today's."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .._data.schema import Schema
from .._errors import ModelError
from .._models.model import Model, WorkingModel, columns_used
from .._study.groups import Grouping
from .._study.notices import solution_notices, study_notices
from .._study.study import Study
from .prescco import PresccoRule, changeable_notices

_MODELS = "outcome_model", "time_model", "censoring_model"
REFITTED = frozenset([*_MODELS, "horizon", "dropout_hazard", "outcome_limits", "outcome_step"])


def _unread(schema: Schema, model: Model, *others: WorkingModel | None) -> list[str]:
    """The covariates that these models need and that were not read, or not as categories."""
    covariates, categories = columns_used(model, *others)
    known = {c.name: c.levels or c.values for c in schema.covariates}
    return [name for name in covariates if name not in known or (name in categories and not known[name])]


def restudied(rule: PresccoRule, changes: dict[str, Any]) -> tuple[Study, list[str]]:
    """The rule's rows under a model with these fields changed, and the notices that still hold."""
    analysis = rule.analysis
    study, solution = analysis.study, analysis.solution
    model = replace(study.setting.model, **changes)
    if unread := _unread(study.setting.schema, model):
        raise ModelError(f"This fit did not read {unread} as the new model needs. Pass that model to fit().")
    lifted = [*study_notices(study, solution.estimates), *solution_notices(solution)]
    lifted += changeable_notices(analysis)
    kept = [notice for notice in rule.fitted.notices if notice not in lifted]
    return Study.of(model, study.setting.schema, study.table), kept


def changed(rule: PresccoRule, changes: dict[str, Any]) -> PresccoRule:
    """The rule with these fields of its options changed. Only a new centre's own model is fitted."""
    analysis = rule.analysis
    options, study, solution = replace(rule.options, **changes), analysis.study, analysis.solution
    if "center" in changes and (centre_model := options.centre_model) is not None:
        if unread := _unread(study.setting.schema, study.setting.model, centre_model):
            raise ModelError(
                f"This fit did not read {unread} as the centre's model needs. Pass center= to fit()."
            )
        solution = solution.with_centre(study.estimate("centre", centre_model, options.prior))
    elif "center" in changes:
        solution = solution.with_centre(None)
    grouping = Grouping.of(options, study.setting.schema, study.rows)
    lifted = changeable_notices(analysis)
    kept = [notice for notice in rule.fitted.notices if notice not in lifted]
    return PresccoRule.of(replace(analysis, solution=solution, options=options, grouping=grouping), kept)


class Question(NamedTuple):
    today: bool
    history: bool

    @classmethod
    def of(cls, rule: PresccoRule) -> "Question":
        return cls(rule.options.center == "today", rule.options.history)

    def of_relative(self, name: str) -> "Question":
        return self._replace(today=True) if name == "today" else self._replace(history=False)


@dataclass(eq=False)
class Relatives:
    """The rules that a fit and its `today` and `population` share. Each is made when it is first needed."""

    first: PresccoRule
    known: dict[Question, PresccoRule | str] = field(default_factory=dict)  # text says why there is none

    def rule(self, question: Question) -> PresccoRule:
        if question == Question.of(self.first):
            return self.first
        if question not in self.known:
            self.known[question] = self._made(question)
        if isinstance(found := self.known[question], str):
            raise ModelError(found)
        return found

    def _made(self, question: Question) -> PresccoRule:
        if self.first.options.history and not question.history:
            if self.first.fitted.history is None:
                raise ModelError(
                    "This model reads the history by name, so there is no fit without it. For what is "
                    "typical of such patients, fit a model that leaves those terms out."
                )
            return self.rule(question._replace(history=True)).without_forecast()
        options = self.first.options.for_today(self.first.fitted.setting.model.event)
        return changed(self.first, {"center": "today", "by": options.by, "each_status": False})
