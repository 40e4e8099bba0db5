"""Running one function over many items: here, in a process pool, on an executor or on a Dask cluster."""

import multiprocessing
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from functools import lru_cache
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


@lru_cache(maxsize=2)
def _unpacked(token: str, job: bytes) -> Any:
    """A worker's copy of the function and of what its calls share. The token keeps two runs apart."""
    return pickle.loads(job)


def _work(token: str, job: bytes, item: bytes) -> bytes:
    function, shared = _unpacked(token, job)
    return cloudpickle.dumps(function(shared, pickle.loads(item)))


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
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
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
    """Call `function(shared, item)` for every item, and yield (position, result) as the calls finish.

    A worker process unpickles `shared` once, so a cache within it lasts from one item to the next; threads
    share the caller's own. An exception in any call is raised here, and the calls not yet begun are dropped.
    The caller's executor is left open.
    """
    listed = list(items)
    with lasting_executor(executor, workers) as pool, progress_bar(title, len(listed), progress) as step:
        if pool is None or (executor is None and len(listed) < 2):
            results = ((position, function(shared, item)) for position, item in enumerate(listed))
        else:
            results = _on_executor(function, shared, listed, pool)
        with closing(results):
            for result in results:
                step("")
                yield result


def _on_executor(
    function: Callable[[Shared, Item], Result], shared: Shared, items: list[Item], pool: Any
) -> Generator[tuple[int, Result], None, None]:
    positions: dict[Future[Any], int]
    if in_threads := isinstance(pool, ThreadPoolExecutor):
        positions = {pool.submit(function, shared, item): k for k, item in enumerate(items)}
    else:
        token, job, packed = uuid.uuid4().hex, _pack((function, shared)), [_pack(item) for item in items]
        if hasattr(pool, "get_executor"):
            # Dask sends a task's result to each worker once, and makes it again if its holder dies.
            job, pool = pool.submit(bytes, job, pure=False), pool.get_executor(pure=False)
        positions = {pool.submit(_work, token, job, item): k for k, item in enumerate(packed)}
    try:
        for future in as_completed(positions):
            yield positions.pop(future), future.result() if in_threads else pickle.loads(future.result())
    finally:
        for future in positions:
            future.cancel()
