"""A PRESCCO fit's numbers, as they go into a file and as they come back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import ConvergenceError
from .._estimation.cutoffs.centiles import CentileTable
from .._files.messages import shareable
from .._study.fitted import FittedModel
from .._study.results import Results
from .format import Entry, JsonObject, pack
from .history import pack_tables, read_tables
from .probes import Probes


def _pack_parameters(table: pd.DataFrame) -> JsonObject:
    return {"names": list(table.index), "estimate": pack(table["estimate"]), "se": pack(table["se"])}


def _read_parameters(entry: Entry, groups: int) -> pd.DataFrame:
    names = entry["names"].texts()
    table = pd.Series(
        dict(zip(names, entry["estimate"].array((len(names),), False), strict=True)), dtype=float
    )
    return table.to_frame("estimate").assign(se=read_errors(entry["se"], len(names)))


def read_errors(entry: Entry, count: int) -> Floats:
    errors = entry.array((count,), finite=False)
    entry.require(not (errors < 0).any(), "is negative")
    return errors


def _pack_roots(roots: dict[str, Floats]) -> JsonObject:
    return {role: pack(root) for role, root in roots.items()}


def _read_roots(entry: Entry, fitted: FittedModel) -> dict[str, Floats]:
    laws = {"flat": fitted.laws.outcome, **fitted.laws._asdict()} if entry.of(dict) else {}
    return {role: entry[role].array((None, len(law.theta))) for role, law in laws.items() if law}


# What a fit computes on first use, with how each is written and read. Any of them may have failed.
_LATER: dict[str, tuple[Callable[[Any], Any], Callable[[Entry, int], Any]]] = {
    "zeta_errors": (pack, read_errors),
    "coverage_errors": (pack, read_errors),
    "parameters": (_pack_parameters, _read_parameters),
    "centile_tables": (pack_tables, read_tables),
    "error_roots": (_pack_roots, lambda entry, _: entry),  # read below, since the laws give their shapes
}


def pack_reaches(reaches: Floats) -> JsonObject:
    return {"zetas": pack(reaches.mean(1)), "tails": pack(reaches) if reaches.shape[1] > 1 else None}


def read_reaches(entry: Entry, fitted: FittedModel, finite: bool = True) -> Floats:
    groups = fitted.grouping.groups
    shape = len(groups), len(fitted.options.targets(groups[0]))
    zetas = entry["zetas"].array(shape[:1], finite)
    reaches = zetas[:, None] if shape[1] == 1 else entry["tails"].array(shape, finite)
    entry["zetas"].require(
        (reaches > -np.inf).all() and np.allclose(reaches.mean(1), zetas), "is not a half-length"
    )
    return reaches


def pack_results(results: Results) -> JsonObject:
    packed = pack_reaches(results.reaches) | {
        "distances": pack(results.distances) if results.distances.any() else None,
        "attained": None if results.attained is None else pack(results.attained),
        "width": results.width,
        "typical": pack(results.typical),
    }
    for name, (write, _) in _LATER.items():
        try:
            packed[name] = write(getattr(results, name))
        except ConvergenceError as error:
            packed[name] = {"failed": shareable(str(error))}
    return packed


@dataclass(frozen=True, eq=False)
class Stored:
    """The `Results` of a loaded fit. What failed before it was saved fails again, with the same message."""

    reaches: Floats
    distances: Floats
    attained: Floats | None
    width: float | None
    typical: Floats
    later: dict[str, Any]
    probes: Probes

    @classmethod
    def read(cls, entry: Entry, fitted: FittedModel, probes: Probes) -> "Stored":
        reaches, later = read_reaches(entry, fitted), {}
        for name, (_, read) in _LATER.items():
            part = entry[name]
            failed = isinstance(part.value, dict) and "failed" in part
            later[name] = part["failed"].of(str) if failed else read(part, len(reaches))
        if isinstance(later["error_roots"], Entry):
            later["error_roots"] = _read_roots(later["error_roots"], fitted)
        typical = entry["typical"].array((len(inputs := fitted.setting.schema.inputs),))
        known = (not c.levels or v in range(len(c.levels)) for c, v in zip(inputs, typical, strict=True))
        entry["typical"].require(all(known), "has an unknown level")
        found, shares = entry["distances"], entry["attained"]
        distances = (
            np.zeros_like(reaches) if found.value is None else found.array(reaches.shape, finite=False)
        )
        attained = None if shares.value is None else shares.array((2,))
        return cls(reaches, distances, attained, entry["width"].optional_number(), typical, later, probes)

    @property
    def zetas(self) -> Floats:
        return self.reaches.mean(1)

    @property
    def medians(self) -> Floats:
        return np.array([table.residual(np.array(0.5)) for table in self.centile_tables])

    def _get(self, name: str) -> Any:
        if isinstance(self.later[name], str):
            raise ConvergenceError(self.later[name])
        return self.later[name]

    @property
    def zeta_errors(self) -> Floats:
        return self._get("zeta_errors")

    @property
    def coverage_errors(self) -> Floats:
        return self._get("coverage_errors")

    @property
    def parameters(self) -> pd.DataFrame:
        return self._get("parameters")

    @property
    def error_roots(self) -> dict[str, Floats]:
        return self._get("error_roots")

    @property
    def centile_tables(self) -> list[CentileTable]:
        return self._get("centile_tables")
