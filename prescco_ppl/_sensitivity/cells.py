"""Fitting one study's rows under many models, and tabulating how the results differ."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import product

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
from .._fit.fit import Fit, analysis_of, prescco_rule
from .._fit.fitting import fit_study
from .._fit.intervals import rule_of
from .._fit.rule import Rule, among_all
from .._models.model import Model
from .._study.criteria import criteria
from .._study.groups import Grouping
from .._study.new_rows import screened, with_verdicts
from .._study.options import Options
from .._study.reasons import reason_notices
from .._study.sites import new_site_notices, without_unused_sites
from .._study.study import Study
from .combinations import AXES, FIELDS, SUPPOSED, Combination
from .pairing import WIDTHS, linearisations

_MEASURES = (
    "zeta",
    "zeta_se",
    "lower",
    "upper",
    "difference",
    "difference_se",
    "coverage",
    "aic",
    "delta_aic",
)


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


Plan = list[tuple[Combination, CodedRows]]


@dataclass(frozen=True, eq=False)
class Cell:
    """One model's results: a value for each group of `by`, or for each patient."""

    zetas: Floats
    errors: Floats
    least: float  # that ζ can be
    influences: list[Floats]  # patients × groups, for each of `linearisations`
    score: str
    counted: str  # the outcomes whose likelihood is a probability, and not a density
    measures: pd.DataFrame  # a row for each group
    aic: float
    group: Integers
    atypical: Mask
    margins: Floats  # by which each outcome is outside its interval: the test rows', or else the study's
    course: Course
    notices: tuple[str, ...]


def settle(model: Model, schema: Schema, table: Table, options: Options) -> tuple[float | None, Grouping]:
    """The horizon and the groups that `fit` would use for this model."""
    study = Study.of(model, schema, table)
    return study.setting.horizon, Grouping.of(options, schema, study.rows)


def _judged(rule: Rule, table: Table) -> tuple[Integers, Floats, pd.DataFrame]:
    """Each row's group; its margin; and `evaluate` within each group, empty if it has no rows."""
    rows, group = rule.checked_rows(table)
    bounds, options = rule.bounds(rows, group), rule.options
    measures = {
        k: evaluation(
            rows.take(group == k), {n: b[group == k] for n, b in bounds.items()}, options.level, options.side
        )
        for k in np.unique(group)
    }
    margins = np.maximum(bounds["lower"] - rows.y, rows.y - bounds["upper"])
    return group, margins, pd.DataFrame(measures).T.reindex(range(len(rule.fitted.grouping.groups)))


def _measure(fit: Fit, coded: CodedRows, ranks: bool) -> Cell:
    analysis, notices = analysis_of(fit, "sensitivity"), list(fit.notices)
    try:
        errors, roots = analysis.zeta_errors, analysis.error_roots
        influences = [
            patient_sums(one.zeta_influence, analysis.solution.rows) for one in linearisations(analysis)
        ]
    except ConvergenceError as error:
        influences = [np.full((fit.patients, len(analysis.zetas)), np.nan)]
        errors, roots = influences[0][0], {}
        notices.append(str(error))
    group, margins, measures = _judged(rule_of(fit), coded.table)
    atypical = margins > 0
    if coded.test is not None:
        laws = analysis.solution.laws
        given = screened(rule_of(fit).fitted, coded.test, coded.sites)
        test = without_unused_sites(analysis.study.setting, laws, with_verdicts(given), coded.sites)
        _, margins, measures = _judged(rule_of(fit), test)
        margins = among_all(margins, given.reasons == "")
        notices += reason_notices(given)
        notices += new_site_notices(coded.schema, laws, test)
    if measures["coverage"].isna().any():
        notices.append(f"A group of {fit.by!r} has no test rows, and so no coverage.")
    aic, recording = (
        float(criteria(analysis.solution)["aic"]["total"]),
        analysis.solution.laws.outcome.recording,
    )
    piles = [value for value in recording.piles if recording.low < value < recording.high]
    counted = "all" if recording.step or recording.listed else str(piles)
    measures = measures[["coverage", *WIDTHS * ranks]]
    estimates = analysis.zetas, errors, analysis.options.least_zeta, influences
    course = Course.of(prescco_rule(fit, "sensitivity"), roots)
    return Cell(
        *estimates, fit.score, counted, measures, aic, group, atypical, margins, course, tuple(notices)
    )


def fit_cell(plan: Plan, number: int) -> Cell | str:
    """The results of one of the plan's models, or the reason that there are none."""
    combination, coded = plan[number]
    # Under the rank score ζ does not say how long the intervals are.
    ranks = any(other.options.scoring.kind.equal_tails for other, _ in plan)
    try:
        study = Study.of(combination.model, coded.schema, coded.table, coded.cache)
        return _measure(fit_study(study, combination.options), coded, ranks)
    except FAILURES as error:
        return str(error)


def _difference(cell: Cell, reference: Cell, group: int) -> dict[str, float]:
    """Return the difference in a group's ζ from the reference, with its paired standard error.

    Different scores measure ζ on different scales, so between them the result is empty.
    """
    if cell.score != reference.score:
        return {}
    pairs = product(cell.influences, reference.influences)
    error = np.max([np.linalg.norm(mine[:, group] - theirs[:, group]) for mine, theirs in pairs])
    return {
        "difference": cell.zetas[group] - reference.zetas[group],
        "difference_se": error * (cell is not reference),
    }


def _numbers(cell: Cell, reference: Cell, group: int) -> dict[str, object]:
    zeta, se, members = cell.zetas[group], cell.errors[group], cell.group == group
    return {
        "zeta": zeta,
        "zeta_se": se,
        "lower": np.maximum(zeta + ndtri(0.025) * se, cell.least),
        "upper": zeta + ndtri(0.975) * se,
        **_difference(cell, reference, group),
        **{name: cell.measures[name].iloc[group] for name in cell.measures.columns},
        "aic": cell.aic,
        "counted": cell.counted,
        "atypical": cell.atypical[members].sum(),
        "changed": (cell.atypical != reference.atypical)[members].sum(),
        "notices": " ".join(cell.notices),
    }


def tabulate(
    combinations: list[Combination], cells: list[Cell | str], reference: Cell | None, grouping: Grouping
) -> pd.DataFrame:
    """A row for each combination and, within it, each group. There is no reference if every cell failed."""
    rows = []
    for combination, cell in zip(combinations, cells, strict=True):
        setting = combination.choices | {"reference": cell is reference}
        for group, label in enumerate(grouping.labels):
            found = {"failure": cell} if isinstance(cell, str) else _numbers(cell, reference or cell, group)
            rows.append({"group": label, "failure": "", "notices": ""} | setting | found)
    varied = [name for name in (*SUPPOSED, *AXES) if len({row[name] for row in rows}) > 1]
    keys = [*FIELDS, "horizon", *varied, *(["group"] if grouping.by is not None else [])]
    widths = [name for name in WIDTHS if any(name in row for row in rows)]
    table = pd.DataFrame(
        rows, columns=[*keys, *_MEASURES, *widths, "atypical", "changed", "reference", "failure", "notices"]
    ).astype({"atypical": "Int64", "changed": "Int64"})
    # The likelihood stops at the horizon, so AICs at different horizons are of different data, as they are
    # under different events. Nor can the probability of a whole number or a pile be compared with a density.
    alike = [pd.Series([row.get(name, "") for row in rows]) for name in ("horizon", "event_value", "counted")]
    return table.assign(delta_aic=table["aic"] - table["aic"].groupby(alike).transform("min"))
