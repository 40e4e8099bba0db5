"""From a study to a fit: the time models first, then the outcome's, then SPARCC on the best that holds up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._errors import ConvergenceError, ModelError
from .._estimation.solution import Solution
from .._fit.fit import Fit
from .._fit.fitting import FAILURES, check_options, fit_solved, solve_study
from .._models.laws import TITLES
from .._models.model import Model, recording_of, resolve
from .._study.criteria import row_log_likelihoods
from .._study.failures import explained
from .._study.options import Options
from .._study.refusals import choices_of, refuse
from .._study.setting import Selection
from .._study.study import Study
from .candidates import outcome_families, time_families
from .choosing import Runner, choose, ranked
from .likelihood import Points
from .reading import Reading, read_outcome
from .search import Attempt, Search
from .table import selection_table

_MOST_ROWS = 20_000  # that candidates are compared on
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no pattern in the order of the rows
# The deviance that SPARCC may give up for its robustness: so much for each parameter, and for each row.
_NOISE, _BIAS = 3.0, 0.02


def _thinned(rows: Observations) -> Observations:
    """Whole patients, evenly spaced, with weights that average 1."""
    rows = rows.take((rows.patient * _GOLDEN) % 1 < _MOST_ROWS / len(rows))
    return rows.reweigh(rows.weight / rows.weight.mean())


def _excess_loss(trial: Attempt, solution: Solution, compared: Observations) -> float:
    assert trial.peak is not None
    if len(compared) < len(solution.rows):  # the two likelihoods are of different rows
        return 0.0
    mean = float(np.average(row_log_likelihoods(solution)["outcome"], weights=solution.rows.weight))
    # A fit far above the peak is as suspect as one far below it.
    lost = 2 * abs(trial.peak.log_likelihood - mean * len(compared)) if math.isfinite(mean) else math.inf
    return max(0.0, lost - _NOISE * trial.peak.cost - _BIAS * len(compared))


@dataclass(eq=False)
class Chooser:
    given: Model
    schema: Schema
    table: Table
    options: Options
    notices: Sequence[str]
    runner: Runner
    trials: dict[str, list[Attempt]] = field(default_factory=dict)
    cache: dict[Any, Any] = field(default_factory=dict)

    def _is_open(self, role: str) -> bool:
        working, default = getattr(self.given, f"{role}_model"), getattr(Model, f"{role}_model")
        return isinstance(working, str) and working == default

    def _study(self, model: Model) -> Study:
        return Study.of(model, self.schema, self.table, self.cache)

    @cached_property
    def reading(self) -> Reading:
        assert self.table.y is not None
        return read_outcome(self.table.y, self.given, self.options.scoring.kind.serves_ties)

    def _note(self, role: str, trial: Attempt, note: str) -> None:
        self.trials[role] = [
            t._replace(note=note) if t.candidate == trial.candidate else t for t in self.trials[role]
        ]

    def _failure(self, role: str) -> Exception:
        reasons = dict.fromkeys(trial.note for trial in self.trials[role] if trial.note)
        return ConvergenceError(
            f"No candidate for the {TITLES[role]} could be fitted. {' '.join(list(reasons)[:3])}"
        )

    def _with_time_model(self, study: Study, role: str) -> Study:
        """The best candidate whose own fit succeeds."""
        points = Points.of_time(_thinned(study.rows), role)
        if not points.exact.any():
            self.trials[role] = []
            return study
        search = Search(study, role, points)
        self.notices = [*self.notices, *search.notices()]
        self.trials[role] = choose(
            search, time_families(self.table.w, search.patients), self.runner, TITLES[role]
        )
        for trial in ranked(self.trials[role]):
            try:
                chosen = self._study(search.model(working := trial.candidate.working))
                chosen.estimate(role, working, self.options.prior)
            except FAILURES as error:
                self._note(role, trial, str(error))
            else:
                return chosen
        with explained(study):
            raise self._failure(role)

    def _with_time_models(self) -> Study:
        roles = [role for role in ("time", "censoring") if self._is_open(role)]
        plain: dict[str, Any] = {f"{role}_model": time_families(self.table.w, 0)[0] for role in roles}
        study = self._study(replace(self.given, **plain))
        check_options(study, self.options)
        for role in roles:
            study = self._with_time_model(study, role)
        return study

    def _kept_outcome(self, study: Study) -> Model:
        """The user's own outcome model, with the recording that was read if it is continuous."""
        model = study.setting.model
        law = study.unfitted("outcome", resolve(model.outcome_model, "outcome_model"))
        if law.is_discrete:
            return model
        low, high = law.latent.bounds(study.rows.z, study.rows.x)
        recorded = self.reading.applied(model, (low.min(), high.max()))
        try:
            self._study(recorded).unfitted("outcome", resolve(model.outcome_model, "outcome_model"))
        except ModelError:  # its cdf has no derivative
            return model
        return recorded

    def _finalists(self) -> Iterator[Attempt]:
        """The best candidate, and then the best of those with fewer parameters than the last."""
        most = math.inf
        for trial in ranked(self.trials["outcome"]):
            assert trial.peak is not None
            if trial.peak.parameters < most:
                most = trial.peak.parameters
                yield trial

    def _search_outcomes(self, study: Study) -> Search:
        working = resolve(study.setting.model.time_model, "time_model")
        points = Points.of_outcome(
            _thinned(study.rows), study.estimate("time", working, self.options.prior).law
        )
        search, families = Search(study, "outcome", points, self.reading), outcome_families(self.reading)
        self.notices = [*self.notices, *search.notices()]
        trials = self.trials["outcome"] = choose(search, families, self.runner, TITLES["outcome"])
        if (last_resort := search.entrant(families[0], search.plainest)) not in {t.candidate for t in trials}:
            trials.append(search.fit(last_resort))
        return search

    def _with_outcome_model(self, study: Study) -> tuple[Study, Solution]:
        """The best candidate, unless SPARCC cannot solve it or ends far from its likelihood's peak."""
        search = self._search_outcomes(study)
        best: tuple[float, tuple[Study, Solution] | None] = math.inf, None
        for trial in self._finalists():
            if trial.criterion >= best[0]:
                break
            try:
                chosen = self._study(search.model(trial.candidate.working))
                solution = solve_study(chosen, self.options, self.runner.progress)
            except FAILURES as error:
                self._note("outcome", trial, str(error))
                continue
            if excess := _excess_loss(trial, solution, search.points.rows):
                self._note(
                    "outcome",
                    trial,
                    f"Its doubly robust fit is far from this peak, adding {excess:.1f} to the criterion.",
                )
            best = min(best, (trial.criterion + excess, (chosen, solution)), key=lambda entry: entry[0])
        if best[1] is None:
            raise self._failure("outcome")
        return best[1]

    def fit(self) -> Fit:
        refuse(self.options.choices | choices_of(self.given))
        study = self._with_time_models()
        if self._is_open("outcome"):
            study, solution = self._with_outcome_model(study)
        else:
            study = self._study(self._kept_outcome(study))
            solution = solve_study(study, self.options, self.runner.progress)
        model, law = study.setting.model, solution.laws.outcome
        own_range = self._is_open("outcome") and law.is_discrete
        inferred = own_range or recording_of(model) != recording_of(self.given)
        selection = Selection(
            selection_table(self.trials, model), self.reading.described(model.outcome), inferred
        )
        study = replace(study, setting=replace(study.setting, selection=selection))
        return fit_solved(study, solution, self.options, self.notices, self.runner.progress)
