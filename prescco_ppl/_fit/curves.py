"""The values of a fit's smooth terms, with their confidence bands."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers
from .._data.covariates import Covariate
from .._estimation.errors.variance import reach_of
from .._models.families.family import Family
from .._models.families.family_model import FamilyModel, Slot
from .._models.formulas.design import levels_of
from .._models.formulas.smooths import Smooth, splines_of
from .._models.law import Law
from .prescco import PresccoRule

BEYOND = "beyond horizon"
_COLUMNS = "model", "parameter", "term", "value", "level", "estimate", "lower", "upper", "edf"
_POINTS = 101


class _Term(NamedTuple):
    """A term at some points. Its values are `design` times the law's reported parameters at `positions`."""

    columns: dict[str, object]
    design: Floats
    positions: Integers


def _points(
    smooth: Smooth, knots: Floats, covariates: dict[str, Covariate], horizon: float | None
) -> tuple[str, Floats, Floats, list[str | None]]:
    """The term's name; its argument at each point; and the value and the level that are shown there."""
    covariate = covariates.get(smooth.factor.column or "")
    if covariate and covariate.marks and not smooth.by:
        return f"blank({covariate.marks})", np.array([0.0, 1.0]), np.full(2, np.nan), ["given", "blank"]
    if levels := levels_of(smooth.factor, covariates):
        codes = np.array([code for code, _ in levels])
        return smooth.label, codes, np.full(len(codes), np.nan), [label for _, label in levels]
    *_, last, step = knots
    values = np.linspace(knots[0], min(last, step), _POINTS)
    if step != horizon:
        return smooth.label, values, values, [None] * _POINTS
    before = np.minimum(values, np.nextafter(step, -np.inf))
    return smooth.label, np.append(before, step), np.append(values, step), [*[None] * _POINTS, BEYOND]


def _terms(law: Law, slot: Slot, covariates: dict[str, Covariate], horizon: float | None) -> Iterator[_Term]:
    known = {part: law.constants[f"{slot.smooth}.{part}"] for part in ("centre", "term", "freedom")}
    positions = np.flatnonzero([name.startswith(f"{slot.smooth}[") for name in law.names])
    for number, (smooth, spline) in enumerate(splines_of(slot.smooths, law.constants, slot.smooth)):
        term, arguments, values, levels = _points(smooth, spline.knots, covariates, horizon)
        design, own = spline.columns(arguments).T, known["term"] == number
        if not smooth.by:  # a crossed term's centre is not multiplied, and so belongs to the intercept
            design = design - known["centre"][own]
        columns = {"term": term, "value": values, "level": levels, "edf": known["freedom"][number]}
        yield _Term(columns, design, positions[own])


def smooth_slots(law: Law | None) -> dict[str, Slot]:
    """A law's formulas that have smooth terms, by the parameter that each gives, with its link."""
    if law is None or not isinstance(model := law.program.model, FamilyModel):
        return {}
    link = Family(model.name).kind.link
    return {link(slot.name).prefix + slot.name: slot for slot in model.slots if slot.smooths}


def curves_of(rule: PresccoRule, confidence: float | None) -> pd.DataFrame:
    """See `Fit.curves`. Without a confidence, or from a file that kept no covariance, the limits are NaN."""
    setting, parts = rule.fitted.setting, []
    covariates = {covariate.name: covariate for covariate in setting.schema.covariates}
    for role, law in rule.fitted.laws._asdict().items():
        if not (slots := smooth_slots(law)):
            continue
        estimates = law.report(law.theta[None])[0]
        root, loose = np.full((1, len(estimates)), np.nan), np.zeros(len(estimates), bool)
        if confidence is not None and role in (roots := rule.results.error_roots):
            root = reach_of(confidence) * law.report_slopes(roots[role].T)
            loose = np.isinf(rule.results.parameters["se"][[f"{role}.{n}" for n in law.names]].to_numpy())
        for parameter, slot in slots.items():
            for columns, design, own in _terms(law, slot, covariates, setting.horizon):
                estimate = design @ estimates[own]
                reach = np.inf if loose[own].any() else np.linalg.norm(root[:, own] @ design.T, axis=0)
                found = {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}
                parts.append(pd.DataFrame({"model": role, "parameter": parameter} | columns | found))
    return (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()).reindex(columns=list(_COLUMNS))
