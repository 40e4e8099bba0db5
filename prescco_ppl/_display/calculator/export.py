"""Tabulate a fit until the table agrees with `predict`, and pack it for the page."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._errors import ConvergenceError, DataError, ModelError
from ..._fit.prescco import PresccoRule
from ..._progress import progress_bar
from .axes import Axis, TooRough
from .check import misfits
from .engine import Engine, TooLarge
from .fields import Field, zero_time_of
from .sheets import SHARES, SQUASH, QuantileSheet, Sheet, Tabulator, warped_law
from .trains import Train

Json = dict[str, object]

_TOLERANCES = 1e-3, 3e-4, 1e-4, 2e-5  # in standard deviations, for each step of the compression
_MOST_HARD = 12


def finite(*values: float) -> list[float | None]:
    """Return the values as floats, with None for those that are not finite, which JSON cannot hold."""
    return [float(value) if np.isfinite(value) else None for value in values]


def _floats(values: ArrayLike) -> str:
    return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


def _pack_train(train: Train) -> Json:
    cores = [
        {"column": axis.column, "nodes": axis.nodes.tolist(), "rows": core.shape[1], "values": _floats(core)}
        for axis, core in zip(train.axes, train.cores, strict=True)
    ]
    return {"head": _floats(train.head), "cores": cores}


def _pack_sheet(sheet: Sheet) -> Json:
    packed: Json = {
        "times": finite(*sheet.axes[0].nodes[[0, -1]]),
        "ends": finite(sheet.scale.low, sheet.scale.high),
    }
    if isinstance(sheet, QuantileSheet):
        trains = {"middle": _pack_train(sheet.middle), "gaps": _pack_train(sheet.gaps)}
        return (
            packed
            | trains
            | {"scores": sheet.scores.tolist(), "anchor": sheet.anchor, "origin": sheet.origin}
        )
    return packed | {
        "outcomes": sheet.outcomes.tolist(),
        "squashed": _pack_train(sheet.scores),
        "squash": SQUASH,
    }


def remedy(fields: list[Field]) -> str:
    """Return advice on how to make the table smaller, naming the covariate that costs most."""
    free = [field for field in fields[1:] if len(field.choices) != 1 and field.asked]
    narrow = "narrow the numbers that it serves, with ranges={column: (low, high)} (--range)"
    if not free:
        return f"To get a page, {narrow}."
    name = max(free, key=lambda field: len(field.choices) or 20).name
    return (
        f"Fix a covariate at one value, as in at={{{name!r}: ...}} (--at on the command line), or {narrow}."
    )


@contextmanager
def _refusing(fields: list[Field]) -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise ModelError(f"This fit is too intricate for a calculator's table. {remedy(fields)}") from None
    except TooRough as error:
        raise ModelError(
            f"The intervals change too abruptly with {fields[error.column].name!r} to be tabulated. Use "
            f"terms that are smooth in it. {remedy(fields)}"
        ) from None
    except (ConvergenceError, DataError, ModelError) as error:
        served = ", ".join(
            f"{f.name} from {f.served[0]:g} to {f.served[1]:g}" for f in fields if f.asked and not f.choices
        )
        raise ModelError(
            f"The calculator could not be made for every patient with {served}. {error} {remedy(fields)}"
        ) from None


def _checked_sheet(engine: Engine, censored: bool, axes: list[Axis]) -> Sheet:
    rng, hard = np.random.default_rng(0), np.empty((0, len(axes)))
    recording = engine.rule.fitted.laws.outcome.recording
    for tolerance in _TOLERANCES[bool(recording.step or recording.listed) :]:
        sheet = Tabulator(engine, censored, axes, tolerance, hard, rng).sheet()
        if not len(wrong := misfits(engine, sheet, censored, rng)):
            return sheet
        hard = np.vstack([hard, wrong[:_MOST_HARD]])
    raise ModelError("Its table did not agree with predict to half a centile and 1% of the width.")


def export(rule: PresccoRule, fields: list[Field], probes: Floats) -> Json:
    """All that lookup.js reads. `probes` holds some of the study's typical covariates."""
    fitted, offsets = rule.fitted, rule.offsets(SHARES)
    with progress_bar("Tabulating") as progress:
        engine = Engine(rule, progress)
        regions = engine.regions(fields, probes)
        with _refusing(fields):
            sheets = {
                name: _checked_sheet(engine, name == "censored", axes) for name, axes in regions.items()
            }
    groups = [
        {
            "censored": group.censored,
            "column": None if group.column is None else group.column + 1,
            "value": group.value,
            "cutoffs": finite(*cutoffs),
            "offsets": _floats(scores),
        }
        for group, cutoffs, scores in zip(
            fitted.grouping.groups, rule.options.cutoffs(rule.reaches), offsets, strict=True
        )
    ]
    recording = fitted.laws.outcome.recording
    law = warped_law(fitted.score)
    return {
        "sheets": {name: _pack_sheet(sheet) for name, sheet in sheets.items()},
        "groups": groups,
        "limits": finite(*fitted.setting.scope.limits),
        "horizon": fitted.setting.horizon,
        "zeroTime": zero_time_of(fitted, probes),
        "warp": law and {"y": law.warp.y.tolist(), "u": law.warp.u.tolist()},
        "recording": {
            "limits": finite(recording.low, recording.high),
            "step": recording.step,
            "origin": recording.origin,
            "piles": recording.piles,
            "listed": recording.listed,
        }
        if recording.ties
        else None,
    }
