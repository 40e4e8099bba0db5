"""Log likelihoods and information criteria of a fit's working models."""

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.observations import Observations
from .._estimation.errors.variance import patient_sums
from .._estimation.likelihood.rows import Estimate, known_rows, outcome_rows, time_likelihood
from .._estimation.solution import Solution


def design_effect(fitted: Estimate, scores: Floats, rows: Observations) -> float:
    """The mean factor by which clusters and weights multiply the variance of a model's summed scores."""
    if rows.plain:
        return 1.0
    scores = (scores - np.average(scores, 0, rows.weight)) @ fitted.optimum.directions
    alone = float(np.sum(rows.weight @ scores**2))
    return float(np.square(patient_sums(scores, rows)).sum() / alone) if alone else 1.0


def row_log_likelihoods(solution: Solution) -> dict[str, Floats]:
    return {role: values for role, (values, _) in _rows(solution).items()}


def _rows(solution: Solution) -> dict[str, tuple[Floats, Floats]]:
    """Return each row's log likelihood and score under each working model, by role.

    The outcome's is that of y given the follow-up time, status and covariates.
    """
    rows, laws, projection = solution.rows, solution.laws, solution.state.projection
    outcome = (
        known_rows(laws.outcome, rows)
        if projection is None
        else outcome_rows(laws.outcome, rows, projection.times.tail)[:2]
    )
    times = {role: law for role in ("time", "censoring") if (law := getattr(laws, role)) is not None}
    return {"outcome": outcome} | {
        role: time_likelihood(rows, role, False).rows(law) for role, law in times.items()
    }


def criteria(solution: Solution) -> pd.DataFrame:
    """A row for each working model and one for their total, which is the whole observed-data likelihood.

    As in Lumley and Scott's AIC, each parameter costs its model's design effect.
    """
    rows, lines = solution.rows, {}
    for role, (values, scores) in _rows(solution).items():
        size = round(getattr(solution.laws, role).size)
        lines[role] = rows.weight @ values, size, size * design_effect(solution.estimates[role], scores, rows)
    table = pd.DataFrame(lines, ["log_likelihood", "parameters", "cost"]).T.rename_axis("model")
    table.loc["total"] = table.sum()
    deviance, cost = -2 * table["log_likelihood"], table.pop("cost")
    return table.astype({"parameters": int}).assign(
        aic=deviance + 2 * cost, bic=deviance + np.log(rows.effective) * cost
    )
