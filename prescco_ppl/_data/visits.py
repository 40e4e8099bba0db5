"""A table's visits: whether they can teach a history, and the covariates of a model that names it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats, Mask
from .._errors import DataError, ModelError
from .checks.patients import Patients
from .covariates import Covariate
from .history import NAMES, Process, Visits
from .schema import Schema, Table

_MOST_LEVELS = 12  # of a category in the process's mean
_FEWEST_RETURNING = 10  # patients


def visits_of(schema: Schema, table: Table) -> Visits:
    assert table.cluster is not None
    assert table.y is not None
    return Visits.of(table.cluster, schema.visits(table.z), table.y)


def refuse_few_returning(schema: Schema, table: Table) -> None:
    """Refuse a study whose visits cannot show how much the earlier ones foretell."""
    visits = visits_of(schema, table)
    returning = len(np.unique(visits.patient[visits.order.earlier(~np.isnan(visits.y)) > 0]))
    if returning < _FEWEST_RETURNING:
        raise DataError(
            f"history=True needs at least {_FEWEST_RETURNING} patients who were seen at two times, and the "
            f"study has {returning}. Check that {schema.cluster!r} names the patient and {schema.visit!r} "
            "the time of each visit."
        )


def changing_covariates(schema: Schema, table: Table) -> dict[str, Mask]:
    """For each covariate, the rows of the patients in whom it changes. A blank is no change."""
    if table.cluster is None or not len(table.w):
        return {}
    rows = Patients(table.cluster, np.zeros(len(table.w)), table.index)
    return {
        covariate.name: (rows.spread(values) > 1e-6 * np.abs(rows.most(values)))[rows.number]
        for covariate, values in zip(schema.inputs, schema.given(table.z).T, strict=True)
    }


def _terms(covariates: Sequence[Covariate]) -> Floats:
    terms: list[tuple[int, float]] = []
    for column, covariate in enumerate(covariates):
        levels = range(len(covariate.levels)) if covariate.levels else covariate.values
        if levels is None:
            terms.append((column, np.nan))
        elif len(levels) <= _MOST_LEVELS:
            terms += [(column, level) for level in levels[1:]]
    return np.reshape(terms, (-1, 2)).astype(float)


def with_process(schema: Schema, table: Table) -> tuple[Schema, Table]:
    """Learn the process from a study's rows, and add its covariates after the others."""
    if taken := [c.name for c in schema.covariates if c.name in NAMES]:
        raise ModelError(f"history=True makes a covariate named {taken[0]!r}, so rename that column.")
    visits = visits_of(schema, table)
    seen = ~np.isnan(visits.y)
    weight = np.ones(len(table.w)) if table.weight is None else table.weight
    once = Visits._make(column[seen] for column in visits)
    process = Process.learn(once, table.z[seen], _terms(schema.covariates), weight[seen])
    derived, earlier = process.covariates(visits, table.z)
    covariates = *schema.covariates, *(Covariate(name, derived=True) for name in NAMES)
    return (
        replace(schema, covariates=covariates, process=process),
        replace(table, z=np.hstack([table.z, derived]), earlier=earlier),
    )


def with_earlier_rows(schema: Schema, table: Table) -> Table:
    """Fill in the covariates of any process. An earlier row counts if it has a time and an outcome."""
    if schema.process is None:
        return table
    time, z = schema.visits(table.z), table.z.copy()
    placed = ~np.isnan(time)
    patient = np.zeros(len(time), int) if table.cluster is None else table.cluster
    y = np.full(len(time), np.nan) if table.y is None else table.y
    visits, earlier = Visits.of(patient[placed], time[placed], y[placed]), np.zeros(len(time), int)
    z[placed, -len(NAMES) :], earlier[placed] = schema.process.covariates(visits, z[placed])
    return replace(table, z=z, earlier=earlier)


def without_process(schema: Schema, table: Table) -> Table:
    """The table without the covariates of any process."""
    return replace(table, z=table.z[:, : sum(not c.derived for c in schema.covariates)], earlier=None)
