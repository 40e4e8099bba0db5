"""The entry point: run a command, and turn what goes wrong into a message and an exit status."""

import atexit
import gc
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from importlib import import_module

from .._errors import ConvergenceError, DataError, ModelError, PresccoWarning
from .._progress import progress_bar, shown_after
from .._text import SPELT
from .console import Notices, UsageError, blame, failed_line
from .interrupts import INTERRUPTED, exit_on_interrupt, heed_lost_interrupts
from .parser import build_parser

UNSOLVED, BAD_INPUT, PIPE_CLOSED = 1, 2, 141
_SOON = 0.3  # seconds before a step of the command shows its progress
_OBJECTS = 100_000  # made between two collections


def _prepare_streams() -> None:
    """Files and pipes get UTF-8 on every platform; a terminal that lacks ζ gets "zeta", not a crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors=SPELT)


@contextmanager
def _cache(arguments: Namespace) -> Iterator[None]:
    """Under --no-cache, turn the cache off for this command and its workers."""
    before = os.environ.get("PRESCCO_CACHE", "1")
    os.environ["PRESCCO_CACHE"] = "0" if arguments.no_cache else before
    try:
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
    _prepare_streams()
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        importing = _kept_for_good() if argv is None else nullcontext()  # the process is then the command's
        with exit_on_interrupt(), shown_after(_SOON), progress_bar("Starting"), importing:
            command = import_module(f".{arguments.command}", __package__)
            cache = _cache(arguments)
        with heed_lost_interrupts(), shown_after(_SOON), cache, warnings.catch_warnings():
            warnings.simplefilter("always", PresccoWarning)
            warnings.showwarning = Notices().show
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
