"""`prescco_ppl.from_visits`: from a registry's row for each visit to the columns of a model."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Mask
from .._errors import DataError, MissingValuesError, ModelError, warn
from .._files.cells import is_missing, words_of
from .._files.headers import find, locate
from .._files.messages import shareable
from .._progress import reported
from . import events
from .checks.codes import VISITS, code_doubts, word_doubts
from .checks.diagnoses import empty_form_doubts, flag_doubts
from .checks.doubts import Doubts
from .checks.identifiers import shared_id_doubts
from .checks.patients import Patients
from .columns import Column
from .dates import DAYS, holds_dates, read_days
from .encoding import read_clusters
from .frames import Data, as_frame, select
from .schema import LEFT_OUT

_OTHER_UNIT = 10  # months are twelve times as many as years
ADDED = "since_entry", "follow_up", "had_event"
_LAST_YEAR = 2200  # a larger number is no calendar year


class Endings(NamedTuple):
    """For each row: whether it is kept, and its patient's end of follow-up and final status."""

    kept: Mask
    end: Floats
    had_event: Mask
    notices: list[str]


def from_flags(
    rows: Patients, flag: Column, diagnosed: Mask, onset: str, others: pd.DataFrame, doubts: Doubts
) -> Endings:
    """The endings by a flag that says whether the patient had been diagnosed by each visit."""
    found, positions = rows.least(np.where(diagnosed, rows.time, np.nan))[rows.number], flag.distinct()[0]
    before = ~(rows.time >= found)
    last = rows.last_time(clear := before & ~flag.missing)
    kept, had_event, prevalent = rows.time <= last, ~np.isnan(found), np.isnan(last)
    if not kept.any():
        raise DataError(
            f"No visit is known to be before a diagnosis. Check column {flag.name!r}, and event_value. If "
            "that column is the final status, give event_time (--event-time) too."
        )
    undone = ~before & np.isin(positions, positions[clear])
    doubts.add(flag.name, flag_doubts(flag, rows, diagnosed, before, undone))
    doubts.add(flag.name, empty_form_doubts(others, flag, rows, found))
    facts = {
        "Left out those with no visit that is known to be before a diagnosis": prevalent,
        "The first diagnosis stands for those in whom it is later reversed": undone,
    }
    notices = [
        f"{fact}: {rows.any_row(which).sum():,} of the {len(rows.sizes):,} patients. See {flag.rows(which)}."
        for fact, which in facts.items()
        if which.any()
    ]
    if (unknown := before & ~kept & ~prevalent).any():
        notices.append(
            f"Left out {unknown.sum():,} of {len(kept):,} visits, at which column {flag.name!r} is blank and "
            f"no later visit shows that the patient was still undiagnosed. See {flag.rows(unknown)}."
        )
    end = np.where(had_event, found if onset == "first" else (last + found) / 2, last)
    return Endings(kept, end, had_event, notices)


def _one_each(name: str, values: Floats, rows: Patients, advice: str) -> Floats:
    """A value that belongs to the patient, on each of their rows. It may be given on any of them."""
    if (blank := np.isnan(own := rows.most(values))).any():
        raise MissingValuesError(
            f"Column {name!r} is blank in all of a patient's rows, in {rows.named(blank)}. Every patient "
            "needs a status and an end of follow-up, which for the censored is their last contact."
        )
    if (differs := rows.spread(values) > 1e-6 * np.abs(own)).any():
        raise DataError(
            f"Column {name!r} differs between a patient's visits, in {rows.named(differs)}. {advice} Check "
            "too that each identifier names one patient."
        )
    return own[rows.number]


def from_final_status(
    rows: Patients, status: Column, happened: Mask, name: str, ended: Floats, doubts: Doubts
) -> Endings:
    """The endings by each patient's final status and its time, which is in the column `name`."""
    end = _one_each(name, ended, rows, "It is the end of follow-up, from the same origin as the visits.")
    advice = "With event_time it is the final status. If it is that at each visit, leave event_time out."
    had_event = _one_each(status.name, np.where(status.missing, np.nan, happened), rows, advice) == 1
    kept = np.where(had_event, rows.time < end, rows.time <= end)
    advice = f"Check that column {name!r} and the visits' times have one unit and one origin."
    if not kept.any():
        raise DataError(f"Every visit is after the end of follow-up. {advice}")
    if kept.mean() < 0.5:
        doubts.add(name, [f"Most visits are after the end of follow-up: {status.rows(~kept)}. {advice}"])
    if 0 < _OTHER_UNIT * rows.spread(rows.time).max() < (rows.most(end) - rows.least(rows.time)).max():
        doubts.add(name, [f"No patient's visits span a tenth of the longest follow-up. {advice}"])
    late = (
        f"Left out {(~kept).sum():,} of {len(kept):,} visits, which are at or after the event, or after the "
        f"end of follow-up, in column {name!r}. See {status.rows(~kept)}."
    )
    return Endings(kept, end, had_event, [] if kept.all() else [late])


def _times(frame: pd.DataFrame, names: list[str], dayfirst: bool | None, doubts: Doubts) -> list[Floats]:
    """The visits' times and any others, which are all numbers or else all dates."""
    dated = [holds_dates(frame.iloc[:, locate(name, frame.columns)]) for name in names]
    if all(dated):
        return [days / DAYS["years"] for days in read_days(frame, names, dayfirst, doubts)]
    if any(dated):
        raise DataError(
            f"Column {names[dated.index(True)]!r} holds dates, but column {names[dated.index(False)]!r} does "
            "not. Give both as dates, or both as times from one origin."
        )
    columns = [column.as_numbers() for column in select(frame, names).values()]
    # Dates that lost their format show by the column's name, or by how late they start.
    words, large = set(words_of(names[0]).split()), columns[0].numbers > _LAST_YEAR
    if large.any() if "date" in words else large.all() and words.isdisjoint(["day", "days", "age"]):
        doubt = (
            f"Column {names[0]!r} holds plain numbers that may be dates, so the times that are added would "
            "be in its own units, and not in years. For the dates of a spreadsheet, SAS or Stata, those "
            "units are days. To get years, export the column as dates."
        )
        doubts.add(names[0], [doubt])
    for column in columns:
        doubts.add(column.name, code_doubts(column, VISITS, new=True))
    return [column.numbers for column in columns]


def _patients(frame: pd.DataFrame, patient: str, time: str, when: Floats, doubts: Doubts) -> Patients:
    who = select(frame, [patient])[patient]
    for name, blank in ((patient, who.missing), (time, np.isnan(when))):
        if blank.any():
            raise MissingValuesError(
                f"Column {name!r} is blank in {who.rows(blank)}, so those visits cannot be placed. Fill it "
                "in, or remove those rows."
            )
    rows = Patients(read_clusters(who), when, frame.index)
    doubts.add(patient, [*word_doubts(who), *shared_id_doubts(frame, patient, rows)])
    return rows


def _fill_down(frame: pd.DataFrame, position: int, rows: Patients) -> None:
    """Give each blank in a column the patient's last earlier value, if there is one."""
    series, places = frame.iloc[:, position], pd.Series(np.arange(len(frame)))
    blank = series.isna().to_numpy() | np.array([is_missing(str(value)) for value in series])
    source = places.mask(blank).iloc[rows.order].groupby(rows.number[rows.order]).ffill().sort_index()
    frame.isetitem(position, series.array.take(source.fillna(places).to_numpy(int)))


@reported("Reading the visits")
def from_visits(
    table: Data,
    patient: str,
    time: str,
    event: str | None = None,
    onset: Literal["midpoint", "first"] = "midpoint",
    *,
    event_value: events.EventValue = None,
    fill: Sequence[str] = (),
    dayfirst: bool | None = None,
    event_time: str | None = None,
    accept: Sequence[str] = (),
) -> pd.DataFrame:
    """Turn a table with a row for each visit into one that a model can use.

    Given a flag for the diagnosis, it keeps the visits before each patient's first diagnosis. A patient who
    is never diagnosed is censored at their last visit, whose follow-up is therefore zero. A warning counts
    the patients who are left out, and the few whose diagnosis is later reversed; the first one stands.

    With `event_time`, each patient's final status and its time are given instead, as for a joint model. With
    no `event`, as for new patients, it keeps every row and adds only since_entry.

    Parameters
    ----------
    table
        A pandas or polars frame, or a file's path. Its rows may be in any order.
    patient, time, event
        The columns that name the patient, give the visit's date or time, and say whether the patient had been
        diagnosed by that visit. A visit with a blank flag is kept only if a later one is known to be
        undiagnosed. With `event_time`, `event` is the patient's final status.
    onset
        "midpoint" puts the event midway between the last undiagnosed visit and the first diagnosed one.
        "first" puts it at the first diagnosed visit. It plays no part with `event_time`.
    event_value
        The value or values of `event` that mean diagnosed. Not needed for 0/1, true/false or yes/no.
    fill
        Columns, such as sex, whose blanks are to take the same patient's last earlier value.
    dayfirst
        As in `duration`.
    event_time
        The column with the date or time of the event, or else of the end of follow-up, on the scale of
        `time`. It and the status may be given on all of a patient's rows or on just one. Later visits, and
        one at the time of the event, are left out with a warning.
    accept
        Those of `patient`, `time`, `event` and `event_time` whose doubtful values you have found to be real.

    Returns
    -------
    pandas.DataFrame
        The rows that are kept, in their order and with their index, and three more columns: since_entry, the
        time since the patient's first visit; follow_up, the time from this visit to the event or to
        censoring; and had_event, 1 or 0. Times are in the units of `time`, or in years if it holds dates.

    Raises
    ------
    DataError
        If a row lacks its patient or its time, no visit is left, or a column does not seem to mean what it
        would be taken to.
    """
    check_choice("onset", onset, ("midpoint", "first"))
    if event is None and (event_time is not None or event_value is not None):
        raise ModelError("event_time and event_value need event (--event), the column with the status.")
    frame = as_frame(table).copy()
    if not len(frame):
        raise DataError("The table has no rows.")
    for name in ADDED[:1] if event is None else ADDED:
        if find(name, frame.columns) is not None:
            raise DataError(f"The table already has a column {name!r}, which would be replaced. Rename it.")
    names = [name for name in (patient, time, event, event_time) if name is not None]
    if len(used := {locate(name, frame.columns) for name in names}) < len(names):
        raise DataError("patient, time, event and event_time must name different columns.")
    with Doubts(accept, names) as doubts:
        when, *ended = _times(frame, [time] if event_time is None else [time, event_time], dayfirst, doubts)
        rows = _patients(frame, patient, time, when, doubts)
        if event is not None:
            flag = select(frame, [event])[event]
            coding, notices = events.learn_coding(flag, event_value, doubts)
            happened = events.decode(flag, *coding)
            if event_time is None:
                others = frame.iloc[:, [j for j in range(frame.shape[1]) if j not in used]]
                found = from_flags(rows, flag, happened, onset, others, doubts)
            else:
                found = from_final_status(rows, flag, happened, event_time, ended[0], doubts)
    for name in [fill] if isinstance(fill, str) else fill:
        _fill_down(frame, locate(name, frame.columns), rows)
    frame = frame.assign(since_entry=when - rows.least(when)[rows.number])
    if event is None:
        return frame
    frame.attrs[LEFT_OUT] = " ".join(map(shareable, found.notices))
    warn(*notices, *found.notices)
    return frame.assign(follow_up=found.end - when, had_event=found.had_event.astype(int))[found.kept]
