"""The description of a study's model: its columns, three working models and horizon."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._data.covariates import Covariate
from .._errors import ModelError
from .custom.tracing import trace_model
from .families.advice import check_formulas
from .families.building import build_family
from .families.catalogue import MAKERS, family_named
from .families.context import Context
from .families.family import Family
from .families.learning import learn_constants
from .formulas.design import factors_of, quote
from .formulas.rows import Rows
from .law import Law
from .laws import ROLES
from .observing import checked_limits, checked_step, checked_values, is_number, recorded
from .recording import Recording

Resolved = Family | Callable[..., object]  # a family, or a hand-written NumPyro model
WorkingModel = str | Resolved


def resolve(working: object, what: str) -> Resolved:
    """A family or NumPyro model, from either or from a family's name."""
    if isinstance(working, str):
        return family_named(working)
    for maker in MAKERS.values():
        if working is maker:
            return maker()
    if isinstance(working, Family) or (callable(working) and not hasattr(working, "log_prob")):
        return working
    raise ModelError(
        f"{what} must be a family's name, a family or a NumPyro model function, not {working!r}."
    )


@dataclass(frozen=True, eq=False)
class _Itself:
    """A cache key that compares by identity, so that the object need not be hashable.

    Unlike the object's id, it survives pickling.
    """

    value: object

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value


def key_of(working: object) -> Hashable:
    """A working model as the key of a cache."""
    return working if isinstance(working, Family | str) else _Itself(working)


def describe(working: object) -> str:
    """A short label for a working model."""
    if isinstance(working, str):
        return working
    if isinstance(working, Family):
        return repr(working) if working.settings else working.name
    inner = getattr(working, "fn", None) or getattr(working, "func", None)
    return getattr(working, "__name__", None) or (describe(inner) if inner else type(working).__name__)


@dataclass(frozen=True)
class Model:
    """An immutable description of a study's model. It holds no data.

    Parameters
    ----------
    outcome, time, event
        The columns that hold the outcome, the follow-up time min(X, C), and whether the event happened.
    event_value
        The value or values of `event` that mean it happened. Not needed for 0/1, true/false or yes/no.
    covariates
        The fully observed columns. They give the default formulas, and are the `z` of a NumPyro model.
    outcome_model, time_model, censoring_model
        Each a family's name, a family from `prescco_ppl.families`, or a NumPyro model.
    horizon
        Times to the event beyond it count as equal to it. "auto" is none if the time-to-event model is
        bounded, and otherwise the 90th percentile of follow-up.
    outcome_limits
        The floor and the ceiling of the recorded outcome, with None for an open end. A value on a limit
        stands for every value of the outcome model at or beyond it.
    outcome_step
        The unit to which the outcome is rounded, such as 1 for whole numbers. Steps count from a limit if
        there is one, and otherwise from zero.
    cluster
        The column that identifies the patient, if a patient has several rows.
    weights
        The column of sampling weights. Multiplying them all by a constant changes nothing.
    entry
        The column with the time at which each patient came under observation, on the scale of `time`.
    optional
        Those of the covariates that may be blank, in the study and in new patients. Being blank is then a
        state of its own, which is sound if new patients' gaps arise as the study's did.
    outcome_values
        Every value of a scale with unequal steps, such as [0, 0.5, 1, 2, 3].
    visit
        The column with the time of each visit since the patient's entry into the study. It is a covariate of
        both time models, whether or not it is listed, and it orders a patient's rows for `history=True`.
    accept
        The columns whose doubtful values you have checked and found to be real. A fit otherwise refuses what
        looks like a slip, such as an age of 888, and its message names the column to accept.
    dropout_hazard
        Suppose that, once censored, a patient's hazard of the event is this many times that of similar
        patients who stay. That rests on the time-to-event model, so with any value, even 1, the likelihood
        takes the place of beta="sparcc". By default censoring says nothing about the event.
    """

    outcome: str
    time: str
    event: str
    event_value: Any = None
    covariates: Sequence[str] = ()
    outcome_model: WorkingModel = "normal"
    time_model: WorkingModel = "weibull"
    censoring_model: WorkingModel = "weibull"
    horizon: float | Literal["auto"] | None = "auto"
    outcome_limits: tuple[float | None, float | None] | None = None
    outcome_step: float | None = None
    cluster: str | None = None
    weights: str | None = None
    entry: str | None = None
    optional: Sequence[str] = ()
    outcome_values: Sequence[float] | None = None
    visit: str | None = None
    accept: Sequence[str] = ()
    dropout_hazard: float | None = None

    def __post_init__(self) -> None:
        for field in ("covariates", "optional", "accept"):
            given: Any = () if getattr(self, field) is None else getattr(self, field)
            object.__setattr__(self, field, tuple(given) if _is_collection(given) else (given,))
        if _is_collection(self.event_value):
            object.__setattr__(self, "event_value", tuple(self.event_value))
        main = [self.outcome, self.time, self.event]
        design = [self.cluster, self.weights, self.entry, None if self.visit == self.entry else self.visit]
        design = [name for name in design if name is not None]  # each may also be a covariate
        for name in [*main, *self.covariates, *self.accept, *design]:
            if not isinstance(name, str) or not name:
                raise ModelError(f"A column is given by its name, as text, not as {name!r}.")
            if [*main, *self.covariates].count(name) > 1 or [*main, *design].count(name) > 1:
                raise ModelError(f"The column {name!r} is named twice. Give each column one role.")
        horizon: object = self.horizon
        if is_number(horizon) and math.isfinite(horizon):
            object.__setattr__(self, "horizon", float(horizon))
        elif horizon is not None and not (isinstance(horizon, str) and horizon == "auto"):
            raise ModelError(f"horizon must be a finite number, None or 'auto', not {horizon!r}.")
        if (ratio := self.dropout_hazard) is not None:
            if not is_number(ratio) or not 0.01 <= ratio <= 100:
                raise ModelError(f"dropout_hazard must be a hazard ratio from 0.01 to 100, not {ratio!r}.")
            object.__setattr__(self, "dropout_hazard", float(ratio))
        object.__setattr__(self, "outcome_step", checked_step(self.outcome_step))
        object.__setattr__(self, "outcome_limits", checked_limits(self.outcome_limits, self.outcome_step))
        recorded = self.outcome_limits is not None or self.outcome_step is not None
        object.__setattr__(self, "outcome_values", checked_values(self.outcome_values, recorded))
        used = columns_used(self)[0]
        for name in self.optional:
            if name not in used or name in design:
                raise ModelError(
                    f"optional names {name!r}, but only a covariate can be blank, and not one that is also "
                    f"the cluster, the weights, the entry or the visit. The covariates are {used}."
                )


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def working_models(model: Model) -> dict[str, Resolved]:
    """The three working models by role."""
    return {role: resolve(getattr(model, f"{role}_model"), f"{role}_model") for role in ROLES}


def columns_used(model: Model, *others: WorkingModel | None) -> tuple[list[str], set[str]]:
    """The covariates, with any that only a formula names, and those of them that C() makes categories."""
    families = [
        working for working in (*working_models(model).values(), *others) if isinstance(working, Family)
    ]
    factors = [factor for family in families for formula in family.formulas for factor in factors_of(formula)]
    named = [name for factor in factors for name in factor.variables if name != model.time]
    sites = [name for family in families for name in family.sites]
    if model.time in sites:
        raise ModelError(f"The time cannot be a site, as it is in (1 | {model.time}).")
    named += [*sites, *filter(None, [model.visit])]
    named = [name for name in named if name.removesuffix("_blank") not in {*model.optional} - {name}]
    if both := [name for name in sites if name in model.optional]:
        raise ModelError(f"The site {both[0]!r} cannot be optional. Give the blank rows a site of their own.")
    for name in {model.outcome, model.event}.intersection(named):
        raise ModelError(f"A formula uses {name!r}. Formulas may use only the time and the covariates.")
    categories = {factor.variables[0] for factor in factors if factor.categorical} - {model.time}
    return list(dict.fromkeys([*model.covariates, *named])), categories | set(sites)


def sites_named(model: Model, *others: WorkingModel | None) -> set[str]:
    """The columns that some family's formula pools."""
    workings = (*working_models(model).values(), *others)
    return {name for working in workings if isinstance(working, Family) for name in working.sites}


def outcome_has_sites(model: Model) -> bool:
    """Whether the outcome's formula pools sites. A hand-written model shows that only when it is fitted."""
    working = resolve(model.outcome_model, "outcome_model")
    formula = context_of(model, "outcome", (), None).default_formula
    return isinstance(working, Family) and bool(working.with_formula(formula).sites)


def outcome_is_smooth(model: Model) -> bool:
    """Whether the outcome model is a family with a penalised term, or with a transform to learn."""
    working = resolve(model.outcome_model, "outcome_model")
    return isinstance(working, Family) and (working.is_smooth or bool(model.optional))


def context_of(model: Model, role: str, covariates: tuple[Covariate, ...], horizon: float | None) -> Context:
    """Return the context in which a role's model is built, with that role's default formula.

    A covariate that any formula pools as `(1 | column)` is pooled in the default formula too.
    """
    sites = sites_named(model)
    terms = " + ".join(quote(name) for name in model.covariates if name not in sites)
    if role == "outcome":
        terms = f"{quote(model.time)} * ({terms})" if terms else quote(model.time)
    pooled = (f"(1 | {quote(name)})" for name in model.covariates if name in sites)
    return Context(role, model.time, covariates, " + ".join([terms or "1", *pooled]), horizon, model.visit)


def bind(working: Resolved, context: Context, rows: Rows) -> Law:
    """The law of a family or a hand-written model, at its starting values."""
    if isinstance(working, Family):
        constants = learn_constants(working, context, rows)
        check_formulas(working, context)
        return build_family(working, context, constants)
    return trace_model(working, context.role, context.columns)


def recording_of(model: Model) -> Recording:
    """The recording that the model states. That of a discrete outcome model is known only from its law."""
    if model.outcome_values is not None:
        values = tuple(model.outcome_values)
        return Recording(values[0], values[-1], 0.0, values, listed=True)
    low, high = model.outcome_limits or (None, None)
    return Recording(
        -math.inf if low is None else low, math.inf if high is None else high, model.outcome_step or 0.0
    )


def as_observed(law: Law, model: Model, role: str) -> Law:
    """The law of what the study sees: an outcome as recorded, or a time given the patient's entry."""
    if role == "outcome":
        return recorded(law, recording_of(model))
    return law if model.entry is None else replace(law, program=replace(law.program, delayed=True))


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a Model, not a {type(model).__name__}.")
