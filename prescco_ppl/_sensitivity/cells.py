"""Fitting one study's rows under many models, and tabulating how the results differ."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data.schema import Schema, Table
from .._errors import ConvergenceError
from .._fit.fit import LEAST_IN_GROUP, Fit, analysis_of
from .._fit.fitting import FAILURES, fit_study
from .._fit.intervals import rule_of
from .._models.model import Model
from .._study.criteria import criteria
from .._study.groups import Grouping
from .._study.options import Options
from .._study.study import Study
from .combinations import FIELDS, Combination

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
class Plan:
    """What the cells share. A process must be sent it before `cache` fills, since its keys hold ids."""

    schema: Schema
    table: Table
    test: Table | None
    options: Options
    models: list[Model]
    cache: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Cell:
    """One model's results: a value for each group of `by`, or for each patient."""

    zetas: np.ndarray
    influence: np.ndarray  # patients × groups
    coverage: np.ndarray
    aic: float
    group: np.ndarray
    atypical: np.ndarray
    notices: tuple[str, ...]


def settle(model: Model, schema: Schema, table: Table, options: Options) -> tuple[float | None, Grouping]:
    """The horizon and the groups that `fit` would use for this model."""
    study = Study.of(model, schema, table)
    return study.setting.horizon, Grouping.of(options.by, schema, study.rows, LEAST_IN_GROUP)


def _verdicts(fit: Fit, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and whether its interval holds its outcome."""
    return rule_of(fit).checked_rows(table)[1], rule_of(fit).covered(table)


def _measure(fit: Fit, plan: Plan) -> Cell:
    analysis, notices = analysis_of(fit, "sensitivity"), list(fit.notices)
    groups = len(analysis.zetas)
    try:
        influence = analysis.errors.zeta
    except ConvergenceError as error:
        influence = np.full((fit.n, groups), np.nan)
        notices.append(str(error))
    group, covered = _verdicts(fit, plan.table)
    test_group, test_covered = (group, covered) if plan.test is None else _verdicts(fit, plan.test)
    coverage = pd.Series(test_covered).groupby(test_group).mean().reindex(range(groups)).to_numpy()
    if np.isnan(coverage).any():
        notices.append(f"A group of {fit.by!r} has no test rows, and so no coverage.")
    aic = float(criteria(analysis.solution)["aic"]["total"])
    return Cell(analysis.zetas, influence, coverage, aic, group, ~covered, tuple(notices))


def fit_cell(plan: Plan, number: int) -> Cell | str:
    """The results of one of the plan's models, or the reason that there are none."""
    try:
        study = Study.of(plan.models[number], plan.schema, plan.table, plan.cache)
        return _measure(fit_study(study, plan.options), plan)
    except FAILURES as error:
        return str(error)


def _numbers(cell: Cell, reference: Cell, group: int) -> dict[str, Any]:
    zeta, influence, members = cell.zetas[group], cell.influence[:, group], cell.group == group
    se = np.linalg.norm(influence)
    return {
        "zeta": zeta,
        "zeta_se": se,
        "lower": zeta + ndtri(0.025) * se,
        "upper": zeta + ndtri(0.975) * se,
        "difference": zeta - reference.zetas[group],
        "difference_se": np.linalg.norm(influence - reference.influence[:, group]),
        "coverage": cell.coverage[group],
        "aic": cell.aic,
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
        horizon = combination.model.horizon
        setting = dict(zip(FIELDS, combination.labels, strict=True)) | {
            "horizon": np.inf if horizon is None else horizon,
            "reference": cell is reference,
        }
        for group, label in enumerate(grouping.labels):
            found = {"failure": cell} if isinstance(cell, str) else _numbers(cell, reference or cell, group)
            rows.append({"group": label, "failure": "", "notices": ""} | setting | found)
    keys = [*FIELDS, "horizon", *["group"] * (grouping.by is not None)]
    table = pd.DataFrame(
        rows, columns=[*keys, *_MEASURES, "atypical", "changed", "reference", "failure", "notices"]
    ).astype({"atypical": "Int64", "changed": "Int64"})
    # The likelihood stops at the horizon, so AICs at different horizons are of different data.
    return table.assign(delta_aic=table["aic"] - table.groupby("horizon")["aic"].transform("min"))
