"""Read a study's table for a model: learn how its columns are coded, and refuse it if they are in doubt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._data import events
from .._data.checks import codes, identifiers
from .._data.checks.doubts import Doubts, is_accepted
from .._data.checks.layouts import carried_forward, layout_doubts
from .._data.checks.patients import Patients
from .._data.checks.summaries import refuse_sums
from .._data.columns import Column
from .._data.covariates import learn_covariates
from .._data.encoding import arrays, counted_rows, read_clusters, read_entry, read_weights
from .._data.frames import Data, as_frame, select
from .._data.gaps import complete_rows, covariate_advice
from .._data.history import NAMES
from .._data.schema import LEFT_OUT, Schema, Table
from .._data.visits import refuse_few_returning, visits_of, with_process
from .._errors import DataError, ModelError
from .._files.messages import name_values
from .._models.custom.tracing import covariates_lacking
from .._models.families.family import Family
from .._models.model import (
    Model,
    WorkingModel,
    check_model,
    columns_used,
    context_of,
    recording_of,
    working_models,
)
from .few_patients import doubt_few_patients
from .setting import Setting

_MOST_GRADES = 12  # a category with more numbered levels holds labels, such as those of sites


def read_study(
    model: Model, data: Data, missing: str, *others: WorkingModel | None, history: bool = False
) -> tuple[Schema, Table, list[str]]:
    """Read the columns that the model and the families in `others` use: a schema, a table and notices."""
    check_model(model)
    check_choice("missing", missing, ("raise", "drop"))
    if history and (model.cluster is None or model.visit is None):
        raise ModelError(
            "history=True needs the model's cluster, the column that names the patient, and its visit, "
            "the column with the time of each visit (--cluster and --visit on the command line)."
        )
    frame, (named, discrete) = as_frame(data), columns_used(model, *others)
    covariates = [name for name in named if not history or name not in NAMES or name in frame.columns]
    design = list(filter(None, [model.cluster, model.weights, model.entry, model.visit]))
    columns = select(
        frame, list(dict.fromkeys([model.outcome, model.time, model.event, *covariates, *design]))
    )
    if not len(frame):
        raise DataError("The data have no rows.")
    measured = [name for name in columns if name != model.event and (name != model.cluster or name in named)]
    refuse_sums(np.column_stack([columns[name].numbers for name in measured]), frame.index, measured)
    in_use = dict.fromkeys([*columns, *([] if model.cluster else identifiers.identifier_names(frame))])
    with Doubts(model.accept, list(in_use)) as doubts:
        counted, notices = counted_rows(columns.get(model.weights or ""), len(frame))
        columns = {name: column.take(counted) for name, column in columns.items()}
        required = [column for name, column in columns.items() if name not in model.optional]
        free = [name for name in covariates if name not in (*design, *model.optional)]
        advice = covariate_advice(columns, free, model.cluster)
        kept, dropped = complete_rows(required, missing == "drop", advice, doubts)
        filled, unmeasured = _filled_in(model, columns[model.outcome].take(kept))
        kept, notices = kept & (columns[model.outcome].numbers != filled), notices + dropped + unmeasured
        columns = {name: column.take(kept) for name, column in columns.items()}
        frame = frame[counted][kept] if notices else frame
        if model.visit is not None:
            columns[model.visit] = columns[model.visit].as_numbers()
        schema, table, remarks = _coded(model, frame, columns, covariates, discrete, doubts)
        _doubt_values(model, schema, columns, measured, doubts)
        _doubt_patients(model, schema, table, frame, history, doubts)
    if history and _names_history(model, schema, named):
        schema, table = with_process(schema, table)
    return replace(schema, filled=filled), table, notices + remarks


def _filled_in(model: Model, outcome: Column) -> tuple[float | None, list[str]]:
    """The figure that stands for outcomes that were not measured, if there is one, with a notice of it."""
    is_real = model.outcome_values or is_accepted(outcome.name, model.accept)
    if is_real or (filled := codes.filled_value(outcome)) is None:
        return None, []
    rows = outcome.numbers == filled
    return filled, [
        f"Column {outcome.name!r} is exactly {filled:.10g} in {rows.mean():.0%} of the rows, far more than "
        "any other value, as if that figure had been filled in for missing ones. Those rows were left out, "
        "and a new patient with that figure gets no verdict. If it is a real measurement, say so with "
        f"accept={[outcome.name]} (--accept on the command line). It is in {outcome.rows(rows)}."
    ]


def _coded(
    model: Model,
    frame: pd.DataFrame,
    columns: dict[str, Column],
    covariates: Sequence[str],
    discrete: set[str],
    doubts: Doubts,
) -> tuple[Schema, Table, list[str]]:
    """The coding of the complete rows, their arrays, and any notices."""
    learnt, notices = learn_covariates(columns, covariates, discrete, model.optional, doubts)
    time = columns[model.time]
    coding, remarks = events.learn_coding(columns[model.event], model.event_value, doubts, time.finite())
    design = model.cluster, model.weights, model.entry, model.visit
    left_out = str(frame.attrs.get(LEFT_OUT, ""))
    schema = Schema(model.outcome, model.time, model.event, learnt, *coding, *design, left_out=left_out)
    table = replace(
        arrays(schema, columns, frame.index, ()),
        cluster=read_clusters(columns[model.cluster]) if model.cluster else None,
        weight=read_weights(columns[model.weights]) if model.weights else None,
        entry=read_entry(columns[model.entry], time) if model.entry else None,
    )
    checked = {model.cluster: table.cluster, model.outcome: table.y, model.time: table.w}
    for name, values in (checked | dict(zip(covariates, table.z.T, strict=False))).items():
        if name and values is not None and name not in model.optional and not np.ptp(values):
            is_free = name in covariates and name != model.visit
            raise DataError(
                f"Column {name!r} is constant: every row has {name_values([columns[name].series.iloc[0]])}. "
                + ("Remove it from the covariates." if is_free else "Check that it is the right one.")
            )
    return schema, table, notices + remarks


def _doubt_values(
    model: Model, schema: Schema, columns: dict[str, Column], measured: list[str], doubts: Doubts
) -> None:
    recording, time = recording_of(model), columns[model.time]
    limits = {model.entry: codes.TIMES, model.visit: codes.VISITS, model.time: codes.TIMES}
    limits[model.outcome] = recording.low, recording.high
    labels = {
        model.cluster,
        *(c.name for c in schema.inputs if len(c.levels or c.values or ()) > _MOST_GRADES),
    }
    for name in measured:
        if name not in labels:
            doubts.add(name, codes.code_doubts(columns[name], limits.get(name, codes.OPEN)))
    for name in filter(None, [*(c.name for c in schema.inputs), model.cluster]):
        doubts.add(name, codes.word_doubts(columns[name]))
    unnamed = (model.time_model, model.censoring_model) == (Model.time_model, Model.censoring_model)
    if unnamed and model.entry is None and (negative := time.finite() < 0).any():
        doubt = (
            f"Column {time.name!r} is negative in {time.rows(negative)}, as for an outcome that was measured "
            "after follow-up had ended. Correct or remove those rows, or name time models that allow them."
        )
        doubts.add(time.name, [doubt])


def _doubt_patients(
    model: Model, schema: Schema, table: Table, frame: pd.DataFrame, history: bool, doubts: Doubts
) -> None:
    """Doubt rows that are not patients, or not their visits, in the way that the model says."""
    if model.cluster is None or table.cluster is None:
        if not identifiers.doubt_repeats(frame, doubts):
            doubts.add(model.outcome, identifiers.copy_doubts(schema, table))
    else:
        if history:
            refuse_few_returning(schema, table)
            rows = Patients(table.cluster, schema.visits(table.z), table.index)
            doubts.add(model.cluster, identifiers.shared_id_doubts(frame, model.cluster, rows))
            doubts.add(model.outcome, carried_forward(model.outcome, visits_of(schema, table), table.index))
        doubts.add(model.time, layout_doubts(schema, table, frame, history))
    doubt_few_patients(schema, Setting(model, schema, None, None).rows(replace(table, y=None)), doubts)


def _names_history(model: Model, schema: Schema, named: Sequence[str]) -> bool:
    """Whether a model asks for the forecast from the earlier visits as covariates, which no column gives."""
    columns, wanted = context_of(model, "outcome", schema.covariates, None).columns, set(named)
    for role, working in working_models(model).items():
        if not isinstance(working, Family):
            wanted |= covariates_lacking(working, role, columns)
    return any(name in wanted and name not in dict(columns) for name in NAMES)
