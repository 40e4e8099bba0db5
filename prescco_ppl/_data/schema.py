"""Learn how a study's columns are coded, and turn them into arrays."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Mask
from .._errors import DataError, ModelError
from .._files.messages import name_rows, name_values
from . import designs, events
from .checks.codes import OPEN, TIMES, VISITS, Limits, code_doubts, word_doubts
from .checks.doubts import checked_accept, refuse_doubts
from .checks.identifiers import refuse_numbered_rows
from .checks.layouts import layout_doubts
from .checks.repeats import identifier_names, refuse_repeats
from .checks.shared_ids import shared_id_doubts
from .checks.summaries import refuse_sums
from .columns import Column, finite_or_nan
from .covariates import Covariate, encode_covariates, learn_covariate, learn_optional
from .frames import Data, Frame, as_frame, select, series_at
from .gaps import fill_advice, gap_notices
from .tables import LEFT_OUT, Schema, Table

__all__ = ["Covariate", "Data", "Schema", "Table", "learn", "name_rows"]

_MOST_GRADES = 12  # a category with more numbered levels holds labels, such as those of sites


def learn(
    data: Data,
    *,
    outcome: str,
    time: str,
    event: str,
    event_value: events.EventValue,
    covariates: Sequence[str],
    discrete: Collection[str] = (),
    missing: str = "raise",
    cluster: str | None = None,
    weights: str | None = None,
    entry: str | None = None,
    optional: Collection[str] = (),
    visit: str | None = None,
    accept: Collection[str] = (),
    outcome_limits: Limits = OPEN,
    history: bool = False,
) -> tuple[Schema, Table, list[str]]:
    """Check training data, and give their schema, their arrays and any notices for the user."""
    if missing not in ("raise", "drop"):
        raise ModelError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    design = [name for name in (cluster, weights, entry) if name is not None]
    frame = as_frame(data)
    columns = select(frame, list(dict.fromkeys([outcome, time, event, *covariates, *design])))
    checked_accept(
        accept, list(dict.fromkeys([*columns, *(identifier_names(frame) if cluster is None else ())]))
    )
    if len(columns[time].series) == 0:
        raise DataError("The data have no rows.")
    for name in covariates:
        refuse_numbered_rows(columns[name])
    measured = [name for name in columns if name != event and (name != cluster or name in covariates)]
    numbers = np.column_stack([columns[name].numbers for name in measured])
    refuse_sums(numbers, columns[time].series.index, measured)
    counted, notices = designs.counted_rows(columns.get(weights or ""), len(frame))
    columns = columns if counted.all() else {name: column.take(counted) for name, column in columns.items()}
    required = [column for name, column in columns.items() if name not in optional]
    kept = ~np.any([column.missing for column in required], axis=0)
    advice = fill_advice(columns, covariates, cluster)
    notices += gap_notices(
        required, kept, missing == "drop", set(covariates) - {*design, visit}, advice, accept
    )
    columns = columns if kept.all() else {name: column.take(kept) for name, column in columns.items()}
    if visit is not None:
        columns[visit] = columns[visit].as_numbers()
    learnt, marks = [], []
    for name in covariates:
        if name in optional:
            covariate, mark, remarks = learn_optional(columns[name], name in discrete, accept)
            marks.append(mark)
            if mark.name in columns:
                raise ModelError(
                    f"The blanks of {name!r} are marked as {mark.name!r}, so rename that column."
                )
        else:
            covariate, remarks = learn_covariate(columns[name], name in discrete, accept)
        learnt.append(covariate)
        notices += remarks
    coding = events.learn_coding(columns[event], event_value)
    schema = Schema(outcome, time, event, (*learnt, *marks), *coding, cluster, weights, entry, visit)
    schema = replace(schema, left_out=str(getattr(frame, "attrs", {}).get(LEFT_OUT, "")))
    table = replace(
        arrays(schema, columns),
        cluster=None if cluster is None else designs.read_clusters(columns[cluster]),
        weight=None if weights is None else designs.read_weights(columns[weights]),
        entry=None if entry is None else designs.read_entry(columns[entry], columns[time]),
    )
    if table.cluster is not None and not table.cluster.any():
        raise DataError(f"Column {cluster!r} is the same in every row. Set cluster to the patients' column.")
    for name, values in zip([outcome, time, *covariates], [table.y, table.w, *table.z.T], strict=False):
        if values is not None and name not in optional and (values == values[0]).all():
            remedy = (
                "Remove it from the covariates."
                if name in covariates and name != visit
                else "Check that it is the right one."
            )
            raise DataError(
                f"Column {name!r} is constant: every row has {name_values([columns[name].series.iloc[0]])}. "
                + remedy
            )
    limits = {entry: TIMES, visit: VISITS, time: TIMES, outcome: outcome_limits}
    labels = {cluster, *(c.name for c in learnt if len(c.levels or c.values or ()) > _MOST_GRADES)}
    for name in measured:
        if name not in labels:
            refuse_doubts(name, code_doubts(columns[name], limits=limits.get(name, OPEN)), accept)
    for name in filter(None, [*covariates, cluster]):
        refuse_doubts(name, word_doubts(columns[name]), accept)
    notices += events.check_coding(
        columns[event], coding, event_value is not None, table.event, table.w, accept
    )
    counted[counted.copy()] = kept
    _check_patients(frame, counted, schema, table, history, accept)
    return schema, table, notices


def _check_patients(
    frame: Frame, kept: Mask, schema: Schema, table: Table, history: bool, accept: Collection[str]
) -> None:
    """Refuse rows that are not patients, or not their visits, in the way that the model says."""
    if schema.cluster is None or table.cluster is None:
        parts = [np.asarray(table.y), np.column_stack([table.w, table.event]), table.z]
        refuse_repeats(frame, kept, table.index, parts, schema.outcome, accept)
        return
    if history:
        doubts = shared_id_doubts(
            frame, kept, table.index, schema.cluster, table.cluster, schema.visits(table.z)
        )
        refuse_doubts(schema.cluster, doubts, accept)
    numeric = {
        str(header): finite_or_nan(series[kept])
        for j, header in enumerate(frame.columns)
        if (series := series_at(frame, j)).dtype.kind in "iuf"
    }
    refuse_doubts(schema.time, layout_doubts(schema, table, numeric, history), accept)


def arrays(
    schema: Schema, columns: dict[str, Column], pooled: Collection[int] = (), accept: Collection[str] = ()
) -> Table:
    y = columns[schema.outcome].finite() if schema.outcome in columns else None
    w = columns[schema.time].finite()
    z = encode_covariates(schema.covariates, columns, len(w), pooled)
    event = events.decode(columns[schema.event], schema.censored_values, schema.event_values, accept)
    return Table(columns[schema.time].series.index.copy(), y, w, event, z)
