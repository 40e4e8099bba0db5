"""The entry point: run a command, and turn what goes wrong into a message and an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from importlib import import_module
from os import _exit, write
from typing import NoReturn

from .._errors import ConvergenceError, DataError, ModelError, PresccoWarning
from .._progress import progress_bar, shown_after
from .._text import SPELT
from .console import UsageError, blame, failed_line, say
from .destinations import check_destinations
from .parser import build_parser

INTERRUPTED = 130
UNSOLVED, BAD_INPUT, PIPE_CLOSED = 1, 2, 141
_SOON = 0.3  # seconds before a step of the command shows its progress
_OBJECTS = 100_000  # made between two collections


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


@contextmanager
def _settings(arguments: Namespace) -> Iterator[None]:
    """Show each warning once, without Python's file name and line, and heed --no-cache in workers too."""
    before, say_once = os.environ.get("PRESCCO_CACHE", "1"), cache(say)
    os.environ["PRESCCO_CACHE"] = "0" if arguments.no_cache else before
    try:
        with warnings.catch_warnings(action="always", category=PresccoWarning):
            warnings.showwarning = lambda message, category, *_, **__: say_once(
                f"{'notice' if issubclass(category, PresccoWarning) else category.__name__}: {message}"
            )
            yield
    finally:
        os.environ["PRESCCO_CACHE"] = before


@contextmanager
def _kept_for_good() -> Iterator[None]:
    """Hide what is imported here from the garbage collector, which would search it all again and again.

    From then on it runs seldom, since most of what compiling leaves behind stays in use.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS)
        gc.enable()
        atexit.register(gc.freeze)  # nor need it search everything once more on the way out


def _fail(message: object, status: int) -> int:
    print(f"prescco: error: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and give its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # files and pipes get UTF-8; a terminal without ζ, "zeta"
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=SPELT)
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        check_destinations(arguments)
        importing = _kept_for_good() if argv is None else nullcontext()  # the process is then the command's
        with exit_on_interrupt(), shown_after(_SOON), progress_bar("Starting"), importing:
            command = import_module(f".{arguments.command}", __package__)
        with heed_lost_interrupts(), shown_after(_SOON), _settings(arguments):
            command.run(arguments)
        sys.stdout.flush()
    except (DataError, ModelError, UsageError) as error:
        return _fail(error, BAD_INPUT)
    except ConvergenceError as error:
        return _fail(error, UNSOLVED)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else error, BAD_INPUT)
    except (MemoryError, BrokenExecutor):
        return _fail("Memory ran out, or a worker was stopped. Use fewer workers or rows.", UNSOLVED)
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED)
    except Exception as error:
        # The user's own functions run long after their file was read. Anything else is a bug here.
        if (name := getattr(arguments, "model", None)) and failed_line(name, error):
            return _fail(blame(name, error), BAD_INPUT)
        raise
    return 0
