"""The made-up patients for whom charts and tables are drawn."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.schema import Schema, Table, encode
from .._errors import ModelError
from .._fit.prescco import PresccoRule
from .._saving.probes import Probes
from .._saving.stored import Stored

_MOST_CODES = 20  # a number with no more values than this may be a code


def number_text(value: float) -> str:
    return f"{value + 0.0:.12g}"


def probes_of(rule: PresccoRule) -> Probes:
    """Points that range over the study's columns, none of which is a patient."""
    if isinstance(rule.results, Stored):
        return rule.results.probes
    return Probes.of(rule.analysis.study.rows, rule.fitted.setting.schema)


def covariate_values(schema: Schema, at: Mapping[str, object]) -> dict[str, float]:
    """The covariates that a user gave, coded as the fit codes them."""
    names = [covariate.name for covariate in schema.covariates]
    if not isinstance(at, Mapping) or set(at) - set(names):
        raise ModelError(f"at must map some of the covariates {names} to values, not {at!r}.")
    row: dict[str, object] = {schema.time: 1.0, schema.event: schema.event_values[0]}
    row |= {c.name: (c.levels or c.values or (1.0,))[0] for c in schema.covariates}
    z = encode(schema, pd.DataFrame([row | dict(at)], index=["at"])).z[0]
    return {name: float(value) for name, value in zip(names, z, strict=True) if name in at}


def reference_patient(schema: Schema, table: Table, at: Mapping[str, object]) -> Floats:
    """The covariates in `at`, and for the rest a middle value, or the commonest level."""
    given, z = covariate_values(schema, at), []
    for covariate, column in zip(schema.covariates, table.z.T, strict=True):
        values, which = np.unique(column, return_inverse=True)
        mass = np.bincount(which, table.weight)
        usual = values[mass.argmax() if covariate.levels else np.searchsorted(mass.cumsum(), mass.sum() / 2)]
        z.append(given.get(covariate.name, usual))
    return np.array(z, float)


def rounded_reference(schema: Schema, table: Table, at: Mapping[str, object]) -> dict[str, object]:
    """The reference patient as `at` would give them, with each measurement that was not given made round."""
    patient: dict[str, object] = {}
    for c, column, value in zip(
        schema.covariates, table.z.T, reference_patient(schema, table, at), strict=True
    ):
        if c.name not in at and not (c.levels or c.values) and len(np.unique(column)) > _MOST_CODES:
            value = round(value, 1 - int(np.floor(np.log10(min(np.ptp(column), abs(value) or np.inf)))))
        patient[c.name] = c.levels[int(value)] if c.levels else float(value)
    return patient


def stand_ins(rule: PresccoRule) -> Table:
    """Probes as a table without outcomes, to set the axes and the reference patient when no row is held."""
    probes = probes_of(rule)
    count = len(probes.x)
    times = np.resize(probes.x[count // 8 : -2], count)  # saving replaces the others
    return Table(pd.RangeIndex(count), None, times, np.arange(count) % 2 == 0, probes.z)


def describe_patient(schema: Schema, z: Floats) -> str:
    return ", ".join(
        f"{c.name} = {c.levels[int(value)] if c.levels else format(value, '.6g')}"
        for c, value in zip(schema.covariates, z, strict=True)
    )
