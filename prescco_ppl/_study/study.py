"""A model bound to a study's rows: the horizon, zero times, and each working model's own fit."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._data.history import NAMES
from .._data.observations import Observations
from .._data.schema import Schema, Table
from .._data.visits import changing_covariates
from .._errors import DataError, ModelError
from .._estimation.likelihood.rows import Estimate
from .._estimation.solution import fit_complete_case, fit_time
from .._files.limits import MAX_EFFECTS, MAX_PARAMETERS
from .._files.messages import name_rows
from .._models.custom.vetting import check_ranges, vet
from .._models.families.family import Family
from .._models.formulas.rows import Rows
from .._models.law import Law
from .._models.laws import TITLES
from .._models.model import Model, Resolved, as_observed, bind, key_of, recording_of, working_models
from .options import Options
from .ranges import Ranges, Scope, numbers_in, ranges_of
from .reading import read_outcome
from .setting import Selection, Setting
from .sites import with_pooling
from .supports import check_support

AUTO_HORIZON = 0.9  # the quantile of follow-up
_UNSEEN = 0.25  # the share of events after all follow-up, from which a later horizon is refused
_STRAYS = 5  # rows, which do not show that follow-up reaches their times


def observed_by(model: Model, options: Options) -> Model:
    """The model without its limits, if the score cannot model values on them. They then only cut bounds."""
    recording = recording_of(model)
    if options.scoring.kind.serves_ties or not recording.ties or recording.step or recording.listed:
        return model
    return replace(model, outcome_limits=None)


def _late_time(w: Floats, weight: Floats | None) -> float:
    if weight is None or not np.ptp(weight):
        return float(np.quantile(w, AUTO_HORIZON))
    return float(np.quantile(w, AUTO_HORIZON, weights=weight, method="inverted_cdf"))


def _refuse_far_horizon(table: Table, time: str, horizon: float | None) -> None:
    """Refuse to model the outcome at times that hardly anyone was followed near, if many events lie there."""
    n = len(table.w)
    order = np.lexsort((~table.event, table.w))[: n - min(n // 50, _STRAYS)]
    w = table.w[order]
    # A small study may fall well short of a sound horizon by chance.
    if horizon is not None and horizon <= w[-1] + np.ptp(w) * (0.25 + 10 / n):
        return
    at_risk = (n if table.entry is None else np.sort(table.entry).searchsorted(w)) - np.arange(len(w))
    if (unseen := np.prod(1 - table.event[order] / at_risk)) > _UNSEEN:  # by Kaplan and Meier
        raise DataError(
            f"Column {time!r} hardly goes past {w[-1]:.3g}, by when {unseen:.0%} of patients have not had "
            f"the event. With horizon={horizon}, their intervals would rest on times at which no outcome was "
            "seen. Set a horizon within follow-up, in that column's units, or horizon='auto'."
        )


def extent_of(model: Model, schema: Schema, table: Table, horizon: float | None) -> tuple[Ranges, Scope]:
    """The ranges of a study's numbers, and the new patients that it can speak for."""
    ranges, columns = ranges_of(schema, table), dict(numbers_in(schema, table))
    limits = Scope.limits if table.y is None else read_outcome(table.y, model).limits
    changing = changing_covariates(schema, table) if schema.visit else {}
    steady = tuple(name for name, rows in changing.items() if not rows.any())
    return ranges, replace(Scope.of(schema, columns, ranges, horizon, limits), steady=steady)


def _check_size(law: Law, role: str, spare: int = 0) -> None:
    effects = len(law.effects)
    if len(law.theta) - effects > MAX_PARAMETERS + spare or effects > MAX_EFFECTS:
        raise ModelError(
            f"The {TITLES[role]} has {len(law.theta)} parameters, over the limit of {MAX_PARAMETERS} and "
            f"{MAX_EFFECTS:,} pooled effects. Simplify it."
        )


def _reads_history(law: Law, rows: Observations) -> bool:
    rows, law = rows.known_rows.thinned(64), law.at(law.theta + 0.1 * np.cos(np.arange(len(law.theta))))
    moved = rows.z.copy()
    moved[:, -len(NAMES) :] -= 0.5
    before, after = (law.log_density(rows.y, z, rows.x) for z in (rows.z, moved))
    return not np.array_equal(before, after, equal_nan=True)


@dataclass(frozen=True, eq=False)
class Study:
    """A setting with its training rows. Studies of one table may share `cache`, and so their models' fits."""

    setting: Setting
    table: Table
    cache: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Model,
        schema: Schema,
        table: Table,
        cache: dict[Hashable, Any] | None = None,
        selection: Selection | None = None,
    ) -> "Study":
        """Settle the horizon and the rule for zero times, from the time models' supports and these rows."""
        cache = {} if cache is None else cache
        working, draft = working_models(model), cls(Setting(model, schema, None, None), table, cache)
        ends = [draft._ends(role, working[role]) for role in ("time", "censoring")]
        horizon = model.horizon
        if horizon == "auto":
            horizon = None if np.isfinite(ends[0][1]) else _late_time(table.w, table.weight)
        starts_at_zero = any(low == 0 for low, _ in ends) and table.w.max() > 0
        zero_time = float(table.w[table.w > 0].min() / 2) if starts_at_zero else None
        if (key := (Scope, horizon, recording_of(model))) not in cache:
            cache[key] = extent_of(model, schema, table, horizon)
        ranges, scope = cache[key]
        study = cls(Setting(model, schema, horizon, zero_time, ranges, selection, scope), table, cache)
        if np.isinf(ends[0][1]):
            _refuse_far_horizon(table, model.time, horizon)
        has_two_values = len(table.w) > 2 and len(np.unique(study.rows.y)) == 2
        if has_two_values and not study.unfitted("outcome", working["outcome"]).recording.ties:
            raise DataError(
                f"Column {model.outcome!r} has only two values. A prediction interval needs a continuous "
                "outcome, or a model for a discrete one; check that it is the right column."
            )
        if not study.rows.event.any():
            advice = f" before the horizon, {horizon or 0:g}. Set a later one, in the units of {model.time!r}"
            raise DataError(
                f"No row has an event in column {model.event!r}{'' if horizon is None else advice}."
            )
        return study

    def under(self, options: Options) -> "Study":
        """This study, whose stated limits only cut the bounds if the score cannot model values on them."""
        if observed_by(self.setting.model, options) is self.setting.model:
            return self
        return replace(self, setting=replace(self.setting, limits_only_cut=True))

    def _ends(self, role: str, working: Resolved) -> tuple[float, float]:
        if isinstance(working, Family):
            return working.support
        low, high = self._bound(role, working).bounds(self.table.z)
        return low.min(), high.max()

    @cached_property
    def rows(self) -> Observations:
        return self.setting.rows(self.table)

    def unfitted(self, role: str, working: Resolved) -> Law:
        """The law of a working model at its starting values, as the study observes it."""
        return as_observed(self._bound(role, working), self.setting.observed, role)

    def _bound(self, role: str, working: Resolved) -> Law:
        key = role, key_of(working)
        if not isinstance(working, Family) and key in self.cache:
            return self.cache[key]
        rows = self.rows
        exact = {"outcome": ~rows.censored, "censoring": rows.censored}.get(role, rows.event)
        response, named = rows.y if role == "outcome" else rows.x, partial(name_rows, self.table.index)
        listed = self.setting.model.outcome_values is not None
        sample = Rows(rows.x, rows.z, response, exact, named, rows.weight, listed)
        law = bind(working, self.setting.context(role), sample)
        # Which of a hand-written model's parameters are effects is found only when it is fitted.
        _check_size(law, role, 0 if isinstance(working, Family) else MAX_EFFECTS)
        if not isinstance(working, Family):
            self.cache[key] = law
        return law

    def estimate(self, role: str, working: Resolved, prior: bool) -> Estimate:
        """A working model's likelihood fit; for the outcome, the complete-case fit."""
        setting, rows = self.setting, self.rows
        observed = (recording_of(setting.observed), rows.dropout_hazard) if role == "outcome" else None
        key = role, key_of(working), prior, setting.horizon, setting.zero_time, setting.model.entry, observed
        if key not in self.cache:
            law = self.unfitted(role, working)
            check_support(law, role, rows, setting.schema, self.table.index)
            if not isinstance(working, Family):
                response = rows.y if role == "outcome" else rows.x
                vet(law, role, response, rows.z, rows.given(role), partial(name_rows, self.table.index))
            if role == "outcome" and setting.schema.process and not _reads_history(law, rows):
                raise ModelError(
                    "Another model reads the history's covariates, so the outcome model must read them too. "
                    "Add history_mean to it, or take those covariates out of every model, which is simpler."
                )
            law = with_pooling(law, role, rows, prior)
            _check_size(law, role)
            if role == "outcome" and law.size >= (known := len(rows.known_rows)):
                raise DataError(
                    f"The outcome model has {law.size:g} parameters, but only {known} patients have a "
                    "known time. Use a simpler outcome model."
                )
            fitted = (
                fit_complete_case(law, rows, prior) if role == "outcome" else fit_time(law, rows, role, prior)
            )
            if role != "outcome":  # the outcome's is only a start
                check_ranges(fitted.law, role)
            self.cache[key] = fitted
        return self.cache[key]

    def estimates(self, prior: bool, centre_model: Resolved | None = None) -> dict[str, Estimate]:
        """The likelihood fits by role. There is no censoring model if no row is censored."""
        working = working_models(self.setting.model)
        wanted = {
            "time": working["time"],
            "censoring": working["censoring"] if self.rows.censored.any() else None,
            "outcome": working["outcome"],
            "centre": centre_model,
        }
        return {role: self.estimate(role, one, prior) for role, one in wanted.items() if one is not None}
