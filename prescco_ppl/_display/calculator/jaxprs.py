"""A traced JAX function run in NumPy, so that it writes JavaScript when its arguments are `Code`."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal
from scipy import special

from .script import FORMS, Code, Script, cells_of, list_of, text_of


class Untranslatable(Exception):
    """Holds the name of an operation that the page lacks."""


def _converted(a: Any, new_dtype: np.dtype, **_: Any) -> Any:
    return a != 0 if new_dtype.kind == "b" else a * 1.0 if new_dtype.kind == "f" else np.trunc(a * 1.0)


def _broadcast(a: Any, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Any:
    added = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(a, added), shape)


def _dot(a: Any, b: Any, dimension_numbers: Any, **_: Any) -> Any:
    (summed, batch), arranged = dimension_numbers, []
    for side, values in enumerate((a, b)):
        free = [axis for axis in range(len(values.shape)) if axis not in (*summed[side], *batch[side])]
        axes = batch[side], free, summed[side]
        sizes = [math.prod(values.shape[axis] for axis in part) for part in axes]
        arranged.append(np.reshape(np.transpose(values, [axis for part in axes for axis in part]), sizes))
    return np.sum(arranged[0][:, :, None] * arranged[1][:, None], -1)


def _selected(which: Any, *cases: Any) -> Any:
    return functools.reduce(lambda rest, k: np.where(which == k, cases[k], rest), range(len(cases)), cases[0])


_ELEMENTWISE: dict[str, Any] = {function.__name__.replace("arc", "a"): function for function in FORMS} | {
    "sub": np.subtract, "mul": np.multiply, "div": np.divide, "rem": np.fmod, "pow": np.power, "abs": np.abs,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal,
    "ne": np.not_equal, "lt_to": np.less, "le_to": np.less_equal, "max": np.maximum, "min": np.minimum,
    "and": np.bitwise_and, "or": np.bitwise_or, "not": np.logical_not, "neg": np.negative, "add_any": np.add,
    "is_finite": np.isfinite, "lgamma": special.gammaln, "select_n": _selected, "square": lambda a: a * a,
    "rsqrt": lambda a: 1 / np.sqrt(a), "exp2": lambda a: 2.0**a, "logistic": lambda a: 1 / (1 + np.exp(-a)),
    "clamp": lambda low, a, high: np.clip(a, low, high), "stop_gradient": lambda a: a, "copy": lambda a: a,
}  # fmt: skip
_REDUCTIONS = {"sum": np.add, "prod": np.multiply} | {n: _ELEMENTWISE[n] for n in ("max", "min", "and", "or")}
# These take the operation's parameters too. A result is afterwards given its traced shape.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "convert_element_type": _converted,
    "broadcast_in_dim": _broadcast,
    "dot_general": _dot,
    "integer_pow": lambda a, y: a ** float(y),
    "round": lambda a, rounding_method: np.rint(a) if rounding_method else np.trunc(a + np.sign(a) / 2),
    "squeeze": lambda a, **_: a,
    "reshape": lambda a, dimensions, **_: a if dimensions is None else np.transpose(a, dimensions),
    "transpose": lambda a, permutation: np.transpose(a, permutation),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "slice": lambda a, start_indices, limit_indices, strides: a[
        tuple(map(slice, start_indices, limit_indices, strides or [1] * len(a.shape)))
    ],
    "cumsum": lambda a, axis, reverse: np.flip(
        np.add.accumulate(np.flip(a, axis if reverse else ()), axis=axis), axis if reverse else ()
    ),
}
_MOVES = {"pad", "rev", "split", "stack", "unstack", "tile"}  # JAX shows where these put each cell
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint"}


def _moved(script: Script, equation: Any, arrays: list[Any]) -> list[Any]:
    cells = np.concatenate([cells_of(values).ravel() for values in arrays])
    places = np.split(np.arange(len(cells)), np.cumsum([math.prod(values.shape) for values in arrays]))
    found = _bound(equation, [own.reshape(values.shape) for own, values in zip(places, arrays, strict=False)])
    return [script.array(cells[own]) for own in found]


def _bound(equation: Any, arrays: list[Any]) -> list[Any]:
    found = equation.primitive.bind(*arrays, **equation.params)
    return [np.asarray(part) for part in (found if equation.primitive.multiple_results else [found])]


def _indexed(script: Script, equation: Any, a: Any, *starts: Any) -> Any:
    """A gather or a slice that starts at a computed index. One that is out of range gives NaN."""
    given, places = equation.params, np.arange(math.prod(a.shape)).reshape(a.shape)
    axes, spread, index = range(places.ndim), range(places.ndim), np.stack(starts)
    if equation.primitive.name == "gather":
        numbers, index = given["dimension_numbers"], starts[0]
        axes, spread = numbers.start_index_map, numbers.offset_dims
    last = np.subtract(a.shape, given["slice_sizes"])[[*axes]]
    if "mode" not in given or given["mode"].name == "CLIP":
        index = np.clip(index, 0, last)
    strides = np.array(places.strides)[[*axes]] / places.itemsize
    offset = np.sum(np.where((index >= 0) & (index <= last), index * strides, np.nan), -1)
    (first,) = _bound(equation, [places, *(np.zeros(start.shape, int) for start in starts)])
    table = script.let(list_of(a))
    return script.each(
        lambda place: script.let(f"{table}[{text_of(place)}]??NaN"),
        first + np.expand_dims(offset, (*spread,)),
    )


def _while(script: Script, given: dict[str, Any], arrays: list[Any]) -> list[Any]:
    tested, fixed = given["cond_nconsts"], given["cond_nconsts"] + given["body_nconsts"]
    ends = np.cumsum([0, *(math.prod(values.shape) for values in arrays[fixed:])])

    def parted(flat: Any) -> list[Any]:
        return [np.reshape(flat[ends[k] : ends[k + 1]], part.shape) for k, part in enumerate(arrays[fixed:])]

    def function(closed: Any, constants: list[Any]) -> str:
        return script.function(ends[-1], lambda now: list_of(*run(script, closed, *constants, *parted(now))))

    test = function(given["cond_jaxpr"], arrays[:tested])
    step = function(given["body_jaxpr"], arrays[tested:fixed])
    last = script.let(f"loop({test},{step},{list_of(*arrays[fixed:])})")
    return parted(script.array([script.let(f"{last}[{k}]") for k in range(ends[-1])]))


def _scan(script: Script, given: dict[str, Any], arrays: list[Any]) -> list[Any]:
    fixed, carried, way = given["num_consts"], given["num_carry"], -1 if given["reverse"] else 1
    state, kept = arrays[fixed : fixed + carried], list[Any]()
    for k in range(given["length"])[::way]:
        slices = (values[k] for values in arrays[fixed + carried :])
        found = run(script, given["jaxpr"], *arrays[:fixed], *state, *slices)
        state, kept = found[:carried], [*kept, found[carried:]]
    return state + [np.stack(parts[::way]) for parts in zip(*kept, strict=True)]


def _results(script: Script, equation: Any, arrays: list[Any]) -> list[Any]:
    name, given = equation.primitive.name, equation.params
    if name in _ELEMENTWISE:
        result = _ELEMENTWISE[name](*arrays)
        return [np.trunc(result) if name == "div" and equation.outvars[0].aval.dtype.kind != "f" else result]
    if name in _OPERATIONS:
        return [_OPERATIONS[name](*arrays, **given)]
    if name.startswith("reduce_") and name[7:] in _REDUCTIONS and all(arrays[0].shape):
        return [_REDUCTIONS[name[7:]].reduce(arrays[0], axis=tuple(given["axes"]))]
    if name in _CALLS:
        return run(script, given.get("jaxpr") or given["call_jaxpr"], *arrays)
    if not any(isinstance(values, Code) for values in arrays):
        return _bound(equation, arrays)
    if name in _MOVES:
        return _moved(script, equation, arrays)
    if name in ("gather", "dynamic_slice"):
        return [_indexed(script, equation, *arrays)]
    if name in ("while", "scan"):
        return (_while if name == "while" else _scan)(script, given, arrays)
    if name == "cond":
        branches = (run(script, branch, *arrays[1:]) for branch in given["branches"])
        return [_selected(arrays[0], *cases) for cases in zip(*branches, strict=True)]
    raise Untranslatable(name)


def run(script: Script, closed: Any, *arguments: Any) -> list[Any]:
    """The results of a jaxpr. Whatever does not depend on `Code` is computed here, and may use all of JAX."""
    jaxpr, inputs = getattr(closed, "jaxpr", closed), [*getattr(closed, "consts", ()), *arguments]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(variable: Any) -> Any:
        value: Any = variable.val if isinstance(variable, Literal) else values[variable]
        value = value if isinstance(value, Code) else np.asarray(value).astype(variable.aval.dtype)
        return np.reshape(value, variable.aval.shape)

    for equation in jaxpr.eqns:
        found = _results(script, equation, [*map(read, equation.invars)])
        values.update(zip(equation.outvars, found, strict=True))
    return [*map(read, jaxpr.outvars)]
