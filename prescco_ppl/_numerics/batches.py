"""Running a compiled kernel over rows, in float64 and in batches of one fixed size.

The fixed size is why a new data set compiles nothing. Small batches stay in the processor's cache, and
threads share them out; the result does not depend on how many threads there are.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from typing import Any, cast

import jax
import numpy as np
from jax._src import config
from jax.stages import Compiled

from .._progress import progress_bar
from .store import kept

Kernel = Callable[..., tuple[Any, ...]]

_WORTH_A_THREAD = 2e-3  # seconds of work
_is_shared = ContextVar("is_shared", default=False)
_SETTINGS: list[tuple[Any, object]] = [
    (getattr(jax, name), value)
    for name, value in {
        "enable_x64": True,
        "numpy_rank_promotion": "allow",
        "numpy_dtype_promotion": "standard",
        "default_matmul_precision": None,
        "debug_nans": False,
        "debug_infs": False,
        "debug_key_reuse": False,
        "check_tracer_leaks": False,
        "no_tracing": False,
    }.items()
    if hasattr(jax, name)
]
_GUARDS = [f"jax_transfer_guard_{way}" for way in ("host_to_device", "device_to_device", "device_to_host")]


def thread_count() -> int:
    """The threads to use: PRESCCO_THREADS, or the cores available, up to eight."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    chosen = os.environ.get("PRESCCO_THREADS", "")
    return max(1, int(chosen)) if chosen.isdigit() else min(cores, 8)


@cache
def _device() -> Any:
    """A processor of our own that runs each call at once, or JAX's default if this jaxlib cannot make one.

    JAX's own hands every call to another thread, which costs more than a small batch does, and changing that
    would change it for the user too.
    """
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False)
        return client.local_devices()[0]
    except (ImportError, TypeError, AttributeError):
        return jax.devices("cpu")[0]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="prescco")


@cache
def _compiler_options() -> dict[str, Any]:
    """Those of our preferences that this version of XLA knows. Each only switches something off.

    Batches are too small to repay XLA's own threads or its calls to outside libraries, and our threads keep
    the cores busy. A schedule made for memory, not concurrency, hands fewer steps to those threads. The newer
    code generator and the last level of optimisation together double the time to compile, and gain nothing.
    An option that asks more of the processor has no place here: wider vectors, for one, make arctan wrong.
    """
    wanted = {
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 2,
    }

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile(options)
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(wanted):
        return wanted
    return {key: value for key, value in wanted.items() if accepted({key: value})}


@lru_cache(maxsize=512)
def _compiled(kernel: Kernel, static: Hashable, *shapes: tuple[tuple[int, ...], np.dtype]) -> Kernel:
    def make() -> Compiled:
        with progress_bar("Compiling"):
            arguments = (jax.ShapeDtypeStruct(*shape) for shape in shapes)
            return jax.jit(partial(kernel, static)).lower(*arguments).compile(_compiler_options())

    # Tracebacks are slow to record.
    with jax.default_device(_device()), config.traceback_in_locations_limit(0):
        return kept(make, _device(), kernel, static, shapes)


@cache
def _first_process() -> int:
    return os.getpid()


def check_process() -> None:
    """Refuse to go on in a fork of a process that has run JAX, whose threads did not survive the fork."""
    if _first_process() != os.getpid():
        raise RuntimeError(
            "This process was forked from one that had already fitted or predicted, and JAX hangs in a "
            "forked process. Spawn the workers instead, with multiprocessing.get_context('spawn')."
        )


@contextmanager
def our_settings() -> Iterator[None]:
    """JAX in double precision and otherwise at its defaults, in this thread, whatever the user has set."""
    check_process()
    with ExitStack() as stack:
        for setting, value in _SETTINGS:
            if setting.value != value:
                stack.enter_context(setting(value))
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            stack.enter_context(jax.disable_jit(False))
        if any(getattr(jax.config, name) for name in _GUARDS):
            stack.enter_context(jax.transfer_guard("allow"))
        yield


def call(kernel: Kernel, static: Hashable, *arguments: Any) -> list[np.ndarray]:
    """`kernel(static, *arguments)`, compiled once for each value of `static`.

    Compiled code may be written to disk, so data belong in `arguments`, and never in the kernel's closure.
    """
    arguments = tuple(map(np.asarray, arguments))
    with our_settings():
        compiled = _compiled(kernel, static, *((one.shape, one.dtype) for one in arguments))
        return [np.asarray(part) for part in compiled(*arguments)]


def _padded(part: np.ndarray, size: int) -> np.ndarray:
    if len(part) == size:
        return part
    padded = np.empty((size, *part.shape[1:]), part.dtype)
    padded[: len(part)] = part
    padded[len(part) :] = part[-1] if len(part) else 1
    return padded


def sweep(
    kernel: Kernel, static: Hashable, shared: Sequence[Any], rows: Sequence[np.ndarray], size: int
) -> list[np.ndarray]:
    """`kernel(static, *shared, *rows)` over batches of `rows`; it returns arrays with one entry a row."""
    shapes = [(one.shape, one.dtype) for one in shared] + [((size, *a.shape[1:]), a.dtype) for a in rows]

    def run(block: slice) -> list[np.ndarray]:
        parts = compiled(*shared, *(_padded(array[block], size) for array in rows))
        return [np.asarray(part)[: len(rows[0]) - block.start] for part in parts]

    with our_settings():
        compiled = _compiled(kernel, static, *shapes)
        return [part if part.flags.writeable else part.copy() for part in in_blocks(run, len(rows[0]), size)]


def in_blocks(
    function: Callable[[slice], Sequence[np.ndarray]], count: int, size: int = 4096
) -> list[np.ndarray]:
    """The arrays that `function` gives for each block of `count` rows, joined.

    The first block runs alone, and so compiles any kernel that it needs. Threads take the others as they
    come free, unless this is itself one block of work that they share.
    """
    began, first = time.perf_counter(), function(slice(0, size))
    if count <= size:
        return list(first)
    starts, handling = range(0, count, size), cast(Any, np.geterr())
    worth = int((len(starts) - 1) * (time.perf_counter() - began) / _WORTH_A_THREAD)
    queue, results = iter(starts), [np.empty((count, *part.shape[1:]), part.dtype) for part in first]

    def work() -> None:
        token = _is_shared.set(True)
        try:
            with np.errstate(**handling):
                for start in queue:
                    block = slice(start, start + size)
                    for result, part in zip(results, function(block) if start else first, strict=True):
                        result[block] = part
        finally:
            _is_shared.reset(token)
            deque(queue, 0)  # after an error or an interrupt, the other threads stop too

    threads = 1 if _is_shared.get() else min(thread_count(), len(starts) - 1, worth)
    others = [_pool().submit(our_settings()(work)) for _ in range(1, threads)]
    work()
    for other in others:
        other.result()
    return results
