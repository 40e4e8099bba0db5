"""A study's columns with their coding, and a table that has been read by them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._files.cells import Value
from . import events
from .covariates import Covariate
from .history import Process

LEFT_OUT = "prescco_left_out"  # the key of `Schema.left_out` in a pandas frame's attrs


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
    visit: str | None = None  # it is one of the covariates
    process: Process | None = None  # gives the last columns of z, for a model that names `history_mean`
    left_out: str = ""  # what `from_visits` said of those whom it left out of the table
    filled: float | None = None  # a figure that stood for outcomes that were not measured

    @property
    def inputs(self) -> tuple[Covariate, ...]:
        """The covariates that are columns of the user's table. They come first in z."""
        return tuple(covariate for covariate in self.covariates if not (covariate.marks or covariate.derived))

    def given(self, z: Floats) -> Floats:
        """The columns of z that are `inputs`, with NaN where they were blank."""
        names = [covariate.name for covariate in self.inputs]
        values = np.array(z[..., : len(names)], float)
        for j, covariate in enumerate(self.covariates):
            if covariate.marks:
                k = names.index(covariate.marks)
                values[..., k] = np.where(z[..., j] == 1, np.nan, values[..., k])
        return values

    def visits(self, z: Floats) -> Floats:
        """The time of each row's visit."""
        return z[..., [covariate.name for covariate in self.covariates].index(str(self.visit))]

    def event_labels(self) -> tuple[Value, Value]:
        """Name the censored and the event group, in the user's coding if each has one value."""
        censored, happened = map(events.without_codes, (self.censored_values, self.event_values))
        if len(censored) == len(happened) == 1:
            return censored[0], happened[0]
        return "censored", "event"


@dataclass(frozen=True)
class Table:
    """Checked data: outcome `y`, observed time `w`, `event`, and one column of `z` per covariate.

    A patient who is seen today has no follow-up, and so is censored at a time of −∞.
    """

    index: pd.Index
    y: Floats | None
    w: Floats
    event: Mask
    z: Floats
    cluster: Integers | None = None
    weight: Floats | None = None
    entry: Floats | None = None
    earlier: Integers | None = None  # under a `process`, how many earlier visits each row's z rests on
    reason: np.ndarray | None = None  # why each new row gets no verdict, or ""
    unserved: Mask | None = None  # the new rows that get no interval either

    @property
    def reasons(self) -> np.ndarray:
        return np.full(len(self.w), "", object) if self.reason is None else self.reason

    @property
    def served(self) -> Mask:
        return np.ones(len(self.w), bool) if self.unserved is None else ~self.unserved

    def _explained(self, rows: Mask, reason: str) -> "Table":
        return replace(self, reason=np.where(rows & (self.reasons == ""), reason, self.reasons))

    def without_verdict(self, rows: Mask, reason: str) -> "Table":
        """The table with the outcomes of some rows left unjudged. They still get their intervals."""
        if self.y is None or not rows.any():
            return self
        return replace(self._explained(rows, reason), y=np.where(rows, np.nan, self.y))

    def without_interval(self, rows: Mask, reason: str) -> "Table":
        return replace(self._explained(rows, reason), unserved=rows | ~self.served) if rows.any() else self

    def take(self, rows: Integers | Mask | Sequence[int] | slice) -> "Table":
        """Copy some rows, given as positions, a mask or a slice."""
        kept = np.arange(len(self.w))[rows]
        return replace(self, **{name: part[kept] for name, part in vars(self).items() if part is not None})
