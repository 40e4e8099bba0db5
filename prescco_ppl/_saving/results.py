"""The numbers that a PRESCCO fit reports, and how they are written and read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import ConvergenceError
from .._estimation.cutoffs.centiles import CentileTable
from .._files.messages import shareable
from .._study.fitted import FittedModel
from .format import Entry, JsonObject, pack
from .history import pack_tables, read_tables
from .probes import Probes


class Results:
    """The numbers that a fit reports.

    `source` gives each by its name on first use: from the study's rows, or from what a file held.
    """

    reaches: Floats  # each target's ζ: a row for each group, with a column for each of `Options.targets`
    distances: Floats  # likewise, how far the study's own coverage lay above each level, in standard errors
    medians: Floats  # each group's median score
    attained: Floats | None  # the shares of the study's own rows below and above their intervals
    width: float | None  # the mean width of those intervals, in the outcome's units, if it is finite
    zeta_errors: Floats
    coverage_errors: Floats
    parameters: pd.DataFrame  # the columns estimate and se
    # By role, a matrix whose cross-product is the covariance of the law's theta; old files have none. The
    # rows of "flat" and "rivals" are changes of the outcome's theta that the data do not rule out.
    error_roots: dict[str, Floats]
    typical: Floats  # the `Schema.inputs` of a typical patient
    centile_tables: list[CentileTable]
    probes: Probes

    def __init__(self, source: Callable[[str], Any]) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        if name not in Results.__annotations__:
            raise AttributeError(name)
        if isinstance(value := self._source(name), ConvergenceError):
            raise ConvergenceError(str(value))
        return value

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Results":
        """Results with no rows behind them. A value may be the error with which it failed."""
        if isinstance(tables := values["centile_tables"], ConvergenceError):
            return cls((values | {"medians": tables}).get)
        return cls((values | {"medians": np.array([t.residual(np.array(0.5)) for t in tables])}).get)

    @property
    def zetas(self) -> Floats:
        return self.reaches.mean(1)

    def values(self) -> dict[str, Any]:
        """All that `of` takes, computed now if it has not been."""
        values: dict[str, Any] = {}
        for name in Results.__annotations__.keys() - {"medians"}:
            try:
                values[name] = getattr(self, name)
            except ConvergenceError as error:
                values[name] = error
        return values


def _read_parameters(entry: Entry) -> pd.DataFrame:
    names = entry["names"].distinct((str,))
    table = {
        "estimate": entry["estimate"].array((len(names),), False),
        "se": read_errors(entry["se"], len(names)),
    }
    return pd.DataFrame(table, list(names))


def read_errors(entry: Entry, count: int) -> Floats:
    errors = entry.array((count,), finite=False)
    entry.require(not (errors < 0).any(), "is negative")
    return errors


def _read_roots(entry: Entry, fitted: FittedModel) -> dict[str, Floats]:
    laws = dict.fromkeys(["flat", "rivals"], fitted.laws.outcome) | fitted.laws._asdict()
    return {
        role: entry[role].array((None, len(law.theta)))
        for role, law in laws.items()
        if law and entry.of(dict)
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
    writers: dict[str, Callable[[Any], Any]] = {
        "distances": lambda distances: pack(distances) if distances.any() else None,
        "attained": lambda shares: None if shares is None else pack(shares),
        "width": lambda width: width,
        "typical": pack,
        "zeta_errors": pack,
        "coverage_errors": pack,
        "parameters": lambda table: {"names": list(table.index), **{c: pack(table[c]) for c in table}},
        "centile_tables": pack_tables,
        "error_roots": lambda roots: {role: pack(root) for role, root in roots.items()},
    }
    packed, values = pack_reaches(results.reaches), results.values()
    for name, write in writers.items():
        failed = isinstance(value := values[name], ConvergenceError)
        packed[name] = {"failed": shareable(str(value))} if failed else write(value)
    return packed


def read_results(entry: Entry, fitted: FittedModel, probes: Probes) -> Results:
    """What failed before it was saved fails again, with the same message."""
    reaches, inputs = read_reaches(entry, fitted), fitted.setting.schema.inputs
    typical = entry["typical"].array((len(inputs),))
    known = (not c.levels or v in range(len(c.levels)) for c, v in zip(inputs, typical, strict=True))
    entry["typical"].require(all(known), "has an unknown level")
    readers: dict[str, Callable[[Entry], Any]] = {
        "distances": lambda part: 0 * reaches if part.value is None else part.array(reaches.shape, False),
        "attained": lambda part: None if part.value is None else part.array((2,)),
        "width": Entry.optional_number,
        "zeta_errors": lambda part: read_errors(part, len(reaches)),
        "coverage_errors": lambda part: read_errors(part, len(reaches)),
        "parameters": _read_parameters,
        "centile_tables": lambda part: read_tables(part, len(reaches)),
        "error_roots": lambda part: _read_roots(part, fitted),
    }
    values = {"reaches": reaches, "typical": typical, "probes": probes}
    for name, read in readers.items():
        failed = isinstance((part := entry[name]).value, dict) and "failed" in part
        values[name] = ConvergenceError(part["failed"].of(str)) if failed else read(part)
    return Results.of(values)
