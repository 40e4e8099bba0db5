"""The process behind a fit's history, written and read."""

from dataclasses import asdict

import numpy as np

from .._data.history import Process
from .format import Entry, JsonObject, pack


def pack_process(process: Process) -> JsonObject:
    return {name: part if isinstance(part, float) else pack(part) for name, part in asdict(process).items()}


def read_process(entry: Entry, columns: int) -> Process:
    """`columns` is the number of covariates that its mean may read."""
    entry.fields(Process)
    knots, terms = entry["knots"].array((None,)), entry["terms"].array((None, 2), finite=False)
    entry["knots"].require(len(knots) and (np.diff(knots) > 0).all(), "does not increase")
    entry["terms"].require(np.isin(terms[:, 0], range(columns)).all(), "names no covariate")
    scores, slopes = entry["scores"].array(knots.shape), entry["slopes"].array((len(terms) + 1,))
    sizes = [entry[name].number() for name in ("lasting", "fading", "memory")]
    entry.require(min(sizes) > 0, "has a covariance that is not positive")
    return Process(knots, scores, terms, slopes, entry["drift"].number(), *sizes)
