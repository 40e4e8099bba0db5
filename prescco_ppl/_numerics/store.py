"""Compiled code that holds no data, kept on disk between runs.

An entry is named by what was asked for, and not by its traced code as in JAX's own cache, because tracing
takes a third of the time that compiling does. The name also holds this package's source and JAX's name for
the compiler and the processor.
"""

import hashlib
import os
import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
from jax._src import cache_key, compiler
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled
from platformdirs import user_cache_dir

from .._files.atomic import write_atomically

MOST_BYTES = 256 * 2**20
_SUFFIX = ".compiled"


def is_cacheable(static: Hashable) -> bool:
    """Whether a kernel that is compiled for this static argument may be written to disk.

    Sizes, switches and names may. Anything else could carry a patient's value into the code, so it must
    declare itself free of data with a true `is_cacheable` attribute.
    """
    if type(static) is tuple:
        return all(map(is_cacheable, static))
    return static is None or isinstance(static, int | str) or getattr(static, "is_cacheable", False)


def _checksum(key: str, value: bytes) -> bytes:
    return hashlib.sha256(key.encode() + value).digest()


def _is_private(folder: Path) -> bool:
    """An entry is code, so the folder must be one that nobody else can write to."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def _user_has_chosen() -> bool:
    """Whether the user has given JAX a cache folder of their own, or has turned its cache off."""
    settings: Any = jax.config
    return bool(settings.jax_compilation_cache_dir) or not settings.jax_enable_compilation_cache


@cache
def _build(device: Any) -> bytes:
    """A digest of everything that decides compiled code, apart from the kernel and its arguments."""
    module: Any = jax.jit(lambda: 0).lower().compiler_ir()
    machine = cache_key.get(module, np.array([device]), compiler.get_compile_options(1, 1), device.client)
    digest = hashlib.sha256(f"{machine} {jax.__version__} {numpyro.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _read(entry: Path, device: Any) -> Compiled | None:
    with suppress(OSError, pickle.UnpicklingError, jax.errors.JaxRuntimeError):
        content = entry.read_bytes()
        if _is_private(entry.parent) and content[:32] == _checksum(entry.stem, content[32:]):
            with suppress(OSError):
                entry.touch()
            code, arguments, results = pickle.loads(content[32:])
            return deserialize_and_load(code, arguments, results, device.client, [device])
    return None


def _write(entry: Path, compiled: Compiled) -> None:
    """Write an entry, and drop those used longest ago if the folder has grown too large."""
    with suppress(OSError):
        entry.parent.mkdir(0o700, parents=True, exist_ok=True)
        if _is_private(entry.parent):
            content = pickle.dumps(serialize(compiled))
            write_atomically(entry, _checksum(entry.stem, content) + content)
            entries, total = [(path.stat(), path) for path in entry.parent.glob(f"*{_SUFFIX}")], 0
            for status, path in sorted(entries, key=lambda found: -found[0].st_mtime_ns):
                if (total := total + status.st_size) > MOST_BYTES:
                    path.unlink(missing_ok=True)


def kept(
    make: Callable[[], Compiled], device: Any, kernel: object, static: Hashable, shapes: object
) -> Compiled:
    """The kernel that `make` compiles, from the disk if it may be kept and has been."""
    # A function that was made inside another has no name of its own, and may close over data.
    asked = getattr(kernel, "__module__", ""), getattr(kernel, "__qualname__", "<>"), static, shapes
    wanted = os.environ.get("PRESCCO_CACHE") != "0" and not _user_has_chosen()
    if not wanted or "<" in asked[1] or not is_cacheable(static):
        return make()
    name = hashlib.sha256(_build(device) + repr(asked).encode())
    folder = Path(os.environ.get("PRESCCO_CACHE_DIR") or user_cache_dir("prescco", appauthor=False))
    if (compiled := _read(entry := folder / (name.hexdigest() + _SUFFIX), device)) is None:
        _write(entry, compiled := make())
    return compiled
