"""Building a family's NumPyro model, and learning its constants from a study's data.

Each formula's coefficients are sampled as standardised values u, with coefficients = origin + mixing · u,
where the mixing makes the design's columns orthonormal. So the units of a column change nothing, and one
weak prior on u suits every data set.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from .._errors import DataError, ModelError
from .._tables.limits import MAX_PARAMETERS
from .._tables.schema import Covariate
from .family import Family
from .formulas import Design, design_of, factors_of
from .kinds import KINDS, Parameter, Sample
from .law import Law
from .program import Program
from .transforms import natural_spline, quantile_knots

_STEP = "beyond horizon"


@dataclass(frozen=True)
class Context:
    """What a model is bound to, apart from the rows."""

    role: str  # "outcome", "time" or "censoring"
    time: str
    covariates: tuple[Covariate, ...]
    default_formula: str
    horizon: float | None

    @property
    def columns(self) -> tuple[tuple[str, bool], ...]:
        return tuple((covariate.name, covariate.levels is not None) for covariate in self.covariates)


@dataclass(frozen=True)
class Rows:
    """The rows that a family learns its knots and scales from."""

    x: np.ndarray  # the time, cut at the horizon
    z: np.ndarray
    response: np.ndarray | None = None  # None when there is nothing to fit, as in a simulation
    exact: np.ndarray | None = None  # where the time is known (outcome), or the response is not censored
    name: Callable[[np.ndarray], str] = lambda mask: f"{mask.sum()} rows"


@dataclass(frozen=True)
class _Slot:
    """How one parameter gets its value: from a design, as one free number, or fixed."""

    design: Design | None
    free: bool
    step: bool = False


@dataclass(frozen=True)
class _FamilyModel:
    """The NumPyro model of a family."""

    name: str
    role_site: str
    time: str
    slots: tuple[_Slot, ...]
    baseline: int

    def blocks(self, xp: Any, slot: _Slot, x: Any, z: dict[str, Any], constants: dict[str, Any]) -> list[Any]:
        assert slot.design is not None
        blocks = slot.design.blocks(xp, {**z, self.time: x}, constants, len(x))
        return [*blocks, (x >= constants["horizon"])[:, None] * 1.0] if slot.step else blocks

    def __call__(self, x: Any, z: dict[str, Any], constants: dict[str, Any]) -> None:
        kind = KINDS[self.name]
        values: dict[str, Any] = {key: constants[key] for key in ("low", "high", "knots") if key in constants}
        standard = {
            parameter.name: numpyro.sample(
                f"standard_{parameter.name}",
                dist.Normal(0.0, 2.5 if i else 10.0)
                .expand(constants[f"{parameter.name}.origin"].shape)
                .to_event(),
            )
            for i, (parameter, slot) in enumerate(zip(kind.parameters, self.slots, strict=True))
            if slot.free
        }
        if self.name == "truncated_normal" and len(standard) == 2 and self.slots[1].design is None:
            # Past about 150 standard deviations the law has reached its limit, and further out its likelihood
            # is rounding error, which an optimiser would climb.
            standard["scale"] = standard["scale"] - jnp.logaddexp(0.0, 2 * (standard["scale"] - 5)) / 2
            # As the scale grows the law depends on loc / scale² alone; this keeps that ridge straight.
            standard["loc"] *= (1 + jnp.exp(2 * standard["scale"])) / 2
        for i, (parameter, slot) in enumerate(zip(kind.parameters, self.slots, strict=True)):
            name, link = parameter.name, parameter.link
            if slot.design is None and not slot.free:
                values[name] = constants[name]
            elif slot.design is None:
                values[name] = numpyro.deterministic(
                    name, link.inverse(constants[f"{name}.origin"] + standard[name])
                )
            else:
                coef = constants[f"{name}.origin"]
                if slot.free:
                    coef = coef + constants[f"{name}.mixing"] @ standard[name]
                    numpyro.deterministic(link.prefix + name if i else "coef", coef)
                total, start = jnp.zeros(()), 0
                for block in self.blocks(jnp, slot, x, z, constants):
                    total = total + jnp.sum(block * coef[start : start + block.shape[1]], -1)
                    start += block.shape[1]
                values[name] = link.inverse(total)
        if "knots" in constants:
            free = numpyro.sample(
                "standard_baseline", dist.Normal(0.0, 10.0).expand([self.baseline]).to_event()
            )
            values["baseline"] = numpyro.deterministic("baseline", constants["baseline.mixing"] @ free)
        numpyro.sample(self.role_site, kind.build(**values))


def _summarise(rows: Rows, is_outcome: bool) -> Sample:
    if rows.response is None or rows.exact is None:
        return Sample()
    values = rows.response[rows.exact] if is_outcome else rows.response
    positive = values[values > 0]
    logs = np.log(positive) if len(positive) else np.zeros(1)
    events = len(values) if is_outcome else max(rows.exact.sum(), 1)
    sd = values.std() or 1.0
    skew = np.mean(((values - values.mean()) / sd) ** 3)
    return Sample(
        mean=values.mean(),
        sd=sd,
        log_mean=logs.mean(),
        log_sd=logs.std() or 1.0,
        log_exposure=np.log((positive.sum() or 1.0) / events),
        skew=np.copysign(np.clip(abs(skew), 0.1, 0.5), skew),
    )


def _orthonormalise(matrix: np.ndarray, names: list[str], role: str, among: str) -> np.ndarray:
    """The matrix that makes the columns orthonormal, or an error that names the column at fault."""
    if len(matrix) <= len(names):
        raise DataError(
            f"The {role} model has {len(names)} coefficients but only {len(matrix)} rows{among}. Use a "
            "simpler formula."
        )
    root = np.linalg.qr(matrix, mode="r") / np.sqrt(len(matrix))
    norms = np.linalg.norm(root, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(root)) <= 1e-9 * norms)[:1]:
        share = np.abs(np.linalg.solve(root[:j, :j], root[:j, j])) * norms[:j]
        others = [repr(names[k]) for k in np.flatnonzero(share > 1e-6 * norms[j]) if names[k] != "Intercept"]
        fault = f"collinear with {', '.join(others)}" if others else "constant"
        raise DataError(
            f"In the {role} model, {names[j]!r} is {fault}{among}, so its coefficient cannot be estimated. "
            "Remove a covariate or term, or merge rare categories."
        )
    return np.linalg.inv(root * np.sign(np.diag(root))[:, None])


def _structure(family: Family, context: Context, baseline: int) -> _FamilyModel:
    kind, is_outcome = KINDS[family.name], context.role == "outcome"
    if ("outcome" if is_outcome else "time") not in kind.roles:
        raise ModelError(f"The family {family.name} cannot be the {context.role} model.")
    if family.get("step") and (context.horizon is None or not is_outcome):
        raise ModelError(
            "step=True is for an outcome model with a horizon. Set a horizon, or leave the step out."
        )
    slots = []
    for i, parameter in enumerate(kind.parameters):
        value = family.get(parameter.name, None if i else family.get("formula", context.default_formula))
        if not isinstance(value, str):
            slots.append(_Slot(None, value is None))
            continue
        if not is_outcome and any(context.time in factor.variables for factor in factors_of(value)):
            raise ModelError(
                f"The {context.role} model's formula {value!r} uses {context.time!r}, its own response."
            )
        design = design_of(value, context.covariates)
        slots.append(_Slot(design, bool(i) or family.get("coef") is None, not i and bool(family.get("step"))))
    return _FamilyModel(family.name, "y" if is_outcome else "t", context.time, tuple(slots), baseline)


def _hazard_constants(family: Family, context: Context, rows: Rows) -> dict[str, np.ndarray]:
    """The knots of a hazard family, by default at quantiles of the times of its own events."""
    is_spline = family.name == "spline_hazard"
    top = rows.x.max()
    if family.get("knots") is None:
        events = rows.x if rows.exact is None else rows.x[rows.exact]
        inner = family.get("df" if is_spline else "pieces") - 1
        knots = quantile_knots(
            np.concatenate([[0.0], events, [top]]), inner, f"the {context.role} model's hazard"
        )
    else:
        knots = np.array([0.0, *family.get("knots"), top])
        if not (np.diff(knots) > 0).all():
            raise ModelError(
                f"The knots of the {context.role} model must increase, strictly between 0 and {top:g}."
            )
    if not is_spline:
        return {"knots": knots[1:-1], "baseline.mixing": np.eye(len(knots) - 2)}
    basis = natural_spline(np, np.linspace(0, top, 200), knots)
    return {"knots": knots, "baseline.mixing": np.linalg.inv(np.linalg.qr(basis, mode="r")) * np.sqrt(200)}


def _columns(context: Context, z: np.ndarray) -> dict[str, np.ndarray]:
    return {covariate.name: z[:, j] for j, covariate in enumerate(context.covariates)}


def _column_names(
    slot: _Slot, context: Context, x: np.ndarray, z: np.ndarray, constants: dict[str, Any]
) -> list[str]:
    assert slot.design is not None
    columns = {**_columns(context, z), context.time: x}
    with np.errstate(all="ignore"):
        if (width := slot.design.width(columns, constants)) > MAX_PARAMETERS:
            raise ModelError(
                f"The {context.role} model has {width} coefficients, over the limit of {MAX_PARAMETERS}. "
                "Merge categories, or use a formula with fewer interactions."
            )
        return (
            slot.design.names({name: column[:1] for name, column in columns.items()}, constants)
            + [_STEP] * slot.step
        )


def _learn_formula(
    model: _FamilyModel,
    slot: _Slot,
    parameter: Parameter,
    context: Context,
    rows: Rows,
    constants: dict[str, Any],
) -> tuple[np.ndarray, list[str]]:
    """The design matrix on the rows, with its column names; this fills in the transforms' constants."""
    names = _column_names(slot, context, rows.x, rows.z, constants)
    with np.errstate(all="ignore"):
        matrix = np.concatenate(model.blocks(np, slot, rows.x, _columns(context, rows.z), constants), 1)
    if not (finite := np.isfinite(matrix)).all():
        j = int(np.argmin(finite.all(0)))
        raise DataError(
            f"The term {names[min(j, len(names) - 1)]!r} in the {context.role} model's {parameter.name} is "
            f"not a finite number in {rows.name(~finite[:, j])}. Correct those rows, or use a transform "
            "defined there."
        )
    return matrix, names


def learn_constants(family: Family, context: Context, rows: Rows) -> dict[str, np.ndarray]:
    """All the numbers that a family takes from its settings and from the study's rows."""
    model, is_outcome = _structure(family, context, 0), context.role == "outcome"
    sample = _summarise(rows, is_outcome)
    constants: dict[str, Any] = {}
    if family.name in ("truncated_normal", "scaled_beta"):
        constants |= {"low": family.get("low", -np.inf), "high": family.get("high", np.inf)}
    if family.name in ("piecewise_exponential", "spline_hazard"):
        constants |= _hazard_constants(family, context, rows)
    if family.get("step"):
        constants["horizon"] = context.horizon
    for parameter, slot in zip(KINDS[family.name].parameters, model.slots, strict=True):
        name = parameter.name
        if slot.design is None:
            constants |= (
                {f"{name}.origin": parameter.origin(sample)} if slot.free else {name: family.get(name)}
            )
            continue
        matrix, names = _learn_formula(model, slot, parameter, context, rows, constants)
        if not slot.free:
            if len(family.get("coef")) != len(names):
                raise ModelError(f"coef needs {len(names)} numbers in the {context.role} model, for {names}.")
            constants[f"{name}.origin"] = family.get("coef")
            continue
        mixing = _orthonormalise(matrix, names, context.role, "")
        if is_outcome and rows.exact is not None and not rows.exact.all():
            matrix = matrix[rows.exact]
            mixing = _orthonormalise(matrix, names, context.role, " among the patients whose time is known")
        constant = np.eye(len(names))[0] if names[0] == "Intercept" else mixing @ (matrix.mean(0) @ mixing)
        constants[f"{name}.origin"] = parameter.origin(sample) * constant
        constants[f"{name}.mixing"] = parameter.unit(sample) * mixing
    return {name: np.array(value, float) for name, value in constants.items()}


def build_family(family: Family, context: Context, constants: dict[str, np.ndarray]) -> Law:
    """The law of a family with learnt or saved constants, at its starting values."""
    baseline = len(constants.get("baseline.mixing", ()))
    model, layout, names = _structure(family, context, baseline), [], []
    for i, (parameter, slot) in enumerate(zip(KINDS[family.name].parameters, model.slots, strict=True)):
        if slot.free:
            layout.append((f"standard_{parameter.name}", constants[f"{parameter.name}.origin"].shape))
        if slot.free and slot.design is None:
            names.append(parameter.name)
        elif slot.free:
            columns = _column_names(
                slot, context, np.ones(1), np.ones((1, len(context.covariates))), dict(constants)
            )
            names += [
                f"{parameter.link.prefix + parameter.name if i else 'coef'}[{column}]" for column in columns
            ]
    if "knots" in constants:
        layout.append(("standard_baseline", (baseline,)))
        names += [f"baseline[{k + 1}]" for k in range(baseline)]
    shapes = tuple((name, constants[name].shape) for name in sorted(constants))
    program = Program(model, model, model.role_site, context.columns, tuple(layout), shapes, True)
    return Law(program, np.zeros(len(names)), constants, tuple(names))
