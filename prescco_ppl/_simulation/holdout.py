"""`prescco_ppl.holdout`: the paper's data analysis."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._arguments import check_count, check_probability
from .._conformal.split import divide
from .._data.frames import Data
from .._errors import warn
from .._fit.coverage import Coverage
from .._models.model import Model, check_model
from .._progress import progress_bar
from .._study.learning import read_study
from .methods import ALL_METHODS, CentreChoices, Methods, check_methods, methods_of
from .trial import Outcome, Trial


def _band(outcome: Outcome, confidence: float) -> tuple[float, float]:
    if outcome.failure:
        return np.nan, np.nan
    rate, count = outcome.coverage, outcome.rows
    return Coverage(round(rate * count), count, np.nan, rate, outcome.effective).band(confidence)


def holdout(
    model: Model,
    data: Data,
    *,
    methods: Methods = ALL_METHODS,
    centers: CentreChoices = ("conditional",),
    level: float = 0.9,
    test: float = 0.25,
    bands: Sequence[float] = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95),
    missing: Literal["raise", "drop"] = "raise",
    seed: int = 0,
    progress: bool | None = None,
    score: Literal["residual", "rank"] = "residual",
    calibration: Literal["model", "guarded", "empirical"] = "model",
    history: bool = False,
) -> pd.DataFrame:
    """Fit each method to most of a study's rows, and measure its coverage on the rest.

    Parameters
    ----------
    model, data, level, missing, progress, history
        As in `fit`.
    methods, centers, score, calibration
        As in `Design`.
    test, seed
        The share of the patients to hold out, and the seed that picks them.
    bands
        The confidence of each binomial band for the coverage.

    Returns
    -------
    DataFrame
        A row for each center, method and group: the mean half_length, the number of test patients (and
        under `cluster`, of rows), their coverage, and each band as in lower_75 and upper_75. A method that
        fails is warned of, and has its reason in the column failure.
    """
    check_model(model)
    shared = {"level": level, "score": score, "calibration": calibration, "history": history}
    cells = methods_of(model, methods, centers, **shared)
    check_methods(model, cells)
    seed = check_count("seed", seed, 0)
    confidences = [check_probability("Each band", band) for band in np.ravel(bands).tolist()]
    others = [working for cell in cells for working in (*cell.swaps.values(), cell.options.centre_model)]
    schema, table, notices = read_study(model, data, missing, *others, history=history)
    held, fitted = divide(len(table.w), check_probability("test", test), seed, table.cluster)
    trial, outcomes = Trial(model, schema, table.take(fitted), table.take(held), seed + 1), []
    with progress_bar("Comparing", len(cells), progress) as step:
        for cell in cells:
            step(cell.label)
            outcomes += trial.run(cell)
    notices += [f"{one.method}: {text}" for one in outcomes for text in (one.notice, one.failure) if text]
    warn(*dict.fromkeys(notices))
    counts = ["patients"] if model.cluster is None else ["patients", "rows"]
    result = pd.DataFrame(outcomes)[["center", "method", "group", "half_length", *counts, "coverage"]]
    for band in confidences:
        result[[f"lower_{100 * band:g}", f"upper_{100 * band:g}"]] = [_band(one, band) for one in outcomes]
    return result.assign(failure=[one.failure for one in outcomes])
