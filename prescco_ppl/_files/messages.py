"""Rows and values as messages name them, and messages without them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._arrays import Mask

# Where a message starts to name rows, or quotes the time of one patient as those of earlier releases did.
_PRIVATE = re.compile(
    r"\b(?:in|[Ss]ee|out|of|for) rows? (?!that |with |whose |who |are |is |as |of )\S"
    r"|(?:longest follow-up,|last event, at|of zero counts as) "
)


def shareable(message: str) -> str:
    """A message for a file that others will read. It stops before the first sentence that names any rows.

    A label can hold any text, so nothing after one can be trusted. A notice therefore names its rows last.
    """
    if not (found := _PRIVATE.search(message)):
        return message
    if whole := re.match(r"(.*)[.:] ", message[: found.start()], re.S):
        return f"{whole[1]}."
    column = re.search(r"[Cc]olumn ('[^']*')", message[: found.start()])
    about = f" about column {column[1]}" if column else ""
    return f"A message{about} is left out here, since it names patients. Fit the data again to read it."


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
