"""A PRESCCO fit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._arguments import check_centiles, check_probability
from .._data.frames import Data
from .._errors import ModelError, warn
from .._estimation.cutoffs.calibration import TRUSTED
from .._estimation.errors.ranges import ranges_of
from .._estimation.errors.variance import reach_of, standard_errors
from .._failures import FAILURES
from .._files.messages import shareable
from .._history.forecast import Given
from .._models.model import WorkingModel
from .._models.shrinkage import degrees_of_freedom
from .._progress import progress_bar, reported
from .._saving.format import JsonObject, write_file
from .._saving.save import RELATIVES, differences, pack_fitted
from .._scores.centres import CENTRES, is_named
from .._study.groups import Limits
from .adapting import adapted
from .analysis import Analysis
from .course import Patient, Times, course_of
from .curves import curves_of
from .intervals import Intervals
from .prescco import PresccoRule
from .relatives import REFITTED, Question, Relatives, changed, restudied
from .rule import among_all
from .solving import rule_of_study

_SAME: Any = type("Same", (), {"__repr__": lambda self: "same"})()


class Fit(Intervals):
    """The result of `fit` or `auto`. Standard errors and centiles are computed when first asked for."""

    _rule: PresccoRule

    def __init__(self, rule: PresccoRule, relatives: Relatives | None = None) -> None:
        super().__init__(rule)
        self._relatives = relatives or Relatives(rule)
        self._announced: dict[str, Fit] = {}

    def _relative(self, name: str) -> "Fit":
        """A relative, with a warning of its notices the first time."""
        if name not in self._announced:
            if (result := relative(self, name)) is self:
                return self
            self._announced[name] = result
            if self._rule.fresh:
                self._warn_of_new(result)
        return self._announced[name]

    def _warn_of_new(self, other: "Fit") -> None:
        warn(*(notice for notice in other.notices if notice not in self.notices))

    @property
    def today(self) -> "Fit":
        """The same fit for patients seen today, which needs no follow-up time or status.

        It averages the outcome model over every time to the event that the covariates make likely, and has
        its own cut-offs. Under delayed entry it needs the entry: the time that the patient has reached.
        """
        return self._relative("today")

    @property
    def population(self) -> "Fit":
        """The same fit without history: what is typical of such patients, whatever their earlier visits.

        A row with no earlier visit gets this answer anyway. A fit without history is its own population.
        """
        return self._relative("population")

    @reported("Adapting")
    def adapt(self, data: Data, *, cluster: str | None = None) -> "Fit":
        """The fit for today at another clinic, recalibrated on a few dozen of its ordinary patients.

        The models stay as published. Their centiles are shifted and stretched to suit the local patients, and
        widened because those are few. Adapting to patients referred for illness makes illness look typical.

        Parameters
        ----------
        data
            At least ten local patients, with the outcome and the covariates. No follow-up is needed, and a
            row with no outcome is passed over. Repeated visits also recalibrate a fit's history.
        cluster
            The column that names the patient, if some have several rows. By default it is the model's.

        Raises
        ------
        DataError
            If the patients are too few, or a column seems to have other units or codes than the study's.
        """
        return Fit(adapted(self.today._rule, data, cluster))

    @property
    def calibration(self) -> str:
        """Where the cut-offs come from: "model", "guarded" or "empirical"."""
        return self._rule.options.calibration

    @property
    def selection(self) -> pd.DataFrame | None:
        """From `prescco_ppl.auto`, a row for every candidate model that was tried; otherwise None."""
        selection = self._rule.fitted.setting.selection
        return None if selection is None else selection.table.copy()

    @property
    def guard(self) -> pd.DataFrame | None:
        """Under calibration="guarded", what the guard found at each cut-off; otherwise None.

        The column distance says by how many standard errors the study's own share within PRESCCO's cut-off
        exceeds the level, and acted whether the guard moved that cut-off.
        """
        if self.calibration != "guarded":
            return None
        fitted, distances = self._rule.fitted, self._rule.results.distances.ravel()
        sides = [target.side for target in fitted.options.targets(fitted.grouping.groups[0])]
        index = pd.MultiIndex.from_product([list(fitted.grouping.labels), sides], names=[self.by, "side"])
        columns = {"distance": distances, "acted": np.abs(distances) > TRUSTED}
        return pd.DataFrame(columns, index if self.by else index.get_level_values(1))

    @property
    def attained(self) -> pd.Series | None:
        """The shares of the study's own rows inside their intervals (coverage), below them and above them.

        Where outcomes tie with a bound, this is the coverage that the intervals really give. It is None for a
        fit that was saved in format version 1.
        """
        shares = self._rule.results.attained
        return (
            None if shares is None else pd.Series([1 - shares.sum(), *shares], ["coverage", "below", "above"])
        )

    @property
    def zeta(self) -> float | pd.Series:
        """The half-length: a float, or with `by` a Series by group.

        Under the rank score, which `prescco_ppl.auto` uses, it is a z-score and not in the outcome's units:
        half the distance between the cut-offs, which is near 1.645 for any sound 90% interval. Printing
        such a fit gives the intervals' mean width, as does `evaluate`.
        """
        return self._rule.fitted.grouping.shape(self._rule.results.zetas, "zeta")

    @property
    def zeta_se(self) -> float | pd.Series:
        """The standard error of `zeta`, which allows for the fitting of all three models."""
        return self._rule.fitted.grouping.shape(self._rule.results.zeta_errors, "zeta_se")

    def conf_int(self, confidence: float = 0.95) -> Limits:
        """A confidence interval for ζ: (lower, upper), or with `by` a DataFrame by group."""
        reach = reach_of(confidence) * self._rule.results.zeta_errors
        zetas = self._rule.results.zetas
        return self._rule.fitted.grouping.limits(
            np.maximum(zetas - reach, self._rule.options.least_zeta), zetas + reach
        )

    @reported("Coverage")
    def coverage_interval(self, confidence: float = 0.95) -> Limits:
        """An interval for the coverage that this one study's intervals deliver to new patients.

        It is by the delta method on the logit scale, has the shape of `conf_int`, and under
        calibration="model" takes the outcome model as right.
        """
        reach = reach_of(confidence) * self._rule.results.coverage_errors / (self.level * (1 - self.level))
        return self._rule.fitted.grouping.limits(
            expit(logit(self.level) - reach), expit(logit(self.level) + reach)
        )

    @reported("Summarising")
    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Every parameter and ζ, in the user's units, with the columns estimate, se, lower and upper.

        A row such as "outcome.edf[s(age)]" holds the effective degrees of freedom of a smooth term. The
        errors take that smoothness as given, so its own is zero. A limit stops at the end of its parameter's
        range, so that of a standard deviation is never negative.
        """
        results, fitted = self._rule.results, self._rule.fitted
        zetas, laws = fitted.grouping.names("zeta"), fitted.laws._asdict().items()
        freedom = {f"{role}.{k}": v for role, law in laws if law for k, v in degrees_of_freedom(law).items()}
        parts = [results.parameters]
        if freedom:
            parts.append(pd.DataFrame({"estimate": freedom, "se": 0.0}))
        parts.append(pd.DataFrame({"estimate": results.zetas, "se": results.zeta_errors}, zetas))
        table = pd.concat(parts).rename_axis("parameter")
        reach = reach_of(confidence) * table["se"]
        least, most = ranges_of(table.index, fitted.laws, zetas, fitted.options.least_zeta)
        return table.assign(
            lower=np.maximum(table["estimate"] - reach, least),
            upper=np.minimum(table["estimate"] + reach, most),
        )

    @reported("Curves")
    def curves(self, confidence: float = 0.95) -> pd.DataFrame:
        """The value of every smooth term over the study's range, with a pointwise confidence band.

        A term is on the scale of its formula, and averages zero over the study. One that is crossed, such as
        `s(age):sex`, is given for a multiplier of 1, and a number's curve then starts from zero. The band
        allows for the shrinkage, and takes the smoothness as given. A fit that was saved in format 3 or
        earlier has NaN for its limits.

        Returns
        -------
        DataFrame
            The columns are model (the working model's role), parameter and term; value, of the term's
            argument; level, for a category or for the time "beyond horizon"; estimate, lower and upper; and
            the term's effective degrees of freedom, edf. A term such as "blank(bun)" sets the patients who
            lack an optional covariate beside those who have its typical value. Without smooth terms there
            are no rows.
        """
        return curves_of(self._rule, check_probability("confidence", confidence))

    @reported("Course")
    def course(
        self, times: Times, at: Patient = None, *, confidence: float = 0.95, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The outcome against the true time to the event, with pointwise confidence limits.

        It is the outcome model's mean, or under the rank score its median, which is not rounded to the
        outcome's steps. The limits take the models as given, and allow for fitting them.

        Parameters
        ----------
        times
            Times to the event. Those at or beyond the horizon share one value.
        at
            The values of some covariates. The rest take a round median, or their commonest level.
        confidence
            Of the limits at each time.
        extrapolate
            Answer for a time or a patient beyond the study's range too, which is otherwise an error.

        Returns
        -------
        DataFrame
            By time, the columns estimate, lower and upper, in the outcome's units. Its `attrs["at"]` has
            every covariate's value.
        """
        return course_of(self._rule, times, at, confidence, extrapolate)

    @reported("Calibrating")
    def at(
        self,
        *,
        level: float = _SAME,
        side: str = _SAME,
        by: str | None = _SAME,
        center: WorkingModel = _SAME,
        correction: bool = _SAME,
        score: str = _SAME,
        calibration: str = _SAME,
        each_status: bool = _SAME,
    ) -> "Fit":
        """The result for another level, side, grouping, centre, score or calibration.

        The working models are not fitted again. A centre's own time model is fitted, as are the folds of a
        cross-fitted result.
        """
        changes: dict[str, Any] = {"level": level, "side": side, "by": by, "center": center, "score": score}
        blind = is_named(center) and CENTRES[str(center)].blind
        if each_status is _SAME and (calibration == "model" or blind):  # there is no guard, or no status
            each_status = False
        changes |= {"correction": correction, "calibration": calibration, "each_status": each_status}
        result = Fit(changed(self._rule, {name: new for name, new in changes.items() if new is not _SAME}))
        self._warn_of_new(result)
        return result

    @reported("Fitting")
    def refit(self, *, score: str = _SAME, **changes: Any) -> "Fit":
        """Fit the same rows again, with the same options and another model. Diagnostics offer such lines.

        Parameters
        ----------
        score
            As in `prescco_ppl.fit`.
        changes
            New values of the model's outcome_model, time_model, censoring_model, horizon, dropout_hazard,
            outcome_limits or outcome_step. A formula may use only the columns that this fit read.
        """
        if unknown := sorted(set(changes) - REFITTED):
            raise ModelError(f"refit can change only the score and {sorted(REFITTED)}, not {unknown}.")
        (study, kept), options = restudied(self._rule, changes), self._rule.options
        if self._rule.analysis.solution.gave_way:  # the new model may have a root
            options = replace(options, beta="sparcc")
        result = Fit(
            rule_of_study(study, options if score is _SAME else replace(options, score=score), kept, None)
        )
        self._warn_of_new(result)
        return result

    @reported("Centiles")
    def centiles(
        self, centiles: Sequence[float] = (5, 10, 25, 50, 75, 90, 95), *, errors: bool = False
    ) -> pd.DataFrame:
        """How far each centile lies from a patient's centre, in the column offset; by group under `by`.

        Under the rank score the offset is on the normal scale; `quantiles` gives centiles in the outcome's
        units. With `errors`, the column se holds its standard error.
        """
        shares = np.array(centiles := check_centiles(centiles)) / 100
        grouping = self._rule.fitted.grouping
        table = pd.DataFrame({"offset": self._rule.offsets(shares).ravel()})
        if errors:
            influence = self._rule.analysis.centile_influence(shares, table["offset"].to_numpy())
            table["se"] = standard_errors(influence, self._rule.analysis.solution.rows)
        index = pd.MultiIndex.from_product(
            [list(grouping.labels), list(centiles)], names=[self.by, "centile"]
        )
        return table.set_index(index if self.by else index.get_level_values(1))

    @reported("Centiles")
    def quantiles(
        self,
        new: Data,
        centiles: Sequence[float] = (5, 25, 50, 75, 95),
        *,
        missing: Literal["raise", "keep"] = "raise",
        extrapolate: bool = False,
        given: Given = "all",
    ) -> pd.DataFrame:
        """Each row's own centile values, in the outcome's units.

        Parameters
        ----------
        new, missing, extrapolate, given
            As in `predict`.
        centiles
            Numbers between 0 and 100.

        Returns
        -------
        DataFrame
            On the index of `new`, with a column for each centile.
        """
        wanted, table = check_centiles(centiles), self._new_table(new, missing, extrapolate)
        usable = table.served
        rows, group = self._rule.checked_rows(table.take(usable))
        values = self._rule.given(given).quantiles(rows, group, np.array(wanted, float) / 100)
        return pd.DataFrame(among_all(values, usable), table.index, pd.Index(wanted, name="centile"))

    @reported("Saving")
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as JSON, for `prescco_ppl.load`. The file names no patient and holds no code.

        It includes `today` and `population`. Those, the standard errors and the centiles are computed first,
        if they have not been.
        """
        write_file(path, self._body())

    def _body(self, relatives: Sequence[str] = RELATIVES) -> JsonObject:
        body = pack_fitted("prescco", fitted := self._rule.fitted, self._rule.results)
        for name in relatives:
            try:
                other = relative(self, name)
            except FAILURES as error:
                body[name] = {"failed": shareable(str(error))}
            else:
                # A forecast's population needs no entry, since it is this fit without the forecast.
                if other is not self and (name == "today" or fitted.history is None):
                    body[name] = differences(other._body(["today"] if name == "population" else []), body)
        return body


def relative(fit: Fit, name: str) -> Fit:
    """A fit's "today" or "population", without a warning of its notices."""
    if (question := Question.of(fit._rule).of_relative(name)) == Question.of(fit._rule):
        return fit
    with progress_bar(f"Preparing fit.{name}"):
        return Fit(fit._relatives.rule(question), fit._relatives)


def prescco_rule(fit: object, what: str) -> PresccoRule:
    """The rule behind a result of `prescco_ppl.fit`; `what` names the function that needs it."""
    if not isinstance(fit, Fit):
        raise ModelError(f"{what} takes a result of prescco_ppl.fit, not a {type(fit).__name__}.")
    return fit._rule


def analysis_of(fit: object, what: str) -> Analysis:
    return prescco_rule(fit, what).analysis
