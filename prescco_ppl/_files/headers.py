"""Find a column by its name, despite outer spaces and letter case."""

import difflib
from collections.abc import Iterable

from .._errors import DataError
from .cells import fold
from .messages import name_values


def find(name: str, columns: Iterable[object]) -> int | None:
    """The column's position, if it is there. An exact match comes first."""
    headers = list(map(str, columns))
    matches = [i for i, header in enumerate(headers) if header == name]
    matches = matches or [i for i, header in enumerate(headers) if fold(header) == fold(name)]
    if len(matches) > 1:
        raise DataError(
            f"Column {name!r} appears more than once, as columns {name_values([i + 1 for i in matches])} "
            "from the left. Rename or remove the duplicates."
        )
    return matches[0] if matches else None


def locate(name: str, columns: Iterable[object], reason: str = "") -> int:
    """The position of a column that must be there."""
    if (position := find(name, headers := list(map(str, columns)))) is not None:
        return position
    folded = {fold(header): header for header in headers}
    near = [repr(folded[match]) for match in difflib.get_close_matches(fold(name), folded, n=2)]
    suggestion = f" Did you mean {' or '.join(near)}?" if near else ""
    raise DataError(
        f"The data have no column {name!r}.{suggestion} Their columns are {name_values(headers, 15)}.{reason}"
    )
