"""The term `(1 | site)` of a formula, which formulaic does not know."""

import re
from collections.abc import Iterator

from ..._errors import ModelError

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_INTERCEPT = re.compile(r"\(\s*1\s*\|\s*(?:`([^`]+)`|([^\W\d][\w.]*))\s*\)")


def _summands(formula: str) -> Iterator[tuple[str, str, bool]]:
    """Each outermost summand: its sign, its text, and whether it has a bar outside quotes."""
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), formula)
    depth, start, sign = 0, 0, "+"
    for place, letter in enumerate(masked):
        depth += (letter in "([{") - (letter in ")]}")
        if letter in "+-" and not depth:
            yield sign, formula[start:place], "|" in masked[start:place]
            start, sign = place + 1, letter
    yield sign, formula[start:], "|" in masked[start:]


def split_sites(formula: str) -> tuple[str, tuple[str, ...]]:
    """The formula without its terms `(1 | column)`, and their columns."""
    rest, sites = "", []
    for sign, text, barred in _summands(formula):
        if not barred:
            rest += sign + text if text.strip() else ""
        elif sign == "+" and (match := _INTERCEPT.fullmatch(text.strip())):
            sites.append(match[1] or match[2])
        else:
            raise ModelError(
                f"The formula {formula!r} has the term {text.strip()!r}. The only random effect is an added "
                "intercept for one column, as in 'age + (1 | site)'. For nested groups, give each a column "
                "of distinct labels and a term; for a random slope, write a NumPyro model."
            )
    return (rest.removeprefix("+").strip() or "1", tuple(dict.fromkeys(sites))) if sites else (formula, ())
