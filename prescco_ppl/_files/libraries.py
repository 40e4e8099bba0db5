"""The optional libraries that read other programs' files, and their failures."""

import importlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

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
def silenced(package: str) -> Iterator[None]:
    """Ignore one library's warnings.

    `warnings.catch_warnings` would put back all the filters that it found, and so undo the changes of other
    threads, or make them last. This adds one filter and takes out the same one.
    """
    rule = ("ignore", None, Warning, re.compile(rf"{package}\b"), 0)
    filters: Any = warnings.filters
    filters.insert(0, rule)
    try:
        yield
    finally:
        with suppress(ValueError):  # another thread may have reset the filters
            filters.remove(rule)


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
