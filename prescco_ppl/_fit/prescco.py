"""The rule of a PRESCCO fit, fresh or loaded."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from .._data.observations import Observations
from .._data.schema import Table
from .._errors import ConvergenceError, ModelError
from .._study.describe import setting_lines, title
from .._study.fitted import Counts, FittedModel
from .._study.notices import option_notices
from .._study.results import Results
from .._text import Description, figure
from .analysis import Analysis
from .rule import Rule

_BETAS = {"sparcc": "SPARCC", "likelihood": "observed-data likelihood", "complete_case": "complete cases"}


class PresccoRule(Rule):
    def __init__(self, fitted: FittedModel, results: Results) -> None:
        super().__init__(fitted)
        self.results = results

    @classmethod
    def of(cls, analysis: Analysis, notices: Sequence[str]) -> "PresccoRule":
        _ = analysis.zetas  # an equation with no root fails now, not at first use
        study = analysis.study
        notices = list(dict.fromkeys([*notices, *option_notices(study, analysis.solution, analysis.options)]))
        parts = (
            analysis.solution.laws,
            analysis.options,
            analysis.grouping,
            Counts.of(study.rows),
            tuple(notices),
        )
        return cls(FittedModel(study.setting, *parts), analysis)

    @property
    def analysis(self) -> Analysis:
        if not isinstance(self.results, Analysis):
            raise ModelError(
                "This needs the study's rows, which a saved fit does not hold. Fit the data again."
            )
        return self.results

    @property
    def table(self) -> Table | None:
        return self.results.study.table if isinstance(self.results, Analysis) else None

    def bounds(self, rows: Observations, group: np.ndarray) -> dict[str, np.ndarray]:
        return self.fitted.around(self.fitted.centres(rows), self.results.zetas[group])

    def ranks(self, residual: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
        scores = np.empty(len(residual))
        for number, table in enumerate(self.results.centile_tables):
            scores[group == number] = table.z_score(residual[group == number])
        return {"centile": 100 * ndtr(scores), "z_score": scores}

    def describe(self) -> Description:
        fitted, zetas = self.fitted, self.results.zetas
        options, notices = fitted.options, fitted.notices
        try:
            reach = ndtri(0.975)
            errors = [
                f" (standard error {figure(se, 2)}; 95% confidence interval {figure(zeta - reach * se)} to "
                f"{figure(zeta + reach * se)})"
                for zeta, se in zip(zetas, self.results.zeta_errors, strict=True)
            ]
        except ConvergenceError as error:
            errors, notices = [""] * len(zetas), (*notices, str(error))
        labels = [
            "ζ" if options.by is None else f"ζ, {options.by} = {label}" for label in fitted.grouping.labels
        ]
        lines = [
            (label, figure(zeta) + error) for label, zeta, error in zip(labels, zetas, errors, strict=True)
        ]
        method = [
            "posterior mode" if options.prior else "maximum likelihood",
            f"outcome by {_BETAS[options.beta]}",
        ]
        method += ["small-sample correction"] * options.correction + [f"{options.folds} folds"] * bool(
            options.folds
        )
        lines += [*setting_lines(fitted), ("estimation", "; ".join(method))]
        return Description(title(fitted, "PRESCCO"), lines, notices)
