"""`prescco_ppl.sensitivity`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from .._data.encoding import encode
from .._data.frames import Data
from .._errors import DataError, ModelError, warn
from .._models.model import Model, WorkingModel, sites_named
from .._progress import reported
from .._study.options import Options
from .._study.study import read_study
from .._workers import Executors, run_tasks
from .cells import Cell, Plan, fit_cell, settle
from .combinations import FIELDS, Alternatives, Horizon, alternatives, combine, horizons, variants
from .result import Sensitivity


def _cell_notices(cells: list[Cell | str]) -> list[str]:
    notices = []
    if failed := sum(isinstance(cell, str) for cell in cells):
        notices.append(f"{failed} of the {len(cells)} fits failed. The table's column 'failure' says why.")
    if noted := sum(isinstance(cell, Cell) and bool(cell.notices) for cell in cells):
        notices.append(
            f"{noted} of the {len(cells)} fits came with caveats, in the table's column 'notices'."
        )
    return notices


@reported("Sensitivity")
def sensitivity(
    model: Model,
    data: Data,
    *,
    outcome_model: Alternatives = (),
    time_model: Alternatives = (),
    censoring_model: Alternatives = (),
    horizon: Horizon | Iterable[Horizon] = (),
    test: Data | None = None,
    level: float = 0.9,
    center: WorkingModel = "conditional",
    estimation: Literal["mle", "map"] = "mle",
    beta: Literal["sparcc", "likelihood", "complete_case"] = "sparcc",
    side: Literal["both", "lower", "upper"] = "both",
    by: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    correction: bool = False,
    folds: int | None = None,
    seed: int = 0,
    executor: Executors = None,
    workers: int = 1,
    progress: bool | None = None,
    score: str | Iterable[str] = "residual",
    calibration: str | Iterable[str] = "model",
    each_status: bool = False,
    history: bool = False,
) -> Sensitivity:
    """Fit the same rows under every combination of working models, horizons, scores and calibrations.

    Parameters
    ----------
    model
        The reference, with which each combination is compared. It supplies whatever is not varied.
    data
        A pandas or polars frame, or a file's path.
    outcome_model, time_model, censoring_model
        Each a list of families, their names or NumPyro models; or a dict of them, by the labels to show.
    horizon
        A list of horizons. By default every row has the horizon that `fit` would use for `model`.
    test
        Rows on which to measure coverage, in place of the study's own.
    level, center, estimation, beta, side, by, missing, correction, folds, seed, history
        As in `prescco_ppl.fit`.
    score, calibration
        Each as in `prescco_ppl.fit`, or a list of them. The reference has the first of each. The default
        calibration here is "model", since the guard would mend each family's ζ and so hide what it changes.
    each_status
        As in `prescco_ppl.fit`. In a list of calibrations, it applies to all but "model".
    executor, workers, progress
        As in `prescco_ppl.bootstrap`.

    Returns
    -------
    Sensitivity
        Its table has a row for each combination. One that cannot be fitted holds the reason.
    """
    options = Options(level, center, estimation, beta, side, by, correction, folds, seed, history=history)
    varied = variants(options, score, calibration, each_status)
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a Model, not a {type(model).__name__}.")
    given = outcome_model, time_model, censoring_model
    choices = [alternatives(model, field, some) for field, some in zip(FIELDS, given, strict=True)]
    others = [working for choice in choices for working in choice.values()]
    schema, table, notices = read_study(model, data, missing, options.centre_model, *others, history=history)
    named = sites_named(model, options.centre_model, *others) - {by}
    sites = {
        k: tuple(np.unique(table.z[:, k]).tolist())
        for k, c in enumerate(schema.covariates)
        if c.name in named
    }
    stand_in = float(np.median(table.w)) if options.scoring.blind else None
    test_table = (
        None
        if test is None
        else encode(schema, test, outcome="required", pooled=sites, stand_in=stand_in, accept=model.accept)
    )
    if test_table is not None and not len(test_table.w):
        raise DataError("test has no rows. Coverage needs at least one.")

    own, grouping = settle(model, schema, table, options)
    settled = [
        settle(replace(model, horizon=value), schema, table, replace(options, by=None))[0]
        if value == "auto"
        else value
        for value in horizons(model, horizon)
    ]
    combinations = combine(model, choices, settled, varied)
    (primary,) = combine(model, [alternatives(model, field, ()) for field in FIELDS], [own], varied[:1])
    fitted = combinations if any(map(primary.is_same, combinations)) else [*combinations, primary]

    plan, numbers = Plan(schema, table, test_table, sites, fitted), range(len(fitted))
    found = dict(
        run_tasks(
            fit_cell,
            plan,
            numbers,
            title="Sensitivity",
            executor=executor,
            workers=workers,
            progress=progress,
        )
    )
    cells = [found[k] for k in range(len(combinations))]

    first = next(k for k, combination in enumerate(fitted) if primary.is_same(combination))
    usable = ((fitted[k], cell) for k in (first, *range(len(cells))) if isinstance(cell := found[k], Cell))
    reference = next(usable, None)
    if reference and isinstance(reason := found[first], str):
        notices.append(
            f"The reference is the first row that was fitted, since the model as given failed: {reason}"
        )
    elif reference and first == len(cells):
        notices += [f"In the reference: {notice}" for notice in reference[1].notices]
    notices += _cell_notices(cells)
    for notice in notices:
        warn(notice)
    return Sensitivity(tuple(notices), combinations, cells, reference, grouping, table.index, options.level)
