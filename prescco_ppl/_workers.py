"""Running one function over many items: here, in a process pool, on an executor or on a Dask cluster."""

import multiprocessing
import os
import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from ._arguments import check_count
from ._errors import ModelError
from ._progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

Executors: TypeAlias = "Executor | Client | None"
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_SETTINGS = "PRESCCO_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def _pack(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (TypeError, pickle.PicklingError) as error:
        raise ModelError(
            f"The model cannot be sent to another process: {error}. Keep open files, locks and the like "
            "out of it, or run without workers."
        ) from error


_unpacked = lru_cache(maxsize=2)(pickle.loads)  # a worker's one copy of what its calls share


def _work(job: bytes, item: bytes) -> bytes:
    return cloudpickle.dumps(_unpacked(job)(pickle.loads(item)))


def _start_worker() -> None:
    """Hold a worker to one thread, and end it with its parent, which cannot tell it to if it is killed."""

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    threadpool_limits(1)  # for the libraries that are already loaded
    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


@contextmanager
def lasting_executor(executor: Executors, workers: int) -> Iterator[Executors]:
    """The user's executor or a pool of `workers`, for one call of `run_tasks` or for several."""
    if check_count("workers", workers, 1) > 1 and executor is not None:
        raise ModelError("Give either executor or workers, not both.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "map")):
        raise ModelError(
            f"executor must be a concurrent.futures executor or a dask.distributed Client, not {executor!r}. "
            "For a number of processes, pass workers=."
        )
    if (context := getattr(executor, "_mp_context", None)) and context.get_start_method() == "fork":
        raise ModelError(
            "This pool forks its workers, and JAX hangs in a forked process. Make the pool with "
            "mp_context=multiprocessing.get_context('spawn'), or pass workers= in place of an executor."
        )
    if workers == 1:
        yield executor
        return
    try:
        with ProcessPoolExecutor(int(workers), multiprocessing.get_context("spawn"), _start_worker) as pool:
            yield pool
    except BrokenProcessPool as error:
        raise BrokenProcessPool(
            'A worker process stopped. In a script, put the analysis under `if __name__ == "__main__":`, '
            "since each worker imports the script. Otherwise memory may have run out: use fewer workers."
        ) from error


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Iterable[Item],
    *,
    executor: Executors = None,
    workers: int = 1,
    title: str,
    progress: bool | None = None,
) -> Iterator[tuple[int, Result]]:
    """Call `function(shared, item)` for every item, and yield each (position, result) in order.

    A worker process unpickles `shared` once, so a cache within it lasts from one item to the next; threads
    share the caller's own. An exception in any call is raised here, and the calls not yet begun are dropped.
    The caller's executor is left open.
    """
    task, listed = partial(function, shared), list(items)
    pool: Any
    with lasting_executor(executor, workers) as pool, progress_bar(title, len(listed), progress) as step:
        if pool is None or (executor is None and len(listed) < 2):
            results = (task(item) for item in listed)
        elif isinstance(pool, ThreadPoolExecutor):
            results = (result for result in pool.map(task, listed))
        else:
            job, packed = _pack(task), [_pack(item) for item in listed]
            if hasattr(pool, "get_executor"):
                # Dask sends a task's result to each worker once, and makes it again if its holder dies.
                job, pool = pool.submit(bytes, job, pure=False), pool.get_executor(pure=False)
            results = (pickle.loads(result) for result in pool.map(_work, [job] * len(packed), packed))
        with closing(results):
            for position, result in enumerate(results):
                step("")
                yield position, result
