"""One column of the user's table, read as numbers or as categories."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .._arrays import Floats, Integers, Mask
from .._errors import DataError
from .._files import cells, labels
from .._files.messages import name_rows, name_values

_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]*\d,[\d,.]+")


@dataclass(frozen=True)
class Column:
    """A column in which every row is missing, a number or text."""

    name: str
    series: pd.Series
    missing: Mask
    numbers: Floats  # NaN where the row is missing or text
    codes: Mapping[str, cells.Value] = field(default_factory=dict)  # behind a file's labels, by their keys

    @property
    def text(self) -> Mask:
        """Which rows hold something other than a number."""
        return np.isnan(self.numbers) & ~self.missing

    @property
    def categorical(self) -> bool:
        """Whether the user declared the column a category."""
        return isinstance(self.series.dtype, pd.CategoricalDtype)

    def take(self, rows: Mask) -> "Column":
        """Keep the rows that a mask selects."""
        if rows.all():
            return self
        return replace(self, series=self.series[rows], missing=self.missing[rows], numbers=self.numbers[rows])

    def rows(self, mask: Mask) -> str:
        """Name some rows for a message."""
        return name_rows(self.series.index, mask)

    def values(self, mask: Mask) -> list[object]:
        """List the distinct values in some rows."""
        return list(self.series[mask].unique())

    def distinct(self) -> tuple[Integers, list[cells.Value]]:
        """Give each row's position among the distinct values (-1 if missing), and those values."""
        codes = np.full(len(self.missing), -1)
        present = self.series[~self.missing] if self.missing.any() else self.series
        codes[~self.missing], values = pd.factorize(present)
        return codes, [cells.plain(value) for value in values.tolist()]

    def keys(self) -> np.ndarray:
        """Give each row's value in the form in which values are compared, or "" if it is missing."""
        positions, values = self.distinct()
        return np.array([*map(cells.key, values), ""], object)[positions]

    def finite(self) -> Floats:
        """Give the column as numbers, NaN where missing, refusing text and infinities.

        Text that is a file's value labels gives the numeric codes behind them.
        """
        if self.text.any():
            positions, values = self.distinct()
            coded = [self.codes.get(cells.key(value), "") for value in values]
            if any(isinstance(c, str) for c in coded) or any(labels.says_unknown(str(v)) for v in values):
                raise self.stray_text()
            return np.array([*coded, np.nan], float)[positions]
        if (infinite := np.isinf(self.numbers)).any():
            raise DataError(
                f"Column {self.name!r} is infinite in {self.rows(infinite)}. "
                "Correct those values or remove the rows."
            )
        return self.numbers

    def as_numbers(self) -> "Column":
        """The column as plain numbers, even if it was declared a category."""
        return replace(self, series=pd.Series(numbers := self.finite(), self.series.index), numbers=numbers)

    def stray_text(self, advice: str = "") -> DataError:
        """Describe the text in a column that should hold numbers."""
        rows = self.text
        if self.codes and (unknown := [v for v in self.values(rows) if labels.says_unknown(str(v))]):
            rows = self.series.isin(unknown).to_numpy()
        strays = self.values(rows)
        remedy = "Replace each with a number. If it means missing, empty the cell or name it in na_values."
        if looks_like_dates(strays):
            return dates_error(self.name)
        if _COMMA_NUMBER.fullmatch(str(strays[0]).strip()):
            remedy = "Write all its numbers one way, or read the file with read_table's decimal option."
        return DataError(
            f"Column {self.name!r} should hold numbers, but has {name_values(strays, 3)} "
            f"in {self.rows(rows)}. {remedy}{advice}"
        )


def read_column(name: str, series: pd.Series) -> Column:
    """Sort a column's cells into missing, numbers and text."""
    kind = series.dtype.kind
    if kind in "mM":
        raise dates_error(name)
    if kind in "biuf":
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        return Column(name, series, np.isnan(numbers), numbers)
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(f"Column {name!r} holds lists or other objects. Give one value per cell.") from None
    values = distinct.tolist()
    # The last entry serves code -1, which pandas gives to what it knows as missing.
    numbers = np.array([*(_number(name, value) for value in values), np.nan])
    missing = np.isnan(numbers)
    for position in np.flatnonzero(missing[:-1]):
        missing[position] = cells.is_missing(str(values[position]))
    words = [cells.fold(str(values[position])) for position in np.flatnonzero(~missing)[:20]]
    if len(words) < 20 and all(word in cells.TRUTH for word in words):
        numbers[~missing] = [cells.TRUTH[word] for word in words]
    return Column(name, series, missing[codes], numbers[codes])


def finite_or_nan(series: pd.Series) -> Floats:
    """A numeric column that no model uses, and which may therefore hold anything."""
    numbers = series.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(name: str, value: object) -> float:
    if isinstance(value, str):
        number = cells.parse_number(value)
        return np.nan if number is None else number
    if isinstance(value, _DATE_TYPES):
        raise dates_error(name)
    return float(value) if isinstance(value, Real | Decimal | np.bool_) else np.nan


def looks_like_dates(values: Sequence[object]) -> bool:
    """Tell whether a column's text is a run of dates."""
    return len(values) > 3 and all(cells.DATE.match(str(value)) for value in values[:20])


def dates_error(name: str) -> DataError:
    """Explain that dates and durations have no unit of their own."""
    return DataError(
        f"Column {name!r} holds dates or durations, not numbers. For the time between two dates, use "
        'pp.duration(data, start, end, unit="years"), or --duration NAME START END UNIT on the command line. '
        "For a column of durations, divide it by a unit, such as pd.Timedelta(days=365.25)."
    )
