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
from .covariates import Covariate, encode_covariates, learn_covariate, learn_optional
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

    @property
    def inputs(self) -> tuple[Covariate, ...]:
        """The covariates that are columns of the user's table. They come first in z."""
        return tuple(covariate for covariate in self.covariates if covariate.marks is None)

    def given(self, z: Floats) -> Floats:
        """The columns of z that are `inputs`, with NaN where they were blank."""
        names = [covariate.name for covariate in self.inputs]
        values = np.array(z[..., : len(names)], float)
        for j, covariate in enumerate(self.covariates):
            if covariate.marks:
                k = names.index(covariate.marks)
                values[..., k] = np.where(z[..., j] == 1, np.nan, values[..., k])
        return values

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
    optional: Collection[str] = (),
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
    required = [column for name, column in columns.items() if name not in optional]
    kept = ~np.any([column.missing for column in required], axis=0)
    notices = _gap_notices(required, kept, missing == "drop", set(covariates) - set(design))
    columns = columns if kept.all() else {name: column.take(kept) for name, column in columns.items()}
    learnt, marks = [], []
    for name in covariates:
        if name in optional:
            covariate, mark, remarks = learn_optional(columns[name], name in discrete)
            marks.append(mark)
            if mark.name in columns:
                raise ModelError(
                    f"The blanks of {name!r} are marked as {mark.name!r}, so rename that column."
                )
        else:
            covariate, remarks = learn_covariate(columns[name], name in discrete)
        learnt.append(covariate)
        notices += remarks
    coding = events.learn_coding(columns[event], event_value)
    schema = Schema(outcome, time, event, (*learnt, *marks), *coding, cluster, weights, entry)
    table = replace(
        _arrays(schema, columns),
        cluster=None if cluster is None else designs.read_clusters(columns[cluster]),
        weight=None if weights is None else designs.read_weights(columns[weights]),
        entry=None if entry is None else designs.read_entry(columns[entry], columns[time]),
    )
    if table.cluster is not None and not table.cluster.any():
        raise DataError(f"Column {cluster!r} is the same in every row. Set cluster to the patients' column.")
    for name, values in zip([outcome, time, *covariates], [table.y, table.w, *table.z.T], strict=False):
        if values is not None and name not in optional and (values == values[0]).all():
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
    predictors = [schema.time, schema.event, *(c.name for c in schema.inputs if c.fill is None)]
    optional = [covariate.name for covariate in schema.inputs if covariate.fill is not None]
    judged = outcome == "required"
    columns = select(frame, [schema.outcome, *predictors, *optional], () if judged else [schema.outcome])
    cluster, weights = (
        select(frame, [name], [name]).get(name) if judged and name else None
        for name in (schema.cluster, schema.weights)
    )
    needed = [columns[schema.outcome], cluster, weights] if judged else []
    needed += [] if missing == "keep" else [columns[name] for name in predictors]
    if gaps := _describe_gaps(list({column.name: column for column in needed if column}.values())):
        blank = [name for name in predictors[2:] if columns[name].missing.any() and missing != "keep"]
        remedy = f" A fit serves patients who lack a covariate if its model has optional={blank}." * bool(
            blank
        )
        raise MissingValuesError(f"Values are missing: {gaps}. Fill them in or remove those rows.{remedy}")
    table = _arrays(schema, columns, pooled)
    for column in filter(None, (columns.get(schema.outcome), weights)):
        for notice in code_notices(column, new=True):
            warn(notice)
    for mark in schema.covariates:
        if mark.marks and mark.values == (0,) and (gap := columns[mark.marks]).missing.any():
            warn(
                f"Column {gap.name!r} is blank in {gap.rows(gap.missing)}, but never was in the study. Those "
                "rows are taken to have its typical value, so their intervals may be too short."
            )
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
    z = encode_covariates(schema.covariates, columns, len(w), pooled)
    event = events.decode(columns[schema.event], schema.censored_values, schema.event_values)
    return Table(columns[schema.time].series.index.copy(), y, w, event, z)


def _gap_notices(columns: list[Column], keep: Mask, drop: bool, covariates: Collection[str]) -> list[str]:
    """The notice that incomplete rows are dropped. If they are not to be, this raises."""
    if not (gaps := _describe_gaps(columns)):
        return []
    blank = [column.name for column in columns if column.name in covariates and column.missing.any()]
    optional = (
        f" To keep the rows that lack a covariate, give the model optional={blank} (--optional)."
        * bool(blank)
    )
    if not keep.any():
        raise DataError(
            f"Every row has a missing value: {gaps}. Fill them in or use other columns.{optional}"
        )
    if not drop:
        raise MissingValuesError(
            f'Values are missing: {gaps}. Fill them in, or leave those rows out with missing="drop" '
            f"(--missing drop on the command line).{optional}"
        )
    return [f"Dropped {(~keep).sum():,} of {len(keep):,} rows for missing values: {gaps}."]


def _describe_gaps(columns: list[Column]) -> str:
    return "; ".join(f"column {c.name!r} in {c.rows(c.missing)}" for c in columns if c.missing.any())
