"""A fit's rule for each question: with follow-up or today, and with the earlier visits or without."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._errors import ModelError
from .changing import changed
from .prescco import PresccoRule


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
