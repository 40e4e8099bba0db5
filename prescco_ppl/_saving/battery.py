"""What a battery adds to its fits, written and read."""

from collections.abc import Sequence

import numpy as np

from .._estimation.cutoffs.joint import JointLaw
from .format import Entry, JsonObject, pack

Joints = dict[str, dict[str, JointLaw]]  # "followed" or "today"; then "population" or a value of `given`


def pack_battery(fits: list[JsonObject], worse: Sequence[str], joints: Joints) -> JsonObject:
    packed: JsonObject = {
        question: {
            kind: {"correlation": pack(j.correlation), "correction": j.correction} for kind, j in laws.items()
        }
        for question, laws in joints.items()
    }
    return {"method": "battery", "fits": fits, "worse": list(worse), "joints": packed}


def _read_joint(entry: Entry, count: int) -> JointLaw:
    matrix = entry["correlation"].array((count, count))
    sound = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    entry["correlation"].require(sound and np.linalg.eigvalsh(matrix)[0] > 0, "is not a correlation")
    return JointLaw(matrix, entry["correction"].number())


def read_joints(entry: Entry, count: int, kinds: Sequence[str]) -> dict[str, JointLaw]:
    return {kind: _read_joint(entry[kind], count) for kind in dict.fromkeys([*kinds, *entry.of(dict)])}
