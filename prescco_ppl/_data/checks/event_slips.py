"""Signs that the event column does not mean what it was taken to."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats, Mask
from ..._files.cells import Value, fold, key, parse_number, words_of
from ..._files.labels import says_unknown
from ..._files.messages import name_values
from ..columns import Column
from .codes import is_code
from .doubts import REMEDY

_DEATH = {"dead", "died", "death", "deceased", "expired"}
_YES = {"yes", "y", "true"}
_NEGATION = re.compile(r"\b(no|not|non|never|without|free)\b")
_EVENT_FREE = re.compile(
    r"\b(cnsr|(is)?cens|(is)?censor\w*|alive|living|survived|survivor|no event|free)\d*\b"
)
_PILE = 10  # rows at the longest time
_ALIKE = 0.75  # one letter wrong in four


def slip_doubts(column: Column, censored: Sequence[Value], events: Sequence[Value]) -> list[str]:
    keys = column.keys()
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


def reversal_doubts(column: Column, event: Value, happened: Mask, time: Floats | None) -> Iterator[str]:
    """A doubt if a column that came with no event_value may mark the censored rows.

    `time` is each row's follow-up, if it is known.
    """
    taken = f"In column {column.name!r}, {name_values([event])} would be taken to mean the event."
    remedy, name = "Set event_value (--event-value) to the value that means the event.", words_of(column.name)
    if _EVENT_FREE.search(name) and not re.search(r"\bnot? cens", name):
        yield f"{taken} Its name suggests the reverse, which would make every interval wrong. {remedy}"
    elif time is not None and happened[time == time.max()].all() and not happened.all():
        counts = np.unique(time, return_counts=True)[1]
        if counts[-1] >= max(_PILE, 3 * np.median(counts)):
            yield (
                f"{taken} Then all {counts[-1]:,} rows with the longest follow-up have the event, though "
                f"patients are usually censored when a study ends. The column may mark the censored. {remedy}"
            )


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
