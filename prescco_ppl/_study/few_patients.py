"""Notices that a study, a group or a level has too few patients, however many rows there are."""

import numpy as np
import pandas as pd

from .._data.observations import Observations
from .._data.schema import Schema, name_rows
from .._estimation.errors.variance import effective_size
from .groups import LEAST_IN_GROUP, Grouping

_FOR_ERRORS = 30  # patients, below which a sandwich's errors are clearly too small
_HEAVY_SHARE, _HEAVY_TIMES = 0.05, 10  # of all the weight, and of an equal share, for one patient to have


def in_effect(rows: Observations) -> str:
    """Words to follow a count of patients, if it allows for their weights."""
    return " (in effect, given the weights)" * bool(len(rows) and np.ptp(rows.weight))


def design_notices(schema: Schema, rows: Observations, index: pd.Index) -> list[str]:
    """A notice if clusters or weights leave few independent patients, or let one of them decide."""
    if rows.plain:
        return []
    columns = " and ".join(
        f"{words} in column {name!r}"
        for words, name in (("the clusters", schema.cluster), ("the weights", schema.weights))
        if name
    )
    remedy = " ".join(
        ["If the clusters are sites, name the patient's column instead, and pool the sites with (1 | site)."]
        * bool(schema.cluster and rows.patients < _FOR_ERRORS)
        + ["Check the largest weights, and consider trimming them."] * bool(schema.weights)
    )
    shares, size = np.bincount(rows.patient, rows.weight) / rows.weight.sum(), effective_size(rows)
    notices = []
    if size < min(_FOR_ERRORS, len(rows) / 2):
        notices.append(
            f"Given {columns}, the {len(rows):,} rows may be worth as few as {size:.2g} independent "
            "patients. "
            f"That is too few for the standard errors or the guard to be trusted. {remedy}".strip()
        )
    if shares.max() > max(_HEAVY_SHARE, _HEAVY_TIMES / rows.patients):
        notices.append(
            f"Given {columns}, one patient has {shares.max():.0%} of the say in the fit, in "
            f"{name_rows(index, rows.patient == shares.argmax())}, and can decide a cut-off alone. Check "
            "those records."
        )
    return notices


def group_notices(grouping: Grouping, rows: Observations) -> list[str]:
    """A notice for each group of `by` that has enough rows, but not enough patients."""
    return [
        f"The group {grouping.by} = {label!r} has {len(own):,} rows, but its patients count as only "
        f"{own.effective:.2g}, and cut-offs of its own need {LEAST_IN_GROUP}. Merge it with another, or "
        "leave `by` out."
        for label, group in zip(grouping.labels, grouping.groups, strict=True)
        if grouping.by and round((own := rows.take(group.members(rows))).effective) < LEAST_IN_GROUP
    ]
