"""The fits that come with a fit, for its other questions. Each is made when it is first asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NoReturn, TypeVar

import numpy as np

from .._errors import ConvergenceError, DataError, ModelError

Result = TypeVar("Result")

# What can stop one fit among many, without being a fault of ours.
FAILURES = (ConvergenceError, DataError, ModelError, np.linalg.LinAlgError)


@dataclass(eq=False)
class Relative(Generic[Result]):
    make: Callable[[], Result]
    made: Result | None = None
    announced: bool = False  # whether the user has been warned of its notices

    def get(self) -> Result:
        if self.made is None:
            self.made = self.make()
        return self.made


def failing(message: str) -> Callable[[], NoReturn]:
    """The maker of a relative that a saved file does not hold."""

    def make() -> NoReturn:
        raise ModelError(message)

    return make
