"""Mistakes in a hand-written model that JAX would let pass in silence."""

import dis
import types
from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Mask
from ..._errors import DataError, ModelError
from ..law import Law
from .indexing import out_of_range, reads_of

RowNamer = Callable[[Mask], str]

_CODES = "A text column arrives as the codes 0, 1, … of its sorted levels"
_FROM_ZERO = "Positions count from 0, so the model must subtract 1 from a column that is numbered from 1"


def _check_comparisons(function: object, law: Law, role: str) -> None:
    """Refuse a model that compares a text column with text, as in z["sex"] == "m".

    The column arrives as numeric codes, so the comparison would silently be False.
    """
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


def _index_fault(law: Law, role: str, z: Floats, x: Floats, name_rows: RowNamer | None) -> str | None:
    """The message for rows in which the model reads outside an array, if there are any."""
    if not (reads := reads_of(law.program)) or not (bad := out_of_range(law, z, x)).any():
        return None
    covariates, first, parts = law.program.covariates, int(bad.argmax()), []
    for columns, size in reads:
        values = [
            f"{covariates[j][0]!r} = {z[first, j]:g}" if j < len(covariates) else f"the time {x[first]:g}"
            for j in columns
        ]
        parts.append(f"{' and '.join(values)} in an array with positions 0 to {size - 1}")
    coded = any(covariates[j][1] for columns, _ in reads for j in columns if j < len(covariates))
    return (
        f"The {role} model indexes past the end of an array, or before its start, in "
        f"{name_rows(bad) if name_rows else f'{bad.sum():,} of the rows'}. In the first it looks up "
        f"{', and '.join(parts)}. {_CODES if coded else _FROM_ZERO}."
    )


def check_indices(law: Law, role: str, z: Floats, x: Floats, name_rows: RowNamer) -> None:
    """Refuse new rows for which a fitted model has no entry, such as a site that was not in the study."""
    if message := _index_fault(law, role, z, np.broadcast_to(np.asarray(x, float), len(z)), name_rows):
        raise DataError(f"{message} Correct these rows, or leave them out.")


def _moved(law: Law, shift: float) -> Law:
    """Move the law off its starting values, where a coefficient of zero would hide a fault."""
    return law.at(law.theta + shift * np.linspace(1, 2, len(law.theta)))


def _check_rowwise(law: Law, role: str, value: Floats, z: Floats, x: Floats) -> None:
    """Refuse a model that gives a row another law among other rows than it gives the row alone."""
    for shift in (1e-5, 0.1):
        moved = _moved(law, shift)
        alone = [moved.log_survival(value[[i]], z[[i]], x[[i]])[0] for i in range(len(z))]
        if not np.allclose(moved.log_survival(value, z, x), alone, rtol=1e-9, atol=1e-12, equal_nan=True):
            raise ModelError(
                f"The {role} model's law for one patient depends on the other rows, as it does with x.mean() "
                "or z[name].std(). Write such summaries into the model as fixed numbers."
            )


def vet(
    function: Callable[..., object],
    law: Law,
    role: str,
    value: Floats,
    z: Floats,
    x: Floats,
    name_rows: RowNamer | None = None,
) -> None:
    """Try a hand-written model on the study's rows."""
    _check_comparisons(function, law, role)
    if message := _index_fault(_moved(law, 1e-5), role, z, x, name_rows):
        raise ModelError(message)
    columns = np.column_stack([value, x, z])
    rows = np.concatenate([columns.argmin(0), columns.argmax(0)])
    _check_rowwise(law, role, value[rows], z[rows], x[rows])
