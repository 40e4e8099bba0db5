"""Write a file so that a failure leaves the old one as it was."""

import os
import shutil
import uuid
from pathlib import Path


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


def try_folder(path: Path) -> None:
    """Raise the `OSError` that `write_atomically` would meet in the folder of `path`, if any.

    The tempfile module cannot do this: on Windows it tries new names without end where writing is denied.
    """
    draft = _draft_of(Path(os.path.realpath(path)))
    draft.touch(exist_ok=False)
    draft.unlink()


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` in one step. Text is written as UTF-8, its line ends untouched.

    A link is followed, and an existing file keeps its permissions. An `OSError` names `path`.
    """
    data = content.encode() if isinstance(content, str) else content
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        # A pipe or device must be written to, not replaced; a folder raises here.
        target.write_bytes(data)
        return
    target = target.resolve()
    draft = _draft_of(target)
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
