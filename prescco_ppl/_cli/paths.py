"""Checking a command's output paths before its long work."""

import mimetypes
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from .._files.atomic import try_folder
from .console import UsageError

# Endings that promise some content, beyond those of Python's own list.
_PROMISING = {
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".docx", ".odt", ".rtf", ".pptx", ".md", ".tex", ".ipynb", ".webp"),
    *(".parquet", ".pq", ".feather", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".rds", ".rda", ".rdata"),
    *(".pkl", ".pickle", ".joblib", ".npy", ".npz", ".mat", ".db", ".sqlite", ".yaml", ".yml", ".toml"),
    *(".gz", ".bz2", ".xz", ".zst", ".7z", ".tgz", ".jsonl", ".r"),
}
_SUITED = {
    ".csv": {".tsv", ".txt"},
    ".html": {".htm"},
    ".json": {".txt"},
    ".jsonl": {".json", ".txt"},
    ".png": {".svg", ".pdf"},
}


def _promises_other(suffix: str, ending: str) -> bool:
    promising = suffix in _PROMISING or any(suffix in known for known in mimetypes.MimeTypes().types_map)
    return promising and suffix != ending and suffix not in _SUITED[ending]


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else os.path.realpath(a) == os.path.realpath(b)


def _check_writable(flag: str, name: str, path: Path) -> None:
    if path.is_dir() or name.endswith(("/", os.sep)):
        raise UsageError(f"{flag} {name!r} is a folder. Give a file's name.")
    if path.exists() and not os.access(path, os.W_OK):
        raise UsageError(f"Cannot write {flag} {name!r}: the file is read-only.")
    if path.exists() and not path.is_file():  # a pipe or device
        return
    try:
        try_folder(path)
    except OSError as error:
        raise UsageError(f"Cannot write {flag} {name!r}: {error.strerror}. Check its folder.") from None


def check_outputs(outputs: Mapping[str, tuple[str | None, str]], inputs: Iterable[str | None]) -> None:
    """Refuse an output that cannot be written or would replace an input or another output.

    `outputs` gives each flag's path, if any, and the ending that suits what is written there.
    """
    taken = [(f"the input {name!r}", Path(os.path.expanduser(name))) for name in inputs if name]
    for flag, (name, ending) in outputs.items():
        if name is None:
            continue
        path = Path(os.path.expanduser(name))
        for what, other in taken:
            if _same(path, other):
                raise UsageError(f"{flag} {name!r} would overwrite {what}. Choose another name.")
        if _promises_other(path.suffix.lower(), ending):
            raise UsageError(f"{flag} does not write {path.suffix} files. End the name in {ending}.")
        _check_writable(flag, name, path)
        taken.append((f"the output of {flag}", path))
