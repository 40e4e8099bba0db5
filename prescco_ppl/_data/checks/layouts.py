"""Tables of visits that are laid out otherwise than the models take them.

Within a patient, the follow-up plus the time of the visit is constant, and so is the status. A cluster may
also be a family or a clinic, so a breach counts only where the rows show that each cluster is one patient.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..._arrays import Floats, Mask
from ..._files.messages import name_rows
from ..columns import finite_or_nan
from ..history import Visits
from ..schema import Schema, Table
from .patients import Patients

_FEWEST = 5  # patients who show a pattern
_BY_CHANCE = 6  # clusters that unrelated people would break a pattern in, before its holding means anything
_STRAY = 0.1  # the share of patients whose records may be untidy
_IN_STEP = 0.5  # a correlation with the follow-up
_FINE = 30  # distinct values, from which an outcome seldom stays exactly as it was
_FROM_VISITS = "prescco_ppl.from_visits with event_time (prescco visits --event-time)"


def layout_doubts(schema: Schema, table: Table, frame: pd.DataFrame, history: bool) -> Iterator[str]:
    """Doubts about the time column of a table with clusters. All the frame's numbers may bear on it."""
    assert table.cluster is not None
    others = {
        str(name): finite_or_nan(series) for name, series in frame.items() if series.dtype.kind in "iuf"
    }
    by_time = Patients(table.cluster, table.w, table.index)
    yield from _start_stop(schema, table, by_time, others)
    if schema.visit is not None:
        yield from _broken_identity(schema, table, by_time, history)
    elif table.entry is None:
        yield from _unnamed_visits(schema, table, by_time, others)


def _most(found: Mask, among: Mask) -> bool:
    return bool((found & among).sum() >= max(_FEWEST, among.sum() / 2))


def _noise(values: Floats) -> float:
    """The most by which arithmetic or an export's few decimals may have parted two equal values."""
    return 1e-4 * float(np.abs(values).max())


def _rounding(values: Floats) -> float:
    """The coarsest unit to which the values may have been rounded."""
    gaps = np.diff(np.unique(values))
    return float(gaps[gaps > _noise(values)].min(initial=np.ptp(values)))


def _start_stop(schema: Schema, table: Table, rows: Patients, others: Mapping[str, Floats]) -> Iterator[str]:
    moving = rows.steps(table.w) > _noise(table.w)
    for name, start in others.items():
        chained = moving & np.isclose(table.w[rows.earlier], start[rows.later]) & (rows.steps(start) > 0)
        if _most(chained & ~table.event[rows.earlier], np.ones(len(moving), bool)):
            where = rows.named(rows.any_pair(chained))
            yield (
                f"Column {schema.time!r} ends each row where the patient's next one starts in column "
                f"{name!r}, as in {where}. Such start-stop rows would count every visit but the last as "
                "censored. Give each row the patient's final status and the end of their follow-up, and "
                f"pass the table to {_FROM_VISITS}."
            )


def _is_one_patient(table: Table, rows: Patients) -> bool:
    """Whether an event is followed by a censored row far more seldom than among different people."""
    share = table.event.mean()
    expected = (1 - (1 - share * (1 - share)) ** (rows.sizes - 1)).sum()
    found = rows.any_pair(rows.steps(table.event * 1.0) < 0).sum()
    return bool(expected >= _BY_CHANCE and found <= _STRAY * expected)


def _from_entry(schema: Schema, visit: str, where: str) -> str:
    return (
        f"Column {schema.time!r} is the same at each of a patient's visits in column {visit!r}, as in "
        f"{where}, so it seems to count from their entry. It must count from each visit. Subtract the "
        f"visit's time, or pass the table to {_FROM_VISITS}."
    )


def _broken_identity(schema: Schema, table: Table, by_time: Patients, history: bool) -> Iterator[str]:
    visit = schema.visits(table.z)
    rows, unit = Patients(by_time.number, visit, table.index), _rounding(table.w)
    # Follow-up that was cut at a common limit says nothing of when it would have ended.
    w = np.where((table.w == table.w.max()) & ~table.event, np.nan, table.w)
    span = rows.spread(np.where(np.isnan(w), np.nan, visit))
    drift = rows.spread(w + visit)
    if table.entry is not None:  # the time may then count from birth, whichever the visit
        drift = np.minimum(drift, rows.spread(w))
    elif _most(stuck := rows.spread(w) <= _noise(table.w), span > 1.001 * unit):
        yield _from_entry(schema, str(schema.visit), rows.named(stuck & (span > 0)))
    if not history and not _is_one_patient(table, rows):
        return
    allowed, causes = _STRAY if history else 0.5, f"that {schema.cluster!r} names one patient"
    moved = drift > np.maximum(0.999 * (unit + _rounding(visit)), span / 4)
    mixed, returning = rows.spread(table.event * 1.0) > 0, rows.sizes > 1
    if mixed.sum() > max(1, allowed * (returning & rows.any_row(table.event)).sum()):
        yield (
            f"Column {schema.event!r} changes between a patient's visits, in {rows.named(mixed)}. Each row "
            f"needs the patient's final status, with the time from that visit in {schema.time!r}. Check "
            f"{causes}. If the status is that at the visit, pass the table to prescco_ppl.from_visits."
        )
    if moved.sum() > max(1, allowed * (span > 0).sum()):
        yield (
            f"Column {schema.time!r} plus column {schema.visit!r} is the end of follow-up, but it differs "
            f"between a patient's visits, in {rows.named(moved)}. Check that the "
            f"time counts from each visit, that both are in one unit, that no visit is after the end, and "
            f"{causes}. You can make both columns with {_FROM_VISITS}."
        )


def _ranks(values: Floats) -> Floats:
    """Centred ranks, with NaN lowest."""
    return pd.Series(values).rank(na_option="top").to_numpy() - (len(values) + 1) / 2


def _in_step(first: Floats, second: Floats) -> bool:
    """Whether two sets of centred values are closely correlated."""
    return bool(abs(first @ second) > _IN_STEP * np.linalg.norm(first) * np.linalg.norm(second))


def _unnamed_visits(
    schema: Schema, table: Table, rows: Patients, others: Mapping[str, Floats]
) -> Iterator[str]:
    """Visits in a model that does not say which column times them."""
    returning, moving = rows.sizes > 1, rows.spread(table.w) > _noise(table.w)
    mixed, ill = rows.spread(table.event * 1.0) > 0, returning & rows.any_row(table.event)
    if _most(~moving, returning):
        ends = _ranks(rows.most(table.w)[returning])
        for name, values in others.items() if returning.sum() >= 4 * _FEWEST else ():
            # The times of visits start at zero, all differ, and go on longer in those followed longer.
            if (
                name != schema.outcome
                and _most(rows.least(values) == 0, returning)
                and (Patients(rows.number, values, rows.index).steps(values) > 0).mean() > 1 - _STRAY
                and _in_step(ends, _ranks(rows.most(values)[returning]))
            ):
                yield _from_entry(schema, name, rows.named(returning & ~moving))
    elif (
        _most(moving, returning)
        and _is_one_patient(table, rows)
        and mixed.sum() <= _STRAY * ill.sum()
        and not any(_in_step(rows.centred(table.w), rows.centred(column)) for column in table.z.T)
    ):
        yield (
            f"Column {schema.time!r} changes between a patient's rows, but no covariate says when each visit "
            "was. Later visits are nearer to both the event and the end of follow-up, which would bias the "
            "intervals. Name the column with the time since the patient's entry as the model's visit "
            "(--visit). prescco_ppl.from_visits makes one."
        )


def carried_forward(name: str, visits: Visits, index: pd.Index) -> Iterator[str]:
    """A doubt if outcomes equal the last one far more often than they return to the one before it."""
    seen = np.flatnonzero(~np.isnan(visits.y))
    y, rows = visits.y[seen], Patients(visits.patient[seen], visits.time[seen], index[seen])
    values, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    previous = np.full(len(y), -1)
    previous[rows.later] = rows.earlier
    # A floor, a ceiling or another very common value does repeat by itself.
    later = rows.later[counts[value[rows.earlier]] < 0.1 * len(y)]
    repeats = y[later] == y[previous[later]]
    third = later[~repeats & (previous[previous[later]] >= 0)]
    returns = np.sum(y[third] == y[previous[previous[third]]]) / max(len(third), 1)
    if len(values) >= _FINE and repeats.sum() >= max(10, (0.08 + 3 * returns) * len(later)):
        copied = np.isin(np.arange(len(visits.y)), seen[later[repeats]])
        yield (
            f"Column {name!r} repeats the patient's last value in {repeats.mean():.0%} of later "
            f"visits, such as {name_rows(index, copied)}. Values that were carried forward would make "
            "the intervals too narrow, so remove the visits at which nothing was measured."
        )
