"""Turn patients into arrays, with their clusters, weights and entries, by the coding that a study settled."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._errors import DataError, MissingValuesError, warn
from .._files.cells import fold
from .._files.headers import locate
from . import events
from .columns import Column
from .covariates import encode_covariates
from .frames import Data, as_frame, select
from .gaps import covariate_advice, describe_gaps
from .schema import Schema, Table

TODAY = (
    " For patients with no follow-up yet, use fit.today (--today on the command line), or fit with "
    "center='today'."
)


def read_clusters(column: Column) -> Integers:
    """A number for each row's cluster, counted from 0. A row that names none is a cluster by itself.

    Labels are compared as they are written, despite spacing and letter case, and never as rounded numbers:
    "3.1" and "3.10" are two patients.
    """
    dtype = column.series.dtype
    exact = 2.0 ** (24 if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4 else 53)
    codes, values = pd.factorize(
        column.series.mask(column.missing) if column.missing.any() else column.series
    )
    rounded = np.array([isinstance(value, float) and abs(value) > exact for value in values.tolist()], bool)
    if rounded.any():
        raise DataError(
            f"The identifiers in column {column.name!r} are too long to be kept as decimal numbers, in "
            f"{column.rows(rounded[codes] & ~column.missing)}, so patients may have been merged. Read that "
            "column as text."
        )
    labels = [re.sub(r"^(\d+)\.0$", r"\1", fold(str(value))) for value in values.tolist()]
    numbers = np.append(pd.factorize(np.array(labels, object))[0], -1)[codes]
    return np.where(codes < 0, len(codes) + np.arange(len(codes)), numbers)


def read_weights(column: Column) -> Floats:
    weights = column.finite()
    if (bad := weights < 0).any():
        raise DataError(
            f"The weights in column {column.name!r} are negative in {column.rows(bad)}. A sampling weight "
            "cannot be: correct them, or remove those rows."
        )
    if len(weights) and not weights.any():
        raise DataError(f"Every weight in column {column.name!r} is zero. Check that it is the right column.")
    return weights


def counted_rows(weights: Column | None, count: int) -> tuple[Mask, list[str]]:
    """The rows whose weight is not zero, and a notice of the others."""
    if weights is None or (counted := read_weights(weights) != 0).all():
        return np.ones(count, bool), []
    return counted, [
        f"Left out {(~counted).sum():,} of {count:,} rows, whose weight in column {weights.name!r} is zero. "
        f"See {weights.rows(~counted)}."
    ]


def read_entry(column: Column, time: Column) -> Floats:
    entry = column.finite()
    if (late := entry >= time.finite()).any():
        raise DataError(
            f"The entry in column {column.name!r} is at or after the exit in column {time.name!r}, in "
            f"{column.rows(late)}. Both are measured from the same origin, and a patient must be followed "
            "for some time: correct those rows, or remove them."
        )
    return entry


def known_entry(frame: pd.DataFrame, name: str, time: Floats) -> Floats | None:
    """Return new patients' times of entry, or None unless each has one before their `time`.

    Prediction does not need them, because a patient known to reach `time` has passed any entry.
    """
    try:
        entry = select(frame, [name])[name].finite()
    except DataError:
        return None
    return entry if (entry < time).all() else None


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
    counted, notices = counted_rows(select(frame, weights, weights).get(schema.weights or ""), len(frame))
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
        entry = columns[schema.entry].finite() if today else known_entry(frame, schema.entry, table.w)
        table = replace(table, entry=entry)
    if cluster and schema.cluster in columns:
        table = replace(table, cluster=read_clusters(columns[schema.cluster]))
    if weights and schema.weights in columns:
        table = replace(table, weight=read_weights(columns[schema.weights]))
    return table
