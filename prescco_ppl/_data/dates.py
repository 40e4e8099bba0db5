"""The time between two columns of dates."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats, Mask
from .._errors import DataError, ModelError
from .._files.cells import is_missing, plain, tidy
from .._files.headers import locate
from .._files.messages import name_rows, name_values
from .checks.doubts import REMEDY, Doubts
from .frames import Data, as_frame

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
_YEAR, _CENTURY = 365.25, 36525
# Day zero of various programs, and the customary ends of time. The first kind is hardly ever a real date.
_NEVER = "1840-12-31", "1858-11-17", "1899-12-30", "1899-12-31", "1900-01-01", "2099-01-01", "2099-12-31"
_SELDOM = "1901-01-01", "1904-01-01", "1909-09-09", "1911-11-11", "1960-01-01", "1970-01-01", "1999-09-09"
_FEWEST, _MOST_ODD, _PILE = 12, 3, 5  # distinct dates that show a range; those set apart; rows on one date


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
        A two-digit year is the latest such year that is not in the future.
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
        If a value is not a date, the order of day and month or the century is in doubt, an end is before its
        start, or a date looks like a slip or a mark for an unknown one.
    """
    check_choice("unit", unit, tuple(DAYS))
    frame = as_frame(data)
    with Doubts(accept, [start, end]) as doubts:
        began, ended = read_days(frame, [start, end], dayfirst, doubts)
        if (backwards := ended < began).any():
            raise DataError(
                f"The date in column {end!r} is before that in column {start!r}, in "
                f"{name_rows(frame.index, backwards)}. Correct those dates, write any two-digit years in "
                "full, or check which column is the start."
            )
    return pd.Series((ended - began) / DAYS[unit], index=frame.index, name=unit)


def read_days(frame: pd.DataFrame, names: list[str], dayfirst: bool | None, doubts: Doubts) -> list[Floats]:
    """Columns of dates as days since 1970, NaN where missing."""
    if dayfirst not in (None, True, False):
        raise ModelError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    columns = [_Dates(name, frame.iloc[:, locate(name, frame.columns)]) for name in names]
    order = _day_comes_first(columns) if dayfirst is None else dayfirst
    return [column.days(order, doubts) for column in columns]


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


def _today() -> float:
    return float(np.datetime64("today", "D").astype(float))


def _written(days: Floats) -> list[str]:
    return days.astype("datetime64[D]").astype(str).tolist()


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
        self.short = np.array([bool(re.fullmatch(r"\w{1,3} \w{1,3} \d\d", date)) for date in dates], bool)

    def cite(self, which: Mask) -> str:
        """Name the first of some distinct values, and its rows."""
        rows = name_rows(self.series.index, self.positions == which.argmax())
        return f"{self.values[which.argmax()]!r} in column {self.name!r}, {rows}"

    def days(self, dayfirst: bool, doubts: Doubts) -> Floats:
        """Each row's days since 1970, NaN where missing."""
        days = np.fmin(self.plain, self.by_day if dayfirst else self.by_month)
        if (unread := np.isnan(days) & ~self.blank).any():
            raise DataError(
                f"{self.cite(unread)}, is not a date. Write it as year-month-day, such as 2020-03-31, or "
                "leave it empty. If it is a code for a missing date, name it in na_values."
            )
        days[self.short & (days > _today() + 1)] -= _CENTURY
        rows = np.append(days, np.nan)[self.positions]
        doubts.add(self.name, self._conversion_doubts())
        doubts.add(self.name, [*self._century_doubts(np.sort(days[self.short])), *self._placeholders(rows)])
        return rows

    def _century_doubts(self, days: Floats) -> Iterator[str]:
        """Doubt two-digit years that would lie closer together if the century turned at another of them.

        The `days` are in order. Births in 1920 to 1960, for example, would be read as two runs, far apart.
        """
        if len(days) > 1 and (gaps := np.diff(days)).max() > _CENTURY - np.ptp(days):
            yield (
                f"Column {self.name!r} has two-digit years, whose century is in doubt. Read as the latest in "
                f"the past, they leap from {' to '.join(_written(days[gaps.argmax() :][:2]))}. Write the "
                "years in full."
            )

    def _placeholders(self, days: Floats) -> Iterator[str]:
        """Doubt any rows' dates that lie far from the others, or are customary marks and stand out."""
        values, counts = np.unique(np.floor(days[~np.isnan(days)]), return_counts=True)
        odd = np.isin(_written(values), _NEVER)
        if len(values) >= _FEWEST:
            for k in np.flatnonzero(np.isin(_written(values), _SELDOM)):
                alone = np.abs(np.delete(values, k) - values[k]).min() > 5 * _YEAR
                odd[k] = alone or counts[k] >= max(_PILE, 3 * np.delete(counts, k).max())
            # The fewer the dates, the less their middle says of how far the outermost may lie.
            room = max(10 * _YEAR, (values[-_MOST_ODD - 1] - values[_MOST_ODD]) * (1 + 60 / len(values)))
            for cut in range(1, _MOST_ODD + 1):
                odd[:cut] |= values[cut] - values[cut - 1] > room
                odd[-cut:] |= values[-cut] - values[-cut - 1] > room
        # However few the dates are, a study does not leap from the past into a far future.
        if not (future := values > _today()).all():
            odd |= np.logical_or.accumulate(future & (np.diff(values, prepend=values[0]) > 10 * _YEAR))
        if odd.any():
            where = name_rows(self.series.index, np.isin(np.floor(days), values[odd]))
            yield (
                f"Column {self.name!r} has {name_values(_written(values[odd]))} in {where}, which looks like "
                f"a slip or a mark for an unknown date. Correct it. If it means missing, {REMEDY}."
            )

    def _conversion_doubts(self) -> Iterator[str]:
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
