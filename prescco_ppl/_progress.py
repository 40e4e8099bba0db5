"""One line of progress on standard error, for work that turns out to be long.

Work within other work shares the line. A thread redraws it, so its clock runs on while code is compiled.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar

from tqdm import tqdm

from ._blas import one_blas_thread

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Called as each step begins, with the name of its stage.
Progress = Callable[[str], None]

_TICK = 0.4  # seconds between drawings
_delay = ContextVar("delay", default=2.0)
_own = threading.local()


def silent(stage: str) -> None:
    """Report nothing."""


def bar_wanted(shown: bool | None) -> bool:
    if shown is not None:
        return shown
    if threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process():
        return False  # whoever shared out the work reports on it
    if (setting := os.environ.get("PRESCCO_PROGRESS")) in ("0", "1"):
        return setting == "1"
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@dataclass(eq=False)
class _Task:
    title: str
    total: int | None
    muted: bool
    done: int = 0
    stage: str = ""
    began: float = field(default_factory=time.monotonic)

    def step(self, stage: str) -> None:
        self.done, self.stage = self.done + 1, stage

    def __str__(self) -> str:
        text = self.title
        if self.total and self.total > 1:
            layout = "{desc} |{bar:10}| {n}/{total}"
            if self.done > 2:
                layout += ", {remaining} left"
            spent = time.monotonic() - self.began
            text = tqdm.format_meter(self.done, self.total, spent, prefix=text, ascii=True, bar_format=layout)
        return f"{text}: {self.stage}" if self.stage else text


@contextmanager
def _drawn(tasks: list[_Task], delay: float) -> Iterator[None]:
    """Keep the outermost task and the two innermost on one line, from `delay` seconds on."""
    ended = threading.Event()

    def text() -> str:
        shown = [task for task in tasks if not task.muted]
        clock = tqdm.format_interval(time.monotonic() - shown[0].began)
        return f"[{clock}] " + " > ".join(map(str, shown[:1] + shown[1:][-2:]))

    def draw() -> None:
        if delay and ended.wait(delay):
            return
        with (
            suppress(OSError, ValueError),  # a closed stream must not stop the work
            tqdm(desc=text(), leave=False, bar_format="{desc}", dynamic_ncols=True) as line,
        ):
            while not ended.wait(_TICK):
                line.set_description_str(text())

    (thread := threading.Thread(target=draw, daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


@contextmanager
def progress_bar(title: str, total: int | None = None, shown: bool | None = None) -> Iterator[Progress]:
    """Work that shows after two seconds in a terminal or notebook, unless `shown` says otherwise.

    Within other work it joins that line, and it is silent if that work is. All of the package's long work
    passes through here, so this is also where BLAS is held to one thread.
    """
    tasks: list[_Task] = vars(_own).setdefault("tasks", [])
    muted = (shown is False or tasks[-1].muted) if tasks else not bar_wanted(shown)
    line = nullcontext() if tasks or muted else _drawn(tasks, 0 if shown else _delay.get())
    tasks.append(task := _Task(title, total, muted))
    try:
        with line, one_blas_thread():
            yield task.step
    finally:
        tasks.remove(task)


def reported(title: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Show a function's work under this title. It heeds the function's `progress` argument, if it has one."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def reporting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            shown = options.get("progress")
            with progress_bar(title, shown=None if shown is None else bool(shown)):
                return function(*arguments, **options)

        return reporting

    return decorate


def paused() -> AbstractContextManager[None]:
    """Take the line away while something else is written."""
    tasks = getattr(_own, "tasks", [])
    return tqdm.external_write_mode(sys.stderr) if tasks and not tasks[0].muted else nullcontext()


@contextmanager
def shown_after(seconds: float) -> Iterator[None]:
    """Show progress sooner, where many pieces of work follow one another."""
    token = _delay.set(seconds)
    try:
        yield
    finally:
        _delay.reset(token)
