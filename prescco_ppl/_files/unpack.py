"""Compressed files, unpacked no further than the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from .._errors import DataError
from . import limits
from .messages import name_values

ENDINGS = (".gz", ".gzip", ".bz2", ".xz", ".zip")
ZIP = b"PK\x03\x04"
_DEEPEST = 3


def unpack(name: str, content: bytes) -> tuple[str, bytes]:
    """Give the name and content of the file within. Anything else, a workbook included, is unchanged."""
    try:
        for _ in range(_DEEPEST):
            path = PurePosixPath(name)
            inner = path.stem if path.suffix.lower() in ENDINGS else name
            if content.startswith(b"\x1f\x8b"):
                name, content = inner, _read(gzip.GzipFile(fileobj=io.BytesIO(content)))
            elif re.match(rb"BZh[1-9]1AY&SY", content):
                name, content = inner, _read(bz2.BZ2File(io.BytesIO(content)))
            elif content.startswith(b"\xfd7zXZ\0"):
                name, content = inner, _read(lzma.LZMAFile(io.BytesIO(content)))  # noqa: SIM115
            elif content.startswith(ZIP) and path.suffix.lower() not in (".xlsx", ".xlsm"):
                name, content = _only_member(name, content)
            else:
                return inner, content
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(
            f"The file cannot be unpacked ({error}). It may be damaged, cut short or protected by a "
            "password. Unpack it yourself, or get it again."
        ) from error
    raise DataError("The file is packed several times over. Unpack it yourself.")


def _read(stream: io.BufferedIOBase | io.RawIOBase) -> bytes:
    content = io.BytesIO()
    with stream:
        while chunk := stream.read(2**20):
            limits.check_bytes(content.tell() + len(chunk))
            content.write(chunk)
    return content.getvalue()


def _only_member(name: str, content: bytes) -> tuple[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            return f"{name}.xlsx", content
        # Folders and the hidden files that macOS adds are not data.
        members = [member for member in names if not re.search(r"(^|/)(\.[^./]|__MACOSX|$)", member)]
        if len(members) != 1:
            raise DataError(
                f"The archive must hold one file, but holds {name_values(members)}. Unpack it, and name "
                "the file with the data."
            )
        stream = archive.open(members[0])
        assert isinstance(stream, zipfile.ZipExtFile)
        return members[0], _read(stream)
