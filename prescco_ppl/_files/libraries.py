"""The libraries that read other programs' files, and their failures."""

import importlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._errors import DataError

ENCODING_ADVICE = "If its text is in another character set, name that with read_table's encoding option."


@contextmanager
def library(module: str, kind: str, advice: str = "") -> Iterator[Any]:
    """Import the library for a kind of file, hide its warnings, and turn its errors into ours."""
    try:
        imported = importlib.import_module(module)
    except ImportError:
        raise DataError(f"Reading {kind} needs `pip install {module.partition('.')[0]}`.") from None
    # `warnings.catch_warnings` would also undo the changes that other threads make to the filters.
    filters: Any = warnings.filters
    filters.insert(0, ignored := ("ignore", None, Warning, re.compile(rf"{module}\b"), 0))
    try:
        yield imported
    except (DataError, MemoryError, Warning):
        raise
    except Exception as error:  # Each library has many errors of its own for a damaged file.
        raise DataError(
            f"The file cannot be read as {kind} ({error}). It may be damaged, protected by a password, or in "
            f"another format; if so, export it again. {advice}".strip()
        ) from error
    finally:
        with suppress(ValueError):  # another thread may have reset the filters
            filters.remove(ignored)
