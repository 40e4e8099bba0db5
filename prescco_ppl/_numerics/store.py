"""JAX's persistent cache, lent a folder for the computations that hold no data.

JAX names, serialises and loads each program. The files are written here, because JAX's own file store does
not write atomically, never replaces a damaged entry, and under zstd compression cannot detect one.
"""

import hashlib
import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache, config
from platformdirs import user_cache_dir

from .._files.atomic import write_atomically

MOST_BYTES = 256 * 2**20
_SUFFIX = ".compiled"
_LENDING = threading.Lock()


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
        self._path, self._thread = path, threading.get_ident()

    def _is_usable(self) -> bool:
        """An entry is code, so the folder must be one that nobody else can write to."""
        status = self._path.stat()
        is_private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
        return is_private and threading.get_ident() == self._thread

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


def _user_has_chosen() -> bool:
    """Whether the user has given JAX a cache folder of their own, or has turned its cache off."""
    settings: Any = jax.config
    return bool(settings.jax_compilation_cache_dir) or not settings.jax_enable_compilation_cache


@contextmanager
def caching(static: Hashable) -> Iterator[None]:
    """Lend JAX the folder while it compiles a kernel whose code may be kept. Nothing else ever sees it."""
    if os.environ.get("PRESCCO_CACHE") == "0" or _user_has_chosen() or not is_cacheable(static):
        yield
        return
    folder = _Folder(Path(os.environ.get("PRESCCO_CACHE_DIR") or user_cache_dir("prescco", appauthor=False)))
    # JAX compiles whatever it cannot load, so there is nothing to say. The filter is left in place,
    # because restoring the list of filters would undo what other threads have set meanwhile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    module: Any = compilation_cache
    with (
        _LENDING,
        config.persistent_cache_min_compile_time_secs(0),
        config.raise_persistent_cache_errors(False),
    ):
        before, module._cache = module._cache, folder
        try:
            yield
        finally:
            module._cache = before
