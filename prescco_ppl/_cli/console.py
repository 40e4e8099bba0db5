"""What the commands say on standard error."""

import sys
from typing import Any

from .._errors import PresccoWarning


class UsageError(Exception):
    """The command's arguments cannot be used."""


def say(message: str) -> None:
    print(f"prescco: {message}", file=sys.stderr)


class Notices:
    """Shows each warning once, without Python's file name and line."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def show(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in self._seen:
            self._seen.add(str(message))
            say(f"{'notice' if issubclass(category, PresccoWarning) else category.__name__}: {message}")
