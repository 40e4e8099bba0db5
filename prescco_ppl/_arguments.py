"""Checks of the arguments that many public functions share."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from ._errors import ModelError


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ModelError(f"{name} must be a number between 0 and 1, such as 0.9, not {value!r}.")
    return float(value)


def check_centiles(centiles: Iterable[float] | float) -> list[float]:
    given = list(centiles) if isinstance(centiles, Iterable) else [centiles]
    if not all(isinstance(centile, Real) and 0 < float(centile) < 100 for centile in given):
        raise ModelError(
            f"centiles must be numbers between 0 and 100, such as [5, 50, 95], not {centiles!r}."
        )
    if given and max(given) < 1:
        raise ModelError(
            f"Centiles run from 0 to 100, so {given} would all be in the far lower tail. For 5%, write 5. If "
            "you do want that tail, ask for a centile of 1 or more beside it."
        )
    return list(dict.fromkeys(given))


def check_count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)
