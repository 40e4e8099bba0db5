"""`prescco_ppl.sensitivity`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from .._data.encoding import encode
from .._data.frames import Data
from .._errors import DataError, warn
from .._models.model import Model, WorkingModel, check_model, sites_named
from .._progress import reported
from .._study.groups import Grouping
from .._study.learning import read_study
from .._study.options import Options
from .._study.study import Study
from .._workers import Executors, run_tasks
from .cells import Cell, CodedRows, fit_cell
from .combinations import FIELDS, Alternatives, Horizon, alternatives, combine, values, variants
from .result import Sensitivity


def _read(
    model: Model, data: Data, test: Data | None, missing: str, options: Options, others: list[WorkingModel]
) -> tuple[CodedRows, list[str]]:
    centre = options.centre_model
    schema, table, notices = read_study(model, data, missing, centre, *others, history=options.history)
    named = sites_named(model, centre, *others) - {options.by}
    columns = (k for k, covariate in enumerate(schema.covariates) if covariate.name in named)
    sites, rows = {k: tuple(np.unique(table.z[:, k]).tolist()) for k in columns}, None
    if test is not None:
        rows = encode(schema, test, "required", pooled=sites, today=options.scoring.blind)
        if not len(rows.w):
            raise DataError("test has no rows. Coverage needs at least one.")
    return CodedRows(schema, table, rows, sites), notices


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
    dropout_hazard: float | Iterable[float] = (),
    event_value: Any = (),
) -> Sensitivity:
    """Fit the same rows under every combination of working models and of the other choices listed.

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
    dropout_hazard
        A list of values, as in `Model`. If `model` has none, the reference has 1, so that it uses the same
        estimator as the rows.
    event_value
        A list of codings of the event. `[2, [1, 2]]` tries 1 as censoring, and then as an event.
    test
        Rows on which to measure coverage and to find `Sensitivity.tipping`, in place of the study's own.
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
    check_model(model)
    given = outcome_model, time_model, censoring_model
    choices = [alternatives(model, field, some) for field, some in zip(FIELDS, given, strict=True)]
    others = [working for choice in choices for working in choice.values()]
    supposed = {
        "event_value": values(model, "event_value", event_value),
        "dropout_hazard": values(model, "dropout_hazard", dropout_hazard),
    }
    if model.dropout_hazard is None and None not in supposed["dropout_hazard"]:
        model = replace(model, dropout_hazard=1.0)
    codings, notices = {}, []
    for value in dict.fromkeys([model.event_value, *supposed["event_value"]]):
        codings[value], said = _read(replace(model, event_value=value), data, test, missing, options, others)
        notices += [notice for notice in said if notice not in notices]
    coded = codings[model.event_value]

    def settled(horizon: Horizon) -> Study:
        return Study.of(replace(model, horizon=horizon), coded.schema, coded.table)

    study = settled(model.horizon)
    grouping = Grouping.of(options, coded.schema, study.rows)
    horizons = [settled(h).setting.horizon if h == "auto" else h for h in values(model, "horizon", horizon)]
    combinations = combine(model, choices, {"horizon": list(dict.fromkeys(horizons))} | supposed, varied)
    as_given = [alternatives(model, field, ()) for field in FIELDS]
    (primary,) = combine(model, as_given, {"horizon": [study.setting.horizon]}, varied[:1])
    fitted = combinations if any(map(primary.is_same, combinations)) else [*combinations, primary]

    plan, numbers = [(one, codings[one.model.event_value]) for one in fitted], range(len(fitted))
    run = partial(run_tasks, title="Sensitivity", executor=executor, workers=workers, progress=progress)
    found = dict(run(fit_cell, plan, numbers))
    cells = [found[k] for k in range(len(combinations))]

    own = next(found[k] for k, combination in enumerate(fitted) if primary.is_same(combination))
    reference = next((cell for cell in (own, *cells) if isinstance(cell, Cell)), None)
    if reference and isinstance(own, str):
        notices.append(f"Since the model as given failed, the first fitted row is the reference. {own}")
    elif reference and reference not in cells:
        notices += [f"In the reference: {notice}" for notice in reference.notices]
    if failed := sum(isinstance(cell, str) for cell in cells):
        notices.append(f"{failed} of the {len(cells)} fits failed. The table's column 'failure' says why.")
    if noted := sum(isinstance(cell, Cell) and bool(cell.notices) for cell in cells):
        notices.append(f"{noted} of the {len(cells)} fits came with caveats. See the column 'notices'.")
    warn(*notices)
    patients = coded.table.index, (coded.test or coded.table).index
    return Sensitivity(tuple(notices), combinations, cells, reference, grouping, *patients, options.level)
