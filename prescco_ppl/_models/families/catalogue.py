"""The built-in families by name."""

from collections.abc import Callable

from ..._errors import ModelError
from . import kinds
from .family import DEFINITIONS, Family

MAKERS: dict[str, Callable[..., Family]] = {name: DEFINITIONS[name][0] for name in kinds.__all__}


def family_named(name: str) -> Family:
    """The family with default settings. Letter case, hyphens and underscores do not matter."""
    letters = "".join(filter(str.isalpha, name.lower()))
    for known, make in MAKERS.items():
        if letters == known.replace("_", ""):
            return make()
    raise ModelError(
        f"There is no family named {name!r}. The families are {', '.join(MAKERS)}. To give a formula, call "
        "one, as in families.normal('years + age')."
    )
