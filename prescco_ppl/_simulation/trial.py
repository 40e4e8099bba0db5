"""Fitting every method to one study and judging it on new patients, sharing fits where possible."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Integers, Mask
from .._conformal.fitting import on_training_rows, refitting_conformal, split_conformal
from .._conformal.ranks import score
from .._conformal.refitting import Refitting, Verdicts, verdicts_of
from .._conformal.result import residuals
from .._conformal.split import divide
from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import Solution, solve
from .._failures import FAILURES
from .._fit.analysis import Analysis
from .._fit.coverage import coverage_of
from .._fit.prescco import PresccoRule
from .._fit.rule import CutoffRule, Rule
from .._models.law import Law
from .._models.model import Model, key_of, working_models
from .._scores.centres import CENTRES
from .._study.groups import Grouping
from .._study.new_rows import check_new_rows
from .._study.notices import solution_notices, study_notices
from .._study.options import check_score
from .._study.sites import at_new_sites
from .._study.study import Study
from .methods import Method

Value = TypeVar("Value")


class Outcome(NamedTuple):
    """One method's result on the new patients of a group, or on all of them; or why it failed."""

    center: str
    method: str
    group: str
    half_length: float  # the mean over the patients
    covered: float  # with sampling weights, their weighted share times `patients`
    patients: int  # or under clusters, rows
    notice: str = ""
    failure: str = ""
    effective: float | None = None  # under weights or clusters, `Coverage.effective_n`
    clusters: int = 0  # the distinct patients


@dataclass(frozen=True, eq=False)
class Trial:
    model: Model
    schema: Schema
    table: Table
    new: Table
    seed: int  # of split conformal's division, and of folds
    traced: dict[Hashable, Law] = field(default_factory=dict)  # hand-written laws, as in `Study.cache`
    _done: dict[Hashable, Any] = field(default_factory=dict)

    def _once(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._done:
            try:
                self._done[key] = make()
            except FAILURES as error:
                self._done[key] = error
        if isinstance(self._done[key], Exception):
            raise self._done[key]
        return self._done[key]

    def _parts(self, share: float) -> tuple[Integers, Integers]:
        return self._once(
            ("parts", share), lambda: divide(len(self.table.w), share, self.seed, self.table.cluster)
        )

    def _base(self, share: float | None) -> Study:
        """The comparison's own model, on the rows that a method trains on."""

        def make() -> Study:
            table = self.table if share is None else self.table.take(self._parts(share)[0])
            return Study.of(self.model, self.schema, table, dict(self.traced))

        return self._once(("base", share), make)

    def _study(self, cell: Method) -> Study:
        """Return the study under the method's own working models.

        It keeps the comparison's horizon, because swapping a model must not change what is estimated.
        """
        base = self._base(cell.train)
        if not cell.swaps:
            return base
        model = replace(cell.swapped(self.model), horizon=base.setting.horizon)
        swaps = tuple((name, key_of(w)) for name, w in cell.swaps.items())
        return self._once((cell.train, swaps), lambda: Study.of(model, self.schema, base.table, base.cache))

    def _centre(self, cell: Method) -> Estimate | None:
        """Return the fit of a separate time model for the centre, or None if it needs none.

        When a method swaps the time model, the conditional centre keeps the comparison's original one.
        """
        base, options = self._base(cell.train), cell.options
        if options.centre_model is not None:
            return base.estimate("centre", options.centre_model, options.prior)
        if "time_model" in cell.swaps and CENTRES[options.scoring.centre].averages:
            return base.estimate("time", working_models(self.model)["time"], options.prior)
        return None

    def _solved(self, cell: Method) -> tuple[Solution, list[str]]:
        study, options = self._study(cell), cell.options

        def make() -> tuple[Solution, list[str]]:
            estimates = study.estimates(options.prior)
            check_score(options, estimates["outcome"].law)
            solution = solve(study.rows, estimates, options.beta, options.prior, options.scoring)
            return solution, study_notices(study, estimates) + solution_notices(solution)

        solution, notices = self._once((study, options.beta, options.prior, options.score), make)
        centre = self._centre(cell)
        return solution if centre is None else solution.with_centre(centre), notices

    def _fitted(self, cell: Method) -> Rule:
        options = replace(cell.options, seed=self.seed)
        if cell.train is not None:
            trained, held = self._parts(cell.train)
            with on_training_rows(len(trained)):
                solution, notices = self._solved(cell)
            return split_conformal(
                self._study(cell).setting, solution.laws, options, self.table, held, notices
            )
        study = self._study(cell)
        if cell.method != "prescco":
            return refitting_conformal(cell.method, study, options, self._centre(cell), ())
        grouping = Grouping.of(options, self.schema, study.rows)
        solution, notices = self._solved(cell)
        return PresccoRule.of(Analysis(study, solution, options, grouping, False), notices)

    def _judged(self, result: Rule) -> tuple[Observations, Integers, Verdicts]:
        fitted = result.fitted
        setting, laws, options = fitted.setting, fitted.laws, fitted.options
        rows: Observations = self._once((setting.horizon, setting.zero_time), lambda: setting.rows(self.new))
        if result.pooled and at_new_sites(laws, rows.z):  # ζ does not give the wider interval of a new site
            group = result.checked_rows(self.new)[1]
            return rows, group, verdicts_of(result.bounds(rows, group), rows.y, options.side)
        self._once(
            (rows, *laws, options.scoring.blind),
            lambda: check_new_rows(setting, laws, options, rows, self.new.index),
        )
        group = fitted.grouping.assign(rows, self.new.index)
        if isinstance(result, Refitting):
            return rows, group, result.judge(rows, group)
        assert isinstance(result, CutoffRule)
        if options.scoring.kind.equal_tails or options.each_status:
            return rows, group, verdicts_of(result.bounds(rows, group), rows.y, options.side)
        zeta, key = result.reaches[group, 0], (rows, laws.outcome, fitted.score.time, fitted.score.centre)
        return (
            rows,
            group,
            (zeta, score(self._once(key, lambda: residuals(fitted, rows)), options.side) <= zeta),
        )

    def run(self, cell: Method) -> list[Outcome]:
        try:
            result = self._fitted(cell)
            rows, group, (lengths, covered) = self._judged(result)
        except FAILURES as error:
            return [
                Outcome(cell.center, cell.label, "all", np.nan, 0, 0, "", f"{type(error).__name__}: {error}")
            ]
        members: dict[str, slice | Mask] = {"all": slice(None)}
        for number, label in enumerate(result.fitted.grouping.labels if result.options.by else ()):
            if (chosen := group == number).any():
                members[f"{result.options.by} = {label}"] = chosen
        notice = " ".join(result.fitted.notices)
        outcomes = []
        for name, chosen in members.items():
            part = rows.take(chosen)
            found = coverage_of(covered[chosen], part, cell.options.level)
            length = float(np.average(lengths[chosen], weights=part.weight))
            count = found.covered if found.weighted_rate is None else found.rate * found.n
            outcomes.append(
                Outcome(
                    cell.center,
                    cell.label,
                    name,
                    length,
                    count,
                    found.n,
                    notice,
                    "",
                    found.effective_n,
                    part.patients,
                )
            )
        return outcomes
