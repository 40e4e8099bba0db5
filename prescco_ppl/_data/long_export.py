"""`prescco_ppl.from_visits`: from a registry's row for each visit to the columns of a model."""

from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Integers
from .._errors import DataError, MissingValuesError, ModelError, warn
from .._files.cells import is_missing, words_of
from .._files.headers import find, locate
from .._files.messages import name_rows, shareable
from .._progress import reported
from . import endings, events
from .checks.codes import VISITS, code_doubts, word_doubts
from .checks.doubts import checked_accept, refuse_doubts
from .checks.patients import Patients
from .checks.shared_ids import shared_id_doubts
from .dates import DAYS, holds_dates, read_days, warn_of_century
from .designs import read_clusters
from .frames import Data, as_frame, find_series, select, series_at
from .tables import LEFT_OUT

ADDED = "since_entry", "follow_up", "had_event"
_LAST_YEAR = 2200  # a larger number is no calendar year


def _as_pandas(table: Data) -> pd.DataFrame:
    frame = as_frame(table)
    if isinstance(frame, pd.DataFrame):
        return frame.copy()
    return pd.DataFrame({name: series_at(frame, j) for j, name in enumerate(frame.columns)})


def _may_be_dates(name: str, numbers: Floats) -> bool:
    """Whether numbers may be dates that lost their format, to judge by the name or by how late they start."""
    words, large = set(words_of(name).split()), numbers > _LAST_YEAR
    return bool(large.any() if "date" in words else large.all() and words.isdisjoint(["day", "days", "age"]))


def _numbers(frame: pd.DataFrame, name: str, first: bool, accept: Collection[str]) -> Floats:
    column = select(frame, [name])[name].as_numbers()
    if first and _may_be_dates(name, column.numbers):
        doubt = (
            f"Column {name!r} holds plain numbers that may be dates, so the times that are added would be in "
            "its own units, and not in years. For the dates of a spreadsheet, SAS or Stata, those units are "
            "days. To get years, export the column as dates."
        )
        refuse_doubts(name, [doubt], accept)
    refuse_doubts(name, code_doubts(column, new=True, limits=VISITS), accept)
    return column.numbers


def _times(
    frame: pd.DataFrame, names: list[str], dayfirst: bool | None, accept: Collection[str]
) -> list[Floats]:
    """The visits' times and any others, which are all numbers or else all dates."""
    dated = [holds_dates(find_series(frame, name)) for name in names]
    if not any(dated):
        return [_numbers(frame, name, name == names[0], accept) for name in names]
    if not all(dated):
        raise DataError(
            f"Column {names[dated.index(True)]!r} holds dates, but column {names[dated.index(False)]!r} does "
            "not. Give both as dates, or both as times from one origin."
        )
    days, century = read_days(frame, names, dayfirst, accept)
    warn_of_century(century)
    return [own / DAYS["years"] for own in days]


def _fill_down(frame: pd.DataFrame, name: str, patient: Integers, time: Floats) -> None:
    """Give each blank the patient's last earlier value, if there is one."""
    position = locate(name, [str(header) for header in frame.columns])
    series, order = series_at(frame, position), np.argsort(time, kind="stable")
    blank = series.isna().to_numpy() | np.array([is_missing(str(value)) for value in series])
    rows = pd.Series(np.arange(len(series)))
    source = rows.mask(blank).iloc[order].groupby(patient[order]).ffill().sort_index()
    frame.isetitem(position, series.array.take(source.fillna(rows).to_numpy(int)))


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
    the patients who are left out, and any whose diagnosis is later reversed; the first one stands.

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
    frame = _as_pandas(table)
    if not len(frame):
        raise DataError("The table has no rows.")
    headers = [str(header) for header in frame.columns]
    for name in ADDED[:1] if event is None else ADDED:
        if find(name, headers) is not None:
            raise DataError(f"The table already has a column {name!r}, which would be replaced. Rename it.")
    names = [name for name in (patient, time, event, event_time) if name is not None]
    if len(used := {locate(name, headers) for name in names}) < len(names):
        raise DataError("patient, time, event and event_time must name different columns.")
    accept = checked_accept(accept, names)
    who = select(frame, [patient])[patient]
    when, *ended = _times(frame, [time] if event_time is None else [time, event_time], dayfirst, accept)
    for name, blank in ((patient, who.missing), (time, np.isnan(when))):
        if blank.any():
            raise MissingValuesError(
                f"Column {name!r} is blank in {name_rows(frame.index, blank)}, so those visits cannot be "
                "placed. Fill it in, or remove those rows."
            )
    rows, kept = Patients(read_clusters(who), when), np.ones(len(frame), bool)
    refuse_doubts(patient, word_doubts(who), accept)
    refuse_doubts(patient, shared_id_doubts(frame, kept, frame.index, patient, rows.number, when), accept)
    added = [when - rows.least(when)[rows.number]]
    if event is not None:
        flag = select(frame, [event])[event]
        coding = events.learn_coding(flag, event_value, may_lack=True, accept=accept)
        happened = events.decode(flag, *coding)
        notices = events.check_coding(flag, coding, event_value is not None, happened, None, accept)
        if event_time is None:
            found = endings.from_flags(frame, used, who, rows, when, flag, happened, onset, accept)
        else:
            found = endings.from_final_status(who, rows, when, flag, happened, event_time, ended[0], accept)
        kept = found.kept
        added += [found.end - when, found.had_event.astype(int)]
        frame.attrs[LEFT_OUT] = " ".join(map(shareable, found.notices))
        for notice in notices + found.notices:
            warn(notice)
    for name in [fill] if isinstance(fill, str) else fill:
        _fill_down(frame, name, rows.number, when)
    return frame.assign(**dict(zip(ADDED, added, strict=False)))[kept]
