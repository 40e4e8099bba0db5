"""The description of a family: its kind, formulas and fixed values. It holds no data."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from ..._errors import ModelError
from ..formulas.design import factors_of, parse, split_sites
from .kind import Kind

Given = float | str | None
Numbers = Sequence[float] | None
Coefficients = Sequence[float] | Mapping[str, float] | None
Maker = TypeVar("Maker", bound=Callable[..., "Family"])

DEFINITIONS: dict[str, tuple[Callable[..., "Family"], Kind]] = {}


def defines(kind: Kind) -> Callable[[Maker], Maker]:
    """Marks a function as the maker of a family, which takes the function's name."""

    def register(maker: Maker) -> Maker:
        DEFINITIONS[maker.__name__] = maker, kind
        return maker

    return register


def number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise ModelError(f"{what} must be a number, not {value!r}.")
    return float(value)


def numbers(values: Any, what: str) -> tuple[float, ...] | None:
    if values is None:
        return None
    if isinstance(values, str | Mapping) or not hasattr(values, "__iter__"):
        raise ModelError(f"{what} must be a list of numbers, not {values!r}.")
    return tuple(number(value, f"Each of {what}") for value in values)


class Named(dict[str, float]):
    """Coefficients by name, in a dictionary that can be hashed and so must never be changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _coefficients(given: Any) -> Named | tuple[float, ...] | None:
    if hasattr(given, "keys") and any(isinstance(key, str) for key in given.keys()):  # noqa: SIM118
        return Named({str(key): number(value, "Each of coef") for key, value in given.items()})
    return numbers(given, "coef")


def _limits(name: str, settings: Mapping[str, Any]) -> dict[str, float | None]:
    """`low` and `high` where the family has them, with None for no limit."""
    open_ends = {"low": -math.inf, "high": math.inf}
    ends = {
        key: end if settings[key] is None else number(settings[key], key)
        for key, end in open_ends.items()
        if key in settings
    }
    if not ends.get("low", -math.inf) < ends.get("high", math.inf):
        raise ModelError(f"In {name}, low must be less than high.")
    return {key: end if math.isfinite(end) else None for key, end in ends.items()}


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
        given = {key: value for key, value in settings.items() if value is not None and value is not False}
        main, *others = cls(name).kind.parameters
        if isinstance(given.get(main.name), str) and "formula" not in given:
            given["formula"] = given.pop(main.name)
        if main.name in given and ("formula" in given or "coef" in given):
            raise ModelError(f"Give {name} either a formula or a fixed {main.name}, not both.")
        if not isinstance(given.get("formula", ""), str):
            raise ModelError(
                f"The formula of {name} must be text. To fix its first parameter, pass {main.name}=."
            )
        for parameter in (main, *others):
            value = given.get(parameter.name)
            if value is None or isinstance(value, str) or (value is True and parameter.optional):
                continue
            value = given[parameter.name] = number(value, f"The {parameter.name} of {name}")
            low, high = parameter.link.allowed
            if not low < value < high:
                raise ModelError(
                    f"The {parameter.name} of {name} must lie between {low} and {high}, not {value}."
                )
        given |= _limits(name, settings)
        if "coef" in given:
            given["coef"] = _coefficients(given["coef"])
        if "step" in given:
            given["step"] = bool(given["step"])
        family = cls(name, tuple(sorted(given.items(), key=lambda item: (item[0] != "formula", item[0]))))
        for formula in family.formulas:
            parse(formula)
        for key, value in family.settings:
            if key != "formula" and isinstance(value, str) and split_sites(value)[1]:
                raise ModelError(f"In {name}, only the main formula can have sites, not that of {key}.")
        return family

    def get(self, key: str, default: Any = None) -> Any:
        value = dict(self.settings).get(key)
        return default if value is None else value

    @property
    def kind(self) -> Kind:
        """The family's definition."""
        return DEFINITIONS[self.name][1]

    @property
    def formulas(self) -> list[str]:
        return [value for _, value in self.settings if isinstance(value, str)]

    @property
    def sites(self) -> tuple[str, ...]:
        """The columns of the formula's terms `(1 | column)`."""
        return split_sites(self.get("formula", ""))[1]

    @property
    def is_smooth(self) -> bool:
        """Whether it has a term `s()`, or learns a transform of the outcome."""
        return self.kind.warped or any(f.smooth for formula in self.formulas for f in factors_of(formula))

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the support, as far as they are known without data."""
        return self.kind.support(self)

    @property
    def is_discrete(self) -> bool:
        """Whether the response takes only whole numbers."""
        return self.kind.discrete

    def with_formula(self, default: str) -> "Family":
        """This family, with the default formula written in if it takes one."""
        if self.get("formula") or self.get(self.kind.parameters[0].name) is not None:
            return self
        return Family(self.name, (("formula", default), *self.settings))

    def __repr__(self) -> str:
        parts = (repr(value) if key == "formula" else f"{key}={value!r}" for key, value in self.settings)
        return f"{self.name}({', '.join(parts)})"
