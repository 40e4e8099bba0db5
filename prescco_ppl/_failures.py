"""What can stop one fit among many, without being a fault of ours."""

from numpy.linalg import LinAlgError

from ._errors import ConvergenceError, DataError, ModelError

FAILURES = (ConvergenceError, DataError, ModelError, LinAlgError)
