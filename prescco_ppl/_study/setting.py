"""What a study settles about its model, and how that turns any table into rows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._errors import ModelError
from .._models.families.context import Context
from .._models.model import Model, context_of, recording_of
from .ranges import Ranges, Scope
from .supports import check_recorded

_AT_ONCE = 0.01  # of the range of follow-up
_LAST_ENTRY = 1e-5  # as a share of the horizon, how long before it a later entry is taken to be


@dataclass(frozen=True, eq=False)
class Selection:
    """How `prescco_ppl.auto` came to a model."""

    table: pd.DataFrame  # of the candidates; its cells are text, numbers and booleans
    outcome: str  # what the outcome was taken to be, in words
    inferred: bool = False  # whether the outcome's limits or step were read from the data, and not stated


@dataclass(frozen=True, eq=False)
class Setting:
    """A model with what its study settled. It holds no patient's data."""

    model: Model
    schema: Schema
    horizon: float | None
    zero_time: float | None  # what a time of zero counts as, under time models that start at zero
    ranges: Ranges = field(default_factory=dict)
    selection: Selection | None = None
    scope: Scope = field(default_factory=Scope)
    limits_only_cut: bool = False  # whether outcome_limits cut the bounds, and leave the law alone

    @property
    def observed(self) -> Model:
        """The model as its laws take it."""
        return replace(self.model, outcome_limits=None) if self.limits_only_cut else self.model

    @property
    def rounded_zero_time(self) -> float | None:
        """`zero_time` for new patients and saved files. It comes from one patient's time, so is rounded."""
        return None if self.zero_time is None else float(f"{self.zero_time:.2g}")

    @property
    def inferred(self) -> bool:
        return self.selection is not None and self.selection.inferred

    def _outcomes(self, table: Table) -> Floats:
        if table.y is None:
            return np.full(len(table.w), np.nan)
        recording = recording_of(self.model)
        if not self.inferred:
            check_recorded(recording, table.y, self.schema.outcome, table.index)
        y, inside = table.y.copy(), ~recording.outside(table.y)
        y[inside] = recording.tidy(y[inside])
        return y

    def _entries(self, table: Table) -> Floats | None:
        """Return the rows' times of entry, or None if the model or the table has none.

        New patients may lack them, since a patient's own interval does not depend on their entry.
        """
        if self.model.entry is None or table.entry is None:
            return None
        entry = np.where(np.isnan(table.entry), -np.inf, table.entry)
        if self.horizon is not None:  # whoever enters after the horizon is sure to reach it
            entry = np.minimum(entry, self.horizon - _LAST_ENTRY * (abs(self.horizon) or 1.0))
        return entry

    def rows(self, table: Table) -> Observations:
        w = table.w if self.zero_time is None else np.where(table.w == 0, self.zero_time, table.w)
        rows = Observations.cut(
            self._outcomes(table), w, table.event, table.z, self.horizon, self._entries(table)
        )
        weight = rows.weight if table.weight is None else table.weight / table.weight.mean()
        return replace(rows, weight=weight, cluster=table.cluster, dropout_hazard=self.model.dropout_hazard)

    def unfollowed(self, rows: Observations) -> Mask:
        """Which rows were censored almost as soon as they came under observation."""
        low, high = self.ranges.get(self.schema.time, (0.0, self.horizon or 0.0))
        start = np.where(np.isfinite(rows.entry), rows.entry, 0.0 if low >= 0 else -np.inf)
        return rows.censored & (rows.x - start <= max(_AT_ONCE * (high - low), self.rounded_zero_time or 0.0))

    def snapped(self, bounds: Floats) -> Floats:
        """Set a bound on a short decimal that it misses by rounding error, so that ties are inside."""
        low, high = self.ranges.get(self.schema.outcome, (0.0, 1.0))
        width = (high - low) or 1.0
        with np.errstate(all="ignore"):
            short = np.round(bounds, 4 - int(np.floor(np.log10(width))))
            return np.where(np.abs(bounds - short) <= 2e-10 * width + 4e-16 * np.abs(short), short, bounds)

    def refuse_named_patients(self) -> None:
        """Refuse to write a file for sharing, if the fit cannot predict without the patients' identifiers."""
        if any(c.name == self.schema.cluster and (c.levels or c.values) for c in self.schema.covariates):
            raise ModelError(
                f"Column {self.schema.cluster!r} identifies the patients and is also a category of the "
                "model, so this file would name them all. Take it out of the formulas and covariates. If it "
                "names sites and not patients, give the formulas a copy of it under another name."
            )

    def context(self, role: str) -> Context:
        return context_of(self.model, role, self.schema.covariates, self.horizon)
