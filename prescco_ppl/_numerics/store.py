"""Compiled kernels, kept between runs in a folder of the user's own.

JAX's own cache would change the whole process's settings, and must trace a kernel to look it up, which is
half of the wait. An entry that cannot be read, checked or run is compiled as if there were no folder.
"""

import hashlib
import os
import pickle
import platform
import sys
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from .._files.atomic import write_atomically

MOST_BYTES = 256 * 2**20
_SUFFIX = ".kernel"


class _UnstableError(Exception):
    """A value that may mean something else in another run."""


def _spelt(value: object) -> str:
    """All that decides a kernel's code, as text. Code that is not this package's cannot be vouched for."""
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(map(_spelt, value))})"
    if is_dataclass(value) and getattr(value, "is_family", True):
        return type(value).__name__ + _spelt(
            tuple(getattr(value, f.name) for f in fields(value) if f.compare)
        )
    if isinstance(value, FunctionType) and value.__module__.startswith(__name__.partition(".")[0]):
        held = tuple(cell.cell_contents for cell in value.__closure__ or ())
        return f"{value.__module__}:{value.__qualname__}:{value.__code__.co_firstlineno}{_spelt(held)}"
    raise _UnstableError


def _processor() -> str:
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text(encoding="utf-8").partition("\n\n")[0].splitlines()
        return "".join(line for line in first if line.startswith(("model", "flags", "Features", "CPU part")))
    return platform.processor() + platform.node()


@cache
def _circumstances() -> str:
    """The processor, the libraries and this package's own source."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(path.read_bytes())
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "numpy", "scipy")]
    settings = sorted(item for item in os.environ.items() if item[0] == "XLA_FLAGS")
    return repr((digest.hexdigest(), libraries, settings, sys.version, platform.machine(), _processor()))


@dataclass(frozen=True)
class Store:
    folder: Path

    def _is_private(self) -> bool:
        """An entry is code, so it is read only from a folder that nobody else can write to."""
        if not hasattr(os, "getuid"):
            return True
        status = self.folder.stat()
        return status.st_uid == os.getuid() and not status.st_mode & 0o022

    def _read(self, path: Path, device: Any, arguments: tuple[Any, ...]) -> Callable[..., Any] | None:
        try:
            content = path.read_bytes()
            if (
                not self._is_private()
                or content[:32] != hashlib.sha256(path.name.encode() + content[32:]).digest()
            ):
                return None
            code, inputs, outputs = pickle.loads(zlib.decompress(content[32:]))
            compiled = deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
            jax.block_until_ready(compiled(*arguments))
        except Exception:  # whatever is wrong with an entry, compiling again is right
            return None
        with suppress(OSError):
            path.touch()
        return compiled

    def _write(self, path: Path, compiled: jax.stages.Compiled) -> None:
        with suppress(
            OSError, ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError
        ):
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            if self._is_private():
                body = zlib.compress(pickle.dumps(serialize(compiled)), 1)
                write_atomically(path, hashlib.sha256(path.name.encode() + body).digest() + body)
                self._trim()

    def _trim(self) -> None:
        """Drop the entries that were used longest ago."""
        entries, total = [(path.stat(), path) for path in self.folder.glob(f"*{_SUFFIX}")], 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
            if (total := total + status.st_size) > MOST_BYTES:
                path.unlink(missing_ok=True)

    def keeping(self, jitted: Any, identity: Hashable, device: Any) -> Callable[..., Any]:
        """`jitted`, by way of this folder. `identity` is the kernel with its static argument."""
        ready: dict[object, Callable[..., Any]] = {}

        def fetch(arguments: tuple[Any, ...], signature: object) -> Callable[..., Any]:
            try:
                lowered, code = None, _spelt(identity)
            except _UnstableError:
                lowered = jitted.lower(*arguments)
                code = lowered.as_text()
            name = hashlib.sha256(repr((_circumstances(), code, signature)).encode()).hexdigest()
            if (found := self._read(path := self.folder / (name + _SUFFIX), device, arguments)) is not None:
                return found
            self._write(path, compiled := (lowered or jitted.lower(*arguments)).compile())
            return compiled

        def run(*arguments: Any) -> Any:
            leaves, tree = jax.tree.flatten(arguments)
            signature = tree, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
            if signature not in ready:
                ready[signature] = fetch(arguments, signature)
            return ready[signature](*arguments)

        return run
