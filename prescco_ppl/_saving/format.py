"""The envelope of a saved fit: strict JSON with a version and a checksum, read back with checks."""

import dataclasses
import hashlib
import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import DataError
from .._files.atomic import write_atomically
from .._version import __version__

FORMAT = "prescco-fit"
VERSION = 4
MAX_BYTES = 64 * 2**20
_WORDS = ("inf", "-inf", "nan")  # JSON has no such numbers

Json: TypeAlias = "str | float | Sequence[Json] | Mapping[str, Json] | None"
JsonObject: TypeAlias = dict[str, Json]


def checksum(body: Json) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def pack(array: ArrayLike) -> JsonObject:
    """An array as JSON's types. Every digit survives."""
    array = np.asarray(array, float)
    values = [value if math.isfinite(value) else str(value) for value in array.ravel().tolist()]
    return {"shape": list(array.shape), "values": values}


def write_file(path: str | os.PathLike[str], body: JsonObject) -> None:
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__, "checksum": checksum(body)}
    write_atomically(path, json.dumps(head | {"fit": body}, indent=1, allow_nan=False) + "\n")


class Damaged(Exception):
    """A file's content is not what saving writes."""


@dataclass(frozen=True)
class Entry:
    """A value in a file, with its place there. Each reader checks the type and raises `Damaged`."""

    value: Any
    place: str

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise Damaged(f"{self.place} {problem}")

    def of(self, *kinds: type) -> Any:
        self.require(type(self.value) in kinds, "has the wrong type")
        return self.value

    def __contains__(self, key: str) -> bool:
        return key in self.of(dict)

    def __getitem__(self, key: str) -> "Entry":
        self.require(key in self, f"lacks {key!r}")
        return Entry(self.value[key], f"{self.place}.{key}")

    def items(self, count: int | None = None) -> list["Entry"]:
        self.require(count in (None, len(self.of(list))), f"must have {count} entries")
        return [Entry(value, f"{self.place}[{i}]") for i, value in enumerate(self.value)]

    def texts(self) -> tuple[str, ...]:
        return tuple(item.of(str) for item in self.items())

    def fields(self, kind: type) -> None:
        """Require the fields of a dataclass, and no others."""
        names = [field.name for field in dataclasses.fields(kind)]
        self.require(set(self.of(dict)) == set(names), f"must hold {', '.join(names)}")

    def distinct(self, kinds: tuple[type, ...], most: int = MAX_BYTES) -> tuple[Any, ...]:
        """A list of at most so many different values, of these types."""
        values = tuple(item.of(*kinds) for item in self.items())
        self.require(len(values) <= most, f"has more than {most} entries")
        # A comparison, unlike math.isfinite, also takes integers too large for a float.
        self.require(all(isinstance(v, str) or abs(v) <= sys.float_info.max for v in values), "is not finite")
        self.require(len(set(values)) == len(values), "has a repeated entry")
        return values

    def count(self) -> int:
        self.require(self.of(int) >= 0, "is negative")
        return self.value

    def number(self) -> float:
        self.require(math.isfinite(self.of(int, float)), "is not finite")
        return float(self.value)

    def optional_number(self) -> float | None:
        return None if self.value is None else self.number()

    def array(self, shape: tuple[int | None, ...] | None = None, finite: bool = True) -> Floats:
        """Read an array that `pack` wrote, and check its shape. None in `shape` allows any length."""
        found = tuple(item.count() for item in self["shape"].items())
        if shape is not None:
            fits = len(shape) == len(found) and all(a in (None, b) for a, b in zip(shape, found, strict=True))
            self.require(fits, f"has shape {found}, not {shape}")
        items = self["values"].items(math.prod(found))
        values = [
            float(item.value) if not finite and item.value in _WORDS else item.number() for item in items
        ]
        return np.array(values, float).reshape(found)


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
    if (version := file["version"].of(int)) > VERSION:
        raise DataError(
            f"{name!r} has format version {version}, written by a newer prescco_ppl. This one, "
            f"{__version__}, reads up to version {VERSION}. Upgrade the package."
        )
    file["version"].require(version >= 1, "is unknown")
    if file["checksum"].value != checksum(file["fit"].value):
        raise Damaged("its content has changed since it was saved, so the checksum does not match")
    return Entry(document["fit"], "fit"), version
