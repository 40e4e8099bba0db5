"""What changes in an analysis when a working model pools sites."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._estimation.cutoffs.calibration import Calibration
from .._models.law import Law
from .._scores.score import Span
from .._study.sites import drawn_in, scale_names
from .analysis import Analysis, OwnIntervals

_STEP = 1e-3  # standard errors


def _shared_errors(law: Law, directions: Floats | None) -> Floats:
    """The part of each parameter's error that comes from which sites happened to be in the study."""
    if law.pooling is None or directions is None:
        return np.zeros(len(law.names))
    up, down = (law.report(law.theta + sign * _STEP * directions.T) for sign in (1, -1))
    errors = np.linalg.norm(up - down, axis=0) / (2 * _STEP)
    return np.where(scale_names(law, law.pooling.at_zero), np.inf, errors)


class SiteAnalysis(Analysis):
    @cached_property
    def calibration(self) -> Calibration:
        """The equation allows for the error in the effects, so the guard must not allow for it again."""
        plain = super().calibration
        return plain if self.solution.laws.outcome.pooling is None else replace(plain, corrected=True)

    @cached_property
    def own_intervals(self) -> OwnIntervals:
        """With the scores that these patients would have had as new ones."""
        own, factor = super().own_intervals, drawn_in(self.solution.laws.outcome)
        return own._replace(scores=Span(*(end * factor for end in own.scores)))

    @cached_property
    def parameters(self) -> pd.DataFrame:
        table, solution = super().parameters, self.solution
        shared = [
            _shared_errors(law, solution.estimates[role].shared)
            for role, law in solution.laws._asdict().items()
            if law is not None
        ]
        return table.assign(se=np.hypot(table["se"], np.concatenate(shared)))


def allowing_for_sites(analysis: Analysis) -> Analysis:
    if not any(law and law.pooling for law in analysis.solution.laws):
        return analysis
    return SiteAnalysis(**{field.name: getattr(analysis, field.name) for field in fields(analysis)})
