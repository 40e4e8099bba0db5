import json
import shlex
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.command import main

TESTS = Path(__file__).parent.parent


def refuse(word):
    raise AssertionError(f"{word} is not JSON")


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def prescco(pbc, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds pbc.csv, the example models and the kept fits."""
    shutil.copytree(TESTS / "saved", tmp_path, dirs_exist_ok=True)
    shutil.copytree(TESTS.parent / "models", tmp_path / "models")
    pbc.to_csv(tmp_path / "pbc.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return run
