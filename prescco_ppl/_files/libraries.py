"""The optional libraries that read other programs' files, and their failures."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from .._errors import DataError


def library(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(
            f"Reading this file needs {package}, from the package's {extra!r} extra. "
            f"Run `pip install {package}`, or save the file as CSV."
        ) from None


@contextmanager
def reading(kind: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # Each library has many errors of its own for a damaged file.
        raise DataError(
            f"The file cannot be read as {kind} ({error}). {advice}It may be damaged, protected by a "
            "password, or in another format; if so, export it again."
        ) from error
