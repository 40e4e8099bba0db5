"""Mistakes in a hand-written model that JAX would let pass in silence."""

import dis
import types
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import checkify

from .._errors import ModelError
from .law import Law
from .program import Program

_CODES = "A text column arrives as the codes 0, 1, … of its sorted levels"


def _check_comparisons(function: Any, law: Law, role: str) -> None:
    """An array compared with text, as in z["sex"] == "m", is just False."""
    while not isinstance(function, types.FunctionType | None):
        function = getattr(function, "fn", None) or getattr(function, "func", None)
    steps = list(dis.get_instructions(function)) if function else []
    for column, _, text, compare in zip(steps, steps[1:], steps[2:], steps[3:], strict=False):
        loads_text = column.opname == text.opname == "LOAD_CONST" and isinstance(text.argval, str)
        if loads_text and compare.opname == "COMPARE_OP" and (column.argval, True) in law.program.covariates:
            raise ModelError(
                f"The {role} model compares z[{column.argval!r}] with the text {text.argval!r}. {_CODES}, so "
                "compare it with a code."
            )


@lru_cache(maxsize=256)
def _index_checker(program: Program) -> Callable[..., Any]:
    def parameters(*arguments: Any) -> list[Any]:
        return jax.tree.leaves(program.distribution(*arguments))

    return jax.jit(checkify.checkify(parameters, checkify.index_checks))


def _check_indices(law: Law, role: str, z: np.ndarray, x: np.ndarray) -> None:
    """JAX reads past the end of an array as its last entry."""
    if any(coded for _, coded in law.program.covariates):
        with jax.enable_x64(True):
            fault = _index_checker(law.program)(*law.arguments, x, z)[0].get()
        if fault:
            raise ModelError(
                f"The {role} model indexes past the end of an array. {_CODES}. JAX says: {fault}"
            )


def _check_rowwise(law: Law, role: str, value: np.ndarray, z: np.ndarray, x: np.ndarray) -> None:
    """Rows taken together must have the laws that they have alone."""
    for shift in (1e-5, 0.1):  # a coefficient that starts at zero would hide the dependence
        moved = law.at(law.theta + shift * np.linspace(1, 2, len(law.theta)))
        alone = [moved.log_survival(value[[i]], z[[i]], x[[i]])[0] for i in range(len(z))]
        if not np.allclose(moved.log_survival(value, z, x), alone, rtol=1e-9, atol=1e-12, equal_nan=True):
            raise ModelError(
                f"The {role} model's law for one patient depends on the other rows, as it does with x.mean() "
                "or z[name].std(). Write such summaries into the model as fixed numbers."
            )


def vet(function: Any, law: Law, role: str, value: np.ndarray, z: np.ndarray, x: np.ndarray) -> None:
    """Try the model on the rows with the least and the greatest value of each column."""
    columns = np.column_stack([value, x, z])
    rows = np.concatenate([columns.argmin(0), columns.argmax(0)])
    _check_comparisons(function, law, role)
    _check_indices(law, role, z[rows], x[rows])
    _check_rowwise(law, role, value[rows], z[rows], x[rows])
