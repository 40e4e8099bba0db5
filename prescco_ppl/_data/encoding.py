"""Turn new patients into arrays, by the coding that a study settled."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Integers
from .._errors import DataError, MissingValuesError, warn
from .._files.headers import find
from . import designs
from .columns import Column
from .covariates import encode_covariates
from .frames import Data, Frame, as_frame, select
from .gaps import describe_gaps, fill_advice
from .schema import arrays
from .tables import Schema, Table

TODAY = (
    "For patients with no follow-up yet, use fit.today (--today on the command line), or fit with "
    "center='today'."
)


def encode(
    schema: Schema,
    data: Data,
    outcome: Literal["optional", "required"] = "optional",
    missing: Literal["raise", "keep"] = "raise",
    pooled: Collection[int] = (),
    today: bool = False,
    accept: Collection[str] = (),
    history: bool = False,
) -> Table:
    """Turn new data into arrays, keeping the index and every row, but for weightless ones that are judged.

    An optional outcome may be absent (`y` is None) or have gaps (NaN). With `missing="keep"`, a row
    that lacks its time, event or a covariate gets a reason, and no interval. The `pooled` columns of z may
    hold categories that the study did not have. For patients seen `today`, follow-up is not read, and each
    needs their entry if the study had one.

    An interval needs none of the design's columns, except the cluster under history. Judging intervals
    against a required outcome uses the clusters and weights, if they are there. `entry` is otherwise None
    unless every row has one before its time.
    """
    frame, judged = as_frame(data), outcome == "required"
    follow_up = [] if today else [schema.time, schema.event]
    covariates = [c.name for c in schema.inputs if c.fill is None]
    entry = [schema.entry] if schema.entry and today else []
    patient = [schema.cluster] if schema.cluster and history and len(frame) > 1 else []
    _require(frame, follow_up, TODAY)
    _require(
        frame, entry, "For a patient seen today, it is the time that they have reached without the event."
    )
    _require(frame, patient, "With history, it says which rows are one patient's visits.")
    predictors = list(dict.fromkeys([*follow_up, *covariates, *entry, *patient]))
    optional = [covariate.name for covariate in schema.inputs if covariate.fill is not None]
    columns = select(frame, [schema.outcome, *predictors, *optional], () if judged else [schema.outcome])
    cluster, weights = (
        select(frame, [name], [name]).get(name) if name else None
        for name in (schema.cluster if judged or schema.visit else None, schema.weights if judged else None)
    )
    if weights is not None and not (counted := designs.counted_rows(weights, len(frame)))[0].all():
        warn(counted[1][0])
        kept = frame[counted[0]] if isinstance(frame, pd.DataFrame) else frame.filter(counted[0])
        return encode(schema, kept, outcome, missing, pooled, today, accept, history)
    needed = [columns[schema.outcome], cluster, weights] if judged else []
    needed += [] if missing == "keep" else [columns[name] for name in predictors]
    if gaps := describe_gaps(list({column.name: column for column in needed if column}.values())):
        blank = [name for name in predictors if columns[name].missing.any() and missing != "keep"]
        free = [name for name in blank if name in covariates and name != schema.visit]
        remedies = [f"Values are missing: {gaps}. Fill them in or remove those rows."]
        if free:
            remedies.append(f"A fit serves patients who lack a covariate if its model has optional={free}.")
        if any(name in follow_up for name in blank):
            remedies.append(TODAY)
        raise MissingValuesError(" ".join(remedies) + fill_advice(columns, free, schema.cluster))
    table = _unfollowed(schema, columns, pooled, frame) if today else arrays(schema, columns, pooled, accept)
    for name in predictors:
        table = table.without_interval(columns[name].missing, f"Column {name!r} is blank.")
    if not today and schema.entry is not None:
        table = replace(table, entry=designs.known_entry(frame, schema.entry, table.w))
    return replace(
        table,
        cluster=None if cluster is None else _patients(cluster),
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


def _unfollowed(schema: Schema, columns: dict[str, Column], pooled: Collection[int], frame: Frame) -> Table:
    index = frame.index.copy() if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(frame))
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    z = encode_covariates(schema.covariates, columns, len(index), pooled)
    entry = None if schema.entry is None else columns[schema.entry].finite()
    return Table(index, y, np.full(len(index), -np.inf), np.zeros(len(index), bool), z, entry=entry)


def _patients(cluster: Column) -> Integers:
    """A number for each row's patient. A row that names none is a patient by itself."""
    patients = np.arange(len(cluster.missing)) + len(cluster.missing)
    patients[~cluster.missing] = designs.read_clusters(cluster.take(~cluster.missing))
    return patients
