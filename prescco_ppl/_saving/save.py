"""Writing the parts that every saved result has."""

import numpy as np

from .._files.cells import plain
from .._files.messages import shareable
from .._history.forecast import History
from .._models.families.family import Family
from .._models.law import Law
from .._models.laws import ROLES
from .._models.model import WorkingModel, describe, resolve
from .._study.fitted import FittedModel
from .._study.ranges import Scope
from .._study.setting import Selection
from .format import JsonObject, pack
from .probes import Probes
from .results import Results, pack_results

LATER_FIELDS = (
    "outcome_limits",
    "outcome_step",
    "cluster",
    "weights",
    "entry",
    "optional",
    "outcome_values",
    "visit",
    "accept",
    "dropout_hazard",
)
RELATIVES = ("today", "population")


def pack_working(given: WorkingModel) -> JsonObject:
    """A working model as it was given. Of a hand-written one, only the name is kept."""
    working = resolve(given, "A working model")
    if not isinstance(working, Family):
        return {"hand_written": describe(working)}
    name = given if isinstance(given, str) else None
    return {"family": working.name, "settings": dict(working.settings), "given_as": name}


def pack_law(law: Law, role: str, probes: Probes, has_mean: bool = True) -> JsonObject:
    pooling = {"effects": law.penalty.effects, "scales": law.penalty.scales, "pools": law.pools}
    return {
        "layout": law.program.parameters,
        "theta": law.theta,
        "constants": {name: np.asarray(value) for name, value in law.constants.items()},
        "pooling": pooling if law.penalty.scales else None,
        "at_probes": probes.measure(law, role, has_mean),
    }


def _event_value(given: object) -> object:
    if isinstance(given, tuple):
        return [_event_value(value) for value in given]
    return given if given is None or isinstance(given, str) else plain(given)


def _selection(selection: Selection) -> JsonObject:
    columns = []
    for name, column in selection.table.items():
        kind = {"b": "truth", "i": "whole", "f": "number"}.get(column.dtype.kind, "text")
        if kind == "text":
            column = column.map(str).map(shareable)
        values = column.to_numpy() if kind == "number" else column.tolist()
        columns.append({"name": str(name), "kind": kind, "values": values})
    return {"columns": columns, "outcome": selection.outcome, "inferred": selection.inferred}


def _history(history: History) -> JsonObject:
    parts = {name: getattr(history, name) for name in ("gaps", "surprises", "cutoffs", "shifts")}
    return {"dependence": history.dependence._asdict(), **parts}


def pack_scope(scope: Scope) -> JsonObject:
    return pack(vars(scope) | {"limits": np.array(scope.limits)})


def pack_fitted(method: str, fitted: FittedModel, results: Results) -> JsonObject:
    """The body of a result's file."""
    setting, options, grouping = fitted.setting, fitted.options, fitted.grouping
    model, laws = setting.model, fitted.laws
    setting.refuse_named_patients()
    probes = results.probes.extended(laws.centre or laws.time, setting.horizon)
    has_mean, seen = options.scoring.kind.centre_name == "mean", probes.under(laws.outcome)
    center = options.center if options.centre_model is None else pack_working(options.center)
    groups = zip(grouping.labels, grouping.groups, strict=True)
    body = {
        "method": method,
        "columns": setting.schema,
        "model": {
            "event_value": _event_value(model.event_value),
            "covariates": model.covariates,
            **{f"{role}_model": pack_working(getattr(model, f"{role}_model")) for role in ROLES},
            **{name: getattr(model, name) for name in ("horizon", *LATER_FIELDS)},
        },
        "options": vars(options) | {"center": center},
        "horizon": setting.horizon,
        "zero_time": setting.rounded_zero_time,
        "ranges": setting.ranges,
        "scope": pack_scope(setting.scope),
        "limits_only_cut": setting.limits_only_cut,
        "selection": setting.selection and _selection(setting.selection),
        "counts": fitted.counts,
        "groups": [{"label": label, **vars(group)} for label, group in groups],
        "notices": list(map(shareable, fitted.notices)),
        "shifts": fitted.shifts,
        "history": fitted.history and _history(fitted.history),
        "adaptation": fitted.adaptation,
        "results": pack_results(results, method),
        "laws": {role: law and pack_law(law, role, seen, has_mean) for role, law in laws._asdict().items()},
        "probes": probes,
    }
    return pack(body) | dict.fromkeys(RELATIVES)


def differences(relative: JsonObject, body: JsonObject) -> JsonObject:
    """The parts of a relative's body that must replace those of its parent's."""
    return {name: part for name, part in relative.items() if name in RELATIVES or part != body[name]}
