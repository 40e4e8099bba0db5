"""Reading a study's columns and their coding."""

import sys
from collections.abc import Collection

import numpy as np

from .._data.covariates import Covariate
from .._data.history import NAMES, Process
from .._data.schema import Schema
from .._files.cells import key
from .._files.limits import MAX_EVENT_CODES, MAX_LEVELS
from .format import Entry


def _is_listing(values: Collection[object] | None, most: int) -> bool:
    return values is None or 0 < len(values) == len(set(values)) <= most


def _check_process(entry: Entry, process: Process, columns: int) -> None:
    """`columns` is the number of covariates that its mean may read."""
    knots, terms = entry["knots"].array((None,)), entry["terms"].array((None, 2), finite=False)
    entry["knots"].require(len(knots) and (np.diff(knots) > 0).all(), "does not increase")
    entry["terms"].require(np.isin(terms[:, 0], range(columns)).all(), "names no covariate")
    entry["scores"].array(knots.shape)
    entry["slopes"].array((len(terms) + 1,))
    entry.require(min(process.lasting, process.fading, process.memory) > 0, "has a size that is not positive")


def read_schema(entry: Entry) -> Schema:
    schema: Schema = entry.read(Schema)
    covariates = schema.covariates
    for item, c in zip(entry["covariates"].items(), covariates, strict=True):
        item.require(c.levels is None or c.values is None, "has both levels and values")
        listed = _is_listing(c.levels, MAX_LEVELS) and _is_listing(c.values, MAX_LEVELS)
        item.require(listed and list(c.values or ()) == sorted(c.values or ()), "does not list its levels")
        known = range(len(c.levels)) if c.levels else c.values
        item["fill"].require(c.fill is None or known is None or c.fill in known, "is not one of the levels")
    names = [schema.outcome, schema.time, schema.event, *(c.name for c in covariates)]
    entry.require(len(set(names)) == len(names), "names a column twice")
    entry["visit"].require(schema.visit in (None, *names[3:]), "is not a covariate")
    derived = [Covariate(name, derived=True) for name in NAMES] if schema.process else []
    own = len(covariates) - len(derived)
    ends_in_derived = [c for c in covariates if c.derived] == list(covariates[own:]) == derived
    entry.require(ends_in_derived, "does not match its history")
    optional = [c.name for c in covariates if c.fill is not None]
    marked = [None] * (own - len(optional)) + [*optional] + [None] * len(derived)
    entry.require([c.marks for c in covariates] == marked, "does not mark its blanks")
    censored, happened = schema.censored_values, schema.event_values
    listed = _is_listing(censored or None, MAX_EVENT_CODES) and _is_listing(happened, MAX_EVENT_CODES)
    finite = all(isinstance(code, str) or abs(code) <= sys.float_info.max for code in censored + happened)
    entry.require(listed and finite, "does not list its event codes")
    entry.require(set(map(key, censored)).isdisjoint(map(key, happened)), "gives an event code two meanings")
    if schema.process:
        _check_process(entry["process"], schema.process, own)
    return schema
