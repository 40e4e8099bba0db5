"""The terms that are added to a family's formulas: for blanks, the time of the visit and the history."""

from ..._data.history import KNOWN, MEAN, NAMES, SPREAD
from ..formulas.design import factors_of, quote
from .context import Context
from .family import Family

_MOST_LEVELS = 12  # of a category whose effect may change after a first visit


def _variables(*formulas: str) -> set[str]:
    return {name for formula in formulas for factor in factors_of(formula) for name in factor.variables}


def with_blanks(formula: str, context: Context) -> str:
    """The formula with a term for each of its optional covariates that was ever blank in the study."""
    used = _variables(formula)
    marks = [c for c in context.covariates if c.marks in used and c.name not in used and c.values == (0, 1)]
    return " + ".join([formula, *(f"s({quote(mark.name)})" for mark in marks)])


def _after_a_visit(context: Context, used: set[str]) -> list[str]:
    """A shrunk change in each covariate's effect, since an earlier outcome already holds much of it."""
    return [
        f"s({quote(c.name)}{'' if c.levels else ', df=1'}):{KNOWN}"
        for c in context.covariates
        if c.name in used and c.name != context.visit and len(c.levels or ()) <= _MOST_LEVELS
    ]


def _history_terms(context: Context, used: set[str]) -> list[list[str]]:
    """The terms for a family's first parameter, and for its second, which is its spread."""
    if context.role == "censoring":
        return [[f"s({MEAN}, df=3)", f"s({KNOWN})"], [f"s({MEAN}, df=2)", f"s({KNOWN})"]]
    if context.role != "outcome":
        return [
            [f"s({MEAN}, df=3)", f"s({KNOWN})", *_after_a_visit(context, used)],
            [f"s({MEAN}, df=2)", f"s({KNOWN})", f"s({SPREAD}, df=1)"],
        ]
    # The more the earlier visits say, the less the time to the event adds: hence the crossed terms.
    crossed = [f"s({quote(context.time)}, df=2):{name}" for name in (SPREAD, KNOWN)]
    first = [MEAN, f"s({MEAN}, df=4)", f"s({KNOWN})", f"s({SPREAD}, df=2)", *crossed]
    return [first + _after_a_visit(context, used), [SPREAD, f"s({MEAN}, df=2)", f"s({KNOWN})"]]


def with_term(family: Family, column: str, context: Context) -> Family | None:
    """The family with a line in this column, or None if it has one or its coefficients are fixed."""
    family = family.with_formula(context.default_formula)
    settings = dict(family.settings)
    if "coef" in settings or "formula" not in settings or column in _variables(settings["formula"]):
        return None
    settings["formula"] += f" + {quote(column)}"
    return Family(family.name, tuple(settings.items()))


def with_visits(family: Family, context: Context) -> Family:
    """The family with terms for the visit and the history, unless its formulas read those already.

    An outcome model gets the visit only with the history's covariates.
    A parameter whose value or coefficients are fixed is left as it is.
    """
    has_history = any(covariate.derived for covariate in context.covariates)
    if context.visit is None:
        return family
    family = family.with_formula(context.default_formula)
    used = _variables(*family.formulas)
    terms = _history_terms(context, used) if has_history and used.isdisjoint(NAMES) else [[]]
    # The forecast is measured from a mean that moves with the visit, so whatever reads one needs the other.
    if (context.role != "outcome" or terms[0]) and context.visit not in used:
        terms[0].insert(0, quote(context.visit))
    settings, names = dict(family.settings), [p.name for p in family.kind.parameters if not p.optional]
    for name, added in zip(["formula", *names[1:]], terms, strict=False):
        given = settings.get(name, None if name == "formula" else "1")
        if added and isinstance(given, str) and not (name == "formula" and "coef" in settings):
            settings[name] = " + ".join([given, *added])
    return Family(family.name, tuple(settings.items()))
