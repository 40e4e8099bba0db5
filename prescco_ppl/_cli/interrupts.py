"""Ctrl-C ends a command, even where Python's usual exception would be lost."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import _exit, write
from typing import NoReturn

INTERRUPTED = 130


def _leave(*_: object) -> NoReturn:
    with suppress(OSError):
        write(2, b"prescco: error: interrupted.\n")
    _exit(INTERRUPTED)


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Make Ctrl-C end the process at once, while no work has begun.

    The usual exception can be swallowed while JAX loads, or can crash it.
    """
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def heed_lost_interrupts() -> Iterator[None]:
    """Raise Ctrl-C again if Python drops it.

    Python drops an exception raised in a callback of the garbage collector, and JAX installs such a callback.
    """
    usual = sys.unraisablehook

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if not issubclass(lost.exc_type, KeyboardInterrupt):
            usual(lost)
            return
        # Interrupt again once the callback has returned, so that workers and drafts are cleared away.
        again = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
        again.daemon = True
        again.start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
