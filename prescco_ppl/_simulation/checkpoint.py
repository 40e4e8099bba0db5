"""Finished studies on disk, a line of JSON each, so that an interrupted simulation resumes."""

import json
import os
from pathlib import Path

from .._errors import ModelError
from .trial import Outcome


class Checkpoint:
    """A file of finished studies, whose first line identifies the simulation.

    A last line that an interruption cut short is dropped.
    """

    def __init__(self, path: str | os.PathLike[str], identity: str) -> None:
        self.path = Path(path).expanduser()
        self.header = json.dumps({"prescco_simulation": identity}).encode() + b"\n"

    def resume(self) -> dict[int, list[Outcome]]:
        """The finished studies by number, leaving the file ready for more."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not self.path.exists() or not self.path.stat().st_size:
            self.path.write_bytes(self.header)
        content = self.path.read_bytes()
        if not content.startswith(self.header):
            raise ModelError(
                f"{self.path} is not a checkpoint of this simulation: the design, methods, sizes, seed or "
                "package version differ. It was left as it is. Name another file, or delete it."
            )
        *lines, unfinished = content[len(self.header) :].split(b"\n")
        try:
            done = {int(number): [Outcome(*row) for row in rows] for number, rows in map(json.loads, lines)}
        except (TypeError, ValueError):
            raise ModelError(f"The checkpoint {self.path} is damaged. Delete it, or name another.") from None
        os.truncate(self.path, len(content) - len(unfinished))
        return done

    def add(self, number: int, outcomes: list[Outcome]) -> None:
        with self.path.open("ab") as stream:
            stream.write(json.dumps([number, outcomes]).encode() + b"\n")
