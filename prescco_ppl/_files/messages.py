"""Rows and values as error messages name them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._arrays import Mask


def name_rows(index: pd.Index, mask: Mask) -> str:
    """Name the rows that `mask` selects: "row 7", or "rows 3, 8, 11 and 40 more"."""
    positions = np.flatnonzero(mask)
    labels = [_shorten(str(label)) for label in index[positions[:3]]]
    return ("row " if len(positions) == 1 else "rows ") + _join(labels, len(positions))


def name_values(values: Sequence[object], most: int = 8) -> str:
    """List the first few values: "'f', 'm' and 'x'"."""
    return _join([repr(_shorten(v)) if isinstance(v, str) else str(v) for v in values[:most]], len(values))


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def _join(shown: list[str], total: int) -> str:
    if total > len(shown):
        shown = [*shown, f"{total - len(shown):,} more"]
    if len(shown) < 2:
        return "".join(shown) or "none"
    return f"{', '.join(shown[:-1])} and {shown[-1]}"
