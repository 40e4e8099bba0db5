"""Learn how a study's columns are coded, and turn any table coded that way into arrays."""

import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._errors import DataError, ModelError
from . import events
from .cells import Value, key
from .columns import Column
from .covariates import Covariate, encode_covariate, learn_covariate
from .frames import select
from .identifiers import refuse_numbered_rows
from .limits import MAX_EVENT_CODES, MAX_LEVELS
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

    def event_labels(self) -> tuple[Any, Any]:
        """Name the censored and the event group, in the user's coding if each has one value."""
        if len(self.censored_values) == len(self.event_values) == 1:
            return self.censored_values[0], self.event_values[0]
        return "censored", "event"

    def to_dict(self) -> dict[str, Any]:
        """Give the schema as JSON's types."""
        return _to_json(self)

    @classmethod
    def from_dict(cls, saved: Any) -> "Schema":
        """Rebuild a schema from `to_dict`'s result, raising ValueError for anything else."""
        _check_fields(saved, cls)
        _require(isinstance(saved["covariates"], list), "covariates must be a list")
        covariates = tuple(_covariate_from_dict(covariate) for covariate in saved["covariates"])
        names = [saved["outcome"], saved["time"], saved["event"], *(c.name for c in covariates)]
        _distinct(names, (str,), "column names", len(names))
        censored, happened = (
            _distinct(saved[name], (bool, int, float, str), name, MAX_EVENT_CODES)
            for name in ("censored_values", "event_values")
        )
        _require(len(happened) > 0, "event_values is empty")
        _require(set(map(key, censored)).isdisjoint(map(key, happened)), "an event code has two meanings")
        return cls(names[0], names[1], names[2], covariates, censored, happened)


@dataclass(frozen=True)
class Table:
    """Checked data: outcome `y`, observed time `w`, `event`, and one column of `z` per covariate."""

    index: pd.Index
    y: np.ndarray | None
    w: np.ndarray
    event: np.ndarray
    z: np.ndarray

    def take(self, rows: Any) -> "Table":
        """Copy some rows, given as positions, a mask or a slice."""
        rows = np.arange(len(self.w))[rows]
        y = None if self.y is None else self.y[rows]
        return Table(self.index[rows], y, self.w[rows], self.event[rows], self.z[rows])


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
) -> tuple[Schema, Table, list[str]]:
    """Check training data, and give their schema, their arrays and any notices for the user."""
    if missing not in ("raise", "drop"):
        raise ModelError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    columns = select(data, [outcome, time, event, *covariates])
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
    schema = Schema(outcome, time, event, tuple(learnt), *events.learn_coding(columns[event], event_value))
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
    columns = select(data, [schema.outcome, *predictors], optional=() if required else [schema.outcome])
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
    return Table(columns[schema.time].series.index.copy(), y, w, event, z)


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


def _to_json(value: Any) -> Any:
    if isinstance(value, Schema | Covariate):
        return {field.name: _to_json(getattr(value, field.name)) for field in fields(value)}
    return [_to_json(item) for item in value] if isinstance(value, tuple) else value


def _covariate_from_dict(saved: Any) -> Covariate:
    _check_fields(saved, Covariate)
    levels, values = saved["levels"], saved["values"]
    _require(levels is None or values is None, "a covariate has both levels and values")
    _require(levels != [] and values != [], "a category has no levels")
    if levels is not None:
        levels = _distinct(levels, (str,), "levels", MAX_LEVELS)
    if values is not None:
        values = tuple(map(float, _distinct(values, (int, float), "values", MAX_LEVELS)))
        _require(list(values) == sorted(values), "values must be sorted")
    return Covariate(saved["name"], levels, values)


def _check_fields(saved: Any, kind: type) -> None:
    names = [field.name for field in fields(kind)]
    _require(isinstance(saved, dict) and set(saved) == set(names), f"expected {name_values(names)}")


def _distinct(items: Any, types: tuple[type, ...], what: str, most: int) -> tuple[Any, ...]:
    _require(isinstance(items, list) and len(items) <= most, f"{what} must be a list of at most {most}")
    _require(all(type(item) in types for item in items), f"{what} has an entry of the wrong type")
    # A comparison, unlike math.isfinite, also takes integers too large for a float.
    _require(all(isinstance(i, str) or abs(i) <= sys.float_info.max for i in items), f"{what} must be finite")
    _require(len(set(items)) == len(items), f"{what} has a repeated entry")
    return tuple(items)


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(f"The description of the columns is invalid: {problem}.")
