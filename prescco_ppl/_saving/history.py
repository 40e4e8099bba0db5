"""Tables of centiles, and what a fit learnt about earlier visits, written and read."""

from dataclasses import asdict

import numpy as np

from .._data.history import Process
from .._data.observations import STATUSES
from .._estimation.cutoffs.centiles import CentileTable
from .._history.forecast import Dependence, History
from .format import Entry, JsonObject, pack


def pack_tables(tables: list[CentileTable]) -> list[JsonObject]:
    return [{"residuals": pack(table.residuals), "scores": pack(table.scores)} for table in tables]


def read_tables(entry: Entry, groups: int) -> list[CentileTable]:
    tables = []
    for item in entry.items(groups):
        residuals = item["residuals"].array((None,))
        scores = item["scores"].array(residuals.shape)
        item.require(len(scores) > 1 and (np.diff([residuals, scores]) > 0).all(), "does not increase")
        tables.append(CentileTable(residuals, scores))
    return tables


def pack_history(history: History) -> JsonObject:
    return {
        "dependence": history.dependence._asdict(),
        "gaps": list(history.gaps),
        "surprises": pack_tables(history.surprises),
        "cutoffs": pack(history.cutoffs),
        "shifts": pack(history.shifts),
    }


def read_history(entry: Entry, groups: int) -> History:
    found = Dependence(*(entry["dependence"][name].number() for name in Dependence._fields))
    shortest, longest = (gap.number() for gap in entry["gaps"].items(2))
    cutoffs, shifts = entry["cutoffs"].array((groups, 2), False), entry["shifts"].array((len(STATUSES), 2))
    sizes = *found[:4], 1 - found.lasting - found.fading, shortest, longest, *shifts[:, 1]
    entry.require(min(sizes) > 0 and (np.diff(cutoffs) >= 0).all(), "has a size that is not positive")
    return History(found, (shortest, longest), read_tables(entry["surprises"], groups), cutoffs, shifts)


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
