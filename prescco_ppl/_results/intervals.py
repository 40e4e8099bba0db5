"""What every method's result shares: `predict` and `coverage`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal

import cloudpickle
import numpy as np
import pandas as pd

from .._errors import DataError, warn
from .._estimation.observations import Laws, Observations
from .._estimation.state import centre_law
from .._estimation.tails import centres
from .._models.model import Model
from .._tables.schema import Table, encode, name_rows
from .coverage import Coverage
from .groups import Grouping
from .options import Options, check_choice
from .study import Setting
from .supports import check_new_times
from .text import Description


@dataclass(frozen=True, eq=False)
class Counts:
    """How a study's rows divide at the horizon."""

    events: int
    censored: int
    beyond: int  # followed to the horizon

    @classmethod
    def of(cls, rows: Observations) -> "Counts":
        events, censored = int(rows.event.sum()), int(rows.censored.sum())
        return cls(events, censored, len(rows) - events - censored)

    @property
    def n(self) -> int:
        return self.events + self.censored + self.beyond


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parts of a result that hold no patient's row."""

    setting: Setting
    laws: Laws
    options: Options
    grouping: Grouping
    counts: Counts
    notices: tuple[str, ...]

    def centres(self, rows: Observations) -> np.ndarray:
        return centres(self.laws.outcome, centre_law(self.laws, self.options.observed), rows)

    def around(self, centre: np.ndarray, zeta: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of centre ± ζ, open on the side that was not asked for."""
        side, far = self.options.side, np.full(len(centre), np.inf)
        return {
            "center": centre,
            "lower": -far if side == "upper" else centre - zeta,
            "upper": far if side == "lower" else centre + zeta,
        }


class Intervals(ABC):
    """A fitted rule that gives each new patient a prediction interval."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor

    @abstractmethod
    def _bounds(self, rows: Observations, group: np.ndarray) -> dict[str, np.ndarray]:
        """The columns center, lower and upper, for checked rows and the number of each one's group."""

    @abstractmethod
    def _describe(self) -> Description:
        """What printing the result shows."""

    def _ranks(self, residual: np.ndarray, group: np.ndarray) -> dict[str, np.ndarray]:
        """Further columns for rows that hold an outcome."""
        return {}

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._predictor.setting.model

    @property
    def level(self) -> float:
        """The prediction level."""
        return self._predictor.options.level

    @property
    def side(self) -> str:
        """Which bounds the interval has: "both", "lower" or "upper"."""
        return self._predictor.options.side

    @property
    def by(self) -> str | None:
        """The column whose groups each have a half-length, or None."""
        return self._predictor.options.by

    @property
    def horizon(self) -> float | None:
        """The horizon that was used, or None."""
        return self._predictor.setting.horizon

    @property
    def n(self) -> int:
        """The number of patients in the study."""
        return self._predictor.counts.n

    @property
    def notices(self) -> tuple[str, ...]:
        """The caveats that were issued as warnings when this was fitted."""
        return self._predictor.notices

    def _checked_rows(self, table: Table) -> tuple[Observations, np.ndarray]:
        predictor = self._predictor
        rows = predictor.setting.rows(table)
        check_new_times(predictor.laws, rows, predictor.setting.schema, table.index)
        return rows, predictor.grouping.assign(rows, table.index)

    def _predict_table(self, table: Table) -> pd.DataFrame:
        usable = ~np.isnan(table.w)
        rows, group = self._checked_rows(table if usable.all() else table.take(usable))
        columns: dict[str, Any] = self._bounds(rows, group)
        if table.y is not None:
            residual = rows.y - columns["center"]
            columns |= {
                "residual": residual,
                "atypical": (rows.y < columns["lower"]) | (rows.y > columns["upper"]),
            }
            columns |= self._ranks(residual, group)
        for name, values in columns.items() if not usable.all() else ():
            columns[name] = np.full(len(usable), np.nan)
            columns[name][usable] = values
        if table.y is not None and (unknown := np.isnan(columns["residual"])).any():
            columns["atypical"] = pd.arrays.BooleanArray(columns["atypical"] == 1, unknown)
        return pd.DataFrame(columns, index=table.index)

    def predict(self, new: Any, *, missing: Literal["raise", "keep"] = "raise") -> pd.DataFrame:
        """The prediction interval of each row.

        Parameters
        ----------
        new
            A pandas or polars frame, or a file's path, with the time, event and covariate columns.
        missing
            "keep" leaves a row empty, with a warning, if it lacks one of those values.

        Returns
        -------
        DataFrame
            On the index of `new`: center, lower and upper. Where `new` holds the outcome, also residual
            (outcome − center) and atypical, and from a PRESCCO fit centile (0 to 100) and z_score.
        """
        check_choice("missing", missing, ("raise", "keep"))
        schema = self._predictor.setting.schema
        table = encode(schema, new, missing=missing)
        if (gaps := np.isnan(table.w)).any():
            warn(
                f"A time, event or covariate is missing in {name_rows(table.index, gaps)}, left without an "
                "interval."
            )
        if table.y is not None and (gaps := np.isnan(table.y) & ~gaps).any():
            warn(
                f"{schema.outcome!r} is missing in {name_rows(table.index, gaps)}, given an interval but no "
                "verdict."
            )
        if (
            self.horizon
            and self.horizon > 0
            and np.mean(table.w > 30 * self.horizon if len(table.w) else 0) > 0.5
        ):
            warn(
                f"Most values of {schema.time!r} are over 30 times the horizon, {self.horizon:g}. Check "
                "that they are in the study's units."
            )
        return self._predict_table(table)

    def _covered(self, table: Table) -> np.ndarray:
        """Whether each row's interval holds its outcome."""
        bounds = self._predict_table(replace(table, y=None))
        return ((bounds["lower"] <= table.y) & (table.y <= bounds["upper"])).to_numpy()

    def coverage(self, test: Any) -> Coverage:
        """The share of the rows of `test` whose outcome lies in their interval."""
        table = encode(self._predictor.setting.schema, test, outcome="required")
        if not len(table.w):
            raise DataError("Coverage needs at least one row.")
        return Coverage(int(self._covered(table).sum()), len(table.w), self.level)

    def __getstate__(self) -> bytes:
        """Models are closures, which `pickle` cannot take on its own."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __repr__(self) -> str:
        return self._describe().text()

    def _repr_html_(self) -> str:
        return self._describe().html()
