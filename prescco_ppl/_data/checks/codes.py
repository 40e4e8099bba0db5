"""Values that are not measurements: codes for a missing value, and slips far from every other value."""

import re
from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats, Integers
from ..._files.cells import plain
from ..._files.messages import name_values
from ..columns import Column
from .doubts import REMEDY

# Runs of nines (9, 98, 997, 9999.9), of another digit (88, 777.7), and the ends of the integer types.
_NINES = re.compile(r"9+[5-9]?|99+[0-4]")
_RUN = re.compile(r"[78]|([678])\1|([1-8])\2\2+")
_OTHERS = {-4.4, -100, -1000, -10000, 32767, -32767, -32768, 65535, 2147483647, -2147483647, -2147483648}
_FEWEST_ROWS = 8  # that show where a column's real values lie
_FEWEST_NEW = 50  # more, since a doubt about each of many small batches would soon be wrong
_TAIL = 10  # the outermost distinct values, whose spread says how far the next one may lie
_TAIL_GAPS = 3  # an exponential tail leaves a wider gap one time in twenty, and seldom ends on a code
_WILD = 30  # ranges of the other values, beyond which any number is a slip
_LONE = 1.5  # the same for a short code in just one row, since a real outlier may well equal one
_PILE = 5
_SPIKE = 0.1  # the share of the rows on one value that may have been filled in
_GRADES = 12  # so few values are those of a scale, any of which may be common

# REDCap's and HL7's reasons for a missing value. The second kind are also ordinary abbreviations.
_REASONS = {"NASK", "ASKU", "NAVU", "UNK", "PINF", "NINF"}
_SHORT_REASONS = {"NI", "INV", "NAV"}

OPEN = -np.inf, np.inf
# Follow-up may be nothing and visits may be at weeks 1, 2, 4 and 8, so one digit is no code for a time.
TIMES, VISITS = (0.0, 9.0), (-9.0, 9.0)


def is_code(value: float) -> bool:
    """Tell whether a number is one that customarily stands for a missing value."""
    digits = _digits(value)
    return (
        value in _OTHERS or value in range(-9, 1) or bool(_NINES.fullmatch(digits) or _RUN.fullmatch(digits))
    )


def _is_long(value: float) -> bool:
    """Tell whether a code is one that few measurements ever equal, such as 999 or −99."""
    return abs(value) >= (99 if value < 0 else 999) and bool(_NINES.fullmatch(_digits(value)))


def _digits(value: float) -> str:
    """The digits of a number that is 7 or more in size, to the precision of the shortest float."""
    size = abs(value)
    if not 7 <= size < 1e15:
        return ""
    text = f"{size:.0f}" if size == round(size) else f"{size:.7g}"
    return text.replace(".", "") if "." not in text or len(set(text)) == 2 else ""


def code_doubts(column: Column, limits: tuple[float, float], new: bool = False) -> Iterator[str]:
    """Doubts about values that are likely codes for a missing one, or slips.

    A small batch of `new` patients shows little of the real range, so only extreme codes are doubted there.
    A value within the `limits` is real. One limit alone vouches only for its own side of the median.
    """
    values, counts = np.unique(numbers := column.numbers[np.isfinite(column.numbers)], return_counts=True)
    if not len(values):
        return
    codes = _beyond_all(values) if new and len(numbers) < _FEWEST_NEW else _codes(values, counts)
    wild = _wild(values[~np.isin(values, codes)])
    low, high = np.where(np.isfinite(limits), limits, np.median(numbers)) if limits != OPEN else (1, 0)
    codes, wild = ([value for value in found if not low <= value <= high] for found in (codes, wild))
    rest = values[~np.isin(values, codes + wild)]
    others = f" Its other values run from {rest[0]:g} to {rest[-1]:g}." if len(rest) > 1 else ""
    for found, what in ((codes, "a missing-value code"), (wild, "a slip or a code")):
        if found:
            yield (
                f"Column {column.name!r} has {name_values([plain(float(f'{v:.10g}')) for v in found])} in "
                f"{column.rows(np.isin(column.numbers, found))}, which looks like {what}.{others} If it "
                f"means missing, {REMEDY}."
            )


def word_doubts(column: Column) -> Iterator[str]:
    """A doubt about the levels or identifiers in words that are customary codes for a missing value."""
    words = {str(word).strip() for word in column.values(column.text)}
    abbreviated = any(re.fullmatch("[A-Z]{2,4}", word) for word in words - _REASONS - _SHORT_REASONS)
    if found := sorted(
        w for w in words if w.upper() in _REASONS or (w in _SHORT_REASONS and not abbreviated)
    ):
        rows = column.rows(column.series.astype(str).str.strip().isin(found).to_numpy())
        yield (
            f"Column {column.name!r} has {name_values(found)} in {rows}, which looks like a missing-value "
            f"code. If it means missing, {REMEDY}."
        )


def filled_value(column: Column) -> float | None:
    """A value inside the range that is so common that it was probably filled in for missing ones.

    It must stand alone, unlike the round numbers that are preferred in a blood pressure, and have many values
    on each side, unlike a limit of detection that a few rows pass. A customary code is left to `code_doubts`.
    """
    values, counts = np.unique(column.numbers[np.isfinite(column.numbers)], return_counts=True)
    if len(values) <= _GRADES:
        return None
    k = 1 + int(np.argmax(counts[1:-1]))
    others = np.delete(counts, k)
    near, anywhere = others[max(k - 3, 0) : k + 3].max(), others[1:-1].max()
    is_spike = counts[k] >= max(_SPIKE * counts.sum(), _PILE * max(near, 4), 2 * anywhere)
    is_inside = min(others[:k].sum(), others[k:].sum()) >= _SPIKE * others.sum()
    return (
        float(values[k]) if is_spike and is_inside and values[k] not in (0, *_codes(values, counts)) else None
    )


def _codes(values: Floats, counts: Integers) -> list[float]:
    # Only the outermost values and the commonest can be told from measurements.
    places = np.arange(len(values))
    notable = np.flatnonzero((np.minimum(places, places[::-1]) < 2 * _TAIL) | (counts >= _PILE))
    coded = np.zeros(len(values), bool)
    coded[notable] = [is_code(value) for value in values[notable].tolist()]
    # Zero is the start of many scales, so it is in doubt only as a rarity among many values.
    coded[values == 0] = len(values) > _TAIL and counts[values == 0].sum() < counts.sum() / 5
    coded[values == 0] &= not _is_score(values, counts)
    core = np.flatnonzero(~coded)
    if not len(core) or (len(core) == 1 and len(values) > 1 and not counts[core[0]] >= _FEWEST_ROWS / 2):
        return _beyond_all(values)
    low, high = core[0], core[-1]
    # Take in the neighbouring codes while they follow on from the values within.
    for _ in range(2):
        while low > 0 and not _set_apart(-values[low - 1 : high + 1][::-1], counts[low - 1], below=True):
            low -= 1
        while high + 1 < len(values) and not _set_apart(values[low : high + 2], counts[high + 1]):
            high += 1
    if counts[low : high + 1].sum() < _FEWEST_ROWS:
        return _beyond_all(values)
    piles = [i for i in np.flatnonzero(coded).tolist() if low <= i <= high and _piled(values, counts, i)]
    return values[[*range(low), *piles, *range(high + 1, len(values))]].tolist()


def _is_score(values: Floats, counts: Integers) -> bool:
    """Tell whether the values are whole numbers that crowd toward a ceiling, as those of a test do.

    A few patients can do nothing of such a test, so its zeros are real however far off they lie.
    """
    scored = values > 0
    if not scored.any() or (values != np.round(values)).any():
        return False
    low, middle, high = np.quantile(values[scored].repeat(counts[scored]), [0.02, 0.5, 0.98])
    return bool(middle - low > 1.5 * (high - middle))


def _beyond_all(values: Floats) -> list[float]:
    """With too few rows to show a range, doubt only the codes that no other value comes near."""
    long = np.array([_is_long(value) for value in values.tolist()], bool)
    short = np.array([abs(value) > 9 and is_code(value) for value in values.tolist()], bool)
    largest = abs(values[~long & ~short]).max(initial=0)
    far = (long & (abs(values) > 3 * largest)) | (short & (abs(values) > 15 * (largest or np.inf)))
    return values[far].tolist()


def _set_apart(values: Floats, count: int, below: bool = False) -> bool:
    """Tell whether the last of some rising values, a code, stands apart. `below` says they were negated."""
    rest, code = values[:-1], values[-1]
    gap, width, is_long = code - rest[-1], rest[-1] - rest[0], _is_long(-code if below else code)
    if len(rest) == 1:
        return is_long and gap > abs(rest[0])
    whole = bool((rest[-_TAIL:] == np.round(rest[-_TAIL:])).all())
    if below and code > 0 >= rest[-1] and len(rest) >= _TAIL and gap > (2 if whole else 0.9):
        return True  # the only negative number
    if count == 1 and code != 0 and not is_long:
        return gap > _LONE * width
    if abs(code) < 10 and code != 0:
        return gap >= max(3, 0.75 * width) or (gap >= 2 and not whole and gap > width)
    tail = rest[-_TAIL - 1 :]
    reach = _TAIL_GAPS * (tail[1:] - tail[0]).mean()
    return gap > width or (gap > reach and gap > width * (0.1 if count >= 3 and code != 0 else 0.35))


def _piled(values: Floats, counts: Integers, i: int) -> bool:
    """Tell whether a long code among the real values is far commoner than its neighbours."""
    near = np.delete(counts[max(0, i - _TAIL) : i + _TAIL + 1], min(i, _TAIL))
    return _is_long(values[i]) and len(near) >= _TAIL and counts[i] >= max(_PILE, 3 * near.max())


def _wild(values: Floats) -> list[float]:
    if len(values) < 3 * _TAIL:
        return []
    for outer in range(_TAIL // 2, 0, -1):
        inner = values[outer:-outer]
        room = _WILD * (inner[-1] - inner[0])
        if (far := (values < inner[0] - room) | (values > inner[-1] + room)).any():
            rest = values[~far]
            gaps = np.maximum(values[far] - rest[-1], rest[0] - values[far])
            if gaps.min() > _WILD * (rest[-1] - rest[0]):
                return values[far].tolist()
    return []
