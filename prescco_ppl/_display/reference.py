"""The made-up patients for whom charts and tables are drawn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.encoding import encode
from .._data.frames import Data
from .._data.history import MEAN
from .._data.schema import Table
from .._errors import DataError, ModelError
from .._files.messages import name_rows
from .._fit.prescco import PresccoRule
from .._fit.rule import Rule
from .._study.fitted import FittedModel
from .._study.new_rows import read_new_rows, with_verdicts
from .._study.ranges import usual_value
from .._study.reasons import without_ruled_out
from .._study.sites import at_known_sites, at_new_sites, site_columns
from .wording import Patient


def covariate_values(fitted: FittedModel, at: Mapping[str, object]) -> dict[str, float]:
    """The covariates that a user gave, coded as the fit codes them, with the marks of the optional ones."""
    schema = fitted.setting.schema
    names = [covariate.name for covariate in schema.inputs]
    if not isinstance(at, Mapping) or set(at) - set(names):
        raise ModelError(f"at must map some of the covariates {names} to values, not {at!r}.")
    row: dict[str, object] = {schema.time: 1.0, schema.event: schema.event_values[0]}
    row |= {c.name: (c.levels or c.values or (1.0,))[0] for c in schema.inputs}
    z = encode(schema, pd.DataFrame([row | dict(at)], index=["at"])).z[0]
    for column, seen in site_columns(fitted.laws).items():
        if names[column] in at and z[column] not in seen:
            raise DataError(f"at gives {names[column]} = {z[column]:g}, a site that the study did not have.")
    pairs = zip(schema.covariates, z, strict=True)
    return {c.name: float(value) for c, value in pairs if (c.marks or c.name) in at}


def numbers_of(fitted: FittedModel, table: Table) -> dict[str, Floats]:
    """The values of each measurement that a chart or table can run along, the most useful first."""
    schema, sites = fitted.setting.schema, site_columns(fitted.laws)
    found = {str(schema.entry): table.entry} if fitted.options.scoring.blind else {}
    for k, c in enumerate(schema.inputs):
        found[c.name] = (
            None if c.levels or c.values or k in sites or c.name == fitted.options.by else table.z[:, k]
        )
    names = str(schema.visit), str(schema.entry), *found
    return {name: values for name in names if (values := found.get(name)) is not None}


def example_patient(fitted: FittedModel, table: Table, at: Mapping[str, object]) -> tuple[Patient, Floats]:
    """The covariates in `at`, and for the rest a round middle value or the commonest level; and those coded.

    Blanks have no say in those, and the patient has one only where every row does. Under history, their
    earlier visits are as many as usual, and just as expected.
    """
    schema, given, z = fitted.setting.schema, covariate_values(fitted, at), np.zeros(table.z.shape[1])
    blanks = dict(zip((c.name for c in schema.inputs), np.isnan(schema.given(table.z)).T, strict=True))
    numbers = numbers_of(fitted, table)
    for k, (c, column) in enumerate(zip(schema.covariates, table.z.T, strict=True)):
        blank = blanks.get(c.marks or c.name, np.zeros(len(column), bool))
        counted = ~blank | blank.all()
        weight = None if table.weight is None else table.weight[counted]
        usual = usual_value(c, column[counted], weight, is_code=c.name not in numbers)
        z[k] = 0.0 if c.derived and c.name == MEAN else given.get(c.name, usual)
    pairs = zip(schema.inputs, schema.given(z), strict=True)
    patient = {c.name: None if np.isnan(v) else c.levels[int(v)] if c.levels else float(v) for c, v in pairs}
    if schema.entry in numbers:
        patient.setdefault(schema.entry, float(f"{np.median(numbers[schema.entry]):.2g}"))
    return patient, z


def group_covariates(fitted: FittedModel, at: Mapping[str, object]) -> list[dict[str, object]]:
    """For each group of a covariate that `at` leaves open, what puts the reference patient in that group."""
    grouping = fitted.grouping
    for c in fitted.setting.schema.covariates:
        if c.name == grouping.by and (c.marks or c.name) not in at:
            if c.marks:
                return [{c.marks: None} if label else {} for label in grouping.labels]
            return [{c.name: label} for label in grouping.labels]
    return []


def stand_ins(rule: PresccoRule) -> Table:
    """Probes as a table without outcomes, to set the axes and the reference patient when no row is held."""
    probes = rule.results.probes
    count = len(probes.x)
    times = np.resize(probes.x[count // 8 : -2], count)  # saving replaces the others
    z = probes.z.copy()
    for column, seen in site_columns(rule.fitted.laws).items():
        z[:, column] = np.resize(seen, count)
    setting, entry = rule.fitted.setting, None
    if rule.options.scoring.blind and setting.schema.entry is not None:
        entry = np.linspace(*setting.ranges[setting.schema.entry], count)
    return Table(pd.RangeIndex(count), None, times, np.arange(count) % 2 == 0, z, entry=entry)


def patients_to_show(rule: Rule, data: Data) -> Table:
    """Read the patients to plot, with their outcomes. Those who get no verdict are left out, with a warning.

    New sites are refused, because a score there is not on the reference patient's scale. Under an adapted
    fit all sites are alike.
    """
    fitted, schema = rule.fitted, rule.fitted.setting.schema
    table = read_new_rows(fitted, data, "required", list(site_columns(fitted.laws)))
    if fitted.adaptation is not None:
        table = replace(table, z=at_known_sites(fitted.laws, fitted.setting.rows(table)).z)
    for column, new in at_new_sites(fitted.laws, table.z).items():
        raise DataError(
            f"Column {schema.covariates[column].name!r} has a site that was not in the study in "
            f"{name_rows(table.index, new)}, and a chart shows only the study's sites. Leave those rows out, "
            "and judge them with predict or evaluate."
        )
    if rule.has_centiles:
        table = without_ruled_out(table, rule.predict_table(table), schema.outcome)
    return with_verdicts(table)
