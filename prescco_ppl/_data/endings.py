"""When each patient of a long export had the event or was last known to be free of it."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Mask
from .._errors import DataError, MissingValuesError
from .checks.diagnoses import empty_form_doubts, flag_doubts
from .checks.doubts import is_accepted, refuse_doubts
from .checks.patients import Patients
from .columns import Column

_OTHER_UNIT = 10  # months are twelve times as many as years


class Endings(NamedTuple):
    """For each row: whether it is kept, and its patient's end of follow-up and final status."""

    kept: Mask
    end: Floats
    had_event: Mask
    notices: list[str]


def _about_patients(fact: str, who: Column, rows: Patients, which: Mask) -> str:
    """A notice that counts the patients who have some rows, and then names those rows."""
    count = f"{rows.any_row(which).sum():,} of the {len(rows.sizes):,} patients"
    return f"{fact}: {count}. See {who.rows(which)}."


def from_flags(
    frame: pd.DataFrame,
    used: Collection[int],
    who: Column,
    rows: Patients,
    when: Floats,
    flag: Column,
    diagnosed: Mask,
    onset: str,
    accept: Collection[str],
) -> Endings:
    """The endings by a flag that says whether the patient had been diagnosed by each visit."""
    clear, found = ~diagnosed & ~flag.missing, rows.least(np.where(diagnosed, when, np.nan))[rows.number]
    before = ~(when >= found)
    last = rows.most(np.where(clear & before, when, np.nan))[rows.number]
    kept, had_event = when <= last, ~np.isnan(found)
    if not kept.any():
        raise DataError(
            f"No visit is known to be before a diagnosis. Check column {flag.name!r}, and event_value. If "
            "that column is the final status, give event_time (--event-time) too."
        )
    refuse_doubts(flag.name, flag_doubts(flag, rows, diagnosed, before), accept)
    refuse_doubts(flag.name, empty_form_doubts(frame, used, flag, rows, when, found), accept)
    notices, positions = [], flag.distinct()[0]
    if (prevalent := np.isnan(last)).any():
        fact = "Left out those with no visit that is known to be before a diagnosis"
        notices.append(_about_patients(fact, who, rows, prevalent))
    reversed_ = ~before & np.isin(positions, positions[clear & before])
    if reversed_.any() and not is_accepted(flag.name, accept):
        fact = "The first diagnosis stands for those in whom it is later reversed"
        notices.append(_about_patients(fact, who, rows, reversed_))
    if (unknown := before & ~kept & ~prevalent).any():
        notices.append(
            f"Left out {unknown.sum():,} of {len(kept):,} visits, at which column {flag.name!r} is blank and "
            f"no later visit shows that the patient was still undiagnosed. See {flag.rows(unknown)}."
        )
    end = np.where(had_event, found if onset == "first" else (last + found) / 2, last)
    return Endings(kept, end, had_event, notices)


def _one_each(name: str, values: Floats, who: Column, rows: Patients, advice: str) -> Floats:
    """A value that belongs to the patient, on each of their rows. It may be given on any of them."""
    own = rows.most(values)[rows.number]
    if (blank := np.isnan(own)).any():
        raise MissingValuesError(
            f"Column {name!r} is blank in all of a patient's rows, in {who.rows(blank)}. Every patient needs "
            "a status and an end of follow-up, which for the censored is their last contact. Fill them in."
        )
    if (differs := rows.spread(values)[rows.number] > 1e-6 * np.abs(own)).any():
        raise DataError(
            f"Column {name!r} differs between a patient's visits, in {who.rows(differs)}. {advice} Check "
            f"too that {who.name!r} names one patient."
        )
    return own


def from_final_status(
    who: Column,
    rows: Patients,
    when: Floats,
    status: Column,
    happened: Mask,
    name: str,
    ended: Floats,
    accept: Collection[str],
) -> Endings:
    """The endings by each patient's final status and its time, which is in the column `name`."""
    end = _one_each(
        name, ended, who, rows, "It is the patient's end of follow-up, from the same origin as the visits."
    )
    advice = (
        "With event_time it is the final status. If it is the status at each visit, leave event_time out."
    )
    had_event = _one_each(status.name, np.where(status.missing, np.nan, happened), who, rows, advice) == 1
    kept = np.where(had_event, when < end, when <= end)
    advice = f"Check that column {name!r} and the visits' times have one unit and one origin."
    if not kept.any():
        raise DataError(f"Every visit is after the end of follow-up. {advice}")
    if kept.mean() < 0.5:
        refuse_doubts(
            name, [f"Most visits are after the end of follow-up: {who.rows(~kept)}. {advice}"], accept
        )
    if 0 < _OTHER_UNIT * rows.spread(when).max() < (end - rows.least(when)[rows.number]).max():
        doubt = f"No patient's visits span a tenth of the longest follow-up. {advice}"
        refuse_doubts(name, [doubt], accept)
    late = (
        f"Left out {(~kept).sum():,} of {len(kept):,} visits, which are at or after the event, or after the "
        f"end of follow-up, in column {name!r}. See {who.rows(~kept)}."
    )
    return Endings(kept, end, had_event, [] if kept.all() else [late])
