"""The table of candidates that a user reads."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._models.model import Model, describe
from .search import Attempt


def selection_table(trials: Mapping[str, Sequence[Attempt]], model: Model) -> pd.DataFrame:
    """By role, best first. A role with no trials has one row, for the model that was kept."""
    rows: list[tuple[object, ...]] = []
    for role in ("outcome", "time", "censoring"):
        chosen = getattr(model, f"{role}_model")
        if not trials.get(role):
            note = "No row is censored, so it is not used." if role in trials else "Set by you, and kept."
            rows.append((role, describe(chosen), np.nan, np.nan, np.nan, True, note))
        for candidate, criterion, peak, note in sorted(
            trials.get(role, ()), key=lambda trial: trial.criterion
        ):
            figures = (np.nan,) * 3 if peak is None else (peak.parameters, peak.log_likelihood, criterion)
            rows.append((role, repr(candidate.working), *figures, candidate.working == chosen, note))
    columns = ["role", "model", "parameters", "log_likelihood", "criterion", "chosen", "note"]
    return pd.DataFrame(rows, columns=columns).astype({"parameters": float})
