"""The labels and units that a reader sees in place of the columns' names."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._data.schema import Schema
from .._errors import ModelError

Texts = Mapping[str, str] | None


def columns_shown(schema: Schema) -> list[str]:
    """The columns that may have a label or a unit."""
    inputs = (covariate.name for covariate in schema.inputs)
    names = schema.outcome, schema.time, schema.event, *inputs, schema.entry, schema.visit
    return [name for name in dict.fromkeys(names) if name]


@dataclass(frozen=True)
class Wording:
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, schema: Schema, labels: Texts, units: Texts) -> "Wording":
        names, wording = columns_shown(schema), cls(labels or {}, units or {})
        for argument, given in vars(wording).items():
            texts = isinstance(given, Mapping) and all(isinstance(text, str) for text in given.values())
            if not texts or set(given) - set(names):
                raise ModelError(f"{argument} must map some of the columns {names} to text, not {given!r}.")
        return wording

    def label(self, name: str) -> str:
        return self.labels.get(name) or name

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def bracketed(self, name: str) -> str:
        return f" ({self.unit(name)})" if self.unit(name) else ""

    def heading(self, name: str) -> str:
        """For an axis or a table's column."""
        return self.label(name) + self.bracketed(name)

    def amount(self, name: str, value: str) -> str:
        return f"{value} {self.unit(name)}" if self.unit(name) else value

    def equation(self, name: str, value: str) -> str:
        return f"{self.label(name)} = {self.amount(name, value)}"
