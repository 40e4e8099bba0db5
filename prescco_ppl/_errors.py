"""The errors and the warning that the package raises."""

import inspect
import os
import warnings

from ._progress import paused

_PACKAGE = os.path.dirname(__file__)


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column, the rows and a remedy."""


class MissingValuesError(DataError):
    """Some rows lack a value that is needed."""


class NoSuchSheetError(DataError):
    """A file lacks the sheet, or the data frame, that was asked for."""


class ModelError(ValueError):
    """A model, formula or option cannot be used. The message says why."""


class ConvergenceError(RuntimeError):
    """A fit or an estimating equation could not be solved."""


class PresccoWarning(UserWarning):
    """A result was computed, with a caveat that its user should read."""


def warn(*messages: str) -> None:
    """Issue a `PresccoWarning` for each message, which points at the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        with paused():
            warnings.warn(message, PresccoWarning, stacklevel=level)
