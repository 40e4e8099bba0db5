"""What one cell means: missing, a number or text, whatever its spacing and letter case."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Integral, Real

import numpy as np

Value = bool | int | float | str

NUMBER = re.compile(r"\s*[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")  # with either decimal mark
DATE = re.compile(r"\s*(\d{1,4}([-/.])(\d\d?|[a-z]{3})\2\d{2,4}(\b|T)|\d\d[a-z]{3}\d{4})", re.I)
TRUTH = {"false": False, "true": True}
_MISSING = {"", ".", "?", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#null!", "\\n"}
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# The typeset minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = str.maketrans("−－＋．", "--+.")


def tidy(text: str) -> str:
    """Drop outer spaces and invisible marks, and give inner spaces and accents one spelling."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """Give the form in which headers and levels are compared."""
    return tidy(text).casefold()


def is_missing(text: str) -> bool:
    """Tell whether the text is one of the usual marks for a missing value."""
    return fold(text) in _MISSING


def parse_number(text: str) -> float | None:
    """Read a number written with a decimal point, or return None."""
    # Python alone reads 1_2 as twelve. Of words, only "inf" and "infinity" are numbers.
    if "_" in text or (text[:1].isalpha() and text[0] not in "iI"):
        return None
    try:
        number = float(text if text.isascii() else tidy(text).translate(_TO_ASCII))
    except ValueError:
        return None
    return None if math.isnan(number) else number


def plain(value: object) -> Value:
    """Turn a cell into a built-in value that JSON can hold; whole numbers become integers."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) or (isinstance(value, Decimal) and value == value.to_integral() < 1e300):
        return int(value)  # exactly, however long
    if isinstance(value, Real | Decimal):
        return int(float(value)) if float(value).is_integer() else float(value)
    return tidy(str(value))


def key(value: object) -> str:
    """Give the form in which values are compared, so that "2", 2 and 2.0 agree, as do "F" and " f"."""
    if isinstance(value, str) and value.strip().isdecimal() and value.isascii():
        return value.strip().lstrip("0") or "0"
    number = parse_number(value) if isinstance(value, str) else None
    return fold(str(plain(value if number is None else number)))


def sort_key(value: object) -> tuple[bool, float, str, str]:
    """Order numbers by size, then text by the alphabet without regard to case."""
    text = str(value)
    number = parse_number(text)
    return number is None, number or 0.0, fold(text), text


def words_of(name: str) -> str:
    """Spell a column's name as lower-case words: "patientID" and "Patient.id" give "patient id"."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()
