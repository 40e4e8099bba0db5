"""Checking what a command is to write, before its long work."""

import mimetypes
import os
from argparse import Namespace
from pathlib import Path

from .._files.atomic import try_folder
from .console import UsageError
from .flags import given

_TABLE, _PAGE, _BOTH = (".csv", ".tsv", ".txt"), (".html", ".htm"), ("calculator", "report")
# The endings that suit each output.
_ENDINGS = {"output": _TABLE, "each": _TABLE, "save": (".json", ".txt"), "plot": (".png", ".svg", ".pdf")}
_ENDINGS |= {"checkpoint": (".jsonl", ".json", ".txt"), "report": _PAGE, "calculator": _PAGE}
# Endings that promise some content, beyond those of Python's own list.
_PROMISING = {
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".docx", ".odt", ".rtf", ".pptx", ".md", ".tex", ".ipynb", ".webp"),
    *(".parquet", ".pq", ".feather", ".dta", ".sas7bdat", ".xpt", ".sav", ".zsav", ".rds", ".rda", ".rdata"),
    *(".pkl", ".pickle", ".joblib", ".npy", ".npz", ".mat", ".db", ".sqlite", ".yaml", ".yml", ".toml"),
    *(".gz", ".bz2", ".xz", ".zst", ".7z", ".tgz", ".jsonl", ".r"),
}
_PAGES_OF = {"title": _BOTH, "about": _BOTH, "label": _BOTH, "unit": _BOTH, "atypical": ("report",)}
_PAGES_OF |= {"range": ("calculator",), "at": ("calculator",)}


def _same(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else os.path.realpath(a) == os.path.realpath(b)


def check_destinations(arguments: Namespace) -> None:
    """Refuse a flag without its page, and an output that cannot be written or would replace another file."""
    for name in given(arguments, _PAGES_OF):
        if not given(arguments, _PAGES_OF[name]):
            raise UsageError(f"--{name} is for --{' or --'.join(_PAGES_OF[name])}, which writes a page.")
    inputs = given(arguments, ("file", "fit", "test", "model")).values()
    taken = {f"the input {name!r}": Path(os.path.expanduser(name)) for name in inputs}
    for output, name in given(arguments, _ENDINGS).items():
        flag, path = "-o" if output == "output" else f"--{output}", Path(os.path.expanduser(name))
        for what, other in taken.items():
            if _same(path, other):
                raise UsageError(f"{flag} {name!r} would overwrite {what}. Choose another name.")
        *others, last = suited = _ENDINGS[output]
        if path.suffix.lower() in _PROMISING.union(*mimetypes.MimeTypes().types_map).difference(suited):
            remedy = f"End the name in {', '.join(others)} or {last}."
            raise UsageError(f"{flag} does not write {path.suffix} files. {remedy}")
        if path.is_dir() or name.endswith(("/", os.sep)):
            raise UsageError(f"{flag} {name!r} is a folder. Give a file's name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise UsageError(f"Cannot write {flag} {name!r}: the file is read-only.")
        try:
            if path.is_file() or not path.exists():  # a pipe or device needs no folder
                try_folder(path)
        except OSError as error:
            raise UsageError(f"Cannot write {flag} {name!r}: {error.strerror}. Check its folder.") from None
        taken[f"the output of {flag}"] = path
