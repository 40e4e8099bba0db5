"""The constants that a family learns from a study's rows: knots, origins and the scaling of its columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import DataError, ModelError
from .building import Context, FamilyModel, Slot, column_names, columns_of, structure_of
from .family import Family
from .kinds import KINDS, Parameter, Sample
from .transforms import natural_spline, quantile_knots


@dataclass(frozen=True)
class Rows:
    """The rows that a family learns its knots and scales from."""

    x: np.ndarray  # the time, cut at the horizon
    z: np.ndarray
    response: np.ndarray | None = None  # None when there is nothing to fit, as in a simulation
    exact: np.ndarray | None = None  # where the time is known (outcome), or the response is not censored
    name: Callable[[np.ndarray], str] = lambda mask: f"{mask.sum()} rows"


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


def _learn_formula(
    model: FamilyModel,
    slot: Slot,
    parameter: Parameter,
    context: Context,
    rows: Rows,
    constants: dict[str, Any],
) -> tuple[np.ndarray, list[str]]:
    """The design matrix on the rows, with its column names; this fills in the transforms' constants."""
    names = column_names(slot, context, rows.x, rows.z, constants)
    with np.errstate(all="ignore"):
        matrix = np.concatenate(model.blocks(np, slot, rows.x, columns_of(context, rows.z), constants), 1)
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
    model, is_outcome = structure_of(family, context, 0), context.role == "outcome"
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
