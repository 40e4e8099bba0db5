"""Writing the parts that every saved result has."""

from dataclasses import asdict, fields

from .._files.cells import plain
from .._files.messages import shareable
from .._models.families.family import Family
from .._models.law import Law
from .._models.model import WorkingModel, describe, resolve
from .._study.fitted import FittedModel
from .._study.ranges import Scope
from .columns import pack_schema
from .format import Json, JsonObject, pack
from .history import pack_history
from .pooling import pack_pooling
from .probes import Probes
from .selection import pack_selection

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
    return {
        "layout": [[name, list(shape)] for name, shape in law.program.parameters],
        "theta": pack(law.theta),
        "constants": {name: pack(value) for name, value in law.constants.items()},
        "pooling": pack_pooling(law),
        "at_probes": {name: pack(value) for name, value in probes.measure(law, role, has_mean).items()},
    }


def _event_value(given: object) -> Json:
    if isinstance(given, tuple):
        return [_event_value(value) for value in given]
    return given if given is None or isinstance(given, str) else plain(given)


def pack_scope(scope: Scope) -> JsonObject:
    served, codes = (
        {name: list(pair) for name, pair in pairs.items()} for pairs in (scope.served, scope.codes)
    )
    return {"served": served, "codes": codes, "limits": pack(scope.limits), "steady": list(scope.steady)}


def pack_fitted(method: str, fitted: FittedModel, probes: Probes, results: JsonObject) -> JsonObject:
    """The body of a result's file. The method's own numbers are `results`."""
    setting, options, grouping = fitted.setting, fitted.options, fitted.grouping
    model, laws = setting.model, fitted.laws
    setting.refuse_named_patients()
    probes = probes.extended(laws.centre or laws.time, setting.horizon)
    has_mean = options.scoring.kind.centre_name == "mean"
    seen = probes.under(laws.outcome)
    return {
        "method": method,
        "columns": pack_schema(setting.schema),
        "model": {
            "event_value": _event_value(model.event_value),
            "covariates": list(model.covariates),
            "outcome_model": pack_working(model.outcome_model),
            "time_model": pack_working(model.time_model),
            "censoring_model": pack_working(model.censoring_model),
            "horizon": model.horizon,
            **{name: getattr(model, name) for name in LATER_FIELDS},
        },
        "options": {field.name: getattr(options, field.name) for field in fields(options)}
        | {
            "center": str(options.center) if options.centre_model is None else pack_working(options.center),
            "correction": bool(options.correction),
            "each_status": bool(options.each_status),
            "history": bool(options.history),
        },
        "horizon": setting.horizon,
        "zero_time": setting.rounded_zero_time,
        "ranges": setting.ranges,
        "scope": pack_scope(setting.scope),
        "limits_only_cut": setting.limits_only_cut,
        "selection": pack_selection(setting.selection) if setting.selection else None,
        "counts": asdict(fitted.counts),
        "groups": [
            {"label": label, **asdict(group)}
            for label, group in zip(grouping.labels, grouping.groups, strict=True)
        ],
        "notices": list(map(shareable, fitted.notices)),
        "shifts": None if fitted.shifts is None else pack(fitted.shifts),
        "history": pack_history(fitted.history) if fitted.history else None,
        "adaptation": asdict(fitted.adaptation) if fitted.adaptation else None,
        "results": results,
        "laws": {role: law and pack_law(law, role, seen, has_mean) for role, law in laws._asdict().items()},
        "probes": {name: pack(value) for name, value in asdict(probes).items()},
        **dict.fromkeys(RELATIVES),
    }


def differences(relative: JsonObject, body: JsonObject) -> JsonObject:
    """The parts of a relative's body that must replace those of its parent's."""
    return {name: part for name, part in relative.items() if name in RELATIVES or part != body[name]}
