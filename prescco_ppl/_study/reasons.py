"""Why a new patient gets no verdict: each way in which a row can be unlike the study's."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._arrays import Floats, Mask
from .._data.covariates import Covariate
from .._data.encoding import TODAY
from .._data.schema import Schema, Table
from .._data.visits import changing_covariates
from .._errors import DataError, warn
from .._files.messages import name_rows
from .._scores.scoring import Rank
from .fitted import FittedModel
from .ranges import FAR, Pair, latest_first_visit, numbers_in
from .setting import Setting
from .sites import at_known_sites

Faults = Iterator[tuple[Mask, str]]  # some rows, with their reason

_RUNS = [int(digit * length) for digit in "789" for length in range(2, 6)]
_CODES = np.array([0, -1, -9, 9, 97, 98, 997, 998, 9997, 9998, *_RUNS, *np.negative(_RUNS)], float)
_CODE = 0.5  # widths of the outcome's range, beyond which a customary code such as 99 is taken for one
_FEWEST_FAR, _SHARE_FAR = 5, 0.05  # distinct values and share of the rows that show a column's unit is wrong
_BATCH, _MOST = 10, 0.8  # so many outcomes outside the range, and this share of all, show the same
_LONG_GAPS = 1.5  # times the study's range of visits over its visits a patient
_CHANCE = 1e-4
# Standard deviations by which a covariate's most extreme value may move a patient's law, for a blank to be
# harmless. Its usual values move it by a third of that, which costs a 90% interval about 0.01 of coverage.
_SLIGHT = 0.75
_OVERRIDE = "extrapolate=True (--extrapolate on the command line) gives a verdict all the same."


def _outside(values: Floats, ends: Pair, widths: float = 0.0) -> Mask:
    margin = widths * (ends[1] - ends[0])
    return (values < ends[0] - margin) | (values > ends[1] + margin)


def _about(ends: Pair) -> str:
    return f"the study's range, about {ends[0]:g} to {ends[1]:g}"


def _other_units(name: str, values: Floats, ends: Pair, is_outcome: bool) -> Faults:
    """If many of a column's values are far out, then those within the range are there by accident."""
    far, given = _outside(values, ends, FAR), np.isfinite(values)
    many = len(np.unique(values[far])) >= _FEWEST_FAR and far.sum() >= _SHARE_FAR * given.sum()
    if many or (is_outcome and _outside(values, ends).sum() >= max(_BATCH, _MOST * given.sum())):
        yield given, f"Column {name!r} seems to be in other units: many values are outside {_about(ends)}."


def outcome_codes(fitted: FittedModel) -> list[float]:
    """The customary codes for a missing value that lie well outside the outcome's range."""
    name = fitted.setting.schema.outcome
    return _CODES[_outside(_CODES, fitted.setting.ranges[name], _CODE)].tolist()


def filled_faults(schema: Schema, y: Floats) -> Faults:
    """Outcomes that hold the figure which the study filled in where it had no measurement."""
    if (filled := schema.filled) is not None:
        yield (
            y == filled,
            f"Column {schema.outcome!r} is {filled:.10g}, the study's figure for no measurement.",
        )


def outcome_faults(fitted: FittedModel, y: Floats) -> Faults:
    """Outcomes that are likely to be slips. Such a row still has its interval."""
    setting, recording = fitted.setting, fitted.laws.outcome.recording
    name, (low, high) = setting.schema.outcome, setting.scope.limits
    if (ends := setting.ranges.get(name)) is not None:
        yield from _other_units(name, y, ends, True)
        yield (
            np.isin(y, outcome_codes(fitted)) | _outside(y, setting.scope.served[name]),
            f"Column {name!r} is far outside {_about(ends)}. Check for a slip, a wrong unit or a code for a "
            "missing value.",
        )
    possible = replace(recording, low=max(low, recording.low), high=min(high, recording.high))
    yield (
        possible.outside(y) | (recording.listed & recording.off_step(y)),
        f"Column {name!r} has a value that the study's scale did not seem to allow. If such values are real, "
        "fit again with outcome_limits or outcome_values.",
    )


def _codes(name: str, values: Floats, codes: Pair, index: pd.Index) -> Faults:
    unseen = ~np.isin(values, codes) & ~np.isnan(values)
    known = f"the study had only {codes[0]:g} and {codes[1]:g}"
    if unseen.any() and not np.isin(codes, values).all():  # the other rows' codes may be shifted too
        raise DataError(
            f"Column {name!r} has {values[unseen][0]:g} in {name_rows(index, unseen)}, but {known}. Code it "
            f"as the study did. If it is a measurement, {_OVERRIDE}"
        )
    yield unseen, f"Column {name!r} has a value unlike the study's, since {known}."


def _sparse_visits(fitted: FittedModel, table: Table, visits: Floats, beyond: Mask) -> Faults:
    """The visits of a patient who passes the study's range in a few long strides, as months for years do."""
    if not beyond.any():
        return
    name, counts = str(fitted.setting.schema.visit), fitted.counts
    low, high = ends = fitted.setting.ranges[name]
    patient = np.zeros(len(visits), int) if table.cluster is None else table.cluster
    times = pd.Series(visits).sort_values()
    strides = times.groupby(patient[times.index]).diff().sort_index().groupby(patient).transform("median")
    long = strides.to_numpy() > _LONG_GAPS * (high - low) * counts.patients / counts.n
    yield (
        long & np.isin(patient, patient[beyond]) & (visits != 0),
        f"Column {name!r} seems to be in other units: this patient's visits are far apart, and pass "
        f"{_about(ends)}.",
    )


def _beyond_ranges(fitted: FittedModel, table: Table, pooled: Collection[int]) -> Faults:
    setting, complete = fitted.setting, table.served
    schema, scope = setting.schema, setting.scope
    unused = {schema.time if fitted.options.scoring.blind else schema.entry} - {c.name for c in schema.inputs}
    unused |= {schema.outcome, *(schema.covariates[column].name for column in pooled)}
    for name, column in numbers_in(schema, table):
        if name in unused or name not in scope.served:
            continue
        values, ends = np.where(complete, column, np.nan), setting.ranges.get(name, scope.served[name])
        if name in scope.codes:
            yield from _codes(name, values, scope.codes[name], table.index)
            continue
        beyond = _outside(values, scope.served[name])
        yield from _other_units(name, values, ends, False)
        yield beyond, f"Column {name!r} is outside {_about(ends)}. Check for a slip or a wrong unit."
        if name == schema.visit:
            yield from _sparse_visits(fitted, table, values, beyond)


def _unfollowed(fitted: FittedModel, table: Table) -> Faults:
    """Rows with no follow-up, if they are far commoner than in the study, or are all that there is."""
    counts, complete = fitted.counts, table.served
    found = complete & fitted.setting.unfollowed(fitted.setting.rows(replace(table, y=None)))
    share = 1.0 if counts.unfollowed is None else min(2 * (counts.unfollowed + 2) / counts.n, 1.0)
    if found.any() and (found[complete].all() or bdtrc(found.sum() - 1, complete.sum(), share) < _CHANCE):
        yield found, f"The patient is censored with almost no follow-up.{TODAY}"


def _matters(fitted: FittedModel, table: Table, covariate: Covariate) -> Mask:
    """Whether each row's predictive law moves much, as an optional covariate goes through its values."""
    setting, laws = fitted.setting, fitted.laws
    rows = at_known_sites(laws, setting.rows(replace(table, y=None)))
    score = Rank(laws.outcome, fitted.score.time, fitted.score.centre)
    column = setting.schema.inputs.index(covariate)

    def quantiles(value: float | None) -> Floats:
        z = rows.z.copy()
        z[:, column] = value
        placed = score.at(replace(rows, z=z))
        return np.array([placed.thresholds(-1.0), placed.thresholds(1.0)])

    values = range(len(covariate.levels)) if covariate.levels else covariate.values
    values = values or setting.scope.codes.get(covariate.name) or setting.ranges[covariate.name]
    usual = quantiles(covariate.fill)
    moves = np.abs([quantiles(value) - usual for value in values]).max((0, 1))
    return ~(moves <= _SLIGHT * (usual[1] - usual[0]) / 2)


def _new_blanks(fitted: FittedModel, table: Table) -> Faults:
    """Rows that lack a covariate which the study always had, unless it matters little."""
    schema = fitted.setting.schema
    inputs = {covariate.name: covariate for covariate in schema.inputs}
    for mark, column in zip(schema.covariates, table.z.T, strict=True):
        if mark.marks and mark.values == (0,) and (blank := (column == 1) & table.served).any():
            blank[blank] = _matters(fitted, table.take(blank), inputs[mark.marks])
            yield blank, f"Column {mark.marks!r} is blank, but never was in the study, and it matters."


def _late_first_visits(setting: Setting, table: Table) -> Faults:
    schema = setting.schema
    if table.earlier is not None:
        yield (
            (table.earlier == 0) & (schema.visits(table.z) > latest_first_visit(setting.ranges, schema)),
            f"No earlier outcome was given, though the study's patients all had one this late in "
            f"{schema.visit!r}. Add the earlier visits as rows, or use a fit without history.",
        )


def _shared_ids(setting: Setting, table: Table) -> Faults:
    """Patients whose earlier visits may be somebody else's."""
    for name, rows in changing_covariates(setting.schema, table).items():
        if name in setting.scope.steady:
            yield (
                rows,
                f"Column {name!r} changes between this patient's visits, but never did in the study. Check "
                f"that {setting.schema.cluster!r} names one patient, and give their value at entry.",
            )


def without_unlike_patients(fitted: FittedModel, table: Table, pooled: Collection[int]) -> Table:
    """The table with no interval where the study has none. The `pooled` columns of z may hold new sites."""
    faults = [*_beyond_ranges(fitted, table, pooled), *_late_first_visits(fitted.setting, table)]
    if fitted.options.history:
        faults += _shared_ids(fitted.setting, table)
    if not fitted.options.scoring.blind:
        faults += _unfollowed(fitted, table)
    for rows, reason in faults:
        table = table.without_interval(rows, reason)
    for rows, reason in _new_blanks(fitted, table):  # last, since it runs the models on the rows that remain
        table = table.without_interval(rows, reason)
    return table


def reason_notices(table: Table) -> list[str]:
    """A notice for each reason that some of a table's rows have."""
    reasons = table.reasons
    return [
        f"There is no verdict in {name_rows(table.index, reasons == reason)}. {reason}"
        for reason in pd.unique(reasons[reasons != ""])
    ]


def without_ruled_out(table: Table, intervals: pd.DataFrame, outcome: str) -> Table:
    """The table with no verdict where the rows' `intervals` have an infinite z-score, with a warning."""
    if "z_score" not in intervals or not (rows := np.isinf(intervals["z_score"].to_numpy())).any():
        return table
    table = table.without_verdict(rows, f"Column {outcome!r} has a value that the outcome model rules out.")
    warn(reason_notices(table.take(rows))[0])
    return table
