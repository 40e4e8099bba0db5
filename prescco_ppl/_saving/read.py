"""Reading the parts that every saved result has."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np
import pandas as pd

from .._data.observations import STATUSES
from .._data.schema import Schema
from .._estimation.grids.terms import Group
from .._files.cells import Value
from .._history.forecast import Dependence, History
from .._models.laws import ROLES, Laws
from .._models.model import Model, WorkingModel, columns_used
from .._scores.centres import is_named
from .._study.fitted import Adaptation, Counts, FittedModel
from .._study.groups import Grouping
from .._study.options import Options, check_score
from .._study.ranges import Pair, Ranges, Scope
from .._study.setting import Selection, Setting
from .columns import read_schema
from .format import Entry
from .laws import read_law, read_working
from .probes import Probes
from .results import read_tables
from .save import LATER_FIELDS, RELATIVES


def relative_body(body: Entry, name: str) -> Entry:
    """The whole body of a fit's "today" or "population", of which the file holds only what differs."""
    return Entry(body.value | dict.fromkeys(RELATIVES) | body[name].mapping(), body[name].place)


def read_probes(body: Entry) -> Probes:
    entry = body["probes"]
    x = entry["x"].array((None,))
    entry.require(len(x), "is empty")
    columns = len(body["columns"]["covariates"].items())
    return Probes(entry["y"].array(x.shape), x, entry["z"].array((len(x), columns)))


def _model(entry: Entry, schema: Schema, supplied: Model | None) -> Model:
    working = {
        role: read_working(entry[f"{role}_model"], role, getattr(supplied, f"{role}_model", None))
        for role in ROLES
    }
    return Model(
        schema.outcome,
        schema.time,
        schema.event,
        event_value=entry["event_value"].value,
        covariates=entry["covariates"].read(tuple[str, ...]),
        horizon=entry["horizon"].value,
        outcome_model=working["outcome"],
        time_model=working["time"],
        censoring_model=working["censoring"],
        **{name: entry[name].value for name in LATER_FIELDS},
    )


def _options(entry: Entry, center: WorkingModel | None) -> Options:
    values = {field.name: entry[field.name].value for field in fields(Options)}
    if not is_named(values["center"]):
        values["center"] = read_working(entry["center"], "centre", None if is_named(center) else center)
    return Options(**values)


def _grouping(entry: Entry, by: str | None, schema: Schema) -> Grouping:
    items = entry.items(1 if by is None else 2 if by == schema.event else None)
    labels = tuple(item["label"].read(Value | None) for item in items)
    parts = ({name: part for name, part in item.value.items() if name != "label"} for item in items)
    groups = Entry(list(parts), entry.place).read(tuple[Group, ...])
    expected: tuple[Group, ...]
    if by is None or by == schema.event:
        expected = (Group(),) if by is None else (Group(censored=True), Group(censored=False))
    else:
        column = [covariate.name for covariate in schema.covariates].index(by)
        expected = tuple(Group(column=column, value=value) for value in sorted({g.value for g in groups}))
    entry.require(groups and groups == expected, f"are not the groups of by={by!r}")
    return Grouping(by, labels, groups)


def _scope(entry: Entry) -> Scope:
    low, high = entry["limits"].array((2,), finite=False).tolist()
    entry["limits"].require(low < high, "do not increase")
    served, codes = entry["served"].read(Ranges), entry["codes"].read(Ranges)
    return Scope(served, codes, (low, high), entry["steady"].read(tuple[str, ...]))


def _selection(entry: Entry) -> Selection:
    columns = {}
    for column in entry["columns"].items():
        kind = {"truth": list[bool], "whole": list[int], "number": np.ndarray, "text": list[str]}
        columns[column["name"].read(str)] = column["values"].read(kind[column["kind"].read(str)])
    return Selection(pd.DataFrame(columns), entry["outcome"].read(str), entry["inferred"].read(bool))


def _history(entry: Entry, groups: int) -> History:
    found = Dependence(*(entry["dependence"][name].read(float) for name in Dependence._fields))
    gaps = entry["gaps"].read(Pair)
    cutoffs, shifts = entry["cutoffs"].array((groups, 2), False), entry["shifts"].array((len(STATUSES), 2))
    sizes = *found[:4], 1 - found.lasting - found.fading, *gaps, *shifts[:, 1]
    entry.require(min(sizes) > 0 and (np.diff(cutoffs) >= 0).all(), "has a size that is not positive")
    return History(found, gaps, read_tables(entry["surprises"], groups), cutoffs, shifts)


def read_fitted(
    body: Entry, probes: Probes, supplied: Model | None, center: WorkingModel | None
) -> FittedModel:
    schema = read_schema(body["columns"])
    model, options = _model(body["model"], schema, supplied), _options(body["options"], center)
    names = {covariate.name for covariate in schema.covariates}
    body["columns"].require(
        names.issuperset(columns_used(model, options.centre_model)[0]), "lacks a covariate"
    )
    design = model.cluster, model.weights, model.entry, model.visit, set(model.optional)
    optional = {covariate.marks for covariate in schema.covariates} - {None}
    body["columns"].require(
        design == (schema.cluster, schema.weights, schema.entry, schema.visit, optional),
        "are not the model's",
    )
    setting = Setting(
        model,
        schema,
        body["horizon"].read(float | None),
        body["zero_time"].read(float | None),
        body["ranges"].read(Ranges),
        None if body["selection"].value is None else _selection(body["selection"]),
        _scope(body["scope"]),
        body["limits_only_cut"].read(bool),
    )
    working = {role: getattr(model, f"{role}_model") for role in ROLES} | {"centre": options.centre_model}
    laws: dict[str, Any] = dict.fromkeys(working)
    for role, given in working.items():
        entry = body["laws"][role]
        if given is not None and (entry.value is not None or role != "censoring"):
            laws[role] = read_law(entry, given, setting, role, probes)
    check_score(options, laws["outcome"])
    counts = body["counts"].read(Counts)
    body["counts"].require(min(count or 0 for count in astuple(counts)) >= 0, "are negative")
    body["ranges"].require(schema.time in setting.ranges or not options.scoring.blind, "lacks the time")
    grouping = _grouping(body["groups"], options.by, schema)
    shifts = None if body["shifts"].value is None else body["shifts"].array((len(STATUSES), 2))
    body["shifts"].require(shifts is None or (shifts[:, 1] > 0).all(), "must stretch by positive factors")
    history = None if body["history"].value is None else _history(body["history"], len(grouping.groups))
    sources = (history is not None) + (schema.process is not None)
    body["options"].require(sources == options.history, "do not match the history")
    body["columns"].require((schema.cluster and schema.visit) or not sources, "lack a cluster or a visit")
    notices, adaptation = body["notices"].read(tuple[str, ...]), body["adaptation"].read(Adaptation | None)
    sizes = (adaptation.patients, adaptation.rows, adaptation.returning) if adaptation else (0,)
    body["adaptation"].require(min(sizes) >= 0, "has a negative count")
    return FittedModel(setting, Laws(**laws), options, grouping, counts, notices, shifts, history, adaptation)
