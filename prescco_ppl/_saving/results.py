"""The numbers that a fit reports, and how they are written and read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import ConvergenceError
from .._estimation.cutoffs.centiles import CentileTable
from .._files.messages import shareable
from .._study.fitted import FittedModel
from .format import Entry, JsonObject
from .probes import Probes

# The results that each method's file holds, beside the cut-offs.
_SAVED = {
    "prescco": (
        *("distances", "attained", "width", "typical", "zeta_errors", "coverage_errors"),
        *("parameters", "centile_tables", "error_roots"),
    ),
    "split": ("zeta_errors", "calibration", "centile_tables"),
}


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
    calibration: int  # the rows that split conformal held back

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

    def values(self, method: str) -> dict[str, Any]:
        """What a method's file holds beside the cut-offs, computed now if it has not been."""
        values: dict[str, Any] = {}
        for name in _SAVED[method]:
            try:
                values[name] = getattr(self, name)
            except ConvergenceError as error:
                values[name] = error
        return values


def pack_results(results: Results, method: str) -> JsonObject:
    reaches = results.reaches
    packed: JsonObject = {"zetas": results.zetas, "tails": reaches if reaches.shape[1] > 1 else None}
    for name, value in results.values(method).items():
        packed[name] = value
        if isinstance(value, ConvergenceError):
            packed[name] = {"failed": shareable(str(value))}
        elif name == "parameters":
            packed[name] = {"names": list(value.index), **{c: value[c].to_numpy() for c in value}}
        elif name == "distances" and not value.any():
            packed[name] = None
    return packed


def read_tables(entry: Entry, groups: int) -> list[CentileTable]:
    tables = []
    for item in entry.items(groups):
        tables.append(table := item.read(CentileTable))
        shape = (table.scores.size,)
        item.require(table.residuals.shape == table.scores.shape == shape, "has the wrong shape")
        steps = np.diff([table.residuals, table.scores])
        item.require(steps.size and np.isfinite(steps).all() and (steps > 0).all(), "does not increase")
    return tables


def _errors(entry: Entry, count: int) -> Floats:
    errors = entry.array((count,), finite=False)
    entry.require(not (errors < 0).any(), "is negative")
    return errors


def _reaches(entry: Entry, fitted: FittedModel, finite: bool) -> Floats:
    groups = fitted.grouping.groups
    shape = len(groups), len(fitted.options.targets(groups[0]))
    zetas = entry["zetas"].array(shape[:1], finite)
    reaches = zetas[:, None] if shape[1] == 1 else entry["tails"].array(shape, finite)
    sound = (reaches > -np.inf).all() and np.allclose(reaches.mean(1), zetas)
    entry["zetas"].require(sound, "is not a half-length")
    return reaches


def _result(name: str, entry: Entry, fitted: FittedModel, reaches: Floats) -> Any:
    match name:
        case "distances":
            return 0 * reaches if entry.value is None else entry.array(reaches.shape, finite=False)
        case "attained":
            return None if entry.value is None else entry.array((2,))
        case "width":
            return entry.read(float | None)
        case "typical":
            typical = entry.array((len(inputs := fitted.setting.schema.inputs),))
            known = (not c.levels or v in range(len(c.levels)) for c, v in zip(inputs, typical, strict=True))
            entry.require(all(known), "has an unknown level")
            return typical
        case "parameters":
            count = len(set(names := entry["names"].read(list[str])))
            columns = {
                "estimate": entry["estimate"].array((count,), False),
                "se": _errors(entry["se"], count),
            }
            return pd.DataFrame(columns, names)
        case "centile_tables":
            return read_tables(entry, len(reaches))
        case "error_roots":
            laws = dict.fromkeys(["flat", "rivals"], fitted.laws.outcome) | fitted.laws._asdict()
            sizes = {role: len(law.theta) for role, law in laws.items() if law and entry.value != {}}
            return {role: entry[role].array((None, size)) for role, size in sizes.items()}
        case "calibration":
            entry.require(entry.read(int) in range(fitted.counts.n), "exceeds the patients")
            return entry.value
    return _errors(entry, len(reaches))


def read_results(entry: Entry, method: str, fitted: FittedModel, probes: Probes) -> Results:
    """What failed before it was saved fails again, with the same message."""
    reaches = _reaches(entry, fitted, finite=method == "prescco")
    values = {"reaches": reaches, "probes": probes, "centile_tables": []}
    for name in _SAVED[method]:
        if name == "centile_tables" and method == "split" and fitted.history is None:
            continue  # only a history needs them
        part, may_fail = entry[name], method == "prescco" and name != "typical"
        if may_fail and isinstance(part.value, dict) and "failed" in part:
            values[name] = ConvergenceError(part["failed"].read(str))
        else:
            values[name] = _result(name, part, fitted, reaches)
    return Results.of(values)
