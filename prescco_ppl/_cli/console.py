"""What the commands say on standard error."""

import sys
import traceback
from pathlib import Path

from .._progress import paused


class UsageError(Exception):
    """The command's arguments cannot be used."""


def say(message: str) -> None:
    with paused():
        print(f"prescco: {message}", file=sys.stderr)


def failed_line(name: str, error: BaseException) -> int | None:
    """The last line of the --model file that an error passed through, if any."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(Path(name).expanduser())]
    return lines[-1] if lines else None


def blame(name: str, error: BaseException) -> str:
    line = failed_line(name, error)
    return f"--model {name!r} failed{f' at line {line}' if line else ''}: {type(error).__name__}: {error}"
