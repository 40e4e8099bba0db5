"""Arrays on which NumPy's functions write JavaScript, so that one piece of code serves both languages."""

import itertools
import json
import re
from collections import ChainMap
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import special

Cell = str | float  # the name of a variable, or a number that is already known

_MATH = "exp expm1 log log1p log2 log10 sqrt cbrt floor ceil trunc sign sin cos tan sinh cosh tanh abs"
_INVERSES = "sin cos tan sinh cosh tanh"
_SIGNS = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.fmod, "**": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal,
    "!=": np.not_equal, "&": np.bitwise_and, "|": np.bitwise_or,
}  # fmt: skip
# Functions that JavaScript lacks are in numerics.js.
FORMS: dict[Any, str] = {
    **{getattr(np, name): f"Math.{name}({{}})" for name in _MATH.split()},
    **{getattr(np, f"arc{name}"): f"Math.a{name}({{}})" for name in _INVERSES.split()},
    **{function: f"{{}}{sign}{{}}" for sign, function in _SIGNS.items()},
    np.maximum: "Math.max({},{})", np.minimum: "Math.min({},{})", np.arctan2: "Math.atan2({},{})",
    np.negative: "-{}", np.positive: "+{}", np.logical_not: "!{}", np.isfinite: "isFinite({})",
    np.rint: "rint({})", special.gammaln: "logGamma({})", special.erfc: "erfc({})", special.erf: "1-erfc({})",
}  # fmt: skip


def shortened(values: Any, digits: int) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    number = json.dumps(float(cell)).removesuffix(".0")
    return f"({number})" if number.startswith("-") else number


def cells_of(values: Any) -> np.ndarray:
    return values.cells if isinstance(values, Code) else np.asarray(values).astype(object)


def list_of(*arrays: Any) -> str:
    return f"[{','.join(text_of(cell).strip('()') for values in arrays for cell in cells_of(values).flat)}]"


class Script:
    """The statements written so far. Nothing of a user's text enters them, but only numbers."""

    def __init__(self) -> None:
        self._known: ChainMap[str, str] = ChainMap()
        self._names = (f"v{number}" for number in itertools.count())

    def let(self, expression: str) -> str:
        """The name of a variable that holds an expression's value."""
        if expression not in self._known:
            self._known[expression] = next(self._names)
        return self._known[expression]

    def array(self, cells: Any) -> Any:
        """`Code`, or an ordinary array if every cell is known."""
        cells = np.asarray(cells, object)
        if any(isinstance(cell, str) for cell in cells.flat):
            return Code(self, cells)
        return np.reshape(cells.ravel().tolist(), cells.shape)

    def each(self, write: Callable[..., Cell], *arrays: Any, method: str = "__call__", **options: Any) -> Any:
        """Apply a function of cells as NumPy applies a ufunc."""
        function = np.frompyfunc(write, len(arrays) if method == "__call__" else 2, 1, identity=None)
        return self.array(getattr(function, method)(*map(cells_of, arrays), **options))

    def function(self, size: int, body: Callable[[Any], str]) -> str:
        """A function of a list of so many numbers, with only the statements that its result needs."""
        arguments, self._known = [*itertools.islice(self._names, size)], self._known.new_child()
        try:
            result = body(self.array(arguments))
        finally:
            own, self._known = self._known.maps[0], self._known.parents
        needed, lines = set(re.findall(r"v\d+", result)), [f"return {result}"]
        for expression, name in reversed([*own.items()]):
            if name in needed:
                needed.update(re.findall(r"v\d+", expression))
                lines.append(f"let {name}={expression}")
        return f"([{','.join(arguments)}])=>{{{';'.join(reversed(lines))}}}"


class Code(np.lib.mixins.NDArrayOperatorsMixin):
    """An array of which some cells are known only in the page. Work on the others is done at once."""

    def __init__(self, script: Script, cells: np.ndarray) -> None:
        self.script, self.cells, self.shape = script, cells, cells.shape

    def __getitem__(self, key: Any) -> Any:
        return self.script.array(self.cells[key])

    def _operate(self, function: np.ufunc, *cells: Cell) -> Cell:
        if not any(isinstance(cell, str) for cell in cells):
            return function(*cells)
        if function in (np.add, np.multiply) and function.identity in cells:
            return cells[1 - cells.index(function.identity)]
        return self.script.let(FORMS[function].format(*map(text_of, cells)))

    def _choose(self, test: Cell, yes: Cell, no: Cell) -> Cell:
        if isinstance(test, str):
            return self.script.let(f"{test}?{text_of(yes)}:{text_of(no)}")
        return yes if test else no

    def __array_ufunc__(self, function: np.ufunc, method: str, *arrays: Any, **options: Any) -> Any:
        return self.script.each(partial(self._operate, function), *arrays, method=method, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return self.script.each(self._choose, *arguments)
        if function is np.clip:
            return np.minimum(np.maximum(*arguments[:2]), arguments[2])
        if function is np.sum:
            return np.add.reduce(arguments[0], axis=arguments[1], **options)
        # Any other function only moves cells about.
        plain = jax.tree.map(lambda part: part.cells if isinstance(part, Code) else part, arguments)
        return self.script.array(function(*plain, **options))
