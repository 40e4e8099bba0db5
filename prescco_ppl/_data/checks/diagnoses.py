"""Visits that a registry's flag would count as undiagnosed, though they are not known to be."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._arrays import Floats, Mask
from ..._files.cells import Value, fold, parse_number, words_of
from ..._files.labels import says_unknown
from ..._files.messages import name_values
from ..columns import Column, finite_or_nan
from .doubts import REMEDY
from .patients import Patients

_UNSEEN = re.compile(
    r"(?<!not )\b(dead|died|death|deceased|expired|withdr\w+|lost|ltfu|drop(ped)? ?out|discontinued|missed"
    r"|no ?show|did not attend|pending|indeterminate"
    r"|(not |un)(evalua\w+|assess\w+|examined|performed|tested|seen|determined))\b"
)
_LADDERS = ("mild", "moderate", "severe"), ("i", "ii", "iii", "iv", "v")
_FEWEST = 3  # patients who show the order of two values
_FEWEST_REVERSED = 5  # patients
_BY_CHANCE = 7  # diagnoses, which would all be absent one time in a thousand


def _grade(flag: Column, value: Value) -> float:
    """A value's place on a scale, if it has one."""
    dtype = flag.series.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered and value in dtype.categories:
        return dtype.categories.tolist().index(value)
    if (number := parse_number(str(value))) is not None:
        return number
    if digits := re.search(r"\d+(\.\d+)?", text := fold(str(value))):
        return float(digits[0])
    return next((rungs.index(w) + 1 for rungs in _LADDERS for w in text.split() if w in rungs), -np.inf)


def flag_doubts(flag: Column, rows: Patients, diagnosed: Mask, before: Mask, undone: Mask) -> Iterator[str]:
    """Doubts about the values that count as undiagnosed.

    `before` marks the visits before any diagnosis, and `undone` those at which one has been reversed.
    """
    positions, values = flag.distinct()
    events = [values[k] for k in np.unique(positions[diagnosed])]
    clear = {values[k]: positions == k for k in np.unique(positions[before & ~flag.missing])}
    first = min((_grade(flag, value) for value in events), default=-np.inf)
    rising = first > -np.inf and any(_grade(flag, value) < first for value in values)
    ill = rows.any_row(diagnosed)

    def follows(held: Mask) -> bool:
        earlier = (rows.any_row(held & before) & ill).sum()
        return len(clear) > 1 and rows.any_row(held & ~before).sum() >= max(_FEWEST, 2 * earlier)

    kinds = {
        "does not say that the patient was seen and found undiagnosed. To pass over those visits, "
        f"{REMEDY}": [v for v in clear if says_unknown(str(v)) or _UNSEEN.search(fold(str(v)))],
        f"seems to be a stage past {name_values(events)}. If so, add it to event_value (--event-value). If "
        f"it marks a death or a missing value, {REMEDY}": [
            v for v, held in clear.items() if (rising and _grade(flag, v) > first) or follows(held)
        ],
    }
    for advice, found in kinds.items():
        if found:
            where = flag.rows(np.any([clear[value] for value in found], axis=0) & before)
            yield (
                f"Column {flag.name!r} has {name_values(found)} in {where}, which would count as "
                f"undiagnosed, but {advice}."
            )
    onsets, reversals = (ill & rows.any_row(before & ~flag.missing)).sum(), rows.any_row(undone).sum()
    if ill.any() and not onsets:
        yield (
            f"Column {flag.name!r} never changes from undiagnosed to diagnosed within a patient, so the "
            "table would have no events. If it is the final status, name the column with the time of the "
            "event or of the end of follow-up as event_time (--event-time). If it marks the undiagnosed, "
            "set event_value. For new patients, give no event."
        )
    elif reversals >= max(_FEWEST_REVERSED, onsets / 2):
        yield (
            f"Column {flag.name!r} goes back to undiagnosed in {reversals:,} patients, as in "
            f"{flag.rows(undone)}, and only {onsets:,} are diagnosed after entry. The first diagnosis would "
            "count as the event, though it seldom lasts. Flag only confirmed diagnoses, or if the column "
            "marks the undiagnosed, set event_value."
        )


def _empty_rows(others: pd.DataFrame, rows: Patients) -> Mask:
    """The rows that hold no measurement.

    A column with no blanks is a measurement only if it both rises and falls, unlike an age or a visit's
    number. Its zeros may be unticked boxes.
    """
    filled, gapped = np.zeros(len(others), bool), False
    for _, series in others.items():
        if is_number := series.dtype.kind in "biuf":
            values = finite_or_nan(series)
        else:
            codes = pd.factorize(series.astype("string").str.strip().replace("", None))[0]
            values = np.where(codes < 0, np.nan, codes)
        if (blank := np.isnan(values)).any():
            if (rows.spread(values) > 0).any():
                filled, gapped = filled | ~blank, True
        elif is_number and (rows.steps(values) > 0).any() and (rows.steps(values) < 0).any():
            filled |= values != 0
    return ~filled if gapped else np.zeros_like(filled)


def empty_form_doubts(others: pd.DataFrame, flag: Column, rows: Patients, found: Floats) -> Iterator[str]:
    """A doubt if follow-up would run on through forms that nobody filled in.

    `others` holds the columns that do not place a visit, and `found` each row's time of diagnosis.
    """
    time, empty, at_risk = rows.time, _empty_rows(others, rows), ~flag.missing & ~(rows.time > found)
    clear, diagnosis = at_risk & (time != found), time == found
    trailing = clear & empty & ~(time <= rows.last_time(clear & ~empty))
    if not trailing.any() or not (clear & ~empty).any():
        return
    # Real visits without a measurement would have their share of the diagnoses.
    at_risk &= time > rows.least(time)[rows.number]
    expected = (at_risk & empty).sum() * diagnosis[at_risk & ~empty].sum() / max(1, (at_risk & ~empty).sum())
    is_checkbox = "___" in flag.name and any(words_of(str(c)).endswith(" complete") for c in others.columns)
    if (at_risk & empty & diagnosis).sum() <= expected / 10 and (expected >= _BY_CHANCE or is_checkbox):
        yield (
            f"Column {flag.name!r} says undiagnosed in {flag.rows(trailing)}, where every measurement is "
            "blank, and such rows hardly ever have a diagnosis. They seem to be empty forms with a box left "
            "unticked, which would count as follow-up. Remove those rows, or blank the column there."
        )
