"""Running one function over many items: here, in a process pool, on an executor or on a Dask cluster."""

import multiprocessing
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, nullcontext
from itertools import islice
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeGuard, TypeVar, cast

import cloudpickle

from ._arguments import check_count
from ._errors import ModelError
from ._progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client

Executors: TypeAlias = "Executor | Client | None"
Arguments = ParamSpec("Arguments")
Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
_Job = tuple[Callable[[Any, Any], Any], Any]  # the function, and what its calls share
_Results = Generator[tuple[int, Any], None, None]

_THREAD_SETTINGS = (
    "PRESCCO_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_JOBS_KEPT = 2
_ASSUMED_WORKERS = 128  # of an executor that does not say

# In a worker: the jobs that it has unpickled, by token, oldest first.
_jobs: dict[str, _Job] = {}
_lock = threading.Lock()


def _work(token: str, job: bytes | None, item: bytes) -> bytes | None:
    """Run one item in a worker; None if the job was not sent and this worker has yet to see it."""
    with _lock:
        if token not in _jobs:
            if job is None:
                return None
            _jobs[token] = pickle.loads(job)
            if len(_jobs) > _JOBS_KEPT:
                del _jobs[next(iter(_jobs))]
        function, shared = _jobs[token]
    return cloudpickle.dumps(function(shared, pickle.loads(item)))


def _pack(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (TypeError, pickle.PicklingError) as error:
        raise ModelError(
            f"The model cannot be sent to another process: {error}. Keep open files, locks and the like "
            "out of it, or run without workers."
        ) from error


def _here(job: _Job, items: Sequence[object]) -> _Results:
    function, shared = job
    for position, item in enumerate(items):
        yield position, function(shared, item)


def _in_threads(job: _Job, items: Sequence[object], executor: ThreadPoolExecutor) -> _Results:
    function, shared = job
    positions = {executor.submit(function, shared, item): position for position, item in enumerate(items)}
    try:
        for future in as_completed(positions):
            yield positions.pop(future), future.result()
    finally:
        for future in positions:
            future.cancel()


def _on_executor(job: _Job, items: Sequence[object], executor: Executor) -> _Results:
    """Run the items on an executor, yielding each position and result.

    An executor cannot broadcast, so the job is sent with the first items, and later only when a worker lacks
    it.
    """
    token, packed = uuid.uuid4().hex, _pack(job)
    workers = getattr(executor, "_max_workers", None) or _ASSUMED_WORKERS
    waiting = iter(range(len(items)))
    positions: dict[Future[bytes | None], int] = {}

    def submit(chosen: Iterable[int], job: bytes | None) -> None:
        for position in chosen:
            positions[executor.submit(_work, token, job, _pack(items[position]))] = position

    try:
        submit(islice(waiting, 2 * workers), packed)
        while positions:
            for future in wait(positions, return_when=FIRST_COMPLETED).done:
                position, result = positions.pop(future), future.result()
                if result is None:
                    submit([position], packed)
                else:
                    submit(islice(waiting, 1), None)
                    yield position, pickle.loads(result)
    finally:
        for future in positions:
            future.cancel()


class _SingleThreadedPool(ProcessPoolExecutor):
    """A process pool whose workers each use one thread.

    BLAS reads its thread count on import, so a worker must inherit the setting. Workers start within
    `submit`, which therefore sets it for the length of the call.
    """

    def submit(
        self,
        function: Callable[Arguments, Result],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Future[Result]:
        with _lock:
            before = {name: os.environ[name] for name in _THREAD_SETTINGS if name in os.environ}
            os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
            try:
                return super().submit(function, *arguments, **keywords)
            finally:
                for name in _THREAD_SETTINGS:
                    del os.environ[name]
                os.environ.update(before)


def _end_with_parent() -> None:
    """Make a worker end when its parent does. A parent that is killed cannot tell it to."""

    def watch() -> None:
        cast(BaseProcess, multiprocessing.parent_process()).join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _process_pool(workers: int) -> Iterator[Executor]:
    try:
        with _SingleThreadedPool(workers, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
            yield pool
    except BrokenProcessPool as error:
        raise BrokenProcessPool(
            'A worker process stopped. In a script, put the analysis under `if __name__ == "__main__":`, '
            "since each worker imports the script. Otherwise memory may have run out: use fewer workers."
        ) from error


def _in_processes(job: _Job, items: Sequence[object], workers: int) -> _Results:
    with _process_pool(workers) as pool:
        yield from _on_executor(job, items, pool)


@contextmanager
def lasting_executor(executor: Executors, workers: int) -> Iterator[Executors]:
    """The executor for several calls of `run_tasks`, so that worker processes start only once."""
    _choose((max, None), [], executor, workers)  # for its checks
    with _process_pool(workers) if workers > 1 else nullcontext(executor) as lasting:
        yield lasting


def _on_dask(job: _Job, items: Sequence[object], client: "Client") -> _Results:
    from distributed import as_completed as finished

    # Unlike scattered data, the result of a task can be made again when the worker that held it dies.
    token, packed = uuid.uuid4().hex, client.submit(bytes, _pack(job), pure=False)
    futures = client.map(
        _work, *zip(*((token, packed, _pack(item)) for item in items), strict=True), pure=False
    )
    positions = {future.key: position for position, future in enumerate(futures)}
    try:
        for future in finished(futures, loop=client.loop):
            yield positions[future.key], pickle.loads(future.result())
    finally:
        for future in futures:
            future.release()
        packed.release()


def _is_dask_client(executor: object) -> TypeGuard["Client"]:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def _choose(job: _Job, items: Sequence[object], executor: Executors, workers: int) -> _Results:
    workers = check_count("workers", workers, 1)
    if executor is not None and workers > 1:
        raise ModelError("Give either executor or workers, not both.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ModelError(
            f"executor must be a concurrent.futures executor or a dask.distributed Client, not {executor!r}. "
            "For a number of processes, pass workers=."
        )
    if not items or (executor is None and min(workers, len(items)) == 1):
        return _here(job, items)
    if executor is None:
        return _in_processes(job, items, min(workers, len(items)))
    if _is_dask_client(executor):
        return _on_dask(job, items, executor)
    if isinstance(executor, ThreadPoolExecutor):
        return _in_threads(job, items, executor)
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ModelError(
            "This pool forks its workers, and JAX hangs in a forked process. Make the pool with "
            "mp_context=multiprocessing.get_context('spawn'), or pass workers= in place of an executor."
        )
    return _on_executor(job, items, cast(Executor, executor))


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
    results = _choose((function, shared), listed, executor, workers)
    with closing(results), progress_bar(title, len(listed), progress) as step:
        for result in results:
            step("")
            yield result
