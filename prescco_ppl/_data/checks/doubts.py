"""The one way in which doubtful columns are refused, and in which a user overrules that."""

from collections.abc import Collection, Iterable, Sequence
from typing import Self

from ..._errors import DataError, ModelError
from ..._files.cells import fold
from ..._files.messages import name_values

REMEDY = "read the file with na_values (--na-values on the command line), or put NaN in its place"


def is_accepted(column: str, accept: Collection[str]) -> bool:
    return fold(column) in map(fold, accept)


class Doubts:
    """A `with` block that gathers the doubts about a table, and refuses it at the end if there are any.

    Accepting a column ends every doubt about it, so `accept` is offered only once all have been shown.
    """

    def __init__(self, accept: str | Iterable[str] | None, in_use: Sequence[str]) -> None:
        self.accept = [accept] if isinstance(accept, str) else list(() if accept is None else accept)
        self.found: dict[str, str] = {}  # the column of each doubt
        for name in self.accept:
            if not isinstance(name, str) or not is_accepted(name, in_use):
                listed = name_values(in_use, 20)
                raise ModelError(f"accept names {name!r}, which is not a column in use. Those are {listed}.")

    def add(self, column: str, doubts: Iterable[str]) -> None:
        if not is_accepted(column, self.accept):
            self.found |= dict.fromkeys(doubts, column)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        listed, columns = "\n".join(self.found), list(dict.fromkeys(self.found.values()))
        if listed and isinstance(error, DataError):  # a doubt may be its cause
            raise type(error)(f"{listed}\n{error}") from None
        if listed and error is None:
            raise DataError(
                f"{listed} If you have checked all this and nothing is wrong, say so with accept={columns} "
                "(--accept on the command line)."
            )
