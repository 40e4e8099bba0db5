"""The description of a family: its kind, formulas and fixed values. It holds no data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .._errors import ModelError
from .formulas import parse
from .kinds import KINDS


def _number(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise ModelError(f"{what} must be a number, not {value!r}.")
    return float(value)


def _numbers(values: Any, what: str) -> tuple[float, ...]:
    if isinstance(values, str | Mapping) or not hasattr(values, "__iter__"):
        raise ModelError(f"{what} must be a list of numbers, not {values!r}.")
    return tuple(_number(value, f"Each of {what}") for value in values)


@dataclass(frozen=True, repr=False)
class Family:
    """A built-in model, made by a function in `prescco_ppl.families`.

    `settings` holds that function's arguments, without those left unset, so calling the function named
    `name` with them makes an equal family.
    """

    name: str
    settings: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def make(cls, name: str, **settings: Any) -> "Family":
        """Check the settings and put them in a hashable form."""
        limits = {"low": -math.inf, "high": math.inf}
        settings |= {key: end for key, end in limits.items() if key in settings and settings[key] is None}
        given = {key: value for key, value in settings.items() if value is not None and value is not False}
        main, *others = KINDS[name].parameters
        if isinstance(given.get(main.name), str) and "formula" not in given:
            given["formula"] = given.pop(main.name)
        if main.name in given and ("formula" in given or "coef" in given):
            raise ModelError(f"Give {name} either a formula or a fixed {main.name}, not both.")
        if not isinstance(given.get("formula", ""), str):
            raise ModelError(
                f"The formula of {name} must be text. To fix its first parameter, pass {main.name}=."
            )
        for parameter in (main, *others):
            if parameter.name in given and not isinstance(given[parameter.name], str):
                value = given[parameter.name] = _number(
                    given[parameter.name], f"The {parameter.name} of {name}"
                )
                low, high = parameter.link.allowed
                if not low < value < high:
                    raise ModelError(
                        f"The {parameter.name} of {name} must lie between {low} and {high}, not {value}."
                    )
        for key in given.keys() & {"coef", "knots"}:
            given[key] = _numbers(given[key], key)
        for key in given.keys() & limits:
            given[key] = _number(given[key], key)
        if not given.get("low", -math.inf) < given.get("high", math.inf):
            raise ModelError(f"In {name}, low must be less than high.")
        for key in given.keys() & limits:
            given[key] = given[key] if math.isfinite(given[key]) else None
        if "step" in given:
            given["step"] = bool(given["step"])
        family = cls(name, tuple(sorted(given.items(), key=lambda item: (item[0] != "formula", item[0]))))
        for formula in family.formulas:
            parse(formula)
        return family

    def get(self, key: str, default: Any = None) -> Any:
        value = dict(self.settings).get(key)
        return default if value is None else value

    @property
    def formulas(self) -> list[str]:
        return [value for _, value in self.settings if isinstance(value, str)]

    @property
    def support(self) -> tuple[float, float]:
        lowest = 0.0 if KINDS[self.name].positive else -math.inf
        return self.get("low", lowest), self.get("high", math.inf)

    def with_formula(self, default: str) -> "Family":
        """This family, with the default formula written in if it takes one."""
        if self.get("formula") or self.get(KINDS[self.name].parameters[0].name) is not None:
            return self
        return Family(self.name, (("formula", default), *self.settings))

    def __repr__(self) -> str:
        parts = (repr(value) if key == "formula" else f"{key}={value!r}" for key, value in self.settings)
        return f"{self.name}({', '.join(parts)})"
