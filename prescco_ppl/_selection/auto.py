"""`prescco_ppl.auto`."""

from dataclasses import replace
from typing import Literal

from .._data.frames import Data
from .._errors import warn
from .._fit.fit import Fit
from .._models.model import Model, WorkingModel
from .._progress import reported
from .._study.learning import read_study
from .._study.options import Options
from .._workers import Executors, lasting_executor
from .chooser import Chooser


@reported("Choosing the models")
def auto(
    model: Model,
    data: Data,
    *,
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
    progress: bool | None = None,
    score: Literal["residual", "rank"] = "rank",
    calibration: Literal["model", "guarded", "empirical"] = "guarded",
    executor: Executors = None,
    workers: int = 1,
    history: bool = False,
) -> Fit:
    """Choose the three working models from the data, and fit them with the rank score and the guard.

    It reads from the outcome's values how they were recorded. It starts from `families.normal_scores` with a
    smooth term for the time and each covariate, and lets a normal linear model challenge that. Unless
    `calibration` is "model", each status is guarded apart, as under `each_status=True`. Nothing is random.
    With fewer than 100 rows the terms are shrunk straight lines, and the spread is constant.

    Parameters
    ----------
    model
        The columns and the horizon. A working model that you set to other than its default is kept, as are
        `outcome_limits`, `outcome_step` and `outcome_values`.
    data
        A pandas or polars frame, or a file's path.
    level, center, estimation, beta, side, by, missing, correction, folds, seed, progress, score, calibration
        As in `prescco_ppl.fit`.
    history
        As in `prescco_ppl.fit`.
    executor, workers
        As in `prescco_ppl.sensitivity`. The result does not depend on them.

    Returns
    -------
    Fit
        Its `selection` is a table of the candidates. Its `model` is the chosen one, which you can edit and
        pass to `prescco_ppl.fit`. Its standard errors take that model as given.
    """
    options = Options(level, center, estimation, beta, side, by, correction, folds, seed, score, calibration)
    options = replace(
        options, each_status=calibration != "model" and not options.scoring.blind, history=history
    )
    schema, table, notices = read_study(model, data, missing, options.centre_model, history=history)
    with lasting_executor(executor, workers) as lasting:
        result = Chooser(model, schema, table, options, tuple(notices), lasting, progress).fit()
    warn(*result.notices)
    return result
