"""Fitting every method to one study and judging it on new patients, sharing fits where possible."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Integers
from .._conformal.fitting import on_training_rows, refitting_conformal, solved, split_conformal
from .._conformal.ranks import score
from .._conformal.refitting import Refitting, Verdicts, verdicts_of
from .._conformal.result import residuals
from .._conformal.split import divide
from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import Solution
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
from .._study.study import Study
from .methods import Method

Value = TypeVar("Value")


class Outcome(NamedTuple):
    """One method's result on the new patients of a group, or on all of them; or why it failed."""

    center: str
    method: str
    group: str = "all"
    half_length: float = np.nan  # the mean over the rows
    coverage: float = np.nan
    patients: int = 0
    rows: int = 0
    notice: str = ""
    failure: str = ""
    effective: float | None = None  # under weights or clusters, `Coverage.effective_n`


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
            self._done[key] = make()
        return self._done[key]

    def _base(self, share: float | None) -> Study:
        """The comparison's own model, on the rows that a method trains on."""
        table = self.table if share is None else self.table.take(self._parts(share)[0])
        return self._once(("base", share), lambda: Study.of(self.model, self.schema, table, {**self.traced}))

    def _parts(self, share: float) -> tuple[Integers, Integers]:
        return divide(len(self.table.w), share, self.seed, self.table.cluster)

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

    def _study(self, cell: Method) -> Study:
        """Return the study under the method's own working models.

        It keeps the comparison's horizon, because swapping a model must not change what is estimated.
        """
        study = self._base(cell.train)
        if cell.swaps:
            model = replace(cell.swapped(self.model), horizon=study.setting.horizon)
            study = Study.of(model, self.schema, study.table, study.cache)
        return study.under(cell.options)

    def _solved(self, cell: Method) -> tuple[Study, Solution, list[str]]:
        """Methods that differ only in their centre or their cut-offs share a solution."""
        study, options, centre = self._study(cell), cell.options, self._centre(cell)
        swaps = [(name, key_of(working)) for name, working in cell.swaps.items()]
        key = cell.train, *swaps, options.beta, options.prior, options.score
        study, solution, notices = self._once(key, lambda: solved(study, options))
        return study, solution if centre is None else solution.with_centre(centre), notices

    def _fitted(self, cell: Method) -> Rule:
        options = replace(cell.options, seed=self.seed)
        if cell.train is not None:
            trained, held = self._parts(cell.train)
            with on_training_rows(len(trained)):
                study, solution, notices = self._solved(cell)
            return split_conformal(study.setting, solution.laws, options, self.table, held, notices)
        if cell.method != "prescco":
            return refitting_conformal(cell.method, self._study(cell), options, self._centre(cell), ())
        study, solution, notices = self._solved(cell)
        grouping = Grouping.of(options, self.schema, study.rows)
        return PresccoRule.of(Analysis(study, solution, options, grouping, False), notices)

    def _judged(self, result: Rule) -> tuple[Observations, Integers, Verdicts]:
        fitted, options = result.fitted, result.options
        setting, laws = fitted.setting, fitted.laws
        rows: Observations = self._once((setting.horizon, setting.zero_time), lambda: setting.rows(self.new))
        if options.scoring.kind.equal_tails or options.each_status or options.history or result.pooled:
            group = result.checked_rows(self.new)[1]
            return rows, group, verdicts_of(result.bounds(rows, group), rows.y, options.side)
        check_new_rows(setting, laws, options, rows, self.new.index)
        group = fitted.grouping.assign(rows, self.new.index)
        if isinstance(result, Refitting):
            return rows, group, result.judge(rows, group)
        assert isinstance(result, CutoffRule)  # whose intervals are all centre ± ζ
        zeta = result.results.reaches[group, 0]
        key = (rows, laws.outcome, fitted.score.time, fitted.score.centre)
        scores = score(self._once(key, lambda: residuals(fitted, rows)), options.side)
        return rows, group, (zeta, scores <= zeta)

    def run(self, cell: Method) -> list[Outcome]:
        try:
            result = self._fitted(cell)
            rows, group, (lengths, covered) = self._judged(result)
        except FAILURES as error:
            return [Outcome(cell.center, cell.label, failure=f"{type(error).__name__}: {error}")]
        members, notice, outcomes = {"all": group >= 0}, " ".join(result.fitted.notices), []
        if by := cell.options.by:
            members |= {f"{by} = {result.fitted.grouping.labels[k]}": group == k for k in np.unique(group)}
        for name, chosen in members.items():
            part = rows.take(chosen)
            found = coverage_of(covered[chosen], part, cell.options.level)
            length = float(np.average(lengths[chosen], weights=part.weight))
            measures = length, found.rate, part.patients, found.n
            outcomes.append(Outcome(cell.center, cell.label, name, *measures, notice, "", found.effective_n))
        return outcomes
