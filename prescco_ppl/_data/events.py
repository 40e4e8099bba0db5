"""The event column: which of its values mean that the event happened."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import DataError, warn
from .cells import Value, key, plain, sort_key
from .columns import Column
from .limits import MAX_EVENT_CODES
from .messages import name_values

_PLAIN = dict.fromkeys(("1", "true", "t", "yes", "y"), "1") | dict.fromkeys(
    ("0", "false", "f", "no", "n"), "0"
)


def learn_coding(column: Column, event_value: Any) -> tuple[tuple[Value, ...], tuple[Value, ...]]:
    """Split the column's values into those that mean censored and those that mean the event."""
    found = {key(value): value for value in reversed(column.distinct()[1])}
    listed = name_values(sorted(found.values(), key=sort_key))
    if len(found) > MAX_EVENT_CODES:
        raise DataError(
            f"The event column {column.name!r} has {len(found):,} different values ({listed}); the limit is "
            f"{MAX_EVENT_CODES}. Name the column that says whether each row's event happened."
        )
    is_plain = found.keys() <= _PLAIN.keys()
    if not is_plain and not column.categorical and not np.isnan(column.numbers).all():
        column.finite()
    if event_value is None and not is_plain:
        raise DataError(
            f"The event column {column.name!r} holds {listed}, so it is unclear which rows had the event. "
            "Set event_value (--event-value on the command line) to the value or values that mean "
            "the event happened; all others count as censored."
        )
    meanings = {code: _PLAIN[code] if is_plain else code for code in found}
    wanted = set()
    for value in _as_values(1 if event_value is None else event_value):
        meaning = _PLAIN.get(key(value)) if is_plain else key(value)
        if meaning not in meanings.values():
            problem = "Every row is censored" if event_value is None else f"No row has event_value {value!r}"
            raise DataError(
                f"{problem}: the event column {column.name!r} holds {listed}. A fit needs events; "
                "check the column, and set event_value (--event-value) to a value that it holds."
            )
        wanted.add(meaning)
    ordered = sorted(found, key=sort_key)
    return (
        tuple(found[code] for code in ordered if meanings[code] not in wanted),
        tuple(found[code] for code in ordered if meanings[code] in wanted),
    )


def decode(column: Column, censored: Sequence[Value], events: Sequence[Value]) -> np.ndarray:
    """Tell which rows had the event (False where missing), refusing values that the fit never saw."""
    meanings = {key(value): False for value in censored} | {key(value): True for value in events}
    if all(_PLAIN.get(code) == str(int(happened)) for code, happened in meanings.items()):
        meanings = {code: meaning == "1" for code, meaning in _PLAIN.items()}
    codes, values = column.distinct()
    keys = [key(value) for value in values]
    unseen = np.array([*(code not in meanings for code in keys), False])[codes]
    if unseen.any():
        raise DataError(
            f"The event column {column.name!r} has {name_values(column.values(unseen))} in "
            f"{column.rows(unseen)}, which the fitted data did not. Code it as they did: "
            f"{name_values(events)} for the event"
            + (f", {name_values(censored)} for censored." if censored else "; they had no censored rows.")
        )
    event = np.array([*(meanings[code] for code in keys), False])[codes]
    # A column recoded to 0/1 can hold nothing but the fitted data's codes for censoring.
    if not event.any() and (set(keys) == {"0", "1"} or (set(keys) == {"1"} and len(event) >= 5)):
        warn(
            f"Every row counts as censored: in the fitted data, 1 in column {column.name!r} meant censored "
            f"and {name_values(events)} the event. If 1 means the event here, recode the column."
        )
    return event


def _as_values(event_value: Any) -> list[Value]:
    several = isinstance(event_value, Iterable) and not isinstance(event_value, str)
    values = [plain(value) for value in (event_value if several else [event_value])]
    if not values:
        raise DataError("event_value is empty. Give the value or values that mean the event happened.")
    return values
