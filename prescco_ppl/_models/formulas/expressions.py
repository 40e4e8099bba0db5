"""One factor of a formula, such as `log(years)` or `C(stage)`.

Factors are interpreted from their syntax trees and never passed to `eval`, so a formula can do only what is
listed here, wherever it came from.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._errors import ModelError
from .rows import Weighted
from .transforms import ALWAYS_FINITE, ELEMENTWISE, STATEFUL, Basis, Learning

ALLOWED = ", ".join(sorted([*ELEMENTWISE, *STATEFUL, "C", "I", "s"], key=str.lower))
MOST_COLUMNS = 10  # of a smooth term
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}

# (columns by name, learnt constants) → values
Evaluate = Callable[[Mapping[str, Any], MutableMapping[str, Any]], Any]


@dataclass(frozen=True)
class Factor:
    text: str
    variables: tuple[str, ...]
    evaluate: Evaluate = field(compare=False, repr=False)
    column: str | None = None  # set if the factor is one column, bare or inside C()
    categorical: bool = False
    reference: str | float | None = None
    basis: Basis | None = None  # set if it gives a matrix of columns
    partial: bool = False  # whether it can be undefined or infinite at ordinary values
    smooth: int = 0  # for s(), the most columns that it may have; `evaluate` then gives its argument


def _is_partial(operation: ast.AST, right: ast.expr) -> bool:
    """Whether a binary operation is undefined for some finite values."""
    constant = right.value if isinstance(right, ast.Constant) else None
    if isinstance(operation, ast.Div):
        return not constant
    return isinstance(operation, ast.Pow) and not isinstance(constant, int)


class _Reader:
    """Checks a syntax tree against the allowed forms while building the function that evaluates it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.quoted: dict[str, str] = {}
        self.variables: list[str] = []
        self.basis: Basis | None = None
        self.partial = False

    def refuse(self, what: str) -> ModelError:
        return ModelError(
            f"The formula term {self.text!r} uses {what}. A formula may use columns, numbers, arithmetic, "
            f"comparisons and these functions: {ALLOWED}. Compute anything else as a column, or write the "
            "model in NumPyro."
        )

    def tree(self) -> ast.expr:
        def alias(match: re.Match[str]) -> str:
            name = f"_quoted_{len(self.quoted)}"
            self.quoted[name] = match[1]
            return name

        try:
            return ast.parse(re.sub(r"`([^`]*)`", alias, self.text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.refuse("invalid syntax") from None

    def name(self, node: ast.Name) -> str:
        self.variables.append(self.quoted.get(node.id, node.id))
        return self.variables[-1]

    def literal(self, node: ast.expr) -> Any:
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self.refuse(f"{ast.unparse(node)!r} where a plain value is needed") from None

    def apply(self, function: Callable[..., Any], nodes: list[ast.expr]) -> Evaluate:
        parts = [self.read(node) for node in nodes]
        return lambda *given: function(*(part(*given) for part in parts)) * 1.0

    def read(self, node: ast.expr, outermost: bool = False) -> Evaluate:
        match node:
            case ast.Name():
                name = self.name(node)
                return lambda columns, state: columns[name]
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                return lambda columns, state: np.float64(value)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                self.partial |= _is_partial(op, right)
                return self.apply(_OPERATORS[type(op)], [left, right])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return self.apply(_OPERATORS[type(sign)], [operand])
            case ast.Call():
                return self.call(node, outermost)
        raise self.refuse(repr(ast.unparse(node)))

    def call(self, node: ast.Call, outermost: bool) -> Evaluate:
        name = ast.unparse(node.func).removeprefix("np.")
        plain = not node.keywords and len(node.args) == (2 if name in ("maximum", "minimum") else 1)
        if name == "I" and plain:
            return self.read(node.args[0])
        if name in ELEMENTWISE and plain:
            self.partial |= name not in ALWAYS_FINITE
            return self.apply(getattr(np, name), node.args)
        if name == "s":
            raise self.refuse("s() inside another expression")
        if name not in STATEFUL or not node.args:
            raise self.refuse(f"the call {ast.unparse(node)!r}")
        transform, inner = STATEFUL[name], self.read(node.args[0])
        options = dict(zip(transform.options, map(self.literal, node.args[1:]), strict=False))
        options |= {str(keyword.arg): self.literal(keyword.value) for keyword in node.keywords}
        if len(node.args) - 1 > len(transform.options) or not set(options) <= set(transform.options):
            raise self.refuse(
                f"options that {name} does not have (it takes: {', '.join(transform.options) or 'none'})"
            )
        if transform.basis and not outermost:
            raise self.refuse(f"{name}, which makes several columns, inside another expression")
        self.basis = transform.basis
        key = self.text if outermost else f"{self.text} @ {node.col_offset}"

        def evaluate(columns: Mapping[str, Any], state: MutableMapping[str, Any]) -> Any:
            values = inner(columns, state)
            if key not in state:
                if not np.isfinite(values).all():
                    return values  # the caller names the rows
                column = np.atleast_1d(values)
                counts = state.counts if isinstance(state, Learning) else 1.0
                state[key] = transform.learn(Weighted(column, counts * np.ones(len(column))), **options)
            return transform.apply(
                values, state[key], **({"degree": options["degree"]} if "degree" in options else {})
            )

        return evaluate

    def smooth(self, node: ast.Call) -> Factor:
        options = [*node.args[1:], *(keyword.value for keyword in node.keywords if keyword.arg == "df")]
        if not node.args or len(options) > 1 or len(node.args) + len(node.keywords) > 1 + len(options):
            raise self.refuse("s() in a form other than s(x) or s(x, df=4)")
        most = self.literal(options[0]) if options else MOST_COLUMNS
        if type(most) is not int or not 1 <= most <= MOST_COLUMNS:
            raise ModelError(f"In {self.text!r}, df must be a whole number from 1 to {MOST_COLUMNS}.")
        inner = self.factor(node.args[0], outermost=False)
        column = self.variables[0] if isinstance(node.args[0], ast.Name) else inner.column
        return replace(inner, text=self.text, column=column, smooth=most)

    def factor(self, node: ast.expr, outermost: bool) -> Factor:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "C":
            return self.category(node)
        if outermost and isinstance(node, ast.Call) and ast.unparse(node.func) == "s":
            return self.smooth(node)
        evaluate = self.read(node, outermost)
        if not self.variables:
            raise self.refuse("no column")
        variables = tuple(dict.fromkeys(self.variables))
        return Factor(self.text, variables, evaluate, basis=self.basis, partial=self.partial)

    def category(self, node: ast.Call) -> Factor:
        match node:
            case ast.Call(args=[ast.Name() as column], keywords=[]):
                reference = None
            case ast.Call(args=[ast.Name() as column, ast.Call() as contrast], keywords=[]) if (
                ast.unparse(contrast.func) == "contr.treatment"
                and len(contrast.args) + len(contrast.keywords) == 1
            ):
                reference = self.literal(
                    [*contrast.args, *(keyword.value for keyword in contrast.keywords)][0]
                )
            case _:
                raise self.refuse("C() in a form other than C(column) or C(column, contr.treatment(level))")
        name = self.name(column)
        return Factor(f"C({name})", (name,), lambda columns, state: columns[name], name, True, reference)


def read_factor(text: str, is_column: bool) -> Factor:
    """The factor that `text` describes; `is_column` says that it is the bare name of a column."""
    if is_column:
        return Factor(text, (text,), lambda columns, state: columns[text], text)
    reader = _Reader(text)
    return reader.factor(reader.tree(), outermost=True)
