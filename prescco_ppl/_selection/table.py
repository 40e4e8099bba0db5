"""The table of candidates that a user reads."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._data.observations import Observations
from .._models.model import Model, describe
from .attempts import Attempt, mean_score

_COLUMNS = "role", "model", "parameters", "log_likelihood", "criterion", "chosen", "note", "interval_score"


def selection_table(
    attempts: Mapping[str, Sequence[Attempt]], model: Model, rows: Observations
) -> pd.DataFrame:
    """By role, best first. A role with no attempts has one row, for the model that was kept."""
    lines: list[tuple[object, ...]] = []
    for role in ("outcome", "time", "censoring"):
        chosen = getattr(model, f"{role}_model")
        if not attempts.get(role):
            note = "No row is censored, so it is not used." if role in attempts else "Set by you, and kept."
            lines.append((role, describe(chosen), np.nan, np.nan, np.nan, True, note, np.nan))
        for a in sorted(attempts.get(role, ()), key=lambda attempt: round(attempt.criterion, 1)):
            name = "the outcome's own centiles" if a.family is None else repr(a.family)
            figures = a.parameters, a.log_likelihood, a.criterion if np.isfinite(a.criterion) else np.nan
            with np.errstate(all="ignore"):
                score = np.nan if a.scores is None else mean_score(a.scores, rows)[0]
            lines.append((role, name, *figures, a.family == chosen, a.note, score))
    return pd.DataFrame(lines, columns=_COLUMNS).astype({"parameters": float})
