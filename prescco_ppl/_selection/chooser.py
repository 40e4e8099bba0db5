"""From a study to a fit: the time models first, then the outcome's, then SPARCC on the best that holds up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats
from .._data.schema import Schema, Table
from .._errors import ConvergenceError, ModelError
from .._estimation.solution import Solution
from .._failures import FAILURES
from .._fit.fit import Fit
from .._fit.solving import check_options, rule_of_solution, solve_study, solve_without_drift
from .._models.laws import TITLES
from .._models.model import Model, recording_of, resolve
from .._study.criteria import row_log_likelihoods
from .._study.notices import pile_up
from .._study.options import Options
from .._study.reading import Reading, read_outcome
from .._study.refusals import choices_of, refuse
from .._study.setting import Selection
from .._study.study import Study
from .._workers import Executors, run_tasks
from .attempts import Attempt, Contest, mean_score, selection_table
from .candidates import Candidates

Item = TypeVar("Item")

# The deviance that SPARCC may give up for its robustness: so much for each parameter, and for each row.
_NOISE, _BIAS = 3.0, 0.02
_MARGIN = 0.5  # standard errors by which a challenger's held-out intervals must beat the smooth model's


def _ranked(attempts: Sequence[Attempt]) -> list[Attempt]:
    """Those that were fitted, best first. Equivalent candidates keep their order on any machine."""
    return sorted((a for a in attempts if not a.note), key=lambda attempt: round(attempt.criterion, 1))


def _is_far(attempt: Attempt, solution: Solution) -> bool:
    """Whether SPARCC's root fits the rows far worse than the likelihood's maximum does."""
    rows = solution.rows
    lost = 2 * (attempt.log_likelihood - float(rows.weight @ row_log_likelihoods(solution)["outcome"]))
    cost = attempt.criterion / 2 + attempt.log_likelihood
    return not lost <= _NOISE * cost + _BIAS * len(rows)


@dataclass(eq=False)
class Chooser:
    """One run of `auto`. It collects every attempt, and a notice for every model that lost its terms."""

    given: Model
    schema: Schema
    table: Table
    options: Options
    read: tuple[str, ...]  # the notices from reading the table
    executor: Executors
    progress: bool | None
    notices: list[str] = field(default_factory=list)
    attempts: dict[str, list[Attempt]] = field(default_factory=dict)
    cache: dict[Any, Any] = field(default_factory=dict)

    def _is_open(self, role: str) -> bool:
        working, default = getattr(self.given, f"{role}_model"), getattr(Model, f"{role}_model")
        return isinstance(working, str) and working == default

    def _study(self, model: Model) -> Study:
        return Study.of(model, self.schema, self.table, self.cache)

    def _each(
        self, step: Callable[[Contest, Item], Attempt], contest: Contest, items: Sequence[Item]
    ) -> list[Attempt]:
        title = f"Choosing the {TITLES[contest.role]}"
        found = run_tasks(step, contest, items, executor=self.executor, title=title, progress=self.progress)
        return [attempt for _, attempt in sorted(found, key=lambda pair: pair[0])]

    @cached_property
    def reading(self) -> Reading:
        assert self.table.y is not None
        return read_outcome(self.table.y, self.given, self.options.scoring.kind.serves_ties)

    def _failure(self, role: str) -> Exception:
        reasons = dict.fromkeys(attempt.note for attempt in self.attempts[role] if attempt.note)
        return ConvergenceError(
            f"No candidate for the {TITLES[role]} could be fitted. {' '.join(list(reasons)[:3])}"
        )

    def _with_time_model(self, study: Study, role: str) -> Study:
        attempts = self.attempts[role] = []
        if role == "censoring" and not study.rows.censored.any():
            return study
        contest, candidates = Contest(study, role, self.options), Candidates(study)
        attempts += self._each(Contest.fit, contest, candidates.times(role))
        if not _ranked(attempts):
            cause = (role == "censoring" and pile_up(study)) or attempts[0].note
            self.notices.append(f"The {TITLES[role]} fell back on one without covariates. {cause}")
            attempts.append(contest.fit(candidates.plainest_time()))
        for best in _ranked(attempts):
            assert best.family is not None
            return contest.study_of(best.family)
        raise self._failure(role)

    def _with_time_models(self) -> Study:
        roles = [role for role in ("time", "censoring") if self._is_open(role)]
        plain: dict[str, Any] = {f"{role}_model": "normal" for role in roles if self.table.w.min() < 0}
        study = self._study(replace(self.given, **plain))
        check_options(study, self.options)
        for role in roles:
            study = self._with_time_model(study, role)
        return study

    def _kept_outcome(self, study: Study) -> Model:
        """The user's own outcome model, with the recording that was read if it is continuous."""
        model = study.setting.model
        law = study.unfitted("outcome", working := resolve(model.outcome_model, "outcome_model"))
        if law.is_discrete:
            return model
        low, high = law.latent.bounds(study.rows.z, study.rows.x)
        recorded = self.reading.applied(model, (low.min(), high.max()))
        try:
            self._study(recorded).unfitted("outcome", working)
        except ModelError:  # its cdf has no derivative
            return model
        return recorded

    def _contest(self, contest: Contest) -> list[Attempt]:
        """The smooth model and its challengers."""
        candidates = Candidates(contest.study)
        (smooth,) = self._each(Contest.fit, contest, [candidates.smooth()])
        challengers = candidates.challengers(bool(smooth.note))
        if not (smooth.note or candidates.are_plain):
            (smooth,) = self._each(Contest.judge, contest, [smooth])
        if smooth.not_normal:
            return [smooth, *(Attempt(family, smooth.not_normal) for family in challengers)]
        return [smooth, *self._each(Contest.fit, contest, challengers)]

    def _challenged(self, contest: Contest, challenger: Attempt, standard: Floats | None) -> Attempt:
        """A challenger with its held-out scores, and a note if they do not beat the smooth model's."""
        (judged,) = self._each(Contest.judge, contest, [challenger])
        if standard is None or judged.scores is None:
            return judged
        with np.errstate(all="ignore"):
            excess, error = mean_score(judged.scores - standard, contest.study.rows)
        if excess <= -_MARGIN * error:
            return judged
        return judged._replace(note="Its held-out intervals do not clearly beat the smooth model's.")

    def _finalists(self, contest: Contest) -> Iterator[Attempt]:
        """The outcome models in the order in which they are to be solved, ending with the plainest.

        A challenger needs a better criterion and better intervals, which are judged when its turn comes. A
        small study has too few patients to hold out, so there the criterion decides alone.
        """
        attempts = self.attempts["outcome"] = self._contest(contest)
        smooth, candidates = attempts[0], Candidates(contest.study)
        for attempt in _ranked(attempts):
            if not candidates.are_plain and attempt is not smooth and attempt.criterion <= smooth.criterion:
                judged = self._challenged(contest, attempt, smooth.scores)
                attempts[:], attempt = [judged if a is attempt else a for a in attempts], judged
            if not attempt.note:
                yield attempt
        for family in [*candidates.simpler(), *candidates.last_resorts()]:
            attempts.append(attempt := contest.fit(family))
            if not attempt.note:
                yield attempt

    def _verdict(self, contest: Contest, chosen: Attempt) -> str:
        """A few words if the chosen model's held-out intervals are no better than the plain centiles."""
        if chosen.scores is None:
            return ""
        self.attempts["outcome"].append(own := contest.own_centiles(chosen.scores))
        assert own.scores is not None
        if mean_score(own.scores - chosen.scores, contest.study.rows)[0] <= 0:
            return "; on held-out patients, no model gave better intervals than its own centiles"
        return ""

    def _with_outcome_model(self, study: Study) -> Fit:
        contest = Contest(study, "outcome", self.options, self.reading)
        for attempt in self._finalists(contest):
            assert attempt.family is not None
            attempts = self.attempts["outcome"]
            try:
                chosen = contest.study_of(attempt.family)
                solution = solve_study(chosen, self.options, self.progress, partial(_is_far, attempt))
                notices = []
                if attempt.family in Candidates(study).last_resorts():
                    notices.append(
                        "The outcome model fell back on one without the time or any covariate, so every "
                        f"patient is judged alike. {attempts[0].note}"
                    )
                return self._finished(chosen, solution, notices, self._verdict(contest, attempt))
            except FAILURES as error:
                attempts[:] = [
                    a._replace(note=str(error)) if a is attempt else a for a in attempts if a.family
                ]
        raise self._failure("outcome")

    def _finished(self, study: Study, solution: Solution, notices: list[str], verdict: str) -> Fit:
        model = study.setting.model
        inferred = recording_of(model) != recording_of(self.given)
        table = selection_table(self.attempts, model, study.rows)
        selection = Selection(table, self.reading.described(model.outcome) + verdict, inferred)
        study = replace(study, setting=replace(study.setting, selection=selection))
        notices = [*self.read, *self.notices, *notices]
        return Fit(rule_of_solution(study, solution, self.options, notices, self.progress))

    def fit(self) -> Fit:
        refuse(self.options.choices | choices_of(self.given))
        study = self._with_time_models()
        if self._is_open("outcome"):
            return self._with_outcome_model(study)
        study = self._study(self._kept_outcome(study))
        solve = partial(solve_study, options=self.options, progress=self.progress)
        return self._finished(*solve_without_drift(study, self.options, solve), "")
