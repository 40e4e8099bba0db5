"""A private copy of a user's model function.

JAX caches a captured NumPy array at the precision it first saw, so tracing the user's own arrays in float64
would break their later float32 work. A copy also keeps a fit from changing when a global is reassigned.
"""

import copy
import functools
import types
from typing import Any

import numpy as np
from numpyro.primitives import Messenger

_LIBRARIES = {"jax", "numpy", "numpyro", "scipy", "pandas", "builtins", "functools", "contextlib"}


def _global_names(code: types.CodeType) -> set[str]:
    nested = (_global_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*nested)


def _copy_function(function: types.FunctionType, seen: dict[int, Any]) -> types.FunctionType:
    names, cells = dict(function.__globals__), tuple(types.CellType() for _ in function.__closure__ or ())
    result = seen[id(function)] = types.FunctionType(function.__code__, names, function.__name__, None, cells)
    used = _global_names(function.__code__)
    for name in list(names):
        if name in used:
            names[name] = snapshot(names[name], seen)
        elif not name.startswith("__"):
            del names[name]
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        try:
            cell.cell_contents = snapshot(original.cell_contents, seen)
        except ValueError:  # a variable that is not assigned yet
            continue
    result.__defaults__ = snapshot(function.__defaults__, seen)
    result.__kwdefaults__ = snapshot(function.__kwdefaults__, seen)
    return result


def snapshot(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """`value`, with its own copy of every array, container and user's function that it reaches."""
    seen = {} if seen is None else seen
    if id(value) in seen:
        return seen[id(value)]
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) in (list, tuple):
        return type(value)(snapshot(item, seen) for item in value)
    if type(value) is dict:
        mapping = seen[id(value)] = {}
        mapping.update((key, snapshot(item, seen)) for key, item in value.items())
        return mapping
    if isinstance(value, functools.partial):
        return functools.partial(
            snapshot(value.func, seen), *snapshot(value.args, seen), **snapshot(value.keywords, seen)
        )
    if isinstance(value, types.MethodType):
        return types.MethodType(snapshot(value.__func__, seen), snapshot(value.__self__, seen))
    if isinstance(value, types.FunctionType):
        library = str(value.__globals__.get("__name__")).partition(".")[0] in _LIBRARIES
        return value if library else _copy_function(value, seen)
    own_class = type(value).__module__.partition(".")[0] not in _LIBRARIES and not isinstance(value, type)
    if (isinstance(value, Messenger) or own_class) and hasattr(value, "__dict__"):
        try:
            result = seen[id(value)] = copy.copy(value)
        except TypeError:  # a lock, a file or the like
            return value
        if result is not value:
            vars(result).update({name: snapshot(item, seen) for name, item in vars(value).items()})
        return result
    return value
