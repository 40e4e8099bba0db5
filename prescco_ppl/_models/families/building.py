"""Building a family's law from its settings and its constants."""

import itertools
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._errors import DataError, ModelError
from ..._files.limits import MAX_PARAMETERS
from .. import warp
from ..formulas.design import design_of, factors_of
from ..formulas.smooths import smooths_of
from ..law import Law, Pool
from ..penalty import FEWEST_EFFECTS, Penalty
from ..program import Layout, positions, size_of
from ..recording import EXACT
from ..warped_law import WarpedLaw
from .additions import with_blanks, with_visits
from .context import Context
from .family import Family
from .family_model import FamilyModel, SiteTerm, Slot
from .family_program import BoundFormulas, FamilyProgram

_STEP = "beyond horizon"


def _site_terms(family: Family, context: Context) -> tuple[SiteTerm, ...]:
    family, terms = family.with_formula(context.default_formula), []
    for name in family.sites:
        column = [covariate.name for covariate in context.covariates].index(name)
        levels, values = context.covariates[column].levels, context.covariates[column].values
        if any(name in factor.variables for factor in factors_of(family.get("formula"))):
            raise ModelError(
                f"The {context.role} model's formula has {name!r} both as a term and in (1 | {name}). "
                "Keep one."
            )
        if (count := len(levels or values or ())) < FEWEST_EFFECTS:
            raise DataError(
                f"(1 | {name}) needs at least {FEWEST_EFFECTS} sites to estimate their sd, and column "
                f"{name!r} has {count}. Use it as an ordinary term."
            )
        terms.append(SiteTerm(name, column, count, levels is not None))
    return tuple(terms)


def _penalty(model: FamilyModel, layout: Layout) -> tuple[Penalty, tuple[Pool, ...]]:
    pools = tuple(Pool(f"standard_{term.effects}", term.column) for term in model.site_terms)
    scales = positions(layout, tuple(f"standard_{term.sd}" for term in model.site_terms))
    smooth = [f"standard_{name}" for name in model.smooth_names]
    if warp.PARAMETER in dict(layout):
        smooth.append(warp.PARAMETER)
    effects = (*smooth, *(pool.parameter for pool in pools))
    return Penalty(effects, tuple(scales.tolist()), bool(smooth)), pools


def structure_of(family: Family, context: Context) -> FamilyModel:
    """Build a family's model from its formulas. The static constants are filled in later."""
    family = with_visits(family, context)
    kind, is_outcome = family.kind, context.role == "outcome"
    if ("outcome" if is_outcome else "time") not in kind.roles:
        raise ModelError(f"The family {family.name} cannot be the {context.role} model.")
    if family.get("step") and (context.horizon is None or not is_outcome):
        raise ModelError(
            "step=True is for an outcome model with a horizon. Set a horizon, or leave the step out."
        )
    slots = []
    used = (p for p in kind.parameters if not p.optional or family.get(p.name) is not None)
    for i, parameter in enumerate(used):
        name = parameter.name
        value = family.get(name, None if i else family.get("formula", context.default_formula))
        if not isinstance(value, str):
            slots.append(Slot(name, name, None, value is None or value is True))
            continue
        if not is_outcome and any(context.time in factor.variables for factor in factors_of(value)):
            raise ModelError(
                f"The {context.role} model's formula {value!r} uses {context.time!r}, its own response."
            )
        design = design_of(value, context.covariates, not i and kind.holds_intercept)
        smooths = smooths_of(with_blanks(value, context), context.covariates, context.time)
        if i:
            slots.append(Slot(name, parameter.link.prefix + name, design, True, False, smooths))
        else:
            free, step = family.get("coef") is None, bool(family.get("step"))
            slots.append(Slot(name, "coef", design, free, step, smooths, _site_terms(family, context)))
    covariates = tuple(covariate.name for covariate in context.covariates)
    return FamilyModel(family.name, context.time, covariates, tuple(slots))


def columns_of(context: Context, z: Floats, x: Floats) -> dict[str, Floats]:
    return {covariate.name: z[:, j] for j, covariate in enumerate(context.covariates)} | {context.time: x}


def column_names(
    slot: Slot, role: str, columns: dict[str, Floats], constants: dict[str, Floats]
) -> list[str]:
    assert slot.design is not None
    with np.errstate(all="ignore"):
        if (width := slot.design.width(columns, constants)) > MAX_PARAMETERS:
            raise ModelError(
                f"The {role} model has {width} coefficients, over the limit of {MAX_PARAMETERS}. "
                "Merge categories, pool sites with (1 | site), or use a formula with fewer interactions."
            )
        first = {name: column[:1] for name, column in columns.items()}
        return slot.design.names(first, constants, [_STEP] if slot.step else [])


def build_family(family: Family, context: Context, constants: dict[str, Floats]) -> Law:
    """The law of a family with learnt or saved constants, at its starting values."""
    static = tuple((name, int(constants[name])) for name in family.kind.static)
    model, names = replace(structure_of(family, context), static=static), []
    for slot in model.slots:
        if slot.free and slot.design is None:
            names.append(slot.name)
        elif slot.free:
            ones = columns_of(context, np.ones((1, len(context.covariates))), np.ones(1))
            columns = column_names(slot, context.role, ones, dict(constants))
            names += [f"{slot.reported_as}[{column}]" for column in columns]
    if vector := family.kind.fitted_vector(constants):
        count = len(constants[f"{vector.name}.mixing"])
        labels = vector.labels(constants) if vector.labels else range(1, count + 1)
        names += [f"{vector.name}[{label}]" for label in labels]
    for slot in (slot for slot in model.slots if slot.smooths):
        for number, terms in itertools.groupby(constants[f"{slot.smooth}.term"].astype(int)):
            names += [f"{slot.smooth}[{slot.smooths[number].label}[{k + 1}]]" for k, _ in enumerate(terms)]
    if "warp.modes" in constants:
        names += [f"transform[{k + 1}]" for k in range(constants["warp.modes"].shape[1])]
    names += [term.sd for term in model.site_terms]
    for term in model.site_terms:
        covariate = context.covariates[term.column]
        sites = covariate.levels or [f"{value:.12g}" for value in covariate.values or ()]
        names += [f"effect[{term.name}={site}]" for site in sites]
    shapes = tuple((name, constants[name].shape) for name in sorted(constants))
    layout = tuple((site, shape) for site, shape, _ in model.sites(constants))
    program = FamilyProgram(model, model, "", context.columns, layout, shapes, True)  # type: ignore[arg-type]
    theta, design = np.zeros(size_of(layout)), BoundFormulas(model, constants)
    law = Law(program, theta, constants, tuple(names), *_penalty(model, layout), design)
    return WarpedLaw.of(law, EXACT) if family.kind.warped else law
