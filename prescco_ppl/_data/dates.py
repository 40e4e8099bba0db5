"""The time between two columns of dates."""

import datetime
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from .._arguments import check_choice
from .._arrays import Floats
from .._errors import DataError, ModelError, warn
from .._files.cells import is_missing, plain, tidy
from .._files.messages import name_rows, name_values
from .checks.doubts import checked_accept, is_accepted, refuse_doubts
from .checks.placeholders import placeholder_doubts
from .frames import Data, Frame, as_frame, find_series

Unit: TypeAlias = Literal["years", "months", "weeks", "days"]

DAYS = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[., ]+)?"
_CLOCK = r"\.?(?:(?:[ T:,]+| at )(?P<clock>\d\d?:\d\d.*|(?<=T)\d{4}.*))?"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
# C's and Python's default form comes first, since its hour would pass for the year of a later form.
_FORMS = [
    re.compile(_WEEKDAY + r"(?P<month>[a-z]{3}) +(?P<day>\d\d?) (?P<clock>\d\d:[\d:]+) (?P<year>\d{4})", re.I)
] + [
    re.compile(_WEEKDAY + form + _CLOCK, re.I)
    for form in (
        r"(?P<year>\d{4})[-/. 年년] ?(?P<month>\d\d?|[a-z]{3,9})[-/. 月월] ?(?P<day>\d\d?)[日일]?",
        r"(?P<year>\d{4})(?P<month>[a-z]{3})(?P<day>\d\d)",
        r"(?P<year>1[89]\d\d|2[01]\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th)?(?: of)?[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*{_YEAR}",
        rf"(?P<month>[a-z]{{3,9}})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
    )
]
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969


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
        refuse_doubts(column.name, column.conversion_doubts(own), accept)
        refuse_doubts(column.name, placeholder_doubts(column.name, own, column.series.index), accept)
    return days, century


def warn_of_century(century: str) -> None:
    if century:
        warn(f"{century} If any is earlier, write the years in full.")


def holds_dates(series: pd.Series) -> bool:
    """Whether most of a column's first values are dates, or text or numbers that are written as dates."""
    values = [value for value in series.dropna().unique()[:50].tolist() if not is_missing(str(value))]
    dated = [isinstance(value, datetime.date | np.datetime64) or bool(_split(value)) for value in values]
    return series.dtype.kind == "M" or 2 * sum(dated) > len(dated)


class _Dates:
    """A column's distinct values, with the parts of those that are text."""

    def __init__(self, name: str, series: pd.Series) -> None:
        self.name, self.series = name, series
        self.positions, distinct = pd.factorize(series)
        self.values = distinct.tolist()
        self.parts = [_split(value) for value in self.values]
        self.has_short_years = any(len(part["year"]) == 2 for part in self.parts if part)

    def cite(self, i: int) -> str:
        rows = name_rows(self.series.index, self.positions == i)
        return f"{str(self.values[i])!r} in column {self.name!r}, {rows}"

    def days(self, dayfirst: bool) -> Floats:
        """Days since 1970, NaN where missing."""
        days = np.full(len(self.values) + 1, np.nan)
        for i, (value, part) in enumerate(zip(self.values, self.parts, strict=True)):
            if isinstance(value, str) and is_missing(value):
                continue
            try:
                moment = _join(part, dayfirst) if part else _moment(value)
            except (ValueError, OverflowError):
                raise DataError(
                    f"{self.cite(i)}, is not a date. Write it as year-month-day, such as 2020-03-31, or "
                    "leave it empty. If it is a code for a missing date, name it in na_values."
                ) from None
            days[i] = moment.timestamp() / 86400
        return days[self.positions]

    def conversion_doubts(self, days: Floats) -> Iterator[str]:
        """Doubt a column in which a spreadsheet seems to have swapped the day and the month.

        It turns into dates just those that it can read in its own order, and leaves the rest as text.
        """
        texts = [i for i, part in enumerate(self.parts) if "first" in part]
        if not texts or any(
            max(int(self.parts[i]["first"]), int(self.parts[i]["second"])) <= 12 for i in texts
        ):
            return
        others = ~np.isin(self.positions, texts) & ~np.isnan(days)
        dates = pd.to_datetime(np.unique(np.floor(days[others])), unit="D")
        if (dates.day > 12).any() or (dates.day == dates.month).all():
            return
        yield (
            f"Column {self.name!r} mixes text, such as {str(self.values[texts[0]])!r}, with dates whose day "
            f"is never past 12, in {name_rows(self.series.index, others)}. A spreadsheet does that when it "
            "swaps days and months. Import the original file again with the column as text."
        )


def _split(value: object) -> dict[str, str]:
    text = tidy(str(plain(value))) if isinstance(value, str | int | float) else ""
    return next((found.groupdict("") for form in _FORMS if (found := form.fullmatch(text))), {})


def _moment(value: object) -> pd.Timestamp:
    if not isinstance(value, datetime.date | np.datetime64):
        raise ValueError
    return _in_calendar(pd.Timestamp(value))


def _in_calendar(moment: pd.Timestamp) -> pd.Timestamp:
    """Refuse the years, such as 9999, that databases put for an unknown date."""
    if not 1800 < moment.year < 2200:
        raise ValueError
    return moment


def _join(part: dict[str, str], dayfirst: bool) -> pd.Timestamp:
    if "first" in part:
        day, month = (part["first"], part["second"]) if dayfirst else (part["second"], part["first"])
    else:
        day, month = part["day"], part["month"]
    if month.isalpha():
        month = str([name.startswith(month.lower()) for name in _MONTHS].index(True) + 1)
    year = int(part["year"])
    if len(part["year"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    date = datetime.date(year, int(month), int(day))
    clock = re.sub(r"^(\d\d)(\d\d)(\d\d)?", lambda found: ":".join(found.groups("00")), part["clock"])
    return _in_calendar(pd.Timestamp(f"{date} {clock}" if clock else date))


def _day_comes_first(columns: list[_Dates]) -> bool:
    """Tell whether days are written before months, from the dates that allow only one order."""
    seen: dict[str, tuple[_Dates, int]] = {}
    for column in columns:
        for i, part in enumerate(column.parts):
            if "first" not in part:
                continue
            first, second = int(part["first"]), int(part["second"])
            if first != second and min(first, second) <= 12:
                seen.setdefault("day" if first > 12 else "month" if second > 12 else "either", (column, i))
    cited = {order: column.cite(i) for order, (column, i) in seen.items()}
    if "day" in seen and "month" in seen:
        raise DataError(
            f"The day comes first in {cited['day']}, but the month in {cited['month']}. Write every date "
            "the same way."
        )
    if seen.keys() == {"either"}:
        raise DataError(
            f"{cited['either']}, could start with the day or the month. Say which with dayfirst=True or "
            "dayfirst=False (--dayfirst or --monthfirst on the command line)."
        )
    return "day" in seen
