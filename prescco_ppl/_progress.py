"""One line of progress on standard error, for work that turns out to be long.

Work within other work shares the line. A thread redraws it, so its clock runs on while code is compiled.
"""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ParamSpec, TypeVar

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
        from tqdm import tqdm

        text = self.title
        if self.total and self.total > 1:
            layout = "{desc} |{bar:10}| {n}/{total}" + ", {remaining} left" * (self.done > 2)
            spent = time.monotonic() - self.began
            text = tqdm.format_meter(self.done, self.total, spent, prefix=text, ascii=True, bar_format=layout)
        return f"{text}: {self.stage}" if self.stage else text


class _Line:
    """The open tasks of one thread, outermost first, and the thread that draws them."""

    def __init__(self) -> None:
        self.tasks: list[_Task] = []
        self.lock, self._ended = threading.RLock(), threading.Event()
        self._bar: Any = None
        self._began = time.monotonic()

    def start(self, delay: float) -> None:
        def tick(wait: float) -> None:
            while not self._ended.wait(wait):
                self._draw()
                wait = _TICK

        if not delay:
            self._draw()
        threading.Thread(target=tick, args=[delay or _TICK], daemon=True).start()

    def _draw(self) -> None:
        from tqdm import tqdm

        with self.lock, suppress(OSError, ValueError):  # a closed stream must not stop the work
            if self._ended.is_set():
                return
            shown = [task for task in self.tasks if not task.muted]
            text = " > ".join(map(str, shown[:1] + shown[1:][-2:]))
            text = f"[{tqdm.format_interval(time.monotonic() - self._began)}] {text}"
            if self._bar is None:
                self._bar = tqdm(desc=text, leave=False, bar_format="{desc}", dynamic_ncols=True)
            else:
                self._bar.set_description_str(text)

    def clear(self) -> None:
        with self.lock, suppress(OSError, ValueError):
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def end(self) -> None:
        self._ended.set()
        self.clear()


def _open_line() -> _Line | None:
    line: _Line | None = getattr(_own, "line", None)
    return line if line is not None and line.tasks else None


@contextmanager
def progress_bar(title: str, total: int | None = None, shown: bool | None = None) -> Iterator[Progress]:
    """Work that shows after two seconds in a terminal or notebook, unless `shown` says otherwise.

    Within other work it joins that line, and it is silent if that work is. All of the package's long work
    passes through here, so this is also where BLAS is held to one thread.
    """
    line = _open_line()
    muted = not bar_wanted(shown) if line is None else shown is False or line.tasks[-1].muted
    line = _own.line = line or _Line()
    line.tasks.append(task := _Task(title, total, muted))
    try:
        if len(line.tasks) == 1 and not muted:
            line.start(0 if shown else _delay.get())
        with one_blas_thread():
            yield task.step
    finally:
        line.tasks.remove(task)
        if not line.tasks:
            line.end()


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


@contextmanager
def paused() -> Iterator[None]:
    """Take the line away while something else is written."""
    line = _open_line() or _Line()
    with line.lock:
        line.clear()
        yield


@contextmanager
def shown_after(seconds: float) -> Iterator[None]:
    """Show progress sooner, where many pieces of work follow one another."""
    token = _delay.set(seconds)
    try:
        yield
    finally:
        _delay.reset(token)
