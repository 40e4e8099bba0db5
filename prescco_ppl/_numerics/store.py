"""JAX's persistent cache, lent a folder for the computations that hold no data.

JAX names, serialises and loads each program. The files are written here, because JAX's own file store does
not write atomically, never replaces a damaged entry, and under zstd compression cannot detect one.
"""

import hashlib
import os
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache, config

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


class _Folder:
    """A store with the two methods that JAX calls. It serves only the thread that opened it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def _is_usable(self) -> bool:
        """An entry is code, so the folder must be one that nobody else can write to."""
        status = self._path.stat()
        is_private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
        return is_private and _folder.get() is self

    def get(self, key: str) -> bytes | None:
        with suppress(OSError):
            content = (entry := self._path / (key + _SUFFIX)).read_bytes()
            if self._is_usable() and content[:32] == _checksum(key, content[32:]):
                with suppress(OSError):
                    entry.touch()
                return content[32:]
        return None

    def put(self, key: str, value: bytes) -> None:
        """Write an entry, and drop those used longest ago if the folder has grown too large."""
        with suppress(OSError):
            self._path.mkdir(0o700, parents=True, exist_ok=True)
            if self._is_usable():
                write_atomically(self._path / (key + _SUFFIX), _checksum(key, value) + value)
                entries, total = [(path.stat(), path) for path in self._path.glob(f"*{_SUFFIX}")], 0
                for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
                    if (total := total + status.st_size) > MOST_BYTES:
                        path.unlink(missing_ok=True)


_folder: ContextVar[_Folder | None] = ContextVar("folder", default=None)


def remove_old_entries(path: Path) -> None:
    """Delete what version 0.2.0 kept, which may hold values that a user's model closed over."""
    with suppress(OSError):
        for entry in path.glob("[0-9a-f]" * 64 + ".kernel"):
            with suppress(OSError):
                entry.unlink()


def _user_has_chosen() -> bool:
    """Whether the user has given JAX a cache folder of their own, or has turned its cache off."""
    settings: Any = jax.config
    return bool(settings.jax_compilation_cache_dir) or not settings.jax_enable_compilation_cache


@contextmanager
def keeping_compiled(path: Path | None) -> Iterator[None]:
    """In this block and thread, cacheable kernels are read from the folder or written to it."""
    if path is not None and not _user_has_chosen():
        # JAX compiles whatever it cannot load, so there is nothing to say. The filter is left in place,
        # because restoring the list of filters would undo what other threads have set meanwhile.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    token = _folder.set(None if path is None else _Folder(path))
    try:
        yield
    finally:
        _folder.reset(token)


@contextmanager
def caching(static: Hashable) -> Iterator[None]:
    """Lend JAX the folder for one call of a kernel, if its code may be kept. Nothing else ever sees it."""
    if (folder := _folder.get()) is None or _user_has_chosen() or not is_cacheable(static):
        yield
        return
    module: Any = compilation_cache
    before, module._cache = module._cache, folder
    try:
        with (
            config.persistent_cache_min_compile_time_secs(0),
            config.raise_persistent_cache_errors(False),
            config.traceback_in_locations_limit(0),  # slow to record, and no part of an entry's name
        ):
            yield
    finally:
        module._cache = before
