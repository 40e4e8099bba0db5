"""A private copy of a user's model function.

JAX caches a captured NumPy array at the precision it first saw, so tracing the user's own arrays in float64
would break their later float32 work. A copy also keeps a fit from changing when a global is reassigned.
"""

import copy
import functools
import sys
import sysconfig
import types
from collections import OrderedDict, defaultdict
from typing import Any

import numpy as np
import pandas as pd
from jax.tree_util import all_leaves
from numpyro.distributions import Distribution
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform
from numpyro.primitives import Messenger

_LIBRARIES = {"jax", "numpy", "numpyro", "scipy", "pandas", "builtins", "functools", "contextlib"}
_HOLDERS = (Messenger, Distribution, Transform, Constraint)  # libraries' objects that hold a user's arrays
_INSTALLED = tuple(sysconfig.get_path(part) for part in ("stdlib", "purelib", "platlib"))


def _is_local(module: str) -> bool:
    """Whether a module is the user's own script, notebook or file, and not an installed one."""
    package = module.partition(".")[0]
    if package in _LIBRARIES or package in sys.stdlib_module_names or package == "prescco_ppl":
        return False
    return not (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_INSTALLED)


def _global_names(code: types.CodeType) -> set[str]:
    nested = (_global_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*nested)


def _read_by(value: Any, used: set[str], seen: dict[int, Any]) -> Any:
    """A snapshot of what a function reads. Of a user's module, that is the attributes which it names."""
    if not (isinstance(value, types.ModuleType) and _is_local(value.__name__)):
        return snapshot(value, seen)
    result = types.ModuleType(f"{value.__name__} (copy)")
    for name in used.intersection(vars(value)):
        setattr(result, name, _read_by(vars(value)[name], used - {name}, seen))
    return result


def _copy_class(kind: type, seen: dict[int, Any]) -> type:
    """A subclass whose methods and attributes are snapshots, for an instance of a user's class."""
    members: dict[str, Any] = {"__module__": kind.__module__, "__slots__": ()}
    for base in reversed(kind.__mro__):
        for name, item in vars(base).items() if _is_local(base.__module__) else ():
            if name == "__call__" or not (name.startswith("_") and name.endswith("_")):
                members[name] = snapshot(item, seen)
    return type(kind.__name__, (kind,), members)


def _copy_function(function: types.FunctionType, seen: dict[int, Any]) -> types.FunctionType:
    names, cells = dict(function.__globals__), tuple(types.CellType() for _ in function.__closure__ or ())
    result = seen[id(function)] = types.FunctionType(function.__code__, names, function.__name__, None, cells)
    used = _global_names(function.__code__)
    for name in list(names):
        if name in used:
            names[name] = _read_by(names[name], used, seen)
        elif not name.startswith("__"):
            del names[name]
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        try:
            cell.cell_contents = _read_by(original.cell_contents, used, seen)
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
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return value.copy()
    if type(value) in (list, tuple):
        return type(value)(snapshot(item, seen) for item in value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return tuple.__new__(type(value), (snapshot(item, seen) for item in value))
    if type(value) in (dict, OrderedDict, defaultdict):
        mapping = seen[id(value)] = value.copy()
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
    if (isinstance(value, _HOLDERS) or own_class) and hasattr(value, "__dict__"):
        try:
            result = seen[id(value)] = copy.copy(value)
        except TypeError:  # a lock, a file or the like
            return value
        if result is not value:
            vars(result).update({name: snapshot(item, seen) for name, item in vars(value).items()})
            # JAX would not know a subclass of a class that is registered with it.
            if type(type(value)) is type and _is_local(type(value).__module__) and all_leaves([value]):
                object.__setattr__(result, "__class__", _copy_class(type(value), seen))
        return result
    return value
