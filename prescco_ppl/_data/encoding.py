"""Turn new patients into arrays, by the coding that a study settled."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._errors import DataError, MissingValuesError, warn
from .._files.headers import find
from . import designs
from .checks.codes import code_notices
from .columns import Column
from .covariates import encode_covariates
from .frames import Data, Frame, as_frame, select
from .gaps import describe_gaps, fill_advice
from .history import NAMES, Visits
from .schema import arrays
from .tables import Schema, Table
from .visits import same_time_notices

TODAY = (
    "For patients with no follow-up yet, use fit.today (--today on the command line), or fit with "
    "center='today'."
)


def encode(
    schema: Schema,
    data: Data,
    *,
    outcome: Literal["optional", "required"] = "optional",
    missing: Literal["raise", "keep"] = "raise",
    pooled: Collection[int] = (),
    stand_in: float | None = None,
) -> Table:
    """Turn new data into arrays, keeping the index and every row, but for weightless ones that are judged.

    An optional outcome may be absent (`y` is None) or have gaps (NaN). With `missing="keep"`, a row
    that lacks its time, event or a covariate gets NaN for `w` and zeros for `z`. The `pooled` columns of z
    may hold categories that the study did not have. With a `stand_in`, follow-up is not read: every row is
    censored at that time, and needs its entry if the study had one.

    An interval needs none of the design's columns, except the cluster under history. Judging intervals
    against a required outcome uses the clusters and weights, if they are there. `entry` is otherwise None
    unless every row has one before its time.
    """
    frame, judged = as_frame(data), outcome == "required"
    follow_up = [schema.time, schema.event] * (stand_in is None)
    covariates = [c.name for c in schema.inputs if c.fill is None]
    entry = [schema.entry] if schema.entry and stand_in is not None else []
    patient = [schema.cluster] if schema.cluster and schema.history and len(frame) > 1 else []
    _require(frame, follow_up, TODAY)
    _require(
        frame, entry, "For a patient seen today, it is the time that they have reached without the event."
    )
    _require(frame, patient, "With history, it says which rows are one patient's visits.")
    predictors = list(dict.fromkeys([*follow_up, *covariates, *entry, *patient]))
    optional = [covariate.name for covariate in schema.inputs if covariate.fill is not None]
    columns = select(frame, [schema.outcome, *predictors, *optional], () if judged else [schema.outcome])
    cluster, weights = (
        select(frame, [name], [name]).get(name) if judged and name else None
        for name in (schema.cluster, schema.weights)
    )
    if weights is not None and not (counted := designs.counted_rows(weights, len(frame)))[0].all():
        warn(counted[1][0])
        kept = frame[counted[0]] if isinstance(frame, pd.DataFrame) else frame.filter(counted[0])
        return encode(schema, kept, outcome=outcome, missing=missing, pooled=pooled, stand_in=stand_in)
    needed = [columns[schema.outcome], cluster, weights] if judged else []
    needed += [] if missing == "keep" else [columns[name] for name in predictors]
    if gaps := describe_gaps(list({column.name: column for column in needed if column}.values())):
        blank = [name for name in predictors if columns[name].missing.any() and missing != "keep"]
        free = [name for name in blank if name in covariates and name != schema.visit]
        remedies = [
            f"Values are missing: {gaps}. Fill them in or remove those rows.",
            *[f"A fit serves patients who lack a covariate if its model has optional={free}."] * bool(free),
            *[TODAY] * any(name in follow_up for name in blank),
        ]
        raise MissingValuesError(" ".join(remedies) + fill_advice(columns, free, schema.cluster))
    table = (
        arrays(schema, columns, pooled)
        if stand_in is None
        else _unfollowed(schema, columns, pooled, frame, stand_in)
    )
    for column in filter(None, (columns.get(schema.outcome), weights)):
        for notice in code_notices(column, new=True):
            warn(notice)
    for mark in schema.covariates:
        if mark.marks and mark.values == (0,) and (gap := columns[mark.marks]).missing.any():
            warn(
                f"Column {gap.name!r} is blank in {gap.rows(gap.missing)}, but never was in the study. Those "
                "rows are taken to have its typical value, so their intervals may be too short."
            )
    if schema.history is not None:
        table = _with_earlier_rows(schema, table, columns)
    incomplete = np.any([np.zeros(len(frame), bool), *(columns[name].missing for name in predictors)], axis=0)
    table.w[incomplete] = np.nan
    table.z[incomplete] = 0.0
    if stand_in is None and schema.entry is not None:
        table = replace(table, entry=designs.known_entry(frame, schema.entry, table.w))
    return replace(
        table,
        cluster=None if cluster is None else designs.read_clusters(cluster),
        weight=None if weights is None else designs.read_weights(weights),
    )


def _require(frame: Frame, names: Sequence[str], reason: str) -> None:
    """Refuse a table that lacks one of these columns, and add the reason to the usual message."""
    headers = [str(header) for header in frame.columns]
    for name in names:
        if find(name, headers) is None:
            try:
                select(frame, [name])
            except DataError as error:
                raise type(error)(f"{error} {reason}") from None


def _unfollowed(
    schema: Schema, columns: dict[str, Column], pooled: Collection[int], frame: Frame, time: float
) -> Table:
    index = frame.index.copy() if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(frame))
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    z = encode_covariates(schema.covariates, columns, len(index), pooled)
    entry = None if schema.entry is None else columns[schema.entry].finite()
    return Table(index, y, np.full(len(index), time), np.zeros(len(index), bool), z, entry=entry)


def _with_earlier_rows(schema: Schema, table: Table, columns: dict[str, Column]) -> Table:
    """Fill in the history. An earlier row counts if it has a patient, a time and an outcome."""
    assert schema.history is not None
    time, cluster = schema.visits(table.z), columns.get(str(schema.cluster))
    placed = ~np.isnan(time) & (True if cluster is None else ~cluster.missing)
    patient = np.zeros(placed.sum(), int) if cluster is None else designs.read_clusters(cluster.take(placed))
    y = np.full(len(time), np.nan) if table.y is None else table.y
    visits, earlier = Visits(patient, time[placed], y[placed]), np.zeros(len(time), int)
    table.z[placed, -len(NAMES) :], earlier[placed] = schema.history.covariates(visits, table.z[placed])
    for notice in same_time_notices(schema, visits, table.index[placed]):
        warn(notice)
    return replace(table, earlier=earlier)
