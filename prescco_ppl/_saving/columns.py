"""A study's columns and their coding, written and read."""

from dataclasses import asdict

from .._data.history import NAMES
from .._data.schema import Covariate, Schema
from .._files.cells import key
from .._files.limits import MAX_EVENT_CODES, MAX_LEVELS
from .format import Entry, JsonObject
from .history import pack_process, read_process

_CODES = (bool, int, float, str)


def pack_schema(schema: Schema) -> JsonObject:
    return asdict(schema) | {"process": pack_process(schema.process) if schema.process else None}


def _read_covariate(entry: Entry) -> Covariate:
    entry.fields(Covariate)
    levels, values = entry["levels"], entry["values"]
    entry.require(levels.value is None or values.value is None, "has both levels and values")
    entry.require([] not in (levels.value, values.value), "has no levels")
    numbers = None if values.value is None else tuple(map(float, values.distinct((int, float), MAX_LEVELS)))
    values.require(numbers is None or list(numbers) == sorted(numbers), "must be sorted")
    labels = None if levels.value is None else levels.distinct((str,), MAX_LEVELS)
    fill, marks = entry["fill"].optional_number(), entry["marks"].of(str, type(None))
    known = range(len(labels)) if labels else numbers
    entry["fill"].require(fill is None or known is None or fill in known, "is not one of the levels")
    return Covariate(entry["name"].of(str), labels, numbers, fill, marks, entry["derived"].of(bool))


def read_schema(entry: Entry) -> Schema:
    entry.fields(Schema)
    covariates = tuple(map(_read_covariate, entry["covariates"].items()))
    outcome, time, event = (entry[name].of(str) for name in ("outcome", "time", "event"))
    names = [outcome, time, event, *(covariate.name for covariate in covariates)]
    entry.require(len(set(names)) == len(names), "names a column twice")
    optional = [covariate.name for covariate in covariates if covariate.fill is not None]
    derived = [] if entry["process"].value is None else [Covariate(name, derived=True) for name in NAMES]
    own = len(covariates) - len(derived)
    entry.require(
        [c for c in covariates if c.derived] == list(covariates[own:]) == derived,
        "does not match its history",
    )
    marked = [None] * (own - len(optional)) + [*optional] + [None] * len(derived)
    entry.require([covariate.marks for covariate in covariates] == marked, "does not mark its blanks")
    censored, happened = (
        entry[name].distinct(_CODES, MAX_EVENT_CODES) for name in ("censored_values", "event_values")
    )
    entry["event_values"].require(happened, "is empty")
    entry.require(set(map(key, censored)).isdisjoint(map(key, happened)), "gives an event code two meanings")
    cluster, weights, entered, visit = (
        entry[name].of(str, type(None)) for name in ("cluster", "weights", "entry", "visit")
    )
    entry["visit"].require(visit is None or visit in names[3:], "is not a covariate")
    process = read_process(entry["process"], own) if derived else None
    design = cluster, weights, entered, visit
    left_out, filled = entry["left_out"].of(str), entry["filled"].optional_number()
    return Schema(outcome, time, event, covariates, censored, happened, *design, process, left_out, filled)
