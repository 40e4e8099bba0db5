"""Choosing one working model: a contest of families, then stepwise changes to the leaders' formulas."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._errors import DataError
from .._files.messages import name_values
from .._fit.fitting import FAILURES
from .._models.families.building import columns_of
from .._models.families.family import Family
from .._models.formulas.design import design_of, quote
from .._models.formulas.transforms import Learning
from .._models.laws import TITLES
from .._models.model import Model, sites_named
from .._study.study import Study
from .candidates import Candidate, free_parameters
from .likelihood import Peak, Points, QuickLikelihood
from .reading import Reading
from .terms import LINEAR, Forms, Move, Predictor, moves

_PENALTY = 4.0  # for each parameter, against twice the log likelihood; AIC has 2
_FEW_VARIABLES = (
    3  # with more, chance offers more terms, so the penalty grows as the risk inflation criterion's
)
_PATIENTS_TO_START, _PATIENTS_AT_LEAST = 8, 5  # informative patients for each parameter
_MOST_PARAMETERS = 60
_COMMON = 10  # informative patients in a level, for it to have a spread or a slope of its own
_FOR_A_VARYING_SHAPE = 500  # informative patients
_MOST_KEPT = 2e7  # numbers in the designs that are remembered
_ROUNDS = 6
_HOPEFUL = 1.0  # a move is fitted unless its forecast is worse than this


class Attempt(NamedTuple):
    """A candidate's fit, or the reason that it has none."""

    candidate: Candidate
    criterion: float
    peak: Peak | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class Search:
    study: Study
    role: str
    points: Points
    reading: Reading | None = None
    _likelihoods: dict[Family, QuickLikelihood] = field(default_factory=dict)
    _bases: dict[tuple[Forms, bool], Floats] = field(default_factory=dict)

    @cached_property
    def _informative(self) -> Mask:
        """The rows that the model's own fit rests on."""
        rows = self.points.rows
        return ~rows.censored if self.role == "outcome" else self.points.exact

    @cached_property
    def patients(self) -> int:
        return self.points.rows.take(self._informative).patients

    @cached_property
    def _sites(self) -> set[str]:
        return sites_named(self.study.setting.model)

    @cached_property
    def variables(self) -> tuple[Predictor, ...]:
        setting, rows = self.study.setting, self.points.rows.take(self._informative)
        found = []
        if self.role == "outcome":
            distinct, has_root = len(np.unique(rows.x)), bool(self.points.x.min() >= 0)
            found.append(Predictor(setting.model.time, True, False, distinct, True, has_root))
        for covariate, column in zip(setting.schema.covariates, rows.z.T, strict=True):
            if covariate.name not in self._sites:
                values, counts = np.unique(column, return_counts=True)
                rare = [column == value for value in range(len(covariate.levels or ()))]
                rare = rare or [column != values[counts.argmax()]]
                is_common = min(rows.take(mask).patients for mask in rare) >= _COMMON
                found.append(Predictor(covariate.name, False, bool(covariate.levels), len(values), is_common))
        return tuple(found)

    @property
    def penalty(self) -> float:
        return _PENALTY + 2 * math.log(max(1.0, sum(not v.is_time for v in self.variables) / _FEW_VARIABLES))

    def model(self, family: Family) -> Model:
        """The study's model with this family in the role."""
        model = self.study.setting.model
        model = (
            model if self.reading is None else self.reading.applied(model, family.support, family.is_discrete)
        )
        return replace(model, **{f"{self.role}_model": family})  # type: ignore[arg-type]

    def _likelihood(self, family: Family) -> QuickLikelihood:
        if family not in self._likelihoods:
            plain = family.with_formula("1")
            study = replace(self.study, setting=replace(self.study.setting, model=self.model(plain)))
            law = study.unfitted(self.role, plain)
            self._likelihoods[family] = QuickLikelihood(self.points, law, family, free_parameters(family))
        return self._likelihoods[family]

    @cached_property
    def _columns(self) -> tuple[dict[str, Floats], dict[str, Floats], Learning]:
        """At the rows, from which knots are learnt, and at the points."""
        context, rows = self.study.setting.context(self.role), self.points.rows
        own = {**columns_of(context, rows.z), context.time: rows.x}
        spread = {**columns_of(context, rows.z[self.points.row]), context.time: self.points.x}
        return own, spread, Learning(rows.weight / rows.weight.min())

    def _basis(self, terms: Forms, holds_intercept: bool = False) -> Floats:
        """The formula's columns at the points, made orthonormal."""
        if (basis := self._bases.get(key := (terms, holds_intercept))) is None:
            points, (own, spread, state) = self.points, self._columns
            design = design_of(terms.formula, self.study.setting.schema.covariates)
            design.width(own, state)
            matrix = design.matrix(spread, state, len(points.x))
            if terms.step and points.rows.horizon is not None:
                matrix = np.column_stack([matrix, points.x >= points.rows.horizon])
            informative = matrix[self._informative[points.row]]
            root = np.linalg.qr(informative, mode="r")
            if (
                len(root) < matrix.shape[1]
                or (np.abs(np.diag(root)) <= 1e-7 * np.linalg.norm(root, axis=0)).any()
            ):
                raise DataError("Its terms are collinear, or a category has nobody to estimate it from.")
            matrix = matrix @ np.linalg.inv(root)
            matrix = matrix @ np.linalg.inv(np.linalg.cholesky((matrix.T * points.mass) @ matrix)).T
            if len(self._bases) * matrix.size > _MOST_KEPT:
                self._bases.clear()
            basis = self._bases[key] = matrix[:, 1:] if holds_intercept else matrix
        return basis

    def _attempt(self, candidate: Candidate, start: Peak | None, exactly: bool) -> Attempt:
        try:
            likelihood, terms = self._likelihood(candidate.family), dict(candidate.terms)
            holds = candidate.family.kind.holds_intercept
            bases = [
                self._basis(terms.get(name, Forms()), holds and not k)
                for k, name in enumerate(likelihood.free)
            ]
            find = likelihood.maximise if exactly else likelihood.forecast
            peak = find(bases, start.place if start else likelihood.origin())
            if peak.parameters > max(min(self.patients / _PATIENTS_AT_LEAST, _MOST_PARAMETERS), 3):
                raise DataError(
                    f"It has {peak.parameters} parameters, too many for {self.patients} informative patients."
                )
        except FAILURES as error:
            return Attempt(candidate, math.inf, note=str(error))
        return Attempt(candidate, self.penalty * peak.cost - 2 * peak.log_likelihood, peak)

    def fit(self, candidate: Candidate, start: Peak | None = None) -> Attempt:
        return self._attempt(candidate, start, True)

    @cached_property
    def plainest(self) -> Forms:
        return Forms(tuple((variable, LINEAR) for variable in self.variables if variable.is_time))

    @cached_property
    def first_terms(self) -> Forms:
        """Every variable as a straight line, if the study can afford that."""
        terms = Forms(tuple((variable, LINEAR) for variable in self.variables))
        try:
            affordable = self._basis(terms).shape[1] + 1 <= min(
                self.patients / _PATIENTS_TO_START, _MOST_PARAMETERS / 2
            )
        except FAILURES:
            affordable = False
        return terms if affordable else self.plainest

    def notices(self) -> list[str]:
        """Of the covariates that no formula could hold."""
        found, who = [], {"outcome": "a known time", "time": "the event"}.get(self.role, "a censored time")
        columns = dict(zip(self.study.setting.schema.covariates, self.points.rows.z.T, strict=True))
        for variable in (variable for variable in self.variables if not variable.is_time):
            covariate = next(covariate for covariate in columns if covariate.name == variable.name)
            seen = columns[covariate][self._informative]
            unseen = [level for code, level in enumerate(covariate.levels or ()) if code not in seen]
            start = f"{variable.name!r} was left out of the {TITLES[self.role]}, because"
            if unseen:
                found.append(
                    f"{start} nobody with {name_values(unseen)} has {who}. Merge that category, or "
                    f"pool the categories with (1 | {quote(variable.name)}) in a formula."
                )
            elif variable.distinct < 2:
                found.append(f"{start} it is the same for all who have {who}.")
        return found

    def entrant(self, family: Family, terms: Forms) -> Candidate:
        """The second parameter, a spread, may take a formula too, and in a large study so may the shapes."""
        main, *others = free_parameters(family)
        varying = others if self.patients >= _FOR_A_VARYING_SHAPE else others[:1]
        sites = tuple(name for name in self.study.setting.model.covariates if name in self._sites)
        return Candidate(family, ((main, terms), *((name, Forms()) for name in varying)), sites)

    def _moved(self, candidate: Candidate, move: Move) -> Candidate:
        terms = dict(candidate.terms)
        return candidate.with_terms(
            terms | {move.parameter: move.applied(terms[move.parameter], self.variables)}
        )

    def refine(self, best: Attempt) -> list[Attempt]:
        """The candidates fitted on the way from this one. A round forecasts every move, then tries some."""
        trials, rows = {best.candidate: best}, self.points.rows
        has_step = self.role == "outcome" and (~rows.event & ~rows.censored).sum() >= _COMMON
        keeps = self.role != "outcome" and self.first_terms != self.plainest
        for _ in range(_ROUNDS):
            start, offered = best, list(moves(dict(best.candidate.terms), self.variables, has_step, keeps))
            guesses = [
                self._attempt(self._moved(start.candidate, move), start.peak, False) for move in offered
            ]
            forecasts = [guess.criterion for guess in guesses]
            for move, guess in zip(offered, guesses, strict=True):
                if (
                    guess.peak is None
                    and move.form == LINEAR
                    and move.parameter == start.candidate.terms[0][0]
                ):
                    trials.setdefault(guess.candidate, guess)  # a user will look for a missing covariate
            changed = set()
            for k in np.argsort(np.round(forecasts, 3), kind="stable"):
                move = offered[k]
                if forecasts[k] > start.criterion + _HOPEFUL:
                    break
                if (move.parameter, move.variables) in changed or (
                    candidate := self._moved(best.candidate, move)
                ) in trials:
                    continue
                if (
                    best is not start
                    and self._attempt(candidate, best.peak, False).criterion > best.criterion + _HOPEFUL
                ):
                    continue
                trials[candidate] = trial = self.fit(candidate, best.peak)
                if trial.criterion < best.criterion:
                    best = trial
                    changed.add((move.parameter, move.variables))
            if best is start:
                break
        return list(trials.values())[1:]
