"""The event column: which of its values mean that the event happened."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from .._arrays import Floats, Mask
from .._errors import DataError
from .._files.cells import Value, key, parse_number, plain, sort_key, words_of
from .._files.limits import MAX_EVENT_CODES
from .._files.messages import name_values
from .checks.doubts import Doubts
from .checks.event_slips import reads_as_reversed, reversal_doubts, slip_doubts
from .columns import Column

EventValue: TypeAlias = Value | Iterable[Value] | None
Coding: TypeAlias = tuple[tuple[Value, ...], tuple[Value, ...]]  # the values for censored, and for the event

_FEWEST_RECODED = 5  # rows; fewer may well all be competing events
_PLAIN = dict.fromkeys(["1", "true", "t", "yes", "y"], "1")
_PLAIN |= dict.fromkeys(["0", "false", "f", "no", "n"], "0")


def learn_coding(
    column: Column, event_value: EventValue, doubts: Doubts, time: Floats | None = None
) -> tuple[Coding, list[str]]:
    """Split the column's values into those that mean censored and those that mean the event, with notices.

    Without each row's follow-up `time`, the column is a flag at each visit. It then need not hold any event,
    nor every one of a scale's stages.
    """
    notices = []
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
    if event_value is None and "0" in found and re.fullmatch(r"cnsr ?\d*|\w+ cnsr", words_of(column.name)):
        event_value = 0
        notices.append(
            f"In column {column.name!r}, 0 was taken to mean that the event happened, which is CDISC's rule "
            "for a column of this name. Set event_value (--event-value) to 0, and this notice goes."
        )
    coded, stated = _codes_behind(column, found), event_value is not None
    if coded and stated:
        event_value = [_label(column, value, found, coded, is_plain) for value in _as_values(event_value)]
    elif coded and not is_plain and set(coded.values()) == {0, 1} and len(coded) == 2:
        zero, one = (found[label] for label in sorted(coded, key=lambda label: coded[label]))
        event_value = None if reads_as_reversed(zero, one) else one
    if event_value is None and not is_plain:
        raise DataError(
            f"The event column {column.name!r} holds {listed}, so it is unclear which rows had the event. "
            "Set event_value (--event-value on the command line) to the value or values that mean "
            "the event happened; all others count as censored. Name any code for a missing status in "
            "na_values."
        )
    meanings = {code: _PLAIN[code] if is_plain else code for code in found}
    given = _as_values(1 if event_value is None else event_value)
    wanted = {_PLAIN.get(key(value)) if is_plain else key(value): value for value in given}
    for meaning, value in wanted.items():
        if meaning in meanings.values():
            continue
        problem = "Every row is censored" if event_value is None else f"No row has event_value {value!r}"
        problem += (
            f": the event column {column.name!r} holds {listed}. Check it, and event_value (--event-value)."
        )
        if time is not None:
            raise DataError(f"{problem} A fit needs events.")
        is_stage = parse_number(str(value)) is not None and not found.keys().isdisjoint(map(key, given))
        if not is_stage and (meaning != "1" or not is_plain):
            doubts.add(column.name, [f"{problem} For new patients, give no event."])
    ordered = sorted(found, key=sort_key)
    groups = [[label for label in ordered if (meanings[label] in wanted) == side] for side in (False, True)]
    censored, events = (tuple(found[label] for label in group) for group in groups)
    doubts.add(column.name, slip_doubts(column, censored, events))
    if events and not stated:
        doubts.add(column.name, reversal_doubts(column, events[0], np.isin(column.keys(), groups[1]), time))
    # The codes follow their labels, so that new data may hold either.
    censored_codes, event_codes = (tuple(coded[label] for label in group if coded) for group in groups)
    return (censored + censored_codes, events + event_codes), notices


def without_codes(values: Sequence[Value]) -> Sequence[Value]:
    """The labels alone, if `values` holds labels followed by their codes."""
    half = len(values) // 2
    kinds = [isinstance(value, str) for value in values]
    return values[:half] if kinds == [True] * half + [False] * half else values


def _codes_behind(column: Column, found: dict[str, Value]) -> dict[str, Value]:
    """Each label's code, unless a code could be taken for a label or there are too many to keep."""
    coded = {label: column.codes[label] for label in found if label in column.codes}
    distinct = len(found.keys() | set(map(key, coded.values()))) == 2 * len(found)
    return coded if distinct and 2 * len(found) <= MAX_EVENT_CODES else {}


def _label(
    column: Column, value: Value, found: dict[str, Value], coded: dict[str, Value], is_plain: bool
) -> Value:
    """The label that a value of event_value names, itself or by its code."""
    label = next((label for label, code in coded.items() if key(code) == key(value)), None)
    if label is None:
        return value
    if is_plain and _PLAIN.get(key(value), _PLAIN[label]) != _PLAIN[label]:
        raise DataError(
            f"In the event column {column.name!r}, the code {value} is labelled {found[label]!r}, so "
            f"event_value={value!r} could mean either. Give the label that means the event happened."
        )
    return found[label]


def decode(column: Column, censored: Sequence[Value], events: Sequence[Value]) -> Mask:
    """Tell which rows had the event (False where missing), refusing values that the fit never saw."""
    meanings = {key(value): False for value in censored} | {key(value): True for value in events}
    if all(_PLAIN.get(code) == str(int(happened)) for code, happened in meanings.items()):
        meanings = {code: meaning == "1" for code, meaning in _PLAIN.items()}
    codes, values = column.distinct()
    keys = [key(value) for value in values]
    if not any(isinstance(value, str) for value in (*censored, *events)) and not meanings.keys() >= set(keys):
        # The fitted data had codes, and these have a file's labels.
        keys = [key(column.codes.get(label, label)) for label in keys]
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
    ones = np.array([*(code == "1" for code in keys), False])[codes]
    if events and not event.any() and set(keys) == {"0", "1"} and ones.sum() >= _FEWEST_RECODED:
        raise DataError(
            f"Every row would count as censored: in the fitted data, 1 in column {column.name!r} meant "
            f"censored and {name_values(events)} the event. If 1 means the event in {column.rows(ones)}, "
            "recode it. If it means censored, write 0 there."
        )
    return event


def _as_values(event_value: EventValue) -> list[Value]:
    given = event_value if isinstance(event_value, Iterable) and not isinstance(event_value, str) else None
    values = [plain(event_value)] if given is None else [plain(value) for value in given]
    if not values:
        raise DataError("event_value is empty. Give the value or values that mean the event happened.")
    return values
