"""A model bound to a study's rows: the horizon, zero times, and each working model's own fit."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._data.limits import MAX_PARAMETERS
from .._data.observations import Observations
from .._data.schema import Schema, Table, learn, name_rows
from .._errors import DataError, ModelError
from .._estimation.likelihood import Estimate
from .._estimation.solution import fit_complete_case, fit_time
from .._models.building import Context
from .._models.family import Family
from .._models.law import Law
from .._models.laws import TITLES
from .._models.learning import Rows
from .._models.model import Model, bind, columns_used, context_of, key_of, working_models
from .._models.vetting import vet
from .supports import check_support

AUTO_HORIZON = 0.9  # the quantile of follow-up


def read_study(model: Model, data: Any, missing: str, *others: Any) -> tuple[Schema, Table, list[str]]:
    """The columns that the model uses, with any that the families in `others` name; and notices."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a Model, not a {type(model).__name__}.")
    covariates, discrete = columns_used(model, *others)
    columns = {"outcome": model.outcome, "time": model.time, "event": model.event}
    return learn(
        data,
        **columns,
        event_value=model.event_value,
        covariates=covariates,
        discrete=discrete,
        missing=missing,
        cluster=model.cluster,
        weights=model.weights,
        entry=model.entry,
    )


@dataclass(frozen=True)
class Setting:
    """How any table, old or new, becomes rows. It holds no patient's data."""

    model: Model
    schema: Schema
    horizon: float | None
    zero_time: float | None  # what a time of zero counts as, under time models that start at zero

    def rows(self, table: Table) -> Observations:
        w = table.w if self.zero_time is None else np.where(table.w == 0, self.zero_time, table.w)
        y = np.full(len(w), np.nan) if table.y is None else table.y
        return Observations.cut(y, w, table.event, table.z, self.horizon)

    def context(self, role: str) -> Context:
        return context_of(self.model, role, self.schema.covariates, self.horizon)


@dataclass(frozen=True, eq=False)
class Study:
    """A setting with its training rows. Studies of one table may share `cache`, and so their models' fits."""

    setting: Setting
    table: Table
    cache: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, schema: Schema, table: Table, cache: dict[Any, Any] | None = None) -> "Study":
        """Settle the horizon and the rule for zero times, from the time models' supports and these rows."""
        if (
            table.y is not None
            and len(table.y) > 2
            and np.isin(table.y, [table.y.min(), table.y.max()]).all()
        ):
            raise DataError(
                f"Column {model.outcome!r} has only two values. A prediction interval needs a continuous "
                "outcome; check that it is the right column."
            )
        cache = {} if cache is None else cache
        working, draft = working_models(model), cls(Setting(model, schema, None, None), table, cache)
        ends = [draft._ends(role, working[role]) for role in ("time", "censoring")]
        horizon = model.horizon
        if horizon == "auto":
            horizon = None if np.isfinite(ends[0][1]) else float(np.quantile(table.w, AUTO_HORIZON))
        starts_at_zero = any(low == 0 for low, _ in ends) and table.w.max() > 0
        zero_time = float(table.w[table.w > 0].min() / 2) if starts_at_zero else None
        study = cls(Setting(model, schema, horizon, zero_time), table, cache)
        if not study.rows.event.any():
            before = (
                ""
                if horizon is None
                else f" before the horizon, {horizon:g}. Set a later horizon, in the units of {model.time!r}"
            )
            raise DataError(f"No row has an event in column {model.event!r}{before}.")
        return study

    def _ends(self, role: str, working: Any) -> tuple[float, float]:
        if isinstance(working, Family):
            return working.support
        low, high = self.unfitted(role, working).bounds(self.table.z)
        return low.min(), high.max()

    @cached_property
    def rows(self) -> Observations:
        return self.setting.rows(self.table)

    def unfitted(self, role: str, working: Any) -> Law:
        """The law of a working model at its starting values."""
        key = role, key_of(working)
        if not isinstance(working, Family) and key in self.cache:
            return self.cache[key]
        rows = self.rows
        exact = {"outcome": ~rows.censored, "censoring": rows.censored}.get(role, rows.event)
        sample = Rows(
            rows.x,
            rows.z,
            rows.y if role == "outcome" else rows.x,
            exact,
            lambda mask: name_rows(self.table.index, mask),
        )
        law = bind(working, self.setting.context(role), sample)
        if len(law.theta) > MAX_PARAMETERS:
            raise ModelError(
                f"The {TITLES[role]} has {len(law.theta)} parameters, over the limit of {MAX_PARAMETERS}. "
                "Simplify it."
            )
        if not isinstance(working, Family):
            self.cache[key] = law
        return law

    def estimate(self, role: str, working: Any, prior: bool) -> Estimate:
        """A working model's likelihood fit; for the outcome, the complete-case fit."""
        setting, rows = self.setting, self.rows
        key = (
            role,
            key_of(working),
            prior,
            setting.horizon,
            setting.zero_time,
        )
        if key not in self.cache:
            law = self.unfitted(role, working)
            check_support(law, role, rows, setting.schema, self.table.index)
            if role == "outcome" and len(law.theta) >= (known := len(rows.known_rows)):
                raise DataError(
                    f"The outcome model has {len(law.theta)} parameters, but only {known} patients have a "
                    "known time. Use a simpler outcome model."
                )
            if not isinstance(working, Family):
                vet(working, law, role, rows.y if role == "outcome" else rows.x, rows.z, rows.x)
            self.cache[key] = (
                fit_complete_case(law, rows, prior) if role == "outcome" else fit_time(law, rows, role, prior)
            )
        return self.cache[key]

    def estimates(self, prior: bool, centre_model: Any = None) -> dict[str, Estimate]:
        """The likelihood fits by role. There is no censoring model if no row is censored."""
        working = working_models(self.setting.model) | {"centre": centre_model}
        wanted = {
            "time": True,
            "censoring": self.rows.censored.any(),
            "outcome": True,
            "centre": centre_model is not None,
        }
        return {role: self.estimate(role, working[role], prior) for role in wanted if wanted[role]}
