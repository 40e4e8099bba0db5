"""Turn patients into arrays, by the coding that a study settled."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._errors import MissingValuesError, warn
from .._files.headers import locate
from . import designs, events
from .columns import Column
from .covariates import encode_covariates
from .frames import Data, as_frame, select
from .gaps import covariate_advice, describe_gaps
from .schema import Schema, Table

TODAY = (
    " For patients with no follow-up yet, use fit.today (--today on the command line), or fit with "
    "center='today'."
)


def arrays(schema: Schema, columns: Mapping[str, Column], index: pd.Index, pooled: Collection[int]) -> Table:
    """The outcome, the follow-up and the covariates. Without the time's column there is no follow-up."""
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    w, event = np.full(len(index), -np.inf), np.zeros(len(index), bool)
    if schema.time in columns:
        w = columns[schema.time].finite()
        event = events.decode(columns[schema.event], schema.censored_values, schema.event_values)
    return Table(index.copy(), y, w, event, encode_covariates(schema.covariates, columns, len(w), pooled))


def encode(
    schema: Schema,
    data: Data,
    outcome: Literal["optional", "required"] = "optional",
    missing: Literal["raise", "keep"] = "raise",
    pooled: Collection[int] = (),
    today: bool = False,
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
    weights = list(filter(None, [schema.weights] if judged else []))
    counted, notices = designs.counted_rows(
        select(frame, weights, weights).get(schema.weights or ""), len(frame)
    )
    if notices:
        warn(*notices)
        frame = frame[counted]
    # Each column that an interval needs, with the words that say why.
    needed = {} if today else {schema.time: TODAY, schema.event: TODAY}
    needed |= {covariate.name: "" for covariate in schema.inputs if covariate.fill is None}
    if schema.entry and today:
        needed[schema.entry] = " Today, it is the time that the patient has reached without the event."
    if schema.cluster and history and len(frame) > 1:
        needed[schema.cluster] = " With history, it says which rows are one patient's visits."
    for name, reason in needed.items():
        locate(name, frame.columns, reason)
    cluster = [schema.cluster] if schema.cluster and (judged or schema.visit) else []
    names = dict.fromkeys([schema.outcome, *needed, *(c.name for c in schema.inputs), *cluster, *weights])
    columns = select(frame, list(names), [*cluster, *weights, *([] if judged else [schema.outcome])])
    filled = [schema.outcome, *cluster, *weights] if judged else []
    filled += needed if missing != "keep" else []
    if blank := [name for name in columns if name in filled and columns[name].missing.any()]:
        free = [c.name for c in schema.inputs if c.name in blank and c.name != schema.visit]
        raise MissingValuesError(
            f"Values are missing: {describe_gaps(columns[name] for name in blank)}. Fill them in or remove "
            f"those rows.{covariate_advice(columns, free, schema.cluster)}"
            + "".join(dict.fromkeys(needed.get(name, "") for name in blank))
        )
    table = arrays(schema, columns, frame.index, pooled)
    for name in needed:
        table = table.without_interval(columns[name].missing, f"Column {name!r} is blank.")
    if schema.entry:
        entry = columns[schema.entry].finite() if today else designs.known_entry(frame, schema.entry, table.w)
        table = replace(table, entry=entry)
    if cluster and schema.cluster in columns:
        table = replace(table, cluster=designs.read_clusters(columns[schema.cluster]))
    if weights and schema.weights in columns:
        table = replace(table, weight=designs.read_weights(columns[schema.weights]))
    return table
