"""When each patient of a long export had the event or was last known to be free of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._errors import DataError, MissingValuesError
from .checks.diagnoses import empty_form_doubts, flag_doubts
from .checks.doubts import Doubts
from .checks.patients import Patients
from .columns import Column

_OTHER_UNIT = 10  # months are twelve times as many as years


class Endings(NamedTuple):
    """For each row: whether it is kept, and its patient's end of follow-up and final status."""

    kept: Mask
    end: Floats
    had_event: Mask
    notices: list[str]


def from_flags(
    rows: Patients, flag: Column, diagnosed: Mask, onset: str, others: pd.DataFrame, doubts: Doubts
) -> Endings:
    """The endings by a flag that says whether the patient had been diagnosed by each visit."""
    found, positions = rows.least(np.where(diagnosed, rows.time, np.nan))[rows.number], flag.distinct()[0]
    before = ~(rows.time >= found)
    last = rows.last_time(clear := before & ~flag.missing)
    kept, had_event, prevalent = rows.time <= last, ~np.isnan(found), np.isnan(last)
    if not kept.any():
        raise DataError(
            f"No visit is known to be before a diagnosis. Check column {flag.name!r}, and event_value. If "
            "that column is the final status, give event_time (--event-time) too."
        )
    undone = ~before & np.isin(positions, positions[clear])
    doubts.add(flag.name, flag_doubts(flag, rows, diagnosed, before, undone))
    doubts.add(flag.name, empty_form_doubts(others, flag, rows, found))
    facts = {
        "Left out those with no visit that is known to be before a diagnosis": prevalent,
        "The first diagnosis stands for those in whom it is later reversed": undone,
    }
    notices = [
        f"{fact}: {rows.any_row(which).sum():,} of the {len(rows.sizes):,} patients. See {flag.rows(which)}."
        for fact, which in facts.items()
        if which.any()
    ]
    if (unknown := before & ~kept & ~prevalent).any():
        notices.append(
            f"Left out {unknown.sum():,} of {len(kept):,} visits, at which column {flag.name!r} is blank and "
            f"no later visit shows that the patient was still undiagnosed. See {flag.rows(unknown)}."
        )
    end = np.where(had_event, found if onset == "first" else (last + found) / 2, last)
    return Endings(kept, end, had_event, notices)


def _one_each(name: str, values: Floats, rows: Patients, advice: str) -> Floats:
    """A value that belongs to the patient, on each of their rows. It may be given on any of them."""
    if (blank := np.isnan(own := rows.most(values))).any():
        raise MissingValuesError(
            f"Column {name!r} is blank in all of a patient's rows, in {rows.named(blank)}. Every patient "
            "needs a status and an end of follow-up, which for the censored is their last contact."
        )
    if (differs := rows.spread(values) > 1e-6 * np.abs(own)).any():
        raise DataError(
            f"Column {name!r} differs between a patient's visits, in {rows.named(differs)}. {advice} Check "
            "too that each identifier names one patient."
        )
    return own[rows.number]


def from_final_status(
    rows: Patients, status: Column, happened: Mask, name: str, ended: Floats, doubts: Doubts
) -> Endings:
    """The endings by each patient's final status and its time, which is in the column `name`."""
    end = _one_each(name, ended, rows, "It is the end of follow-up, from the same origin as the visits.")
    advice = "With event_time it is the final status. If it is that at each visit, leave event_time out."
    had_event = _one_each(status.name, np.where(status.missing, np.nan, happened), rows, advice) == 1
    kept = np.where(had_event, rows.time < end, rows.time <= end)
    advice = f"Check that column {name!r} and the visits' times have one unit and one origin."
    if not kept.any():
        raise DataError(f"Every visit is after the end of follow-up. {advice}")
    if kept.mean() < 0.5:
        doubts.add(name, [f"Most visits are after the end of follow-up: {status.rows(~kept)}. {advice}"])
    if 0 < _OTHER_UNIT * rows.spread(rows.time).max() < (rows.most(end) - rows.least(rows.time)).max():
        doubts.add(name, [f"No patient's visits span a tenth of the longest follow-up. {advice}"])
    late = (
        f"Left out {(~kept).sum():,} of {len(kept):,} visits, which are at or after the event, or after the "
        f"end of follow-up, in column {name!r}. See {status.rows(~kept)}."
    )
    return Endings(kept, end, had_event, [] if kept.all() else [late])
