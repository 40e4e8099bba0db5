"""Dates that stand for an unknown date."""

import numpy as np
import pandas as pd

from ..._arrays import Floats
from ..._files.messages import name_rows, name_values
from .codes import REMEDY

_YEAR = 365.25
# Day zero of various programs, and the customary ends of time. The first kind is hardly ever a real date.
_NEVER = "1840-12-31", "1858-11-17", "1899-12-30", "1899-12-31", "1900-01-01", "2099-01-01", "2099-12-31"
_SELDOM = "1901-01-01", "1904-01-01", "1909-09-09", "1911-11-11", "1960-01-01", "1970-01-01", "1999-09-09"
_FEWEST, _MOST_ODD, _PILE = 12, 3, 5  # distinct dates that show a range; those set apart; rows on one date


def _days(dates: tuple[str, ...]) -> Floats:
    return np.array(dates, "datetime64[D]").astype(float)


def placeholder_doubts(name: str, days: Floats, index: pd.Index) -> list[str]:
    """A doubt about any dates that lie far from the others, or are customary marks and stand out.

    `days` are counted from 1970, and are NaN where missing.
    """
    values, counts = np.unique(np.floor(days[~np.isnan(days)]), return_counts=True)
    odd = np.isin(values, _days(_NEVER))
    if len(values) >= _FEWEST:
        for k in np.flatnonzero(np.isin(values, _days(_SELDOM))):
            alone = np.abs(np.delete(values, k) - values[k]).min() > 5 * _YEAR
            odd[k] = alone or counts[k] >= max(_PILE, 3 * np.delete(counts, k).max())
        # The fewer the dates, the less their middle says of how far the outermost may lie.
        room = max(10 * _YEAR, (values[-_MOST_ODD - 1] - values[_MOST_ODD]) * (1 + 60 / len(values)))
        for cut in range(1, _MOST_ODD + 1):
            odd[:cut] |= values[cut] - values[cut - 1] > room
            odd[-cut:] |= values[-cut] - values[-cut - 1] > room
    # However few the dates are, a study does not leap from the past into a far future.
    future = values > np.datetime64("today", "D").astype(float)
    if future.any() and not future.all():
        odd |= np.logical_or.accumulate(future & (np.diff(values, prepend=values[0]) > 10 * _YEAR))
    if not odd.any():
        return []
    dates = name_values(values[odd].astype("datetime64[D]").astype(str).tolist())
    return [
        f"Column {name!r} has {dates} in {name_rows(index, np.isin(np.floor(days), values[odd]))}, which "
        f"looks like a slip or a mark for an unknown date. Correct it. If it means missing, {REMEDY}."
    ]
