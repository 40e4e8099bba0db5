"""The formulas that a search moves between, and the moves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from .._models.formulas.design import quote

LINEAR, ROOT = "{}", "sqrt({})"
_SPLINES = tuple(f"cr({{}}, df={df})" for df in (2, 3, 4))
_VALUES_FOR_A_CURVE = 8
_MOST_PAIRED = 6  # with more variables than this, only the time is crossed with the others


@dataclass(frozen=True)
class Predictor:
    name: str
    is_time: bool
    is_category: bool
    distinct: int  # values among the rows that inform the model
    is_common: bool  # whether those rows hold enough of each level, or of all but the commonest value
    has_root: bool = False

    @property
    def forms(self) -> tuple[str, ...]:
        if self.is_category or self.distinct < _VALUES_FOR_A_CURVE:
            return (LINEAR,)
        return (LINEAR, *[ROOT] * self.has_root, *_SPLINES)


@dataclass(frozen=True)
class Forms:
    """One parameter's formula: the form of each variable in it, and the pairs that interact."""

    forms: tuple[tuple[Predictor, str], ...] = ()
    pairs: tuple[tuple[Predictor, Predictor], ...] = ()
    step: bool = False

    @property
    def formula(self) -> str:
        forms = dict(self.forms)

        def crossed(variable: Predictor, other: Predictor) -> str:
            """Beside a category a spline stays whole, or the category would be coded with every level."""
            plain = forms[variable] in _SPLINES and not other.is_category
            return (LINEAR if plain else forms[variable]).format(quote(variable.name))

        mains = [form.format(quote(variable.name)) for variable, form in self.forms]
        return " + ".join([*mains, *(f"{crossed(a, b)}:{crossed(b, a)}" for a, b in self.pairs)]) or "1"


@dataclass(frozen=True)
class Move:
    """A change to a parameter's terms: a variable's form (None drops it), a pair, or else the step."""

    parameter: str
    variables: tuple[Predictor, ...] = ()
    form: str | None = None

    def applied(self, terms: Forms, order: tuple[Predictor, ...]) -> Forms:
        forms = dict(terms.forms)
        if not self.variables:
            return replace(terms, step=not terms.step)
        if len(self.variables) == 1:
            forms.pop(variable := self.variables[0], None)
            forms |= {} if self.form is None else {variable: self.form}
        pairs = {*terms.pairs} ^ {self.variables}
        return replace(
            terms,
            forms=tuple((variable, forms[variable]) for variable in order if variable in forms),
            pairs=tuple(pair for pair in combinations([v for v in order if v in forms], 2) if pair in pairs),
        )


def moves(
    terms: Mapping[str, Forms], variables: tuple[Predictor, ...], has_step: bool, keeps: bool
) -> Iterator[Move]:
    """Every single change. The first parameter may bend and interact; the others follow straight lines.

    The time never leaves the first formula, and with `keeps` no other variable does.
    """
    (main, first), *others = terms.items()
    forms = dict(first.forms)
    for variable in variables:
        yield from (Move(main, (variable,), form) for form in variable.forms if form != forms.get(variable))
        if variable in forms and not (variable.is_time or keeps):
            yield Move(main, (variable,))
    for pair in combinations([variable for variable in forms if variable.is_common], 2):
        if len(forms) <= _MOST_PAIRED or pair[0].is_time:
            yield Move(main, pair)
    if has_step:
        yield Move(main)
    for parameter, own in others:
        for variable in (variable for variable in variables if variable.is_common):
            form = ROOT if forms.get(variable) == ROOT else LINEAR
            yield Move(parameter, (variable,), None if variable in dict(own.forms) else form)
