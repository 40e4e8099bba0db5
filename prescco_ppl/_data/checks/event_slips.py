"""Signs that the event column does not mean what it was taken to."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Mask
from ..._files.cells import Value, fold, key, parse_number, words_of
from ..._files.labels import says_unknown
from ..._files.messages import name_values
from ..columns import Column
from .codes import REMEDY, is_code

_DEATH = {"dead", "died", "death", "deceased", "expired"}
_YES = {"yes", "y", "true"}
_NEGATION = re.compile(r"\b(no|not|non|never|without|free)\b")
_EVENT_FREE = re.compile(
    r"\b(cnsr|(is)?cens|(is)?censor\w*|alive|living|survived|survivor|no event|free)\d*\b"
)
_PILE = 10  # rows at the longest time
_ALIKE = 0.75  # one letter wrong in four


def slip_doubts(column: Column, censored: Sequence[Value], events: Sequence[Value]) -> list[str]:
    positions, values = column.distinct()
    keys = np.array([key(value) for value in values], object)[positions]
    censored = [value for value in censored if key(value) in set(keys)]
    numbers = [n for value in (*censored, *events) if (n := parse_number(str(value))) is not None]
    kinds = {
        "may be another spelling of the event. If so, correct it or add it to event_value": [
            value for value in censored if any(_alike(str(value), str(event)) for event in events)
        ],
        f"may mean that the status is missing. If so, {REMEDY}": [
            value for value in censored if len(censored) > 1 and _means_missing(value, numbers)
        ],
    }
    return [
        f"In the event column {column.name!r}, {name_values(events)} would count as the event and "
        f"{name_values(censored)} as censored. But {name_values(slips)}, in "
        f"{column.rows(np.isin(keys, [key(value) for value in slips]))}, {advice}."
        for advice, slips in kinds.items()
        if slips
    ]


def is_cdisc_flag(column: Column) -> bool:
    """Whether this is CDISC's censoring variable, in which 0 is the event and any other code is censoring."""
    return bool(re.fullmatch(r"cnsr ?\d*|\w+ cnsr", words_of(column.name)))


def cdisc_notices(column: Column, events: Sequence[Value]) -> list[str]:
    """A notice if a column that came with no event_value was read by CDISC's rule."""
    if not is_cdisc_flag(column) or key(events[0]) != "0":
        return []
    return [
        f"In column {column.name!r}, 0 was taken to mean that the event happened, which is CDISC's rule for "
        "a column of this name. Set event_value (--event-value) to 0, and this notice goes."
    ]


def reversal_doubts(
    column: Column, events: Sequence[Value], happened: Mask, time: Floats | None
) -> list[str]:
    """A doubt if a column that came with no event_value may mark the censored rows.

    Such names are used both ways round, so only CDISC's is acted on. `time` is each row's follow-up.
    """
    counts = np.unique(time, return_counts=True)[1] if time is not None else np.ones(1)
    piled = counts[-1] >= max(_PILE, 3 * np.median(counts)) and not happened.all()
    if cdisc_notices(column, events):
        return []
    if _EVENT_FREE.search(words_of(column.name)) and not re.search(r"\bnot? cens", words_of(column.name)):
        reason = "Its name suggests the reverse, which would make every interval wrong."
    elif time is not None and piled and happened[time == time.max()].all():
        reason = (
            f"Then all {counts[-1]:,} rows with the longest follow-up have the event, though patients are "
            "usually censored when a study ends. The column may mark the censored."
        )
    else:
        return []
    return [
        f"In column {column.name!r}, {name_values(events[:1])} would be taken to mean the event. "
        f"{reason} Set event_value (--event-value) to the value that means the event."
    ]


def reads_as_reversed(censored: Value, event: Value) -> bool:
    """Tell whether two labels say that the code for the event is the one for censoring."""
    event_free = re.compile(rf"alive|living|surviv|\bcensor|{_NEGATION.pattern}")
    return not event_free.search(fold(str(censored))) and (
        bool(event_free.search(fold(str(event)))) or fold(str(censored)) in _DEATH | _YES | {"event"}
    )


def _bare(text: str) -> str:
    """The words alone: without punctuation, accents, full-width forms, or markup left by an export."""
    letters = unicodedata.normalize("NFKD", re.sub(r"</?\w[^>]*>|&\w+;|\x1b\[[\d;]*m", " ", fold(text)))
    return re.sub(r"[\W_]+", " ", re.sub("[\\u0300-\\u036f]", "", letters)).strip()


def _alike(value: str, event: str) -> bool:
    a, b = _bare(value), _bare(event)
    if not re.search(r"[^\W\d]", a) or not b or bool(_NEGATION.search(a)) != bool(_NEGATION.search(b)):
        return False
    if a.replace(" ", "") == b.replace(" ", "") or {a, b} <= _DEATH or {a, b} <= _YES:
        return True
    short, long = sorted((a, b), key=len)
    if long in (f"un{short}", f"non{short}", f"no{short}", f"in{short}", f"fe{short}"):
        return False
    if long.startswith(short) and (long == b or len(long.split()) > 1 or len(long) - len(short) <= 2):
        return " " not in long or long == a  # "D" for dead, or "dead (cardiac)"
    # Word by word, so that "type 1" and "type 2", or two causes of death, stay apart.
    ours, theirs = a.split(), b.split()
    return len(ours) == len(theirs) and all(
        x == y or (x.isalpha() and len(y) > 3 and difflib.SequenceMatcher(None, x, y).ratio() >= _ALIKE)
        for x, y in zip(ours, theirs, strict=True)
    )


def _means_missing(value: Value, numbers: list[float]) -> bool:
    number = parse_number(str(value))
    if number is None:
        return says_unknown(str(value))
    ordinary = [other for other in numbers if other == 0 or not is_code(other)]
    if number == 0 or not is_code(number) or not ordinary:
        return False
    top = max(ordinary)
    for other in sorted(numbers):
        top = other if top < other < top + 3 else top
    return number < 0 <= min(ordinary) or number > top
