"""Learn how a study's columns are coded, and turn any table coded that way into arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._errors import DataError, MissingValuesError, ModelError, warn
from .._files.cells import Value
from .._files.messages import name_rows, name_values
from .._files.summaries import refuse_sums
from . import designs, events
from .checks.codes import code_notices
from .checks.event_slips import slip_notices
from .checks.identifiers import refuse_numbered_rows
from .checks.repeats import repeat_notices
from .columns import Column
from .covariates import Covariate, encode_covariate, learn_covariate
from .frames import Data, as_frame, select

__all__ = ["Covariate", "Data", "Schema", "Table", "encode", "learn", "name_rows"]


@dataclass(frozen=True)
class Schema:
    """The columns of a study and their coding. It holds no row of the data."""

    outcome: str
    time: str
    event: str
    covariates: tuple[Covariate, ...]
    censored_values: tuple[Value, ...] = (0,)
    event_values: tuple[Value, ...] = (1,)
    cluster: str | None = None
    weights: str | None = None
    entry: str | None = None

    def event_labels(self) -> tuple[Value, Value]:
        """Name the censored and the event group, in the user's coding if each has one value."""
        censored, happened = map(events.without_codes, (self.censored_values, self.event_values))
        if len(censored) == len(happened) == 1:
            return censored[0], happened[0]
        return "censored", "event"


@dataclass(frozen=True)
class Table:
    """Checked data: outcome `y`, observed time `w`, `event`, and one column of `z` per covariate."""

    index: pd.Index
    y: Floats | None
    w: Floats
    event: Mask
    z: Floats
    cluster: Integers | None = None
    weight: Floats | None = None
    entry: Floats | None = None

    def take(self, rows: Integers | Mask | Sequence[int] | slice) -> "Table":
        """Copy some rows, given as positions, a mask or a slice."""
        kept = np.arange(len(self.w))[rows]
        return replace(self, **{name: part[kept] for name, part in vars(self).items() if part is not None})


def learn(
    data: Data,
    *,
    outcome: str,
    time: str,
    event: str,
    event_value: events.EventValue,
    covariates: Sequence[str],
    discrete: Collection[str] = (),
    missing: str = "raise",
    cluster: str | None = None,
    weights: str | None = None,
    entry: str | None = None,
) -> tuple[Schema, Table, list[str]]:
    """Check training data, and give their schema, their arrays and any notices for the user."""
    if missing not in ("raise", "drop"):
        raise ModelError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    design = [name for name in (cluster, weights, entry) if name is not None]
    frame = as_frame(data)
    columns = select(frame, list(dict.fromkeys([outcome, time, event, *covariates, *design])))
    if len(columns[time].series) == 0:
        raise DataError("The data have no rows.")
    for name in covariates:
        refuse_numbered_rows(columns[name])
    measured = [name for name in columns if name != event and (name != cluster or name in covariates)]
    numbers = np.column_stack([columns[name].numbers for name in measured])
    refuse_sums(numbers, columns[time].series.index, measured)
    kept = ~np.any([column.missing for column in columns.values()], axis=0)
    columns, notices = _complete_rows(columns, kept, drop=missing == "drop")
    learnt = []
    for name in covariates:
        covariate, remarks = learn_covariate(columns[name], name in discrete)
        learnt.append(covariate)
        notices += remarks
    coding = events.learn_coding(columns[event], event_value)
    schema = Schema(outcome, time, event, tuple(learnt), *coding, cluster, weights, entry)
    table = replace(
        _arrays(schema, columns),
        cluster=None if cluster is None else designs.read_clusters(columns[cluster]),
        weight=None if weights is None else designs.read_weights(columns[weights]),
        entry=None if entry is None else designs.read_entry(columns[entry], columns[time]),
    )
    if table.cluster is not None and not table.cluster.any():
        raise DataError(f"Column {cluster!r} is the same in every row. Set cluster to the patients' column.")
    for name, values in zip([outcome, time, *covariates], [table.y, table.w, *table.z.T], strict=True):
        if values is not None and (values == values[0]).all():
            remedy = (
                "Remove it from the covariates." if name in covariates else "Check that it is the right one."
            )
            raise DataError(
                f"Column {name!r} is constant: every row has {name_values([columns[name].series.iloc[0]])}. "
                + remedy
            )
    notices += [notice for name in measured if name != cluster for notice in code_notices(columns[name])]
    notices += slip_notices(columns[event], *map(events.without_codes, coding))
    if cluster is None:
        parts = [np.asarray(table.y), np.column_stack([table.w, table.event]), table.z]
        notices += repeat_notices(frame, kept, table.index, parts)
    return schema, table, notices


def encode(
    schema: Schema,
    data: Data,
    *,
    outcome: Literal["optional", "required"] = "optional",
    missing: Literal["raise", "keep"] = "raise",
    pooled: Collection[int] = (),
) -> Table:
    """Turn new data into arrays, keeping every row and the index.

    An optional outcome may be absent (`y` is None) or have gaps (NaN). With `missing="keep"`, a row
    that lacks its time, event or a covariate gets NaN for `w` and zeros for `z`. The `pooled` columns of z
    may hold categories that the study did not have.

    An interval needs none of the design's columns. Judging intervals against a required outcome uses the
    clusters and weights, if they are there. `entry` is None unless every row has one before its time.
    """
    frame = as_frame(data)
    predictors = [schema.time, schema.event, *(covariate.name for covariate in schema.covariates)]
    judged = outcome == "required"
    columns = select(frame, [schema.outcome, *predictors], () if judged else [schema.outcome])
    cluster, weights = (
        select(frame, [name], [name]).get(name) if judged and name else None
        for name in (schema.cluster, schema.weights)
    )
    needed = [columns[schema.outcome], cluster, weights] if judged else []
    needed += [] if missing == "keep" else [columns[name] for name in predictors]
    if gaps := _describe_gaps(list({column.name: column for column in needed if column}.values())):
        raise MissingValuesError(f"Values are missing: {gaps}. Fill them in or remove those rows.")
    table = _arrays(schema, columns, pooled)
    for column in filter(None, (columns.get(schema.outcome), weights)):
        for notice in code_notices(column, new=True):
            warn(notice)
    incomplete = np.any([columns[name].missing for name in predictors], axis=0)
    table.w[incomplete] = np.nan
    table.z[incomplete] = 0.0
    return replace(
        table,
        cluster=None if cluster is None else designs.read_clusters(cluster),
        weight=None if weights is None else designs.read_weights(weights),
        entry=None if schema.entry is None else designs.known_entry(frame, schema.entry, table.w),
    )


def _arrays(schema: Schema, columns: dict[str, Column], pooled: Collection[int] = ()) -> Table:
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    w = columns[schema.time].finite()
    z = np.empty((len(w), len(schema.covariates)))
    for j, covariate in enumerate(schema.covariates):
        z[:, j] = encode_covariate(covariate, columns[covariate.name], j in pooled)
    event = events.decode(columns[schema.event], schema.censored_values, schema.event_values)
    return Table(columns[schema.time].series.index.copy(), y, w, event, z)


def _complete_rows(columns: dict[str, Column], keep: Mask, drop: bool) -> tuple[dict[str, Column], list[str]]:
    gaps = _describe_gaps(list(columns.values()))
    if not gaps:
        return columns, []
    if not keep.any():
        raise DataError(f"Every row has a missing value: {gaps}. Fill them in or use other columns.")
    if not drop:
        raise MissingValuesError(
            f'Values are missing: {gaps}. Fill them in, or leave those rows out with missing="drop" '
            "(--missing drop on the command line)."
        )
    notice = f"Dropped {(~keep).sum():,} of {len(keep):,} rows for missing values: {gaps}."
    return {name: column.take(keep) for name, column in columns.items()}, [notice]


def _describe_gaps(columns: list[Column]) -> str:
    return "; ".join(f"column {c.name!r} in {c.rows(c.missing)}" for c in columns if c.missing.any())
