"""`prescco_ppl.auto`."""

from typing import Literal

from .._data.frames import Data
from .._errors import warn
from .._fit.fit import Fit
from .._models.model import Model, WorkingModel
from .._study.options import Options
from .._study.study import read_study
from .._workers import Executors, lasting_executor
from .choosing import Runner
from .plan import Chooser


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
) -> Fit:
    """Choose the three working models from the data, and fit them with the rank score and the guard.

    It reads from the outcome's values whether they are rounded, and whether they have a floor or a ceiling.
    For each working model it then compares families and terms by penalised likelihood. Nothing is random.

    Parameters
    ----------
    model
        The columns and the horizon. A working model that you set to other than its default is kept, as are
        `outcome_limits` and `outcome_step`.
    data
        A pandas or polars frame, or a file's path.
    level, center, estimation, beta, side, by, missing, correction, folds, seed, progress, score, calibration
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
    schema, table, notices = read_study(model, data, missing, options.centre_model)
    with lasting_executor(executor, workers) as lasting:
        result = Chooser(model, schema, table, options, notices, Runner(lasting, progress)).fit()
    for notice in result.notices:
        warn(notice)
    return result
