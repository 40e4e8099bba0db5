"""How the rows that are left out for their blanks differ from those that stay."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.special import kolmogorov

from ..._arrays import Floats, Mask
from ..._files.cells import key
from ..._files.messages import name_values
from ..columns import Column
from .doubts import refuse_doubts

_CHANCE = 1e-3
_MATTERS = 0.05  # the change in a share of the study's rows
_WHOLE_STATUS = 10  # rows


def _shift(values: Floats, kept: Mask) -> float:
    """The most that dropping changes the share of rows below any value; zero if chance could explain it."""
    known = ~np.isnan(values)
    stay, go = np.sort(values[known & kept]), np.sort(values[known & ~kept])
    if not len(stay) or not len(go):
        return 0.0
    places = np.unique(values[known])
    gaps = stay.searchsorted(places, "right") / len(stay) - go.searchsorted(places, "right") / len(go)
    gap, share = gaps[np.abs(gaps).argmax()], len(go) / known.sum()
    return float(gap * share) if kolmogorov(abs(gap) * np.sqrt(share * len(stay))) < _CHANCE else 0.0


def _statuses(event: Column) -> dict[object, Mask]:
    positions, values = event.distinct()
    keys = np.array([*map(key, values), ""], object)[positions]
    return {value: keys == name for name, value in {key(value): value for value in values[:30]}.items()}


def lost_status(event: Column, time: Column, kept: Mask) -> str:
    """Why the incomplete rows must not be dropped, if that would leave one status alone for want of times."""
    statuses = _statuses(event)
    lost = [
        value for value, rows in statuses.items() if rows.sum() >= _WHOLE_STATUS and time.missing[rows].all()
    ]
    if not lost or sum(kept[rows].any() for rows in statuses.values()) > 1:
        return ""
    return (
        f"Column {time.name!r} is blank wherever {event.name!r} is {name_values(lost)}, so dropping those "
        "rows would leave a study with one status only, and wrong intervals. A censored patient needs a "
        "time too: that of their last contact. Fill those in."
    )


def _unbalanced(event: Column, kept: Mask) -> str:
    """A sentence if the rows that are not `kept` have far more than their share of one status."""
    statuses = _statuses(event)
    shifts = {value: _shift(np.where(event.missing, np.nan, rows), kept) for value, rows in statuses.items()}
    if not shifts or shifts[value := max(shifts, key=shifts.__getitem__)] <= _MATTERS:
        return ""
    rows = statuses[value]
    return (
        f"That leaves out {np.mean(~kept[rows]):.0%} of the rows with {event.name} = "
        f"{name_values([value])}, and {np.mean(~kept[~rows & ~event.missing]):.0%} of the others, so it "
        "changes the balance of events and censored patients."
    )


def refuse_lost_follow_up(event: Column, time: Column, accept: Collection[str]) -> None:
    """Refuse blanks in the time or the status that go with a status, since dropping those biases a fit."""
    if event.missing.mean() >= _MATTERS and len(statuses := _statuses(event)) == 1:
        doubt = (
            f"Column {event.name!r} is blank in {event.rows(event.missing)}, and "
            f"{name_values(list(statuses))} in all the others. If a blank there means censored, write a code "
            "for it, or every censored patient is lost."
        )
        refuse_doubts(event.name, [doubt], accept)
    if unbalanced := _unbalanced(event, ~time.missing):
        doubt = (
            f"Column {time.name!r} is blank in {time.rows(time.missing)}, which a fit could only drop. "
            f"{unbalanced} Fill those times in. A censored patient's is that of their last contact."
        )
        refuse_doubts(time.name, [doubt], accept)


def differences(event: Column, others: Sequence[Column], kept: Mask) -> str:
    """Sentences on how dropping the rows that are not `kept` would bias the study, if it would."""
    found = [unbalanced] if (unbalanced := _unbalanced(event, kept)) else []
    found += [
        f"The rows left out have {'higher' if shift > 0 else 'lower'} values of {column.name!r}."
        for column in others
        if abs(shift := _shift(column.numbers, kept)) > _MATTERS
    ]
    return " ".join([*found, "Intervals from the other rows may not suit all patients."]) if found else ""
