"""Progress bars on standard error, for work that turns out to be long."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called as each step begins, with the name of its stage.
Progress = Callable[[str], None]


def silent(stage: str) -> None:
    """Report nothing."""


def bar_wanted(shown: bool | None) -> bool:
    if shown is not None:
        return shown
    if (setting := os.environ.get("PRESCCO_PROGRESS")) in ("0", "1"):
        return setting == "1"
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_bar(title: str, total: int | None = None, shown: bool | None = None) -> Iterator[Progress]:
    """A bar that appears after two seconds in a terminal or notebook, unless `shown` says otherwise."""
    if not bar_wanted(shown):
        yield silent
        return
    from tqdm import tqdm

    layout = None if total else "{desc}: step {n} [{elapsed}{postfix}]"
    with tqdm(desc=title, total=total, delay=0 if shown else 2, leave=False, bar_format=layout) as bar:

        def step(stage: str) -> None:
            bar.set_postfix_str(stage, refresh=False)
            bar.update()

        yield step
