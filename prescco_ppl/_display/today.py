"""What takes the place of the follow-up time in a chart or table for patients seen today."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._data.schema import Table
from .._errors import ModelError
from .._study.fitted import FittedModel
from .._study.sites import site_columns
from .reference import describe_patient
from .wording import Wording


def numbers_of(fitted: FittedModel) -> list[str]:
    """The columns that today's intervals can be drawn against, the most useful first."""
    schema, sites = fitted.setting.schema, site_columns(fitted.laws)
    coded = {c.name for k, c in enumerate(schema.inputs) if c.levels or c.values or k in sites}
    names = [schema.visit, schema.entry, *(c.name for c in schema.inputs)]
    return [name for name in dict.fromkeys(names) if name and name not in {*coded, fitted.options.by}]


@dataclass(frozen=True, eq=False)
class Across:
    """The column that varies across a chart, if there is any, for the patients of `table`."""

    fitted: FittedModel
    table: Table
    name: str | None

    @classmethod
    def of(cls, fitted: FittedModel, table: Table, against: str | None = None) -> "Across":
        names = numbers_of(fitted)
        if against is not None and against not in names:
            raise ModelError(f"against must be one of the numbers {names}, not {against!r}.")
        varied = [name for name in names if len(np.unique(cls(fitted, table, name).values)) > 2]
        return cls(fitted, table, against or next(iter(varied), None))

    def _column(self, name: str | None) -> int | None:
        names = [covariate.name for covariate in self.fitted.setting.schema.inputs]
        return names.index(name) if name in names else None

    @property
    def values(self) -> Floats:
        """Each patient's place across the chart. With nothing to draw against, it is their row's number."""
        if (column := self._column(self.name)) is not None:
            return self.table.z[:, column]
        return np.arange(1.0, len(self.table.w) + 1) if self.name is None else np.asarray(self.table.entry)

    @property
    def _usual_entry(self) -> float | None:
        """The reference patient's entry, if that is neither a covariate nor what varies."""
        entry = self.fitted.setting.schema.entry
        if entry in (None, self.name) or self._column(entry) is not None:
            return None
        return float(f"{np.median(np.asarray(self.table.entry)):.2g}")

    def patients(self, z: Floats, values: Floats) -> Table:
        """The patient with covariates z, at each of these places."""
        setting, count = self.fitted.setting, len(values)
        z, entry = np.tile(z, (count, 1)), self._usual_entry
        if (column := self._column(self.name)) is not None:
            z[:, column] = values
        entries = None if entry is None else np.full(count, entry)
        if setting.schema.entry is not None and entry is None:
            column = self._column(setting.schema.entry)
            entries = values if column is None else z[:, column]
        w = np.full(count, -np.inf)
        return Table(pd.RangeIndex(count), None, w, np.zeros(count, bool), z, entry=entries)

    def describe(self, z: Floats, words: Wording) -> str:
        schema, entry = self.fitted.setting.schema, self._usual_entry
        parts = [
            describe_patient(schema, z, words, self.name),
            "" if entry is None else words.equation(str(schema.entry), f"{entry:g}"),
        ]
        return ", ".join(filter(None, parts))
