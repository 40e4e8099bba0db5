"""Learn how a study's columns are coded, and turn any table coded that way into arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._errors import DataError, ModelError
from . import designs, events
from .cells import Value
from .columns import Column
from .covariates import Covariate, encode_covariate, learn_covariate
from .frames import select
from .identifiers import refuse_numbered_rows
from .messages import name_rows, name_values

__all__ = ["Covariate", "Schema", "Table", "encode", "learn", "name_rows"]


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

    def event_labels(self) -> tuple[Any, Any]:
        """Name the censored and the event group, in the user's coding if each has one value."""
        if len(self.censored_values) == len(self.event_values) == 1:
            return self.censored_values[0], self.event_values[0]
        return "censored", "event"


@dataclass(frozen=True)
class Table:
    """Checked data: outcome `y`, observed time `w`, `event`, and one column of `z` per covariate."""

    index: pd.Index
    y: np.ndarray | None
    w: np.ndarray
    event: np.ndarray
    z: np.ndarray
    cluster: Integers | None = None
    weight: Floats | None = None
    entry: Floats | None = None

    def take(self, rows: Any) -> "Table":
        """Copy some rows, given as positions, a mask or a slice."""
        rows = np.arange(len(self.w))[rows]
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if part is not None})


def learn(
    data: Any,
    *,
    outcome: str,
    time: str,
    event: str,
    event_value: Any,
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
    columns = select(data, list(dict.fromkeys([outcome, time, event, *covariates, *design])))
    if len(columns[time].series) == 0:
        raise DataError("The data have no rows.")
    for name in covariates:
        refuse_numbered_rows(columns[name])
    columns, notices = _complete_rows(columns, drop=missing == "drop")
    learnt = []
    for name in covariates:
        covariate, remarks = learn_covariate(columns[name], name in discrete)
        learnt.append(covariate)
        notices += remarks
    coding = events.learn_coding(columns[event], event_value)
    schema = Schema(outcome, time, event, tuple(learnt), *coding, cluster, weights, entry)
    table = _arrays(schema, columns)
    for name, values in zip([outcome, time, *covariates], [table.y, table.w, *table.z.T], strict=True):
        if values is not None and (values == values[0]).all():
            remedy = (
                "Remove it from the covariates." if name in covariates else "Check that it is the right one."
            )
            raise DataError(
                f"Column {name!r} is constant: every row has {name_values([columns[name].series.iloc[0]])}. "
                + remedy
            )
    return schema, table, notices


def encode(
    schema: Schema,
    data: Any,
    *,
    outcome: Literal["optional", "required"] = "optional",
    missing: Literal["raise", "keep"] = "raise",
) -> Table:
    """Turn new data into arrays, keeping every row and the index.

    An optional outcome may be absent (`y` is None) or have gaps (NaN). With `missing="keep"`, a row
    that lacks its time, event or a covariate gets NaN for `w` and zeros for `z`.
    """
    predictors = [schema.time, schema.event, *(covariate.name for covariate in schema.covariates)]
    required = [schema.outcome] if outcome == "required" else []
    # An interval needs none of the design's columns. Judging intervals uses those that are there.
    wanted = (schema.cluster, schema.weights, schema.entry) if required else (schema.entry,)
    design = [name for name in dict.fromkeys(wanted) if name is not None and name not in predictors]
    optional = design if required else [schema.outcome, *design]
    columns = select(data, [schema.outcome, *predictors, *design], optional)
    required += [name for name in design if required and name in columns and name != schema.entry]
    if gaps := _describe_gaps(
        [columns[name] for name in required + ([] if missing == "keep" else predictors)]
    ):
        raise DataError(f"Values are missing: {gaps}. Fill them in or remove those rows.")
    table = _arrays(schema, columns)
    incomplete = np.any([columns[name].missing for name in predictors], axis=0)
    table.w[incomplete] = np.nan
    table.z[incomplete] = 0.0
    return table


def _arrays(schema: Schema, columns: dict[str, Column]) -> Table:
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    w = columns[schema.time].finite()
    z = np.empty((len(w), len(schema.covariates)))
    for j, covariate in enumerate(schema.covariates):
        z[:, j] = encode_covariate(covariate, columns[covariate.name])
    event = events.decode(columns[schema.event], schema.censored_values, schema.event_values)
    cluster, weights, entry = (
        columns.get(name or "") for name in (schema.cluster, schema.weights, schema.entry)
    )
    return Table(
        columns[schema.time].series.index.copy(),
        y,
        w,
        event,
        z,
        None if cluster is None else designs.read_clusters(cluster),
        None if weights is None else designs.read_weights(weights),
        None if entry is None else designs.read_entry(entry, columns[schema.time]),
    )


def _complete_rows(columns: dict[str, Column], drop: bool) -> tuple[dict[str, Column], list[str]]:
    gaps = _describe_gaps(list(columns.values()))
    if not gaps:
        return columns, []
    keep = ~np.any([column.missing for column in columns.values()], axis=0)
    if not keep.any():
        raise DataError(f"Every row has a missing value: {gaps}. Fill them in or use other columns.")
    if not drop:
        raise DataError(
            f'Values are missing: {gaps}. Fill them in, or leave those rows out with missing="drop" '
            "(--missing drop on the command line)."
        )
    notice = f"Dropped {(~keep).sum():,} of {len(keep):,} rows for missing values: {gaps}."
    return {name: column.take(keep) for name, column in columns.items()}, [notice]


def _describe_gaps(columns: list[Column]) -> str:
    return "; ".join(f"column {c.name!r} in {c.rows(c.missing)}" for c in columns if c.missing.any())
