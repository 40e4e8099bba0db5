"""Log likelihoods and information criteria of a fit's working models."""

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._estimation.likelihood.rows import known_rows, outcome_rows, time_likelihood
from .._estimation.solution import Solution


def row_log_likelihoods(solution: Solution) -> dict[str, Floats]:
    """Return each row's log likelihood under each working model, by role.

    The outcome's is that of y given the follow-up time, status and covariates.
    """
    rows, laws, projection = solution.rows, solution.laws, solution.state.projection
    outcome = (
        known_rows(laws.outcome, rows)
        if projection is None
        else outcome_rows(laws.outcome, rows, projection.times.tail)
    )
    times = {role: law for role in ("time", "censoring") if (law := getattr(laws, role)) is not None}
    return {"outcome": outcome[0]} | {
        role: time_likelihood(rows, role, False).rows(law)[0] for role, law in times.items()
    }


def criteria(solution: Solution) -> pd.DataFrame:
    """A row for each working model and one for their total, which is the whole observed-data likelihood."""
    values = row_log_likelihoods(solution)
    table = pd.DataFrame(
        {
            "log_likelihood": [float(solution.rows.weight @ rows) for rows in values.values()],
            "parameters": [round(getattr(solution.laws, role).size) for role in values],
        },
        index=pd.Index(values, name="model"),
    )
    table.loc["total"] = table.sum()
    deviance, size = -2 * table["log_likelihood"], table["parameters"].astype(int)
    return table.assign(
        parameters=size, aic=deviance + 2 * size, bic=deviance + np.log(solution.rows.patients) * size
    )
