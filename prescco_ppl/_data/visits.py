"""A table's visits: reading each row's patient and time, and adding what the earlier rows foretell."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._errors import DataError, ModelError
from .._files.messages import name_rows
from .checks.doubts import is_accepted
from .covariates import Covariate
from .history import NAMES, Process, Visits, earlier_visits
from .tables import Schema, Table

_MOST_LEVELS = 12  # of a category in the process's mean
_FEWEST_RETURNING = 10  # patients


def _terms(covariates: Sequence[Covariate]) -> Floats:
    terms: list[tuple[int, float]] = []
    for column, covariate in enumerate(covariates):
        levels = range(len(covariate.levels)) if covariate.levels else covariate.values
        if levels is None:
            terms.append((column, np.nan))
        elif len(levels) <= _MOST_LEVELS:
            terms += [(column, level) for level in levels[1:]]
    return np.reshape(terms, (-1, 2)).astype(float)


def same_time_notices(schema: Schema, visits: Visits, index: pd.Index) -> list[str]:
    """The rule for two outcomes of one patient at one time, if there are any."""
    keys = pd.DataFrame({"patient": visits.patient, "time": visits.time})
    seen = ~np.isnan(visits.y)
    tied = np.zeros(len(seen), bool)
    tied[seen] = keys[seen].duplicated(keep=False)
    if not tied.any():
        return []
    return [
        f"A patient has several outcomes at one value of {schema.visit!r}. None of them counts as earlier "
        "than another, and all count for later visits. If they are copies, keep one. "
        f"See {name_rows(index, tied)}."
    ]


def with_history(
    schema: Schema, table: Table, accept: Collection[str] = ()
) -> tuple[Schema, Table, list[str]]:
    """Learn the process from a study's rows, and add its covariates after the others."""
    assert table.cluster is not None
    assert table.y is not None
    if taken := [c.name for c in schema.covariates if c.name in NAMES]:
        raise ModelError(f"history=True makes a covariate named {taken[0]!r}, so rename that column.")
    visits = Visits(table.cluster, schema.visits(table.z), table.y)
    earlier = earlier_visits(visits)
    if (returning := len(np.unique(table.cluster[earlier > 0]))) < _FEWEST_RETURNING:
        raise DataError(
            f"history=True needs at least {_FEWEST_RETURNING} patients who were seen at two times, and the "
            f"study has {returning}. Check that {schema.cluster!r} names the patient and {schema.visit!r} "
            "the time of each visit."
        )
    weight = np.ones(len(table.w)) if table.weight is None else table.weight
    process = Process.learn(visits, table.z, _terms(schema.covariates), weight)
    derived = [Covariate(name, derived=True) for name in NAMES]
    schema = replace(schema, covariates=(*schema.covariates, *derived), history=process)
    table = replace(table, z=np.hstack([table.z, process.covariates(visits, table.z)[0]]), earlier=earlier)
    accepted = is_accepted(str(schema.visit), accept)
    return schema, table, [] if accepted else same_time_notices(schema, visits, table.index)


def without_history(schema: Schema, table: Table) -> tuple[Schema, Table]:
    """Undo `with_history`."""
    count = len(schema.covariates) - len(NAMES)
    return (
        replace(schema, covariates=schema.covariates[:count], history=None),
        replace(table, z=table.z[:, :count], earlier=None),
    )
