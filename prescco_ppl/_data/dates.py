"""The time between two columns of dates."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Mask
from .._errors import DataError, ModelError, warn
from .._files.cells import is_missing, plain, tidy
from .._files.messages import name_rows, name_values
from .checks.doubts import checked_accept, is_accepted, refuse_doubts
from .checks.placeholders import placeholder_doubts
from .frames import Data, Frame, as_frame, find_series

Unit: TypeAlias = Literal["years", "months", "weeks", "days"]

DAYS = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}
# A time of day, with any offset from UTC. The name of a time zone after it is passed over.
_CLOCK = re.compile(
    r"(?:[ :,]+|(?<=\d)t| at )(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|[-+]\d[\d:]*))?|(?<=t)\d{4}\S*)"
    r"(?: utc| [a-z]{1,3}t\b)?"
)
# These leave the three parts of a date with spaces between them, and a month's name in three letters.
_SPELLINGS = {
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b( of)?|[-/.,年月日년월일]": " ",
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*": r" \1 ",
    r"^(\d{4})(\d\d)(\d\d)\b": r"\1 \2 \3",
}
_FORMATS = (
    ["%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"],  # the order is plain
    ["%d %m %Y", "%d %m %y"],
    ["%m %d %Y", "%m %d %y"],
)
_FIRST, _LAST = np.array(["1801-01-01", "2200-01-01"], "datetime64[D]").astype(float)


def duration(
    data: Data,
    start: str,
    end: str,
    unit: Unit = "years",
    dayfirst: bool | None = None,
    *,
    accept: Sequence[str] = (),
) -> pd.Series:
    """Give the time from one column of dates to another, as a number.

    Parameters
    ----------
    data
        A pandas or polars frame, a mapping from names to columns, or a file's path.
    start, end
        The columns' names. They hold dates, datetimes, or text such as 2020-03-31, 31/03/2020 or 31Mar2020.
    unit
        "years" (of 365.25 days), "months" (twelfths of such a year), "weeks" or "days".
    dayfirst
        Whether 01/02/2020 is the first of February. Needed if no date in the two columns settles that.
    accept
        Those of the two columns whose doubtful dates, such as 1900-01-01, you have found to be real.

    Returns
    -------
    pandas.Series
        On the index of `data`, and NaN where a date is missing.

    Raises
    ------
    DataError
        If a value is not a date, the order of day and month is in doubt, an end is before its start,
        or a date looks like a slip or a mark for an unknown one.
    """
    check_choice("unit", unit, tuple(DAYS))
    frame = as_frame(data)
    (began, ended), century = read_days(frame, [start, end], dayfirst, checked_accept(accept, [start, end]))
    index = find_series(frame, start).index
    if (backwards := ended < began).any():
        raise DataError(
            f"The date in column {end!r} is before that in column {start!r}, in {name_rows(index, backwards)}"
            f". Correct those dates, or check which column is the start. {century}".strip()
        )
    warn_of_century(century)
    return pd.Series((ended - began) / DAYS[unit], index=index, name=unit)


def read_days(
    frame: Frame, names: list[str], dayfirst: bool | None, accept: Collection[str]
) -> tuple[list[Floats], str]:
    """Columns of dates as days since 1970, and a sentence if any has two-digit years."""
    if dayfirst not in (None, True, False):
        raise ModelError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    columns = [_Dates(name, find_series(frame, name)) for name in names]
    order = _day_comes_first(columns) if dayfirst is None else dayfirst
    short = [
        column.name for column in columns if column.has_short_years and not is_accepted(column.name, accept)
    ]
    century = f"Two-digit years in {name_values(short)} were read as 1969 to 2068." if short else ""
    days = [column.days(order) for column in columns]
    for column, own in zip(columns, days, strict=True):
        refuse_doubts(column.name, column.conversion_doubts(), accept)
        refuse_doubts(column.name, placeholder_doubts(column.name, own, column.series.index), accept)
    return days, century


def warn_of_century(century: str) -> None:
    if century:
        warn(f"{century} If any is earlier, write the years in full.")


def holds_dates(series: pd.Series) -> bool:
    """Whether most of a column's first values are dates, or text or numbers that are written as dates."""
    dates = _Dates("", series.dropna().drop_duplicates().head(50))
    dated = ~np.isnan([dates.plain, dates.by_day, dates.by_month]).all(axis=0)
    return series.dtype.kind == "M" or 2 * dated.sum() > (~dates.blank).sum()


def _days(texts: list[str], form: str) -> Floats:
    """Days since 1970. NaN stands for text of another form, and for a database's year such as 9999."""
    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_localize(None)
    days = moments.to_numpy("datetime64[us]").astype(float) / 86400e6
    return np.where((days >= _FIRST) & (days < _LAST), days, np.nan)


def _date_part(text: str) -> str:
    text = _CLOCK.sub("", text)
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text)
    return tidy(text) if len(text.split()) == 3 else ""


class _Dates:
    """A column's distinct values, read in each order that their spelling allows.

    Given no formats, pandas would complete a part of a date, and would change the order to make one possible.
    """

    def __init__(self, name: str, series: pd.Series) -> None:
        self.name, self.series = name, series
        self.positions, distinct = pd.factorize(series)
        self.values = [str(plain(value)) for value in distinct.tolist()]
        self.blank = np.array([is_missing(value) for value in self.values], bool)
        clocks = (_CLOCK.search(value.lower()) for value in self.values)
        time = _days([f"1970-01-01 {clock[1].upper() if clock else '00:00'}" for clock in clocks], "mixed")
        dates = [_date_part(value.lower()) for value in self.values]
        self.plain, self.by_day, self.by_month = (
            time + np.fmin.reduce([_days(dates, form) for form in forms]) for forms in _FORMATS
        )
        self.has_short_years = any(re.fullmatch(r"\w{1,3} \w{1,3} \d\d", date) for date in dates)

    def cite(self, which: Mask) -> str:
        """Name the first of some distinct values, and its rows."""
        rows = name_rows(self.series.index, self.positions == which.argmax())
        return f"{self.values[which.argmax()]!r} in column {self.name!r}, {rows}"

    def days(self, dayfirst: bool) -> Floats:
        """Each row's days since 1970, NaN where missing."""
        days = np.fmin(self.plain, self.by_day if dayfirst else self.by_month)
        if (unread := np.isnan(days) & ~self.blank).any():
            raise DataError(
                f"{self.cite(unread)}, is not a date. Write it as year-month-day, such as 2020-03-31, or "
                "leave it empty. If it is a code for a missing date, name it in na_values."
            )
        return np.append(days, np.nan)[self.positions]

    def conversion_doubts(self) -> Iterator[str]:
        """Doubt a column in which a spreadsheet seems to have swapped the day and the month.

        It turns into dates just those that it can read in its own order, and leaves the rest as text.
        """
        by_day, by_month = ~np.isnan(self.by_day), ~np.isnan(self.by_month)
        dates = pd.to_datetime(self.plain[~np.isnan(self.plain)], unit="D")
        swappable = (dates.day <= 12).all() and (dates.day != dates.month).any()
        if swappable and (by_day | by_month).any() and not (by_day & by_month).any():
            yield (
                f"Column {self.name!r} mixes text with dates whose day is never past 12, such as "
                f"{self.cite(~np.isnan(self.plain))}. A spreadsheet does that when it swaps days and months. "
                "Import the original file again with the column as text."
            )


def _day_comes_first(columns: list[_Dates]) -> bool:
    """Tell whether days are written before months, from the dates that allow only one order."""
    cited: dict[str, str] = {}
    for column in columns:
        day, month = ~np.isnan(column.by_day), ~np.isnan(column.by_month)
        either = day & month & (column.by_day != column.by_month)
        for order, found in (("day", day & ~month), ("month", month & ~day), ("either", either)):
            if found.any():
                cited.setdefault(order, column.cite(found))
    if "day" in cited and "month" in cited:
        raise DataError(
            f"The day comes first in {cited['day']}, but the month in {cited['month']}. Write every date "
            "the same way."
        )
    if cited.keys() == {"either"}:
        raise DataError(
            f"{cited['either']}, could start with the day or the month. Say which with dayfirst=True or "
            "dayfirst=False (--dayfirst or --monthfirst on the command line)."
        )
    return "day" in cited
