"""Fitting one study's rows under many models, and tabulating how the results differ."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._arrays import Floats, Integers, Mask
from .._data.schema import Schema, Table
from .._errors import ConvergenceError
from .._estimation.errors.variance import patient_sums
from .._failures import FAILURES
from .._fit.course import Course
from .._fit.coverage import evaluation
from .._fit.fit import prescco_rule
from .._fit.fitting import fit_study
from .._fit.rule import Rule, among_all
from .._study.criteria import criteria
from .._study.groups import Grouping
from .._study.new_rows import screened, with_verdicts
from .._study.reasons import reason_notices
from .._study.sites import new_site_notices, without_unused_sites
from .._study.study import Study
from .combinations import AXES, FIELDS, SUPPOSED, Combination
from .comparison import WIDTHS, linearisations

_MEASURES = "zeta", "zeta_se", "lower", "upper", "difference", "difference_se", "coverage", "aic", "delta_aic"
_REACH = ndtri(0.975)


@dataclass(frozen=True, eq=False)
class CodedRows:
    """The rows under one coding of the event, and what the fits of them share.

    It must be sent to other processes before `cache` fills, since the cache's keys depend on objects'
    identities.
    """

    schema: Schema
    table: Table
    test: Table | None
    sites: dict[int, tuple[float, ...]]  # the study's, in each column of z where `test` may have others
    cache: dict[Hashable, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Cell:
    """One combination's results."""

    combination: Combination
    numbers: list[dict[str, Any]]  # for each group of `by`, the table's columns that need no reference
    influences: list[Floats]  # patients × groups, for each of `linearisations`
    group: Integers
    atypical: Mask
    margins: Floats  # by which each outcome is outside its interval: the test rows', or else the study's
    course: Course
    notices: list[str]

    def against(self, reference: "Cell", k: int) -> dict[str, Any]:
        """The columns of group k. Different scores measure ζ on different scales, so have no difference."""
        row = self.numbers[k] | {"changed": (self.atypical != reference.atypical)[self.group == k].sum()}
        if self.combination.options.score == reference.combination.options.score:
            pairs = product(self.influences, reference.influences)
            error = np.max([np.linalg.norm(mine[:, k] - theirs[:, k]) for mine, theirs in pairs])
            row["difference"] = row["zeta"] - reference.numbers[k]["zeta"]
            row["difference_se"] = error * (self is not reference)
        return row | {"notices": " ".join(self.notices)}


def _judged(rule: Rule, table: Table) -> tuple[Integers, Floats, dict[int, pd.Series]]:
    """Each row's group; its margin; and `evaluate` within each group that has rows."""
    rows, group = rule.checked_rows(table)
    bounds, level, side = rule.bounds(rows, group), rule.options.level, rule.options.side
    measures = {
        k: evaluation(rows.take(group == k), {n: b[group == k] for n, b in bounds.items()}, level, side)
        for k in np.unique(group)
    }
    return group, np.maximum(bounds["lower"] - rows.y, rows.y - bounds["upper"]), measures


def _fitted_cell(combination: Combination, coded: CodedRows) -> Cell:
    fit = fit_study(Study.of(combination.model, coded.schema, coded.table, coded.cache), combination.options)
    rule, notices = prescco_rule(fit, "sensitivity"), list(fit.notices)
    analysis, laws, rows = rule.analysis, rule.analysis.solution.laws, rule.analysis.solution.rows
    try:
        errors, roots = analysis.zeta_errors, analysis.error_roots
        influences = [patient_sums(one.zeta_influence, rows) for one in linearisations(analysis)]
    except ConvergenceError as error:
        influences = [np.full((fit.patients, len(analysis.zetas)), np.nan)]
        errors, roots = influences[0][0], {}
        notices.append(str(error))
    group, margins, measures = _judged(rule, coded.table)
    atypical = margins > 0
    if coded.test is not None:
        given = screened(rule.fitted, coded.test, coded.sites)
        test = without_unused_sites(analysis.study.setting, laws, with_verdicts(given), coded.sites)
        _, margins, measures = _judged(rule, test)
        margins = among_all(margins, given.reasons == "")
        notices += reason_notices(given) + new_site_notices(coded.schema, laws, test)
    if len(measures) < len(errors):
        notices.append(f"A group of {fit.by!r} has no test rows, and so no coverage.")
    aic, recording = criteria(analysis.solution)["aic"]["total"], laws.outcome.recording
    # The outcomes whose likelihood is a probability, and not a density.
    piles = [value for value in recording.piles if recording.low < value < recording.high]
    counted = "all" if recording.step or recording.listed else str(piles)
    numbers = [
        {"zeta": zeta, "zeta_se": se, "aic": aic, "counted": counted, "atypical": atypical[group == k].sum()}
        | {"lower": np.maximum(zeta - _REACH * se, rule.options.least_zeta), "upper": zeta + _REACH * se}
        | dict(measures.get(k, {}))
        for k, (zeta, se) in enumerate(zip(analysis.zetas, errors, strict=True))
    ]
    return Cell(combination, numbers, influences, group, atypical, margins, Course.of(rule, roots), notices)


def fit_cell(plan: list[tuple[Combination, CodedRows]], number: int) -> Cell | str:
    """The results of one of the plan's models, or the reason that there are none."""
    try:
        return _fitted_cell(*plan[number])
    except FAILURES as error:
        return str(error)


def tabulate(
    combinations: list[Combination], cells: list[Cell | str], reference: Cell | None, grouping: Grouping
) -> pd.DataFrame:
    """A row for each combination and, within it, each group. There is no reference if every cell failed."""
    rows = []
    for combination, cell in zip(combinations, cells, strict=True):
        setting = combination.choices | {"reference": cell is reference}
        for group, label in enumerate(grouping.labels):
            found = {"failure": cell} if isinstance(cell, str) else cell.against(reference or cell, group)
            rows.append({"group": label, "failure": "", "notices": ""} | setting | found)
    varied = [name for name in (*SUPPOSED, *AXES) if len({row[name] for row in rows}) > 1]
    keys = [*FIELDS, "horizon", *varied, *(["group"] if grouping.by is not None else [])]
    # Under the rank score ζ does not say how long the intervals are.
    widths = WIDTHS if any(one.options.scoring.kind.equal_tails for one in combinations) else ()
    table = pd.DataFrame(
        rows, columns=[*keys, *_MEASURES, *widths, "atypical", "changed", "reference", "failure", "notices"]
    ).astype({"atypical": "Int64", "changed": "Int64"})
    # The likelihood stops at the horizon, so AICs at different horizons are of different data, as they are
    # under different events. Nor can the probability of a whole number or a pile be compared with a density.
    alike = [pd.Series([row.get(name, "") for row in rows]) for name in ("horizon", "event_value", "counted")]
    return table.assign(delta_aic=table["aic"] - table["aic"].groupby(alike).transform("min"))
