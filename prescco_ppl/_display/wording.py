"""The labels and units that a reader sees in place of the columns' names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import ModelError
from .._fit.battery import Battery
from .._fit.intervals import Intervals, rule_of
from .._study.sites import clinic_sites

Texts = Mapping[str, str] | None
Patient = dict[str, Any]  # values by column, with None for a blank

CLINIC, BLANK = "this clinic", "blank"


def number_text(value: float) -> str:
    return f"{value + 0.0:.12g}"


def members(result: Intervals | Battery) -> list[Intervals]:
    return [*result.fits.values()] if isinstance(result, Battery) else [result]


def columns_shown(result: Intervals | Battery) -> list[str]:
    """The columns that may have a label or a unit."""
    names: list[str | None] = []
    for schema in (rule_of(fit).fitted.setting.schema for fit in members(result)):
        inputs = (covariate.name for covariate in schema.inputs)
        names += [schema.outcome, schema.time, schema.event, *inputs, schema.entry, schema.visit]
    return [name for name in dict.fromkeys(names) if name]


@dataclass(frozen=True)
class Wording:
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    clinic: Mapping[str, object] = field(default_factory=dict)  # see `clinic_sites`

    @classmethod
    def of(cls, result: Intervals | Battery, labels: Texts, units: Texts) -> "Wording":
        names, clinic = columns_shown(result), dict[str, object]()
        for argument, given in (("labels", labels or {}), ("units", units or {})):
            texts = isinstance(given, Mapping) and all(isinstance(text, str) for text in given.values())
            if not texts or set(given) - set(names):
                raise ModelError(f"{argument} must map some of the columns {names} to text, not {given!r}.")
        for fitted in (rule_of(fit).fitted for fit in members(result)):
            clinic |= clinic_sites(fitted.setting.schema, fitted.laws) if fitted.adaptation else {}
        return cls(labels or {}, units or {}, clinic)

    def label(self, name: str) -> str:
        return self.labels.get(name) or name

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def heading(self, name: str) -> str:
        """For an axis or a table's column."""
        return f"{self.label(name)} ({self.unit(name)})" if self.unit(name) else self.label(name)

    def amount(self, name: str, value: str) -> str:
        return f"{value} {self.unit(name)}" if self.unit(name) else value

    def equation(self, name: str, value: str | float | None) -> str:
        if value is None:
            return f"{self.label(name)} left {BLANK}"
        text = self.amount(name, value if isinstance(value, str) else number_text(value))
        return f"{self.label(name)} = {CLINIC if name in self.clinic else text}"

    def describe(self, patient: Patient) -> str:
        return ", ".join(self.equation(name, value) for name, value in patient.items())
