"""The one way in which a doubtful column is refused, and in which a user overrules that."""

from collections.abc import Collection, Iterable, Sequence

from ..._errors import DataError, ModelError
from ..._files.cells import fold
from ..._files.messages import name_values


def is_accepted(column: str, accept: Collection[str]) -> bool:
    return fold(column) in map(fold, accept)


def refuse_doubts(column: str, doubts: Iterable[str], accept: Collection[str]) -> None:
    """Raise the first of the doubts about a column, unless the user has accepted that column."""
    if is_accepted(column, accept):
        return
    for doubt in doubts:
        raise DataError(
            f"{doubt} If the column is right as it is, say so with accept=[{column!r}] (--accept on the "
            "command line)."
        )


def checked_accept(accept: str | Iterable[str] | None, in_use: Sequence[str]) -> tuple[str, ...]:
    """The names that a user accepts, each of which must be a column in use."""
    names = (accept,) if isinstance(accept, str) else tuple(() if accept is None else accept)
    for name in names:
        if not isinstance(name, str) or not is_accepted(name, in_use):
            raise ModelError(
                f"accept names {name!r}, which is not a column in use. Those are {name_values(in_use, 20)}."
            )
    return names
