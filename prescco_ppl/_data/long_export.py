"""`prescco_ppl.from_visits`: from a registry's row for each visit to the columns of a model."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Integers, Mask
from .._errors import DataError, MissingValuesError, warn
from .._files.cells import is_missing, words_of
from .._files.headers import find, locate
from .._files.messages import name_rows, name_values
from .._progress import reported
from . import events
from .checks.codes import word_notices
from .checks.event_slips import reversal_notices, slip_notices
from .dates import DAYS, holds_dates, read_days, warn_of_century
from .designs import read_clusters
from .frames import Data, as_frame, find_series, select, series_at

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
    return bool(large.any() if "date" in words else large.all() and words.isdisjoint(["day", "days"]))


def _times(frame: pd.DataFrame, name: str, dayfirst: bool | None) -> Floats:
    if not holds_dates(find_series(frame, name)):
        numbers = select(frame, [name])[name].finite()
        if _may_be_dates(name, numbers):
            warn(
                f"Column {name!r} holds plain numbers, so the times that are added are in its own units, and "
                "not in years. For the dates of a spreadsheet, SAS or Stata, those units are days. To get "
                "years, export the column as dates."
            )
        return numbers
    (days,), century = read_days(frame, [name], dayfirst)
    warn_of_century(century)
    return days / DAYS["years"]


def _fill_down(frame: pd.DataFrame, name: str, patient: Integers, time: Floats) -> None:
    """Give each blank the patient's last earlier value, if there is one."""
    position = locate(name, [str(header) for header in frame.columns])
    series, order = series_at(frame, position), np.lexsort((time, patient))
    codes, values = pd.factorize(series)
    blank = np.array([*(is_missing(str(value)) for value in values), True])[codes][order]
    last = np.maximum.accumulate(
        np.arange(len(order)) * (~blank | (np.diff(patient[order], prepend=-1) != 0))
    )
    frame.isetitem(position, series.array.take(order[last][np.argsort(order)]))


@reported("Reading the visits")
def from_visits(
    table: Data,
    patient: str,
    time: str,
    event: str,
    onset: Literal["midpoint", "first"] = "midpoint",
    *,
    event_value: events.EventValue = None,
    fill: Sequence[str] = (),
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Turn a table with a row for each visit, and a flag for the diagnosis, into one that a model can use.

    It keeps the visits before each patient's first diagnosis. A patient who is never diagnosed is censored at
    their last visit, whose follow-up is therefore zero. A warning counts the patients who are left out, and
    names any whose diagnosis is later reversed; the first diagnosis stands.

    Parameters
    ----------
    table
        A pandas or polars frame, or a file's path. Its rows may be in any order.
    patient, time, event
        The columns that name the patient, give the visit's date or time, and say whether the patient had been
        diagnosed by that visit. A visit with a blank flag is kept only if a later one is known to be
        undiagnosed.
    onset
        "midpoint" puts the event midway between the last undiagnosed visit and the first diagnosed one.
        "first" puts it at the first diagnosed visit.
    event_value
        The value or values of `event` that mean diagnosed. Not needed for 0/1, true/false or yes/no.
    fill
        Columns, such as sex, whose blanks are to take the same patient's last earlier value.
    dayfirst
        As in `duration`.

    Returns
    -------
    pandas.DataFrame
        The rows that are kept, in their order and with their index, and three more columns: since_entry, the
        time since the patient's first visit; follow_up, the time from this visit to the event or to
        censoring; and had_event, 1 or 0. Times are in the units of `time`, or in years if it holds dates.

    Raises
    ------
    DataError
        If a row lacks its patient or its time, or no visit is left.
    """
    check_choice("onset", onset, ("midpoint", "first"))
    frame = _as_pandas(table)
    for name in ADDED:
        if find(name, [str(header) for header in frame.columns]) is not None:
            raise DataError(f"The table already has a column {name!r}, which would be replaced. Rename it.")
    if time in (patient, event) or patient == event:
        raise DataError("patient, time and event must name three different columns.")
    (who, flag), when = select(frame, [patient, event]).values(), _times(frame, time, dayfirst)
    for name, blank in ((patient, who.missing), (time, np.isnan(when))):
        if blank.any():
            raise MissingValuesError(
                f"Column {name!r} is blank in {name_rows(frame.index, blank)}, so those visits cannot be "
                "placed. Fill it in, or remove those rows."
            )
    number = read_clusters(who)
    coding = events.learn_coding(flag, event_value, may_lack=True)
    diagnosed = events.decode(flag, *coding)
    doubts = reversal_notices(flag, coding[1], diagnosed, None) if event_value is None and coding[1] else []
    for notice in (*doubts, *slip_notices(flag, *map(events.without_codes, coding)), *word_notices(who)):
        warn(notice)
    clear = ~diagnosed & ~flag.missing

    def each(rows: Mask, how: Literal["min", "max"]) -> Floats:
        """For every row, the least or greatest time among the same patient's `rows`; NaN if there is none."""
        return pd.Series(np.where(rows, when, np.nan)).groupby(number).transform(how).to_numpy()

    found = each(diagnosed, "min")
    before = ~(when >= found)
    last = each(clear & before, "max")
    kept, had_event = when <= last, ~np.isnan(found)
    if not kept.any():
        raise DataError(
            f"No visit is known to be before a diagnosis. Check column {event!r}, and event_value."
        )

    def patients(rows: Mask) -> str:
        names = who.series[rows].groupby(number[rows]).first()
        return f"{len(names):,} of the {number.max() + 1:,} patients ({name_values(names.tolist())})"

    for rows, notice in (
        (np.isnan(last), "Left out {}, who have no visit that is known to be before a diagnosis."),
        (
            clear & ~before,
            "The diagnosis is later reversed for {}. The first diagnosis stands; check those records.",
        ),
    ):
        if rows.any():
            warn(notice.format(patients(rows)))
    if (unknown := before & ~kept & ~np.isnan(last)).any():
        warn(
            f"Left out {name_rows(frame.index, unknown)}: column {event!r} is blank there, and no later "
            "visit shows that the patient was still undiagnosed."
        )
    for name in [fill] if isinstance(fill, str) else fill:
        _fill_down(frame, name, number, when)
    end = np.where(had_event, found if onset == "first" else (last + found) / 2, last)
    added = when - each(kept, "min"), end - when, had_event.astype(int)
    return frame.assign(**dict(zip(ADDED, added, strict=True)))[kept]
