"""What the three conformal results share."""

import os
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from .._errors import ModelError
from .._estimation.observations import Observations
from .._estimation.state import centre_law
from .._results.describe import setting_lines, title
from .._results.groups import Grouping
from .._results.intervals import Intervals, Predictor
from .._results.text import Description
from .centres import centres_under
from .ranks import rows_needed


def residuals(predictor: Predictor, rows: Observations) -> np.ndarray:
    """Outcome − centre, quickly where many rows share their covariates."""
    outcome, time = predictor.laws.outcome, centre_law(predictor.laws, predictor.options.observed)
    return rows.y - centres_under(outcome, outcome.theta[None], time, rows)[:, 0]


def shortage_notices(grouping: Grouping, group: np.ndarray, level: float, what: str) -> list[str]:
    """Why an interval is infinite, for each group with too few rows to rank."""
    sizes, needed = np.bincount(group, minlength=len(grouping.labels)), rows_needed(level)
    return [
        f"The interval{'' if grouping.by is None else f' for {grouping.by} = {label!r}'} is infinite: a "
        f"level of {level:g} needs at least {needed} {what}, and there are {size}. Lower the level, or use "
        "more rows."
        for label, size in zip(grouping.labels, sizes, strict=True)
        if size < needed
    ]


class Conformal(Intervals):
    """The result of `prescco_ppl.conformal`.

    Attributes
    ----------
    method
        "split", "full" or "jackknife+".
    """

    method: ClassVar[str]
    _title: ClassVar[str]

    @abstractmethod
    def _lines(self) -> list[tuple[str, str]]:
        """The method's own lines of the description."""

    def _no_single_half_length(self) -> AttributeError:
        return AttributeError(
            f"{self._title} has no single half-length: each patient has their own. Use predict(), or "
            "method='split'."
        )

    @property
    def zeta(self) -> Any:
        """Split conformal's half-length: a float, or with `by` a Series by group."""
        raise self._no_single_half_length()

    @property
    def zeta_se(self) -> Any:
        """The standard error of `zeta` given the training rows, by the paper's Theorem 1."""
        raise self._no_single_half_length()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a split conformal result as JSON, for `prescco_ppl.load`. It holds no patient's row."""
        raise ModelError(
            f"{self._title} predicts from the study's rows, which are never saved. Use method='split'."
        )

    def _describe(self) -> Description:
        lines = [*self._lines(), *setting_lines(self._predictor)]
        return Description(title(self._predictor, self._title), lines, self.notices)
