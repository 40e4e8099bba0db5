"""Recognise a column that labels rows rather than measuring anything."""

import re

import numpy as np

from ..._errors import DataError
from ..._files.cells import words_of
from ..columns import Column

_NAME = re.compile(
    r"(.* )?(id|identifier|mrn)( (no|nr|num|number))?|id .*|[epru]id|seqn|rownames|unnamed 0"
    r"|(u?subj|subject|pat|patient|pt|participant|person|record|case|study|sample|row)"
    r" ?(id|no|nr|num|number)?"
)
# A small study can hold each age or calendar year once, but not this many in a row.
_LONGEST_MEASURED_RUN = 120


def refuse_numbered_rows(column: Column) -> None:
    """Refuse whole numbers that all differ and either have an identifier's name or count the rows."""
    numbers = column.numbers[~column.missing]
    n = len(numbers)
    if n < 5 or not np.isfinite(numbers).all() or (numbers != np.round(numbers)).any():
        return
    run = np.ptp(numbers) == n - 1 and (n > _LONGEST_MEASURED_RUN or (n >= 20 and numbers.min() in (0, 1)))
    if (run or _NAME.fullmatch(words_of(column.name))) and len(np.unique(numbers)) == n:
        raise _error(column.name, n, n)


def refuse_labelled_rows(name: str, levels: int, rows: int) -> None:
    """Refuse a category in which nearly every row has a level of its own."""
    if levels >= max(8, 0.8 * rows):
        raise _error(name, levels, rows)


def _error(name: str, distinct: int, rows: int) -> DataError:
    return DataError(
        f"Covariate {name!r} looks like an identifier: it has {distinct:,} different values in "
        f"{rows:,} rows. Remove it from the covariates."
    )
