"""Value labels: the codes that stand behind them, and the words that give them a meaning."""

import re
from collections.abc import Mapping

import pandas as pd

from .._errors import warn
from .cells import Value, fold, is_missing, key, plain
from .messages import name_values

# The entry of `DataFrame.attrs` that gives, for each labelled column, the code of each label.
CODES = "value_codes"

# The word must be all that the label says, apart from a reason after a mark: "Teeth missing" is a finding.
_FILLER = r"(\W|\d|(data|datum|values?|system|user|item|code|response|answer|info\w*|is|or|unknown|other)\b)*"
_MISSING = re.compile(
    rf"(.*[,:;/(]|.* [-–] )?{_FILLER}missing{_FILLER}([,:;/(].*| [-–] .*| (due|because|by design).*)?|sysmis"
)
_UNKNOWN = re.compile(
    r"(.*\W)?(unknown|refused?|declined|don['’]?t know|do not know|no (answer|data|response|information)"
    r"|not (known|recorded|available|applicable|measured|done|stated|reported|answered|asked|assessed"
    r"|collected|ascertained|specified))(\W.*)?|unk|nask|asku|navu|nk|dk|nd|inap|[-–—?*]+"
)


def says_missing(text: str) -> bool:
    words = fold(text)[:200]
    return is_missing(words) or (bool(_MISSING.fullmatch(words)) and not re.match(r"no[tn]?\b", words))


def says_unknown(text: str) -> bool:
    """Tell whether the words stand where a value should, as "Missing" and "Refused" do."""
    return says_missing(text) or bool(_UNKNOWN.fullmatch(fold(text)))


def apply_labels(frame: pd.DataFrame, labelled: Mapping[str, Mapping[Value, str]]) -> None:
    """Turn each column whose values all have labels into a category, and blank values labelled as missing.

    "Unknown" is a level among other levels, but a gap among measurements.
    """
    blanked = []
    for name, given in labelled.items():
        before = frame[name]
        labels = {code: text for code, text in given.items() if text.strip()}
        column = frame[name].mask(frame[name].isin([c for c, text in labels.items() if says_missing(text)]))
        unknown = [code for code, text in labels.items() if says_unknown(text)]
        if column.dropna().isin(list(labels)).all() and len(unknown) < len(labels):
            frame[name] = column.map(labels).astype("category")
            held = column.dropna().unique()
            codes = {labels[code]: plain(code) for code in held}
            if len(codes) == len(held):
                frame.attrs.setdefault(CODES, {})[name] = codes
        else:
            frame[name] = column.mask(column.isin(unknown))
        if len(lost := before[before.notna() & frame[name].isna()]):
            words = name_values([labels[code] for code in lost.unique()], 3)
            blanked.append(f"{words} in column {name!r} ({len(lost):,})")
    if blanked:
        warn(
            f"In {len(blanked)} column(s), labels were read as missing values, in the number of rows shown: "
            f"{'; '.join(blanked[:8])}. If one is a real value, give it another label."
        )


def codes_of(frame: pd.DataFrame, header: object) -> dict[str, Value]:
    """The code of each of a column's labels, by the label's key. Empty if it had no labels."""
    return {key(label): code for label, code in frame.attrs.get(CODES, {}).get(header, {}).items()}
