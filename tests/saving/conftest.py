import json
import runpy
from pathlib import Path

import pytest

from prescco_ppl._saving.format import checksum

SAVED = Path(__file__).parent.parent / "saved"


@pytest.fixture(scope="session")
def saved():
    return SAVED


@pytest.fixture(scope="session")
def hand_written():
    return runpy.run_path(str(SAVED / "hand_written.py"))


@pytest.fixture
def edited(tmp_path):
    """Write a kept file with one entry replaced, by default under a checksum that suits the change."""

    def write(place, value, name="v1_families.json", sign=True):
        document = node = json.loads((SAVED / name).read_text())
        for key in place[:-1]:
            node = node[key]
        if value is ...:
            del node[place[-1]]
        else:
            node[place[-1]] = value
        if sign and place[0] == "fit" and len(place) > 1:
            document["checksum"] = checksum(document["fit"])
        (tmp_path / "edited.json").write_text(json.dumps(document))
        return tmp_path / "edited.json"

    return write
