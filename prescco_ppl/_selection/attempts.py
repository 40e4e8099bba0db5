"""Fitting each candidate by likelihood, judging its intervals on held-out patients, and tabulating them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import families
from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.cutoffs.own_scores import folds_of, without_each_fold
from .._estimation.errors.variance import standard_errors
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import fit_observed
from .._failures import FAILURES
from .._fit.coverage import interval_scores
from .._models.families.building import build_family
from .._models.families.family import Family
from .._models.law import Law
from .._models.laws import ROLES
from .._models.model import Model, describe, resolve
from .._models.observing import recorded
from .._models.warped_law import WarpedLaw
from .._scores.scoring import Rank
from .._study.criteria import design_effect
from .._study.options import Options, check_score
from .._study.reading import Reading
from .._study.study import Study

_JUDGED = 5000  # rows, about, on which intervals are judged
# No normal model is tried if the patients times the share of the transform that a line misses exceed this.
_BENT = 15.0
_COLUMNS = "role", "model", "parameters", "log_likelihood", "criterion", "chosen", "note", "interval_score"


class Attempt(NamedTuple):
    """A candidate's fit, or in `note` the reason that it has none."""

    family: Family | None
    note: str = ""
    log_likelihood: float = math.nan
    parameters: float = math.nan  # with shrunk ones counted at what they are worth
    criterion: float = math.inf
    scores: Floats | None = None  # each row's held-out interval score; NaN where it was not judged
    not_normal: str = ""  # why this fit shows a normal model to be hopeless, if it does


def mean_score(scores: Floats, rows: Observations) -> tuple[float, float]:
    """The mean of some rows' values, and its standard error."""
    rows, scores = rows.take(judged := ~np.isnan(scores)), scores[judged]
    mean = float(np.average(scores, weights=rows.weight))
    return mean, float(standard_errors((scores - mean) / rows.weight.sum(), rows))


def _not_normal(law: WarpedLaw, rows: Observations) -> str:
    recording = law.recording
    if not (recording.step or recording.listed) and set(recording.piles) - {recording.low, recording.high}:
        return "It cannot give a probability to a value that many patients share."
    latent = np.sum(law.latent_span(rows.y), 0)
    inside = np.isfinite(latent)
    if not inside.any() or not np.ptp(rows.y[inside]):
        return ""
    missed = 1 - np.corrcoef(latent[inside], rows.y[inside])[0, 1] ** 2
    is_bent = missed * rows.patients > _BENT
    return "It was not fitted, since the learnt transform is far from a line." if is_bent else ""


def _as_warped(law: Law, family: Family, study: Study) -> Law:
    """A normal law as `normal_scores` with a straight transform, so that it shares that family's kernels."""
    if family.kind.warped:
        return law
    line = {"warp.y": np.arange(2.0), "warp.u": np.arange(2.0), "sigma.mixing": np.eye(1)}
    constants = line | law.constants | {"sigma.origin": law.constants["sigma.origin"].ravel()}
    same = families.normal_scores(family.get("formula"), sigma=family.get("sigma", "1"))
    return recorded(build_family(same, study.setting.context("outcome"), constants), law.stated).at(law.theta)


@dataclass(frozen=True, eq=False)
class Contest:
    """The candidates for one role. The other roles keep the working models of `study`."""

    study: Study
    role: str
    options: Options
    reading: Reading | None = None  # of the outcome, if that is the role

    def model(self, family: Family) -> Model:
        """The study's model with this family in the role."""
        model = self.study.setting.model
        if self.reading is not None:
            model = self.reading.applied(model, family.support)
        return replace(model, **{f"{self.role}_model": family})  # type: ignore[arg-type]

    def study_of(self, family: Family) -> Study:
        return Study.of(self.model(family), self.study.setting.schema, self.study.table, self.study.cache)

    def _time(self, study: Study) -> Estimate:
        working = resolve(study.setting.model.time_model, "time_model")
        return study.estimate("time", working, self.options.prior)

    def _fitted(self, study: Study, family: Family) -> Estimate:
        if self.role != "outcome":
            return study.estimate(self.role, family, self.options.prior)
        fitted = study.estimate("outcome", family, self.options.prior)
        check_score(self.options, fitted.law)
        return fit_observed(study.rows, fitted, self._time(study)) if study.rows.censored.any() else fitted

    def fit(self, family: Family) -> Attempt:
        try:
            fitted = self._fitted(study := self.study_of(family), family)
        except FAILURES as error:
            return Attempt(family, str(error))
        values, scores = fitted.likelihood.rows(law := fitted.law)
        total = float(fitted.likelihood.weight @ values)
        cost = law.size * design_effect(fitted, scores, fitted.likelihood.data)
        not_normal = _not_normal(law, study.rows) if isinstance(law, WarpedLaw) and family.kind.warped else ""
        return Attempt(family, "", total, law.size, 2 * (cost - total), None, not_normal)

    def judge(self, attempt: Attempt) -> Attempt:
        """The attempt with the interval score of each row, under the fit without that row's fold."""
        assert attempt.family is not None
        fitted = self._fitted(study := self.study_of(attempt.family), attempt.family)
        rows, directions, reach = study.rows, fitted.optimum.directions, ndtri((1 + self.options.level) / 2)
        pulls = fitted.likelihood.rows(fitted.law)[1] @ directions @ directions.T
        scores, warped = np.full(len(rows), np.nan), _as_warped(fitted.law, attempt.family, study)
        try:
            whole = (score := Rank(warped, self._time(study).law)).predictive(rows)
            for members, law in without_each_fold(fitted.law, rows, pulls):
                placed = score.unshifted(whole.among(members, warped.at(law.theta)))
                lower, upper = (score.recorded(placed.thresholds(t)) for t in (-reach, reach))
                found = interval_scores(rows.y[members], lower, upper, self.options.level)
                scores[members] = np.nan_to_num(found, nan=np.inf)
                if np.sum(~np.isnan(scores)) >= _JUDGED:
                    break
        except FAILURES as error:
            return attempt._replace(note=str(error))
        return attempt._replace(scores=scores)

    def own_centiles(self, like: Floats) -> Attempt:
        """The same judgement, on the same rows, of the interval that ignores the time and every covariate."""
        rows, tail, scores = self.study.rows, (1 - self.options.level) / 2, like.copy()
        fold = folds_of(rows)
        for number in np.unique(fold[~np.isnan(like)]):
            others = rows.take(fold != number)
            low, high = np.quantile(others.y, [tail, 1 - tail], weights=others.weight, method="inverted_cdf")
            scores[fold == number] = interval_scores(rows.y[fold == number], low, high, self.options.level)
        return Attempt(None, "For comparison only.", scores=scores)


def selection_table(
    attempts: Mapping[str, Sequence[Attempt]], model: Model, rows: Observations
) -> pd.DataFrame:
    """By role, best first. A role with no attempts has one row, for the model that was kept."""
    lines: list[tuple[object, ...]] = []
    for role in ROLES:
        chosen = getattr(model, f"{role}_model")
        if not attempts.get(role):
            note = "No row is censored, so it is not used." if role in attempts else "Set by you, and kept."
            lines.append((role, describe(chosen), np.nan, np.nan, np.nan, True, note, np.nan))
        for a in sorted(attempts.get(role, ()), key=lambda attempt: round(attempt.criterion, 1)):
            name = "the outcome's own centiles" if a.family is None else repr(a.family)
            figures = a.parameters, a.log_likelihood, a.criterion if np.isfinite(a.criterion) else np.nan
            with np.errstate(all="ignore"):
                score = np.nan if a.scores is None else mean_score(a.scores, rows)[0]
            lines.append((role, name, *figures, a.family == chosen, a.note, score))
    return pd.DataFrame(lines, columns=_COLUMNS).astype({"parameters": float})
