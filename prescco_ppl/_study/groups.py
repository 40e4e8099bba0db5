"""The groups that each get a half-length of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._data.observations import Observations
from .._data.schema import Schema
from .._errors import DataError, ModelError
from .._estimation.grids.terms import Group
from .._files.messages import name_rows
from .few_patients import in_effect
from .options import Options
from .refusals import BY_STATUS, refuse

LEAST_IN_GROUP, _MOST_GROUPS = 10, 20

Limits = tuple[float, float] | pd.DataFrame  # the two ends of an interval; with `by`, for each group


@dataclass(frozen=True)
class Grouping:
    """The groups of `by`, with their labels; with no `by`, one group of everyone."""

    by: str | None = None
    labels: tuple[Any, ...] = (None,)
    groups: tuple[Group, ...] = (Group(),)

    @classmethod
    def of(
        cls, options: Options, schema: Schema, rows: Observations, least: int = LEAST_IN_GROUP
    ) -> "Grouping":
        """The groups in a study's rows, each of which must have `least` patients."""
        if (by := options.by) is None:
            return cls()
        names = [covariate.name for covariate in schema.inputs]
        if by in (covariate.marks for covariate in schema.covariates):
            raise ModelError(
                f"by={by!r} is an optional covariate, and a blank belongs to no group. Give the blank rows a "
                "level of their own, and take the column out of optional."
            )
        if by == schema.event:
            refuse({BY_STATUS, *options.choices})
            grouping = cls(by, schema.event_labels(), (Group(censored=True), Group(censored=False)))
        elif by in names:
            column = names.index(by)
            values, levels = np.unique(rows.z[:, column]).tolist(), schema.covariates[column].levels
            if levels is None and len(values) > _MOST_GROUPS:
                raise DataError(
                    f"by={by!r} has {len(values):,} distinct values. Cut it into at most {_MOST_GROUPS} "
                    "groups."
                )
            whole = all(value.is_integer() for value in values)
            labels = (levels[int(value)] if levels else int(value) if whole else value for value in values)
            grouping = cls(by, tuple(labels), tuple(Group(column=column, value=value) for value in values))
        else:
            raise ModelError(
                f"by must be the event column, {schema.event!r}, or one of the covariates {names}, not "
                f"{by!r}."
            )
        for label, group in zip(grouping.labels, grouping.groups, strict=True):
            if (size := round((own := rows.take(group.members(rows))).effective)) < least:
                raise DataError(
                    f"The group {by} = {label!r} has {size} patients{in_effect(own)}, and a half-length of "
                    f"its own needs {least}. Merge it with another, or leave `by` out."
                )
        return grouping

    def assign(self, rows: Observations, index: pd.Index) -> Integers:
        """The number of each row's group."""
        which = np.full(len(rows), -1)
        for number, group in enumerate(self.groups):
            which[group.members(rows)] = number
        if (which < 0).any():
            raise DataError(
                f"Column {self.by!r} has a value that the study did not have, in "
                f"{name_rows(index, which < 0)}. The groups are {list(self.labels)}. Correct or remove "
                "those rows."
            )
        return which

    def shape(self, values: Floats, name: str) -> float | pd.Series:
        """Present one value for each group to the user: a float without `by`, or else a Series by group."""
        if self.by is None:
            return float(values[0])
        return pd.Series(np.array(values), pd.Index(self.labels, name=self.by), name=name)

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        if self.by is None:
            return float(lower[0]), float(upper[0])
        return pd.DataFrame({"lower": lower, "upper": upper}, pd.Index(self.labels, name=self.by))

    def names(self, stem: str) -> list[str]:
        return [stem if self.by is None else f"{stem}[{label}]" for label in self.labels]
