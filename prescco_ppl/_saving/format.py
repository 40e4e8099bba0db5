"""The envelope of a saved fit: strict JSON with a version and a checksum, read back with checks."""

import hashlib
import json
import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import msgspec
import numpy as np

from .._arrays import Floats
from .._errors import DataError
from .._files.atomic import write_atomically
from .._version import __version__

FORMAT = "prescco-fit"
VERSION = 4
MAX_BYTES = 64 * 2**20

_Word: TypeAlias = Literal["inf", "-inf", "nan"]  # JSON has no such numbers
JsonObject: TypeAlias = dict[str, Any]


@dataclass
class _Array:
    shape: tuple[Annotated[int, msgspec.Meta(ge=0)], ...]
    values: list[float | _Word]


def _written(value: Any) -> JsonObject:
    if not isinstance(value, np.ndarray):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    numbers = value.astype(float).ravel().tolist()
    return {"shape": value.shape, "values": [x if math.isfinite(x) else str(x) for x in numbers]}


def _read_array(_: type, value: object) -> Floats:
    array = msgspec.convert(value, _Array)
    return np.array(array.values, float).reshape(array.shape)


def pack(value: object) -> Any:
    """A value in JSON's types, with any dataclasses and arrays that it holds. Every digit survives."""
    return json.loads(json.dumps(value, default=_written, allow_nan=False))


def checksum(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write_file(path: str | os.PathLike[str], body: JsonObject) -> None:
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__, "checksum": checksum(body)}
    write_atomically(path, json.dumps(head | {"fit": body}, indent=1, allow_nan=False) + "\n")


class Damaged(Exception):
    """A file's content is not what saving writes."""


@dataclass(frozen=True)
class Entry:
    """A value in a file, with its place there, which any `Damaged` names."""

    value: Any
    place: str

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise Damaged(f"{self.place} {problem}")

    def read(self, kind: Any) -> Any:
        """The value as the annotated type, which must be written back just as the file has it."""
        try:
            found = msgspec.convert(self.value, kind, dec_hook=_read_array)
            self.require(pack(found) == self.value, "lacks a field, or has one too many")
        except ValueError as error:
            raise Damaged(f"{self.place} has the wrong type ({error})") from None
        return found

    def mapping(self) -> JsonObject:
        """The value as an object whose parts are still to be read."""
        self.require(isinstance(self.value, dict), "has the wrong type")
        return self.value

    def __contains__(self, key: str) -> bool:
        return key in self.mapping()

    def __getitem__(self, key: str) -> "Entry":
        self.require(key in self, f"lacks {key!r}")
        return Entry(self.value[key], f"{self.place}.{key}")

    def items(self, count: int | None = None) -> list["Entry"]:
        self.require(isinstance(self.value, list), "has the wrong type")
        self.require(count in (None, len(self.value)), f"must have {count} entries")
        return [Entry(value, f"{self.place}[{i}]") for i, value in enumerate(self.value)]

    def array(self, shape: tuple[int | None, ...] | None = None, finite: bool = True) -> Floats:
        """The value as an array of this shape, in which None allows any length."""
        found = self.read(np.ndarray)
        if shape is not None:
            fits = all(wanted in (None, size) for wanted, size in zip(shape, found.shape, strict=False))
            self.require(fits and len(shape) == found.ndim, f"has shape {found.shape}, not {shape}")
        self.require(not finite or np.isfinite(found).all(), "has the wrong type of number")
        return found


def read_file(path: str | os.PathLike[str]) -> tuple[Entry, int]:
    """The body and the version of a saved fit whose version is known and whose checksum is right."""
    name = os.fspath(path)
    try:
        with Path(path).expanduser().open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {name!r}: {error.strerror}. Check the path.") from None
    foreign = DataError(
        f"{name!r} is not a saved fit. Write one with fit.save(), or with prescco fit --save."
    )
    if len(content) > MAX_BYTES:
        raise foreign
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        if content.strip() and FORMAT.encode() not in content[:200]:
            raise foreign from None
        raise Damaged("it is cut short, or is not valid JSON") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign
    file = Entry(document, "file")
    if (version := file["version"].read(int)) > VERSION:
        raise DataError(
            f"{name!r} has format version {version}, written by a newer prescco_ppl. This one, "
            f"{__version__}, reads up to version {VERSION}. Upgrade the package."
        )
    file["version"].require(version >= 1, "is unknown")
    if file["checksum"].value != checksum(file["fit"].value):
        raise Damaged("its content has changed since it was saved, so the checksum does not match")
    return Entry(document["fit"], "fit"), version
