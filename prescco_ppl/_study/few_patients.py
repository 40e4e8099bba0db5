"""Studies that have too few patients, however many rows they have."""

import numpy as np
import pandas as pd

from .._data.checks.doubts import Doubts
from .._data.observations import Observations
from .._data.schema import Schema
from .._estimation.errors.variance import effective_size
from .._files.messages import name_rows

_FEWEST = 10  # independent patients, below which the guard has nothing to go on
_FOR_ERRORS = 30  # patients, below which a sandwich's errors are clearly too small
_HEAVY_SHARE, _HEAVY_TIMES = 0.05, 10  # of all the weight, and of an equal share, for one patient to have


def in_effect(rows: Observations) -> str:
    """Words to follow a count of patients, if it allows for their weights."""
    return " (in effect, given the weights)" if len(rows) and np.ptp(rows.weight) else ""


def _worth(columns: Schema, rows: Observations, fewest: int) -> list[str]:
    """A sentence and a remedy, if clusters or weights leave fewer independent patients than this."""
    if rows.plain or (size := round(effective_size(rows), 6)) >= min(fewest, len(rows) / 2):
        return []
    names, remedies = [], []
    if columns.cluster:
        names.append(f"the clusters in column {columns.cluster!r}")
        remedies.append(
            "If the clusters are sites, name the patient's column, and pool them with (1 | site)."
        )
    if columns.weights:
        names.append(f"the weights in column {columns.weights!r}")
        remedies.append("Check the largest weights, and consider trimming them.")
    return [
        f"Given {' and '.join(names)}, the {len(rows):,} rows may be worth as few as {size:.2g} independent "
        f"patients. That is too few for the standard errors or the guard to be trusted. {' '.join(remedies)}"
    ]


def doubt_few_patients(schema: Schema, rows: Observations, doubts: Doubts) -> None:
    by_cluster = schema.cluster and (rows.patients < _FEWEST or not schema.weights)
    doubts.add(str(schema.cluster if by_cluster else schema.weights), _worth(schema, rows, _FEWEST))


def design_notices(schema: Schema, rows: Observations, index: pd.Index) -> list[str]:
    """A notice if clusters or weights leave few independent patients, or give one of them much of the say."""
    notices = _worth(schema, rows, _FOR_ERRORS)
    shares = np.bincount(rows.patient, rows.weight) / rows.weight.sum()
    if shares.max() > max(_HEAVY_SHARE, _HEAVY_TIMES / rows.patients):
        notices.append(
            f"One patient has {shares.max():.0%} of the say in the fit, by their weight or their number of "
            f"rows. Check the records in {name_rows(index, rows.patient == shares.argmax())}."
        )
    return notices
