"""A PRESCCO fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from .._errors import ConvergenceError, ModelError, warn
from .._estimation.observations import Observations
from .._models.model import columns_used
from .analysis import Analysis, Results
from .describe import setting_lines, title
from .groups import Grouping
from .intervals import Counts, Intervals, Predictor
from .notices import option_notices
from .options import check_centiles, check_probability
from .probes import Probes
from .saving import save
from .stored import Stored, pack_results
from .text import Description, figure

LEAST_IN_GROUP = 10
_SAME: Any = type("Same", (), {"__repr__": lambda self: "same"})()
_BETAS = {"sparcc": "SPARCC", "likelihood": "observed-data likelihood", "complete_case": "complete cases"}


def _normal_quantile(confidence: float) -> float:
    return float(ndtri((1 + check_probability("confidence", confidence)) / 2))


class Fit(Intervals):
    """The result of `prescco_ppl.fit`. Standard errors and centiles are computed when first asked for."""

    def __init__(self, predictor: Predictor, results: Results) -> None:
        super().__init__(predictor)
        self._results = results

    @classmethod
    def _of(cls, analysis: Analysis, notices: Sequence[str]) -> "Fit":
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
        return cls(Predictor(study.setting, *parts), analysis)

    @property
    def _analysis(self) -> Analysis:
        if not isinstance(self._results, Analysis):
            raise ModelError(
                "This needs the study's rows, which a saved fit does not hold. Fit the data again."
            )
        return self._results

    @property
    def zeta(self) -> Any:
        """The half-length: a float, or with `by` a Series by group."""
        return self._predictor.grouping.shape(self._results.zetas, "zeta")

    @property
    def zeta_se(self) -> Any:
        """The standard error of `zeta`, which allows for the fitting of all three models."""
        return self._predictor.grouping.shape(self._results.zeta_errors, "zeta_se")

    def _limits(self, lower: np.ndarray, upper: np.ndarray) -> Any:
        grouping = self._predictor.grouping
        pair = grouping.shape(lower, "lower"), grouping.shape(upper, "upper")
        return pair if self.by is None else pd.concat(pair, axis=1)

    def conf_int(self, confidence: float = 0.95) -> Any:
        """A confidence interval for ζ: (lower, upper), or with `by` a DataFrame by group."""
        reach = _normal_quantile(confidence) * self._results.zeta_errors
        return self._limits(self._results.zetas - reach, self._results.zetas + reach)

    def coverage_interval(self, confidence: float = 0.95) -> Any:
        """An interval for the coverage that this one study's intervals deliver to new patients.

        It is by the delta method on the logit scale, takes the outcome model as right, and has the shape of
        `conf_int`.
        """
        reach = _normal_quantile(confidence) * self._results.coverage_errors / (self.level * (1 - self.level))
        return self._limits(expit(logit(self.level) - reach), expit(logit(self.level) + reach))

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Every parameter and ζ, in the user's units, with the columns estimate, se, lower and upper."""
        results = self._results
        zeta = pd.DataFrame(
            {"estimate": results.zetas, "se": results.zeta_errors}, self._predictor.grouping.names("zeta")
        )
        table = pd.concat([results.parameters, zeta]).rename_axis("parameter")
        reach = _normal_quantile(confidence) * table["se"]
        return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)

    def at(
        self,
        *,
        level: float = _SAME,
        side: str = _SAME,
        by: str | None = _SAME,
        center: Any = _SAME,
        correction: bool = _SAME,
    ) -> "Fit":
        """The result for another level, side, grouping or centre. The working models are not fitted again.

        A centre's own time model is fitted, as are the folds of a cross-fitted result.
        """
        analysis = self._analysis
        changes = {"level": level, "side": side, "by": by, "center": center, "correction": correction}
        options = replace(
            analysis.options, **{name: value for name, value in changes.items() if value is not _SAME}
        )
        study, solution = analysis.study, analysis.solution
        if center is not _SAME and options.centre_model is None:
            solution = solution.with_centre(None)
        elif center is not _SAME:
            covariates, categories = columns_used(self.model, options.centre_model)
            known = {c.name: c.levels or c.values for c in study.setting.schema.covariates}
            if unread := [
                name for name in covariates if name not in known or (name in categories and not known[name])
            ]:
                raise ModelError(
                    f"This fit did not read {unread} as the centre's model needs. Pass center= to fit()."
                )
            solution = solution.with_centre(study.estimate("centre", options.centre_model, options.prior))
        grouping = Grouping.of(options.by, study.setting.schema, study.rows, LEAST_IN_GROUP)
        lifted = option_notices(study, analysis.solution, analysis.options)
        kept = [notice for notice in self.notices if notice not in lifted]
        result = Fit._of(replace(analysis, solution=solution, options=options, grouping=grouping), kept)
        for notice in result.notices:
            if notice not in self.notices:
                warn(notice)
        return result

    def centiles(
        self, centiles: Sequence[float] = (5, 10, 25, 50, 75, 90, 95), *, errors: bool = False
    ) -> pd.DataFrame:
        """How far each centile lies from a patient's centre, in the column offset; by group under `by`.

        With `errors`, the column se holds its standard error.
        """
        shares = np.array(centiles := check_centiles(centiles)) / 100
        grouping = self._predictor.grouping
        table = pd.DataFrame(
            {"offset": np.concatenate([t.residual(shares) for t in self._results.centile_tables])}
        )
        if errors:
            table["se"] = self._analysis.centile_errors(shares, table["offset"].to_numpy())
        index = pd.MultiIndex.from_product(
            [list(grouping.labels), list(centiles)], names=[self.by, "centile"]
        )
        return table.set_index(index if self.by else index.get_level_values(1))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `prescco_ppl.load`. The file holds no patient's row and no code.

        Standard errors and centiles are computed first, if they have not been.
        """
        predictor, results = self._predictor, self._results
        if isinstance(results, Stored):
            probes = results.probes
        else:
            probes = Probes.of(self._analysis.study.rows, predictor.setting.schema)
        save(path, "prescco", predictor, probes, pack_results(results))

    def _bounds(self, rows: Observations, group: np.ndarray) -> dict[str, np.ndarray]:
        return self._predictor.around(self._predictor.centres(rows), self._results.zetas[group])

    def _ranks(self, residual: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
        scores = np.empty(len(residual))
        for number, table in enumerate(self._results.centile_tables):
            scores[group == number] = table.z_score(residual[group == number])
        return {"centile": 100 * ndtr(scores), "z_score": scores}

    def _describe(self) -> Description:
        predictor, zetas = self._predictor, self._results.zetas
        options, notices = predictor.options, self.notices
        try:
            reach = _normal_quantile(0.95)
            errors = [
                f" (standard error {figure(se, 2)}; 95% confidence interval {figure(zeta - reach * se)} to "
                f"{figure(zeta + reach * se)})"
                for zeta, se in zip(zetas, self._results.zeta_errors, strict=True)
            ]
        except ConvergenceError as error:
            errors, notices = [""] * len(zetas), (*notices, str(error))
        labels = [
            "ζ" if self.by is None else f"ζ, {self.by} = {label}" for label in predictor.grouping.labels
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
        lines += [*setting_lines(predictor), ("estimation", "; ".join(method))]
        return Description(title(predictor, "PRESCCO"), lines, notices)
