"""Checks that rows lie where their working models give them probability."""

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._data.schema import Schema
from .._errors import DataError
from .._files.messages import name_rows, name_values
from .._models.law import Law
from .._models.laws import TITLES, Laws
from .._models.recording import Recording


def _refuse(bad: Mask, values: Floats, ends: list[Floats], role: str, column: str, index: pd.Index) -> None:
    if not bad.any():
        return
    first = int(np.argmax(bad))
    value, low, high = values[first], ends[0][first], ends[1][first]
    remedy = "Correct those values, or use a family or limits that hold them"
    if role != "outcome" and value >= high:
        remedy += f", or set a horizon below {high:g}"
    raise DataError(
        f"Column {column!r} is outside the support of the {TITLES[role]}, from {low:g} to {high:g}, or on "
        f"its edge, in {name_rows(index, bad)} (the first is {value:g}). {remedy}."
    )


def check_recorded(recording: Recording, y: Floats, column: str, index: pd.Index) -> None:
    """Refuse outcomes that cannot have been recorded as the model says."""
    outside, off = recording.outside(y), recording.off_step(y)
    steps = f"off its steps of {recording.step:g}, counted from {recording.origin:g},", "outcome_step"
    if recording.listed:
        outside, off = outside & False, outside | off
        steps = f"not one of {name_values(recording.piles)}", "outcome_values"
    for bad, fault, field in (
        (outside, f"outside its limits, {recording.low:g} to {recording.high:g},", "outcome_limits"),
        (off, *steps),
    ):
        if bad.any():
            raise DataError(
                f"Column {column!r} is {fault} in {name_rows(index, bad)} (the first is {y[bad][0]:g}). "
                f"Correct those values, or change {field} or the outcome model to match how the score is "
                "recorded."
            )


def check_support(law: Law, role: str, rows: Observations, schema: Schema, index: pd.Index) -> None:
    """Refuse study rows whose likelihood would be zero."""
    if role == "outcome":
        values, exact, column = rows.y, ~rows.censored, schema.outcome
        check_recorded(law.recording, values, column, index)
    else:
        values, exact, column = rows.x, rows.censored if role == "censoring" else rows.event, schema.time
    given = rows.given(role)
    low, high = ends = law.bounds(rows.z, given)
    if not np.array_equal(ends, law.at(law.theta + 0.1).bounds(rows.z, given), equal_nan=True):
        return  # the support is itself fitted
    if role == "outcome":  # a support that moves with the unseen time says nothing of a censored row
        exact = exact | (np.ptp(np.nan_to_num(low)) == 0 and np.ptp(np.nan_to_num(high)) == 0)
    bad = np.where(exact, (values < low) | (values > high), (values >= high) & (role != "outcome"))
    if (edge := exact & ((values == low) | (values == high))).any():
        bad[edge] = ~np.isfinite(law.log_density(values[edge], rows.z[edge], given[edge]))
    _refuse(bad, values, ends, role, column, index)


def check_new_times(laws: Laws, rows: Observations, schema: Schema, index: pd.Index) -> None:
    """Refuse new rows whose time the time-to-event model rules out."""
    low, high = ends = laws.time.bounds(rows.z, rows.entry)
    early = rows.x < low
    if laws.censoring is not None and (early & rows.censored).any():
        early &= ~rows.censored | (rows.x < laws.censoring.bounds(rows.z, rows.entry)[0])
    _refuse(
        early | np.where(rows.event, rows.x > high, rows.x >= high), rows.x, ends, "time", schema.time, index
    )
    if laws.centre is not None:
        ends = laws.centre.bounds(rows.z, rows.entry)
        _refuse(rows.censored & (rows.x >= ends[1]), rows.x, ends, "centre", schema.time, index)


def check_new_entries(laws: Laws, rows: Observations, schema: Schema, index: pd.Index) -> None:
    """Refuse new rows that enter when the time-to-event model says that all have had the event."""
    ends = laws.time.bounds(rows.z, rows.entry)
    _refuse(rows.entry >= ends[1], rows.entry, ends, "time", str(schema.entry), index)
