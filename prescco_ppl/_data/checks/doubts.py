"""The one way in which a doubtful column is refused, and in which a user overrules that."""

from collections.abc import Collection, Iterable

from ..._errors import DataError


def refuse_doubts(column: str, doubts: Iterable[str], accept: Collection[str]) -> None:
    """Raise the first of the doubts about a column, unless the user has accepted that column."""
    if column in accept:
        return
    for doubt in doubts:
        raise DataError(
            f"{doubt} If the column is right as it is, say so with accept=[{column!r}] (--accept on the "
            "command line)."
        )
