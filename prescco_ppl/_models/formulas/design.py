"""Formulas: formulaic parses them and settles the coding of categories, and the columns are built here.

formulaic would run a formula's text as code, and is too slow for the many times of each censored patient.
"""

import itertools
import keyword
import math
import re
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from ..._arrays import Floats
from ..._data.covariates import Covariate
from ..._errors import ModelError
from .expressions import Factor, read_factor

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_INTERCEPT = re.compile(r"\(\s*1\s*\|\s*(?:`([^`]+)`|([^\W\d][\w.]*))\s*\)")
Parsed = tuple[tuple[Factor, ...], ...]


def _summands(formula: str) -> Iterator[tuple[str, str, bool]]:
    """Each outermost summand: its sign, its text, and whether it has a bar outside quotes."""
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    depth, start, sign = 0, 0, "+"
    for place, letter in enumerate(masked):
        depth += (letter in "([{") - (letter in ")]}")
        if letter in "+-" and not depth:
            yield sign, formula[start:place], "|" in masked[start:place]
            start, sign = place + 1, letter
    yield sign, formula[start:], "|" in masked[start:]


def split_sites(formula: str) -> tuple[str, tuple[str, ...]]:
    """The formula without its terms `(1 | column)`, and their columns."""
    rest, sites = "", []
    for sign, text, barred in _summands(formula):
        if not barred:
            rest += sign + text if text.strip() else ""
        elif sign == "+" and (match := _INTERCEPT.fullmatch(text.strip())):
            sites.append(match[1] or match[2])
        else:
            raise ModelError(
                f"The formula {formula!r} has the term {text.strip()!r}. The only random effect is an added "
                "intercept for one column, as in 'age + (1 | site)'. For nested groups, give each a column "
                "of distinct labels and a term; for a random slope, write a NumPyro model."
            )
    return (rest.removeprefix("+").strip() or "1", tuple(dict.fromkeys(sites))) if sites else (formula, ())


def quote(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isascii() and name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _most_terms(node: Any) -> float:
    """A bound on the work of expanding a syntax tree, known before formulaic expands it."""
    if not isinstance(node, ASTNode):
        return 1.0
    sizes = [_most_terms(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = str(node.args[1])
        return min(max(sizes[0], 2.0) ** min(int(power), 30), 1e9) if power.isdigit() else 1e9
    crossed = {"*": sum(sizes) + math.prod(sizes), ":": math.prod(sizes)}
    return min(crossed.get(node.operator.symbol, sum(sizes)), 1e9)


def _check_size(formula: str) -> None:
    if len(formula) > 20_000 or _most_terms(DefaultFormulaParser().get_ast(formula)) > 10_000:
        raise ModelError(
            f"The formula {formula[:80]!r} expands to too many terms. For a power of a column, write I(age "
            "** 4)."
        )


@lru_cache(maxsize=256)
def parse(formula: str) -> Parsed:
    """The terms of a formula's right-hand side, but for its sites; the intercept is the empty term."""
    fixed = split_sites(formula)[0]
    # formulaic would drop backticks that are needed, and normalise letters such as µ, so it sees aliases.
    names = list(dict.fromkeys(re.findall("`([^`]+)`", fixed)))
    aliased = re.sub("`([^`]+)`", lambda match: f"_column_{names.index(match[1])}_", fixed)

    def read(factor: Any) -> Factor:
        is_column = factor.eval_method.value == "lookup"
        text = factor.expr
        for number, name in enumerate(names):
            text = text.replace(f"_column_{number}_", name if is_column else quote(name))
        return read_factor(text, is_column)

    try:
        _check_size(aliased)
        parsed = Formula(aliased)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        raise ModelError(f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise ModelError(f"Give only the right-hand side of the formula {formula!r}, as in 'years + age'.")
    terms = tuple(tuple(read(factor) for factor in term.factors if factor.expr != "1") for term in parsed)
    if not terms:
        raise ModelError(f"The formula {formula!r} has no terms. Write '1' for a constant.")
    return terms


def factors_of(formula: str) -> list[Factor]:
    return list(dict.fromkeys(factor for term in parse(formula) for factor in term))


@dataclass(frozen=True)
class Coded:
    """A factor, with the value and label of each of its indicator columns if it is a category."""

    factor: Factor
    levels: tuple[tuple[float, str], ...] | None = None

    def values(self, columns: Mapping[str, Floats], state: MutableMapping[str, Floats]) -> Floats:
        """Evaluate the factor, with its columns along a new last axis."""
        values = self.factor.evaluate(columns, state)
        if self.levels is not None:
            return (values[..., None] == [value for value, _ in self.levels]) * 1.0
        return values if self.factor.basis else values[..., None]

    def labels(self, width: int, quoted: bool) -> list[str]:
        column, text = self.factor.column, self.factor.text
        name = text if column is None else f"`{column}`" if quoted else column
        if self.levels is not None:
            return [f"{name}={label}" for _, label in self.levels]
        return [name] if width == 1 else [f"{name}[{k + 1}]" for k in range(width)]


@dataclass(frozen=True)
class DesignMatrix:
    """The structure of a design matrix. Learnt constants, such as knots, live in a separate `state`."""

    terms: tuple[tuple[Coded, ...], ...]

    def matrix(self, columns: Mapping[str, Floats], state: MutableMapping[str, Floats], rows: int) -> Floats:
        """The matrix in NumPy. Constants that are missing from `state` are learnt."""
        blocks = [np.zeros((rows, 0))]
        for term in self.terms:
            block = np.ones((rows, 1))
            for coded in term:
                values = coded.values(columns, state).reshape(rows, 1, -1)
                block = (block[:, :, None] * values).reshape(rows, -1)
            blocks.append(block)
        return np.hstack(blocks)

    def _labels(
        self, columns: Mapping[str, Floats], state: MutableMapping[str, Floats], quoted: bool = False
    ) -> list[list[list[str]]]:
        def width(coded: Coded) -> int:
            return 0 if coded.levels is not None else coded.values(columns, state)[0].size

        return [[coded.labels(width(coded), quoted) for coded in term] for term in self.terms]

    def width(self, columns: Mapping[str, Floats], state: MutableMapping[str, Floats]) -> int:
        """The number of columns, found without building them."""
        return sum(math.prod(map(len, term)) for term in self._labels(columns, state))

    def names(
        self, columns: Mapping[str, Floats], state: MutableMapping[str, Floats], more: Sequence[str] = ()
    ) -> list[str]:
        """Distinct names for the columns and for `more`. Where two clash, the data's names get backticks."""

        def joined(quoted: bool) -> list[str]:
            crossed = (itertools.product(*term) for term in self._labels(columns, state, quoted))
            return [":".join(parts) or "Intercept" for term in crossed for parts in term] + list(more)

        plain = joined(False)
        names: list[str] = []
        for name, quoted in zip(plain, joined(True), strict=True):
            unique = name if plain.count(name) == 1 else quoted
            while unique in names:
                unique += "'"
            names.append(unique)
        return names


def levels_of(factor: Factor, covariates: Mapping[str, Covariate]) -> tuple[tuple[float, str], ...] | None:
    """A categorical factor's levels, with the reference first."""
    covariate = covariates.get(factor.column or "")
    if covariate is None or not (factor.categorical or covariate.levels):
        for name in factor.variables:
            if name in covariates and covariates[name].levels:
                raise ModelError(
                    f"The formula term {factor.text!r} computes with the text column {name!r}. Use it as it "
                    "is."
                )
        if factor.categorical:
            raise ModelError(f"The time cannot be a category, as it is in {factor.text!r}.")
        return None
    if covariate.levels is not None:
        levels = [(float(code), label) for code, label in enumerate(covariate.levels)]
    else:
        levels = [(value, f"{value:.12g}") for value in covariate.values or ()]
    if factor.reference is not None:
        wanted = factor.reference if isinstance(factor.reference, str) else f"{factor.reference:.12g}"
        if wanted not in (labels := [label for _, label in levels]):
            raise ModelError(
                f"The reference level {wanted!r} is not among those of {covariate.name!r}: {labels}."
            )
        levels.sort(key=lambda level: level[1] != wanted)
    return tuple(levels)


@lru_cache(maxsize=256)
def design_of(
    formula: str, covariates: tuple[Covariate, ...], implied_intercept: bool = False
) -> DesignMatrix:
    """The full-rank design of a formula, whose categories formulaic codes on a two-row stand-in.

    Smooth terms are left to `smooths_of`. With `implied_intercept` the model has a constant elsewhere: the
    design is coded for one, and omits it.
    """
    by_name = {covariate.name: covariate for covariate in covariates}
    factors = {f"f{i}": factor for i, factor in enumerate(factors_of(formula)) if not factor.smooth}
    aliases = {factor: alias for alias, factor in factors.items()}
    levels = {alias: levels_of(factor, by_name) for alias, factor in factors.items()}
    stand_in = pd.DataFrame(
        {alias: pd.Categorical(["a", "b"]) if levels[alias] else [1.0, 2.0] for alias in factors},
        index=[0, 1],
    )
    plain = [term for term in parse(formula) if not any(factor.smooth for factor in term)]
    if not (plain or implied_intercept):
        raise ModelError(f"The formula {formula!r} needs its intercept, since each s() averages zero.")
    terms = [":".join(aliases[factor] for factor in term) or "1" for term in plain]
    terms = ["1", *(term for term in terms if term != "1")] if implied_intercept else terms
    structure = Formula(terms).get_model_matrix(stand_in, context={}).model_spec.structure

    def code(scoped: Any) -> Coded:
        found = levels[scoped.factor.expr]
        return Coded(factors[scoped.factor.expr], found and found[1 if scoped.reduced else 0 :])

    coded = [tuple(map(code, term.factors)) for row in structure for term in row.scoped_terms]
    return DesignMatrix(tuple(term for term in coded if term or not implied_intercept))
