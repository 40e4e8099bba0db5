"""Formulas that would not mean what their writer intends, and terms that some rows leave undefined."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Mask
from ..._errors import ModelError
from ..formulas.design import Parsed, parse
from ..formulas.expressions import Factor
from ..law import Law
from ..laws import TITLES
from .building import structure_of
from .context import Context
from .family import Family
from .family_model import FamilyModel


def _name(term: tuple[Factor, ...]) -> str:
    return ":".join(factor.text for factor in term)


def _bare_splines(terms: Parsed, context: Context) -> Iterator[tuple[str, str]]:
    """Yield each spline term that lacks a constant, with the term that would supply it."""
    text = {covariate.name for covariate in context.covariates if covariate.levels is not None}

    def parts(factors: tuple[Factor, ...]) -> tuple[set[str], set[str | None]]:
        categories = [factor for factor in factors if factor.categorical or factor.column in text]
        return {f.text for f in factors if f not in categories}, {f.column for f in categories}

    for term in terms:
        for spline in (factor for factor in term if factor.basis == "spline"):
            rest = tuple(factor for factor in term if factor != spline)
            numbers, categories = parts(rest)
            if not any(numbers == theirs and categories <= more for theirs, more in map(parts, terms)):
                yield _name(term), _name(rest) or "1"
                break


def _crossed_terms(family: Family, context: Context) -> Iterator[str]:
    """Yield the terms of the main formula whose columns other software puts in another order."""
    design = structure_of(family, context).slots[0].design
    for term in design.terms if design else ():
        if sum(bool(coded.factor.basis) or len(coded.levels or ()) > 1 for coded in term) > 1:
            yield _name(tuple(coded.factor for coded in term))


def check_formulas(family: Family, context: Context) -> None:
    """Refuse formulas that mean something else here than their writer probably intends."""
    title = TITLES[context.role]
    for parameter, formula in family.with_formula(context.default_formula).settings:
        if not isinstance(formula, str):
            continue
        implied: Parsed = ((),) if parameter == "formula" and family.kind.holds_intercept else ()
        for term, missing in _bare_splines(parse(formula) + implied, context):
            raise ModelError(
                f"In the {title}'s formula {formula!r}, the spline in {term!r} has no constant, so that term "
                f"would be held at zero at the spline's least value in the study. Add the term {missing!r}."
            )
    if isinstance(family.get("coef"), tuple):
        for term in _crossed_terms(family, context):
            raise ModelError(
                f"The {title}'s coef is given by position, but the columns of {term!r} are not in the order "
                "that R and formulaic use. Give coef as a mapping from the names that summary() shows."
            )


def undefined_terms(law: Law, x: Floats, z: Floats) -> list[tuple[str, Mask]]:
    """Each term of a family, such as `log(bili)`, that is not finite in some rows, with those rows.

    x (rows,) is the time cut at the horizon, and z has shape (rows, covariates).
    """
    if not isinstance(model := law.program.model, FamilyModel) or not len(z):
        return []
    terms = (term for slot in model.slots if slot.design for term in slot.design.terms)
    columns, found = {**dict(zip(model.covariates, z.T, strict=True)), model.time: x}, []
    factors = [coded.factor for term in terms for coded in term]
    for smooth in (smooth for slot in model.slots for smooth in slot.smooths):
        factors += [smooth.factor, *(coded.factor for coded in smooth.by)]
    for factor in dict.fromkeys(factor for factor in factors if factor.partial):
        with np.errstate(all="ignore"):
            values = factor.evaluate(columns, dict(law.constants))
        if not (finite := np.isfinite(values)).all():
            found.append((factor.text, ~finite.reshape(len(z), -1).all(1)))
    return found
