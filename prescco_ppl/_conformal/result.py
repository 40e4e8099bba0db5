"""What the three conformal results share."""

import os
from abc import abstractmethod
from typing import ClassVar

import pandas as pd

from .._arrays import Floats
from .._data.observations import Observations
from .._errors import ModelError
from .._fit.intervals import Intervals
from .._fit.rule import CutoffRule, Rule
from .._saving.format import write_file
from .._saving.results import Results
from .._saving.save import pack_fitted
from .._study.describe import setting_lines, title
from .._study.fitted import FittedModel
from .._study.groups import Grouping
from .._study.options import Options
from .._text import Description
from .centres import centres_under
from .ranks import rows_needed, worth


def residuals(fitted: FittedModel, rows: Observations) -> Floats:
    """Return each row's outcome minus its centre, quickly where many rows share their covariates."""
    law = fitted.score.predictive(rows)
    return rows.y - centres_under(law.outcome, law.outcome.theta[None], law.time, law.rows)[:, 0]


def shortage_notices(grouping: Grouping, rows: Observations, options: Options, what: str) -> list[str]:
    """Why an interval is infinite, for each group with too few rows to rank."""
    sizes = [worth(rows.take(group.members(rows))) for group in grouping.groups]
    level, needed = options.level, rows_needed(options.targets(grouping.groups[0])[0].level)
    if not rows.plain:
        what = f"patients among the {what}, counted in multiples of the one with most weight"
    return [
        f"The interval{'' if grouping.by is None else f' for {grouping.by} = {label!r}'} is infinite: a "
        f"level of {level:g} needs at least {needed} {what}, and there are {size}. Lower the level, or use "
        "more rows."
        for label, size in zip(grouping.labels, sizes, strict=True)
        if size < needed
    ]


class ConformalRule(Rule):
    method: ClassVar[str]
    title: ClassVar[str]

    @abstractmethod
    def lines(self) -> list[tuple[str, str]]:
        """The method's own lines of the description."""

    def describe(self) -> Description:
        lines = [*self.lines(), *setting_lines(self.fitted)]
        return Description(title(self.fitted, self.title), lines, self.fitted.notices)


class Conformal(Intervals):
    """The result of `prescco_ppl.conformal`."""

    _rule: ConformalRule

    def _results(self) -> Results:
        if not isinstance(self._rule, CutoffRule):
            raise AttributeError(
                f"{self._rule.title} has no single half-length: each patient has their own. Use predict(), "
                "or method='split'."
            )
        return self._rule.results

    @property
    def method(self) -> str:
        """Which method this is: "split", "full" or "jackknife+"."""
        return self._rule.method

    @property
    def zeta(self) -> float | pd.Series:
        """Split conformal's half-length: a float, or with `by` a Series by group."""
        return self._rule.fitted.grouping.shape(self._results().zetas, "zeta")

    @property
    def zeta_se(self) -> float | pd.Series:
        """The standard error of `zeta` given the training rows, by the paper's Theorem 1."""
        return self._rule.fitted.grouping.shape(self._results().zeta_errors, "zeta_se")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a split conformal result as JSON, for `prescco_ppl.load`. It holds no patient's row."""
        if not isinstance(rule := self._rule, CutoffRule):
            raise ModelError(
                f"{rule.title} predicts from the study's rows, which are never saved. Use method='split'."
            )
        write_file(path, pack_fitted(self.method, rule.fitted, rule.results))
