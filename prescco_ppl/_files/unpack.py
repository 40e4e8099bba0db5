"""A file's bytes, unpacked no further than the size limit."""

import io
import os
import re
import zipfile
from pathlib import Path
from typing import IO

from .._errors import DataError
from .libraries import library
from .limits import check_size
from .messages import name_values


def unpack(path: str | os.PathLike[str]) -> tuple[str, bytes]:
    """The ending and the content of a file, or of the one that is packed in it."""
    file = Path(os.path.expanduser(path))
    try:
        check_size(size=file.stat().st_size)
        name, content = file.name, _read_within_limit(file.open("rb"))
    except OSError as error:
        raise DataError(f"Cannot read {os.fspath(path)!r}: {error.strerror}. Check the path.") from None
    with library("xopen", "an archive") as xopen:
        if name.lower().endswith(".zip"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            # Folders and the hidden files that macOS adds are not data.
            names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.[^./]|__MACOSX|$)", name)]
            if len(names) != 1:
                raise DataError(f"The archive must hold one file, but holds {name_values(names)}. Unpack it.")
            name, content = names[0], _read_within_limit(archive.open(names[0]))
        for _ in range(2):  # R compresses its own files, which may then be compressed again
            content = _read_within_limit(xopen.xopen(io.BytesIO(content), "rb", threads=0))
    return Path(re.sub(r"\.(gz|gzip|bz2|xz|zst)$", "", name.lower())).suffix, content


def _read_within_limit(stream: IO[bytes]) -> bytes:
    with stream, io.BytesIO() as content:
        while content.write(stream.read(2**20)):
            check_size(size=content.tell())
        return content.getvalue()
