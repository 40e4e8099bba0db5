"""Holding NumPy's and SciPy's linear algebra to one thread while the package works.

Our matrices are too small to repay more, and BLAS's idle threads spin on the cores that our own batches need.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _limit = threading.Lock(), ExitStack()
_users = 0  # the limit is the whole process's, so the last thread to finish lifts it


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The user's own setting is put back afterwards."""
    global _users
    with _lock:
        if not _users and "scipy.linalg" in sys.modules:  # until then its BLAS is not loaded
            _limit.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
