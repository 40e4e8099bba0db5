"""How a fitted method turns rows into intervals. The public results are thin faces on a rule."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.observations import Observations
from .._data.schema import Table
from .._study.fitted import FittedModel
from .._study.supports import check_new_times
from .._text import Description


class Rule(ABC):
    """What the package's other folders may ask of any method's result."""

    def __init__(self, fitted: FittedModel) -> None:
        self.fitted, self.options = fitted, fitted.options

    @abstractmethod
    def bounds(self, rows: Observations, group: np.ndarray) -> dict[str, np.ndarray]:
        """The columns center, lower and upper, for checked rows and the number of each one's group."""

    @abstractmethod
    def describe(self) -> Description:
        """What printing the result shows."""

    def ranks(self, residual: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
        """Further columns for rows that hold an outcome."""
        return {}

    @property
    def table(self) -> Table | None:
        """The study's own rows, if the result holds them to show."""
        return None

    def checked_rows(self, table: Table) -> tuple[Observations, np.ndarray]:
        fitted = self.fitted
        rows = fitted.setting.rows(table)
        check_new_times(fitted.laws, rows, fitted.setting.schema, table.index)
        return rows, fitted.grouping.assign(rows, table.index)

    def predict_table(self, table: Table) -> pd.DataFrame:
        usable = ~np.isnan(table.w)
        rows, group = self.checked_rows(table if usable.all() else table.take(usable))
        columns: dict[str, Any] = self.bounds(rows, group)
        if table.y is not None:
            residual = rows.y - columns["center"]
            columns |= {
                "residual": residual,
                "atypical": (rows.y < columns["lower"]) | (rows.y > columns["upper"]),
            }
            columns |= self.ranks(residual, group)
        for name, values in columns.items() if not usable.all() else ():
            columns[name] = np.full(len(usable), np.nan)
            columns[name][usable] = values
        if table.y is not None and (unknown := np.isnan(columns["residual"])).any():
            columns["atypical"] = pd.arrays.BooleanArray(columns["atypical"] == 1, unknown)
        return pd.DataFrame(columns, index=table.index)

    def covered(self, table: Table) -> np.ndarray:
        """Whether each row's interval holds its outcome."""
        bounds = self.predict_table(replace(table, y=None))
        return ((bounds["lower"] <= table.y) & (table.y <= bounds["upper"])).to_numpy()
